//! A column of numbers, whose decimal mark is known only when all have been seen.

use super::sheet::{CellPosition, Row, Sheet};
use crate::error::{Quoted, Result};
use crate::memory;
use crate::tables::options::Options;
use crate::text::number;

/// The name of this task in a message about memory.
pub const READING: &str = "reading the table";

const MISSING: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];

/// A character that may be the decimal mark, or may separate thousands.
#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Point,
    Comma,
}

use Mark::{Comma, Point};

impl Mark {
    fn symbol(self) -> char {
        if self == Point { '.' } else { ',' }
    }

    fn other(self) -> Self {
        if self == Point { Comma } else { Point }
    }
}

enum Cell {
    /// A number without a mark, or NaN for a missing one.
    Plain(f64),
    /// A number that shows its decimal mark, and whether the other mark separates its thousands.
    Marked { value: f64, decimal: Mark, has_thousands: bool },
    /// A number such as `1,234`, read for now as if its mark were the decimal one.
    Ambiguous { value: f64, mark: Mark },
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
            true if is_grouped(text, '.') => Cell::Ambiguous { value, mark: Point },
            true => Cell::Marked { value, decimal: Point, has_thousands: false },
        });
    } else if MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Some(Cell::Plain(f64::NAN));
    }
    let text =
        text.replace('\u{2212}', "-").replace(['\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'], " ");
    if text.matches(',').count() == 1 && is_grouped(&text, ',') {
        return Some(Cell::Ambiguous { value: finite(&text.replace(',', "."))?, mark: Comma });
    }
    [Point, Comma].into_iter().find_map(|decimal| {
        let (whole, fraction) = text.split_once(decimal.symbol()).unwrap_or((&text, ""));
        let separator = [decimal.other().symbol(), ' '].into_iter().find(|&it| whole.contains(it));
        if separator.is_some_and(|separator| !is_grouped(whole, separator)) {
            return None;
        }
        let digits = whole.replace(separator.unwrap_or(' '), "");
        let has_decimal = whole.len() < text.len();
        let has_thousands = separator == Some(decimal.other().symbol());
        let value = finite(&if has_decimal { format!("{digits}.{fraction}") } else { digits })?;
        let marked = Cell::Marked { value, decimal, has_thousands };
        Some(if has_decimal || has_thousands { marked } else { Cell::Plain(value) })
    })
}

pub fn is_number(text: &str) -> bool {
    text.contains(|next: char| next.is_ascii_digit()) && parse(text).is_some()
}

/// The cells of a column that have one kind of mark.
#[derive(Default)]
struct Uses {
    /// The first cell that shows the mark to be the decimal one.
    first_decimal: Option<CellPosition>,
    first_ambiguous: Option<CellPosition>,
    ambiguous_rows: Vec<u32>,
}

#[derive(Default)]
pub struct Numbers {
    values: Vec<f64>,
    first_invalid: Option<CellPosition>,
    has_thousands: bool,
    /// Indexed by [`Mark`].
    uses: [Uses; 2],
}

/// What is known of the decimal mark of a whole table.
pub struct Marks {
    /// The mark in the `decimalMark` setting.
    given: Option<Mark>,
    /// The mark that the cells show, unless they show both.
    shown: Option<Mark>,
    has_thousands: bool,
    delimiter: u8,
}

impl Marks {
    pub fn of(all: &[&Numbers], delimiter: u8, options: &Options) -> Self {
        let valid: Vec<_> = all.iter().filter(|column| column.first_invalid.is_none()).collect();
        let shows = |mark| valid.iter().any(|column| column.uses(mark).first_decimal.is_some());
        let shown = [Point, Comma].into_iter().find(|&mark| shows(mark) && !shows(mark.other()));
        let given = options.has_decimal_comma.map(|is_comma| if is_comma { Comma } else { Point });
        Self { given, shown, has_thousands: valid.iter().any(|it| it.has_thousands), delimiter }
    }
}

impl Numbers {
    fn uses(&self, mark: Mark) -> &Uses {
        &self.uses[mark as usize]
    }

    #[inline]
    pub fn add(&mut self, row: &Row, index: usize) -> Result<()> {
        if self.first_invalid.is_some() {
            return Ok(());
        }
        let value = match parse(row.cell(index)) {
            None => {
                self.first_invalid = Some(row.position(index));
                return Ok(());
            }
            Some(Cell::Plain(value)) => value,
            Some(Cell::Marked { value, decimal, has_thousands }) => {
                self.uses[decimal as usize].first_decimal.get_or_insert(row.position(index));
                self.has_thousands |= has_thousands;
                value
            }
            Some(Cell::Ambiguous { value, mark }) => {
                let uses = &mut self.uses[mark as usize];
                uses.first_ambiguous.get_or_insert(row.position(index));
                memory::reserve(&mut uses.ambiguous_rows, 1, READING)?;
                uses.ambiguous_rows.push(self.values.len() as u32);
                value
            }
        };
        memory::reserve(&mut self.values, 1, READING)?;
        self.values.push(value);
        Ok(())
    }

    /// Decides on the column's decimal mark, and returns its values as read with that mark.
    pub fn finish(mut self, marks: &Marks, sheet: &Sheet) -> Result<Vec<f64>> {
        let fault = |position, problem: &str| {
            sheet.error(position, format_args!("{} {problem}", Quoted(&sheet.cell_at(position))))
        };
        if let Some(position) = self.first_invalid {
            let problem = "is not a number. Correct it, or empty the cell if it is missing";
            return Err(fault(position, problem));
        }
        let shown = [Point, Comma].into_iter().filter(|&it| self.uses(it).first_decimal.is_some());
        let first_shown = shown.min_by_key(|&mark| self.uses(mark).first_decimal);
        let known = marks.given.or(first_shown).or(marks.shown);
        let only_commas = self.uses(Point).first_ambiguous.is_none() && marks.delimiter != b',';
        let decimal = known.unwrap_or(if only_commas { Comma } else { Point });
        let name = if decimal == Point { "point" } else { "comma" };
        let setting = "<setting key=\"decimalMark\" value=\"point\"/>, or \"comma\"";
        let other = &self.uses[decimal.other() as usize];
        let expects_thousands = marks.given.is_some() || marks.has_thousands;
        if let Some(position) = other.first_decimal {
            let problem =
                format!("does not have a decimal {name}, as this column does. Correct it");
            return Err(fault(position, &problem));
        } else if !expects_thousands && let Some(position) = other.first_ambiguous {
            let problem = "may have three decimals, or a mark between thousands";
            return Err(fault(position, &format!("{problem}. Correct it, or add {setting}")));
        }
        // Decimal commas go with semicolons, and points with every other delimiter.
        let is_unusual_guess = known.is_none() && (decimal == Comma) != (marks.delimiter == b';');
        if is_unusual_guess && let Some(position) = self.uses(decimal).first_ambiguous {
            let problem = format!("is read with a decimal {name}. To say so, add {setting}");
            log::warn!("{}", fault(position, &problem));
        }
        for &row in &other.ambiguous_rows {
            self.values[row as usize] = (1000.0 * self.values[row as usize]).round();
        }
        Ok(self.values)
    }
}
