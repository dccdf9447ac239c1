//! Finding a table's delimiter, its header below any title, and its first row of values.

use super::numbers::is_number;
use super::sheet::{CellPosition, Row, RowReader, Sheet};
use crate::error::Result;
use crate::time::spelling;

/// The delimiters in the order they are tried. The comma is last, since numbers may have one.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const MOST_TITLE_ROWS: usize = 1000;
const MOST_COLUMNS: usize = 100_000;

/// The heading of a column, such as `rain [mm/h]`.
pub struct Heading {
    pub name: String,
    pub units: String,
    pub whole: String,
    pub position: CellPosition,
}

impl Heading {
    fn of(text: &str, position: CellPosition) -> Self {
        let split = |open, close| text.strip_suffix(close)?.split_once(open);
        let (name, units) = split('[', ']').or(split('(', ')')).unwrap_or((text, ""));
        Self { name: name.trim().into(), units: units.trim().into(), whole: text.into(), position }
    }
}

pub struct Layout {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    /// The number of columns with the time: 2 if the time of day has its own, and else 1.
    pub time_columns: usize,
    first_row: usize,
}

fn is_time(cell: &str) -> bool {
    let is_foreign = |next: char| next.is_alphabetic() && !"eETZ".contains(next);
    let unsigned = cell.trim_start_matches(['-', '+', '.']);
    let begins_with_digit = unsigned.starts_with(|first: char| first.is_ascii_digit());
    (begins_with_digit && !cell.contains(is_foreign)) || spelling::parse(cell).is_some()
}

fn headings_of(row: &Row) -> Vec<Heading> {
    let last = (0..row.len()).rfind(|&index| !row.cell(index).is_empty());
    let width = last.map_or(0, |last| last + 1).min(MOST_COLUMNS + 1);
    (0..width).map(|index| Heading::of(row.cell(index), row.position(index))).collect()
}

/// Whether a row below `headings` holds values. `cells` is that row, read as headings.
fn is_data_row(row: &Row, cells: &[Heading], headings: &[Heading]) -> bool {
    // Numbers under names are values, even if their time is malformed.
    let has_numbers =
        cells.len() == headings.len() && cells.iter().skip(1).all(|it| is_number(&it.whole));
    // A title may have rows of a key and a value, such as `station,12`.
    let is_key_and_value = headings.len() == 2 && !names_time(&headings[0].name);
    let has_values = is_time(row.cell(0)) || (has_numbers && !is_key_and_value);
    !headings.is_empty() && row.len() > 1 && has_values
}

/// Whether a row gives the units of the `headings` above it.
fn is_units_row(cells: &[Heading], headings: &[Heading]) -> bool {
    let [first, others @ ..] = cells else { return false };
    let is_under_time =
        first.name.is_empty() && headings.first().is_some_and(|it| names_time(&it.name));
    let has_only_units = others.iter().all(|cell| cell.name.is_empty());
    (2..=headings.len()).contains(&cells.len()) && (has_only_units || is_under_time)
}

impl Layout {
    pub fn find(sheet: &Sheet) -> Result<Self> {
        let layout =
            DELIMITERS.into_iter().find_map(|delimiter| Self::with_delimiter(sheet, delimiter));
        match layout {
            None => Err(sheet.error_in_file(
                "there is no table here. Write a header such as \"time,rain [mm/h]\", and below it rows \
                 that begin with a date or with seconds",
            )),
            Some(layout) if layout.headings.len() > MOST_COLUMNS => {
                let message = format_args!("there are more columns than the limit of {MOST_COLUMNS}. Split the table");
                Err(sheet.error(layout.headings[0].position, message))
            }
            Some(layout) => Ok(layout),
        }
    }

    /// Tries one delimiter. The header is the last row of two or more cells before the values.
    fn with_delimiter(sheet: &Sheet, delimiter: u8) -> Option<Self> {
        let (mut rows, mut headings) = (sheet.rows(0, delimiter), Vec::<Heading>::new());
        for _ in 0..MOST_TITLE_ROWS {
            let row = rows.next()?;
            let cells = headings_of(&row);
            if is_data_row(&row, &cells, &headings) {
                return Some(Self::new(delimiter, headings, &row));
            } else if is_units_row(&cells, &headings) {
                for (heading, cell) in headings.iter_mut().zip(cells) {
                    heading.units = if cell.name.is_empty() { cell.units } else { cell.whole };
                }
            } else if cells.len() > 1 && !is_time(row.cell(0)) {
                headings = cells;
            }
        }
        None
    }

    fn new(delimiter: u8, headings: Vec<Heading>, first_row: &Row) -> Self {
        let (date, hours) = (first_row.cell(0), first_row.cell(1));
        let has_hours = hours.contains(':')
            && !date.contains(':')
            && spelling::parse(&format!("{date} {hours}")).is_some();
        let time_columns = if has_hours { 2 } else { 1 };
        Self { delimiter, headings, time_columns, first_row: first_row.position(0).offset }
    }

    pub fn values(&self) -> &[Heading] {
        &self.headings[self.time_columns..]
    }

    pub fn rows<'a>(&self, sheet: &'a Sheet) -> RowReader<'a> {
        sheet.rows(self.first_row, self.delimiter)
    }
}

pub fn names_time(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["time", "date", "datum", "second"].iter().any(|word| heading.contains(word))
}
