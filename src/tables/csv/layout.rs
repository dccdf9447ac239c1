//! Finding a table's delimiter, its header below any title, and its first row of values.

use std::collections::HashSet;

use super::numbers::is_number;
use super::sheet::{Place, Row, RowReader, Sheet};
use crate::error::Result;
use crate::time::spelling;

/// The first that gives a table is taken. A comma is last, since it also stands in numbers.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const MOST_TITLE_ROWS: usize = 1000;
const MOST_COLUMNS: usize = 100_000;

/// Such as `rain [mm/h]`.
pub struct Heading {
    pub name: String,
    pub units: String,
    pub whole: String,
    pub place: Place,
}

impl Heading {
    fn of(text: &str, place: Place) -> Self {
        let split = |open, close| text.strip_suffix(close)?.split_once(open);
        let (name, units) = split('[', ']').or(split('(', ')')).unwrap_or((text, ""));
        Self { name: name.trim().into(), units: units.trim().into(), whole: text.into(), place }
    }
}

pub struct Layout {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    /// 2 if the time of day has a column of its own.
    pub time_columns: usize,
    first_row: usize,
    repeated_names: HashSet<String>,
}

fn is_time(cell: &str) -> bool {
    let begins_with_digit =
        cell.trim_start_matches(['-', '+', '.']).starts_with(|first: char| first.is_ascii_digit());
    (begins_with_digit
        && !cell.contains(|next: char| next.is_alphabetic() && !"eETZ".contains(next)))
        || spelling::parse(cell).is_some()
}

fn headings_of(row: &Row) -> Vec<Heading> {
    let width =
        (0..row.len()).rfind(|&index| !row.cell(index).is_empty()).map_or(0, |last| last + 1);
    (0..width.min(MOST_COLUMNS + 1))
        .map(|index| Heading::of(row.cell(index), row.place(index)))
        .collect()
}

impl Layout {
    pub fn find(sheet: &Sheet) -> Result<Self> {
        let layout = DELIMITERS.into_iter().find_map(|delimiter| Self::with(sheet, delimiter));
        match layout {
            None => Err(sheet.fault_of_all(
                "there is no table here. Write a header such as \"time,rain [mm/h]\", and below it rows \
                 that begin with a date or with seconds",
            )),
            Some(layout) if layout.headings.len() > MOST_COLUMNS => {
                let message = format_args!("there are more columns than the limit of {MOST_COLUMNS}. Split the table");
                Err(sheet.fault(layout.headings[0].place, message))
            }
            Some(layout) => Ok(layout),
        }
    }

    /// The header is the last row of two cells or more before the first row of values.
    fn with(sheet: &Sheet, delimiter: u8) -> Option<Self> {
        let (mut rows, mut headings) = (sheet.rows(0, delimiter), Vec::<Heading>::new());
        for _ in 0..MOST_TITLE_ROWS {
            let row = rows.next()?;
            let cells = headings_of(&row);
            let is_like_header = cells.len() == headings.len();
            let others = || cells.iter().skip(1);
            // Numbers under names are values, though their time may be broken.
            let has_values = is_like_header && others().all(|cell| is_number(&cell.whole));
            let is_under_time = cells.first().is_some_and(|first| first.name.is_empty())
                && headings.first().is_some_and(|first| names_time(&first.name));
            let is_fact = headings.len() == 2 && !names_time(&headings[0].name);
            if !headings.is_empty()
                && row.len() > 1
                && (is_time(row.cell(0)) || (has_values && !is_fact))
            {
                let has_hours = row.cell(1).contains(':') && !row.cell(0).contains(':');
                let has_hours = has_hours
                    && spelling::parse(&format!("{} {}", row.cell(0), row.cell(1))).is_some();
                let mut names = HashSet::new();
                let repeated = headings.iter().filter(|heading| !names.insert(&heading.name));
                return Some(Self {
                    delimiter,
                    time_columns: 1 + usize::from(has_hours),
                    first_row: row.place(0).offset,
                    repeated_names: repeated.map(|heading| heading.name.clone()).collect(),
                    headings,
                });
            } else if cells.len() <= headings.len()
                && cells.len() > 1
                && (others().all(|cell| cell.name.is_empty()) || is_under_time)
            {
                headings.iter_mut().zip(cells).for_each(|(heading, cell)| {
                    heading.units = if cell.name.is_empty() { cell.units } else { cell.whole }
                });
            } else if cells.len() > 1 && !is_time(row.cell(0)) {
                headings = cells;
            }
        }
        None
    }

    pub fn values(&self) -> &[Heading] {
        &self.headings[self.time_columns..]
    }

    /// As `level (up)` has in `level (down)`. Each is then known by its whole heading.
    pub fn has_namesake(&self, heading: &Heading) -> bool {
        self.repeated_names.contains(&heading.name)
    }

    pub fn rows<'a>(&self, sheet: &'a Sheet) -> RowReader<'a> {
        sheet.rows(self.first_row, self.delimiter)
    }
}

pub fn names_time(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["time", "date", "datum", "second"].iter().any(|word| heading.contains(word))
}
