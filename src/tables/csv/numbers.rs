//! A column of numbers, whose decimal mark is known only when all have been seen.

use super::layout::Layout;
use super::sheet::{Place, Row, Sheet};
use crate::error::{Quoted, Result};
use crate::memory;
use crate::tables::options::Options;
use crate::text::number;

/// For a message about memory.
pub const READING: &str = "reading the table";

/// Where two things are kept for the marks, they are in this order.
const MARKS: [char; 2] = ['.', ','];
const MARK_NAMES: [&str; 2] = ["point", "comma"];
const MISSING: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];

enum Cell {
    /// It has no mark, or is missing.
    Plain(f64),
    /// With its decimal mark, and whether the other one groups its digits.
    Marked(f64, usize, bool),
    /// Such as `1,234`: with its mark, and read as if that were the decimal one.
    Open(f64, usize),
}

/// Whether `mark` stands between each three digits.
fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let leads =
        |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0') && is_digits(group);
    groups.next().is_some_and(leads) && groups.all(|group| group.len() == 3 && is_digits(group))
}

fn parse(text: &str) -> Option<Cell> {
    let finite = |text: &str| number(text).filter(|value| value.is_finite());
    if let Some(value) = finite(text) {
        return Some(match text.contains('.') {
            false => Cell::Plain(value),
            true if is_grouped(text, '.') => Cell::Open(value, 0),
            true => Cell::Marked(value, 0, false),
        });
    } else if MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Some(Cell::Plain(f64::NAN));
    }
    let text =
        text.replace('\u{2212}', "-").replace(['\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'], " ");
    if text.matches(',').count() == 1 && is_grouped(&text, ',') {
        return Some(Cell::Open(finite(&text.replace(',', "."))?, 1));
    }
    (0..2).find_map(|mark| {
        let (whole, fraction) = text.split_once(MARKS[mark]).unwrap_or((&text, ""));
        let grouping = [MARKS[1 - mark], ' '].into_iter().find(|&it| whole.contains(it));
        grouping.is_none_or(|it| is_grouped(whole, it)).then_some(())?;
        let digits = whole.replace(grouping.unwrap_or(' '), "");
        let (has_mark, is_by_mark) = (whole.len() < text.len(), grouping == Some(MARKS[1 - mark]));
        let value = finite(&if has_mark { format!("{digits}.{fraction}") } else { digits })?;
        Some(if has_mark || is_by_mark {
            Cell::Marked(value, mark, is_by_mark)
        } else {
            Cell::Plain(value)
        })
    })
}

pub fn is_number(text: &str) -> bool {
    text.contains(|next: char| next.is_ascii_digit()) && parse(text).is_some()
}

#[derive(Default)]
pub struct Numbers {
    values: Vec<f64>,
    broken: Option<Place>,
    /// By mark: the first cell that shows it to be the decimal one.
    marked: [Option<Place>; 2],
    is_grouped: bool,
    /// By mark: the first cell that leaves it open, and the rows of all that do.
    open: [(Option<Place>, Vec<u32>); 2],
}

/// What a whole table says about its decimal mark.
pub struct Marks {
    given: Option<usize>,
    shown: Option<usize>,
    is_grouped: bool,
    delimiter: u8,
}

impl Marks {
    pub fn of<'a>(
        columns: impl Iterator<Item = &'a Numbers>,
        layout: &Layout,
        options: &Options,
    ) -> Self {
        let (mut shown, mut is_grouped) = ([false; 2], false);
        for column in columns.filter(|column| column.broken.is_none()) {
            (0..2).for_each(|mark| shown[mark] |= column.marked[mark].is_some());
            is_grouped |= column.is_grouped;
        }
        let shown = (shown[0] != shown[1]).then_some(usize::from(shown[1]));
        Self {
            given: options.has_decimal_comma.map(usize::from),
            shown,
            is_grouped,
            delimiter: layout.delimiter,
        }
    }
}

impl Numbers {
    #[inline]
    pub fn add(&mut self, row: &Row, index: usize) -> Result<()> {
        if self.broken.is_some() {
            return Ok(());
        }
        let value = match parse(row.cell(index)) {
            None => {
                self.broken = Some(row.place(index));
                return Ok(());
            }
            Some(Cell::Plain(value)) => value,
            Some(Cell::Marked(value, mark, is_grouped)) => {
                self.marked[mark].get_or_insert(row.place(index));
                self.is_grouped |= is_grouped;
                value
            }
            Some(Cell::Open(value, mark)) => {
                self.open[mark].0.get_or_insert(row.place(index));
                memory::reserve(&mut self.open[mark].1, 1, READING)?;
                self.open[mark].1.push(self.values.len() as u32);
                value
            }
        };
        memory::reserve(&mut self.values, 1, READING)?;
        self.values.push(value);
        Ok(())
    }

    pub fn settle(mut self, marks: &Marks, sheet: &Sheet) -> Result<Vec<f64>> {
        let fault = |place, problem: &str| {
            sheet.fault(place, format_args!("{} {problem}", Quoted(&sheet.cell_at(place))))
        };
        if let Some(place) = self.broken {
            return Err(fault(
                place,
                "is not a number. Correct it, or empty the cell if it is missing",
            ));
        }
        let first_shown = (0..2)
            .filter(|&mark| self.marked[mark].is_some())
            .min_by_key(|&mark| self.marked[mark]);
        let known = marks.given.or(first_shown).or(marks.shown);
        let only_commas = self.open[0].0.is_none() && marks.delimiter != b',';
        let decimal = known.unwrap_or(usize::from(only_commas));
        let (name, other) = (MARK_NAMES[decimal], 1 - decimal);
        let setting = "<setting key=\"decimalMark\" value=\"point\"/>, or \"comma\"";
        if let Some(place) = self.marked[other] {
            return Err(fault(
                place,
                &format!("does not have a decimal {name}, as this column does. Correct it"),
            ));
        } else if let Some(place) =
            self.open[other].0.filter(|_| marks.given.is_none() && !marks.is_grouped)
        {
            let problem = format!(
                "may have three decimals, or a mark between thousands. Correct it, or add {setting}"
            );
            return Err(fault(place, &problem));
        }
        // Semicolons go with decimal commas, and commas with points.
        let is_usual =
            marks.delimiter == [b',', b';'][decimal] || (decimal == 0 && marks.delimiter != b';');
        if let Some(place) = self.open[decimal].0.filter(|_| known.is_none() && !is_usual) {
            log::warn!(
                "{}",
                fault(place, &format!("is read with a decimal {name}. To say so, add {setting}"))
            );
        }
        for &row in &self.open[other].1 {
            self.values[row as usize] = (1000.0 * self.values[row as usize]).round();
        }
        Ok(self.values)
    }
}
