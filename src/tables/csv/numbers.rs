//! A column of numbers, whose decimal mark is known only when all have been seen.

use super::sheet::{Excerpt, Row, Sheet};
use crate::error::{Error, Result};
use crate::tables::options::Options;
use crate::text::number;

const MISSING: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];

/// A character that may be the decimal mark, or may separate thousands.
#[derive(Clone, Copy, Default, PartialEq)]
enum Mark {
    #[default]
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

impl Cell {
    fn value(&self) -> f64 {
        let (Self::Plain(value) | Self::Marked { value, .. } | Self::Ambiguous { value, .. }) =
            self;
        *value
    }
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
        return Some(match text.bytes().position(|byte| byte == b'.') {
            None => Cell::Plain(value),
            Some(at) if at + 4 == text.len() && is_grouped(text, '.') => {
                Cell::Ambiguous { value, mark: Point }
            }
            Some(_) => Cell::Marked { value, decimal: Point, has_thousands: false },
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
    first_decimal: Option<Excerpt>,
    first_ambiguous: Option<Excerpt>,
}

/// The decimal mark of a column.
#[derive(Clone, Copy, Default)]
pub struct Decimal(Mark);

impl Decimal {
    /// The number in a cell, or NaN if it has none.
    pub fn read(self, text: &str) -> f64 {
        match parse(text) {
            Some(Cell::Ambiguous { value, mark }) if mark != self.0 => (1000.0 * value).round(),
            Some(cell) => cell.value(),
            None => f64::NAN,
        }
    }
}

#[derive(Default)]
pub struct Numbers {
    column: usize,
    first_invalid: Option<Excerpt>,
    /// The first cell that may be a code for a gap.
    pub first_suspect: Option<Excerpt>,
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
    delimiter: char,
    /// How the user can say which mark is meant.
    remedy: &'static str,
}

impl Marks {
    /// For a table that has no `decimalMark` setting.
    pub fn without_setting(all: &[Numbers], delimiter: char) -> Self {
        Self {
            remedy: "write it with four decimals",
            ..Self::of(all, delimiter, &Options::default())
        }
    }

    pub fn of(all: &[Numbers], delimiter: char, options: &Options) -> Self {
        let valid: Vec<_> = all.iter().filter(|column| column.first_invalid.is_none()).collect();
        let shows = |mark| valid.iter().any(|column| column.uses(mark).first_decimal.is_some());
        let shown = [Point, Comma].into_iter().find(|&mark| shows(mark) && !shows(mark.other()));
        let given = options.has_decimal_comma.map(|is_comma| if is_comma { Comma } else { Point });
        let remedy = "add <setting key=\"decimalMark\" value=\"point\"/>, or \"comma\"";
        Self {
            given,
            shown,
            has_thousands: valid.iter().any(|it| it.has_thousands),
            delimiter,
            remedy,
        }
    }
}

impl Numbers {
    fn uses(&self, mark: Mark) -> &Uses {
        &self.uses[mark as usize]
    }

    pub fn in_column(column: usize) -> Self {
        Self { column, ..Self::default() }
    }

    /// Takes note of the column's cell in a row. `suspects` are numbers that may be codes for a gap.
    #[inline]
    pub fn add(&mut self, row: &Row, suspects: &[f64]) {
        if self.first_invalid.is_some() {
            return;
        }
        let index = self.column;
        let note =
            |first: &mut Option<Excerpt>| _ = first.get_or_insert_with(|| row.excerpt(index));
        let Some(cell) = parse(row.cell(index)) else { return note(&mut self.first_invalid) };
        if suspects.contains(&cell.value()) {
            note(&mut self.first_suspect);
        }
        match cell {
            Cell::Plain(_) => {}
            Cell::Marked { decimal, has_thousands, .. } => {
                note(&mut self.uses[decimal as usize].first_decimal);
                self.has_thousands |= has_thousands;
            }
            Cell::Ambiguous { mark, .. } => note(&mut self.uses[mark as usize].first_ambiguous),
        }
    }

    /// Decides on the column's decimal mark.
    pub fn decimal(
        &self,
        marks: &Marks,
        sheet: &Sheet,
        warnings: &mut Vec<Error>,
    ) -> Result<Decimal> {
        if let Some(cell) = &self.first_invalid {
            let problem = "is not a number. Correct it, or empty the cell if it is missing";
            return Err(sheet.error_about(cell, problem));
        }
        let line_showing =
            |mark| self.uses(mark).first_decimal.as_ref().map(|cell| cell.position.line);
        let shown = [Point, Comma].into_iter().filter(|&mark| line_showing(mark).is_some());
        let first_shown = shown.min_by_key(|&mark| line_showing(mark));
        let known = marks.given.or(first_shown).or(marks.shown);
        let only_commas = self.uses(Point).first_ambiguous.is_none() && marks.delimiter != ',';
        let decimal = known.unwrap_or(if only_commas { Comma } else { Point });
        let name = if decimal == Point { "point" } else { "comma" };
        let remedy = marks.remedy;
        let other = &self.uses[decimal.other() as usize];
        let expects_thousands = marks.given.is_some() || marks.has_thousands;
        if let Some(cell) = &other.first_decimal {
            let problem =
                format!("does not have a decimal {name}, as this column does. Correct it");
            return Err(sheet.error_about(cell, problem));
        } else if !expects_thousands && let Some(cell) = &other.first_ambiguous {
            let problem = "may have three decimals, or a mark between thousands";
            return Err(sheet.error_about(cell, format_args!("{problem}. Correct it, or {remedy}")));
        }
        // Decimal commas go with semicolons, and points with every other delimiter.
        let is_unusual_guess = known.is_none() && (decimal == Comma) != (marks.delimiter == ';');
        if is_unusual_guess && let Some(cell) = &self.uses(decimal).first_ambiguous {
            let problem = format!("is read with a decimal {name}. To say so, {remedy}");
            warnings.push(sheet.error_about(cell, problem));
        }
        Ok(Decimal(decimal))
    }
}
