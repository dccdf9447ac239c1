//! Finding a table's delimiter, its header below any notes, and its rows of values.

use std::ops::Range;

use super::heading::{Heading, is_date_pattern, time_unit_named};
use super::notes::Notes;
use super::numbers::is_number;
use super::sheet::{MOST_COLUMNS, Row, RowReader, SPACES, Sheet};
use super::time_columns::{is_date, is_time_of_day};
use crate::error::{ErrorCode, Result};
use crate::tables::options::{Interpolation, Options};
use crate::time::{parse_zone, spelling};

/// The delimiters in the order they are tried. Numbers may have a comma, and any cell a space.
pub const DELIMITERS: [char; 5] = ['\t', ';', '|', ',', SPACES];
pub const MOST_TITLE_ROWS: usize = 1000;

pub struct Layout {
    pub delimiter: char,
    /// Without a header, the headings have no text.
    pub headings: Vec<Heading>,
    pub has_header: bool,
    pub notes: Notes,
    pub first_row: Row,
    pub lines: Range<u32>,
    /// In Deltares files, two rows with one time make a jump.
    pub may_repeat_times: bool,
    /// What a `.bc` file says of its values.
    pub interpolation: Option<Interpolation>,
    pub factor: Option<f64>,
    pub offset: Option<f64>,
}

fn is_time(cell: &str) -> bool {
    let is_foreign = |next: char| next.is_alphabetic() && !"eETZ".contains(next);
    let unsigned = cell.trim_start_matches(['-', '+', '.']);
    let begins_with_digit = unsigned.starts_with(|first: char| first.is_ascii_digit());
    (begins_with_digit && !cell.contains(is_foreign)) || spelling::parse(cell).is_some()
}

/// Whether a row has a time, in its first cell or under a heading that leads to expect one.
fn has_time(row: &Row, headings: &[Heading]) -> bool {
    let is_wide = headings.len() > 2 && row.len() >= headings.len();
    let is_later_time = |(cell, heading): (&str, &Heading)| match heading.names_time() {
        true => is_date(cell) || (is_wide && is_number(cell)),
        false => is_wide && is_date(cell) && row.cells().any(is_number),
    };
    let is_key = row.cell(0).ends_with(':');
    !is_key && (is_time(row.cell(0)) || row.cells().zip(headings).skip(1).any(is_later_time))
}

/// Whether a row gives the units of the `headings` above it.
fn is_units_row(cells: &[Heading], headings: &[Heading]) -> bool {
    let [_, others @ ..] = cells else { return false };
    let time = headings
        .iter()
        .position(Heading::names_time)
        .filter(|&index| index == 0 || !is_header(cells));
    let is_under_time = time.is_some_and(|index| {
        let Some(cell) = cells.get(index).filter(|cell| !cell.name.is_empty()) else { return true };
        let describes_time = cell.is_any(&["ts", "-"])
            || time_unit_named(cell.name.split(" since ").next().unwrap_or_default()).is_some()
            || is_date_pattern(&cell.name)
            || parse_zone(&cell.name).is_some();
        describes_time && cells.len() == headings.len() && !headings[index].name.contains(' ')
    });
    let has_only_units = others.iter().all(|cell| cell.name.is_empty());
    (2..=headings.len()).contains(&cells.len()) && (has_only_units || is_under_time)
}

/// Whether a row gives the width and type of each column, as in `5s 20d 14n`.
fn is_format_row(row: &Row) -> bool {
    let is_format = |cell: &str| cell.strip_suffix(['s', 'd', 'n']).is_some_and(is_number);
    row.cells().all(is_format)
}

/// Whether these cells are names, one of which is for the time.
fn is_header(cells: &[Heading]) -> bool {
    let is_prose = |it: &Heading| {
        it.whole.ends_with([':', '=', ','])
            || it.is_any(&["in", "is", "are", "of", "the", "and", "since"])
    };
    let is_name = |it: &Heading| !is_time(&it.whole) && !is_prose(it);
    cells.len() > 1
        && cells.iter().all(is_name)
        && (cells[0].name == "t" || cells.iter().any(Heading::names_time))
}

fn set_units(headings: &mut [Heading], cells: Vec<Heading>) {
    for (heading, cell) in headings.iter_mut().zip(cells) {
        heading.units = if cell.name.is_empty() { cell.units } else { cell.whole };
    }
}

/// The search for the table with one delimiter.
#[derive(Default)]
struct Search {
    delimiter: char,
    /// The last row of two or more cells so far.
    headings: Vec<Heading>,
    has_units: bool,
    /// The last comment that looks like a header.
    commented: Vec<Heading>,
    /// The first row below `headings` that has values, but no valid time or too few or too many cells.
    malformed: Option<Row>,
    notes: Notes,
    title_rows: usize,
    /// The comments of a `.tim` file are never a header.
    is_tim: bool,
    /// A heading that the table must have. Other tables above it are passed over.
    wanted: Option<String>,
}

impl Search {
    /// The first row with a time, and its headings. Those are empty if the table has no header.
    fn run(&mut self, sheet: &Sheet) -> Result<Option<(Row, Vec<Heading>)>> {
        let mut rows = sheet.rows(1..u32::MAX, self.delimiter)?;
        loop {
            let row = match rows.next_or_comment() {
                Ok(Some(row)) => row,
                Err(error) if error.code() == ErrorCode::Os => return Err(error),
                // A stray quote only shows that this is the wrong delimiter.
                _ => break,
            };
            let is_wanted = |headings: &Vec<Heading>| {
                self.wanted.as_ref().is_none_or(|name| {
                    headings.iter().any(|it| it.name == *name || it.whole == *name)
                })
            };
            let Some(headings) = self.headings_for(row).filter(is_wanted) else {
                self.take_title(row);
                if self.title_rows > MOST_TITLE_ROWS {
                    break;
                }
                continue;
            };
            let row = row.clone();
            // One row of values with another header below it describes the station.
            let is_other_header = |next: &&Row| {
                let cells = Heading::all_of(next, self.delimiter);
                is_header(&cells)
                    && !cells.iter().map(|it| &it.name).eq(headings.iter().map(|it| &it.name))
            };
            let Some(next) = rows.next()?.filter(is_other_header) else {
                return Ok(Some((self.malformed.take().unwrap_or(row), headings)));
            };
            for (index, heading) in headings.iter().enumerate() {
                self.notes
                    .add(&format!("{}: {}", heading.whole, row.cell(index)), row.position(index));
            }
            self.take_title(next);
        }
        Ok(None)
    }

    /// The headings of a row of values, or None for any other row.
    fn headings_for(&self, row: &Row) -> Option<Vec<Heading>> {
        if row.is_comment || row.len() < 2 {
            return None;
        }
        let is_spaced = self.delimiter == SPACES;
        // Between spaces, a date and its time of day are two cells that may have one heading.
        let split_date = (1..row.len())
            .find(|&index| is_spaced && is_time_of_day(row.cell(index - 1), row.cell(index)));
        let fits = |headings: &[Heading]| {
            (row.width().max(2)..=row.len()).contains(&headings.len())
                || (split_date.is_some() && headings.len() + 1 == row.len())
        };
        let is_commented = !fits(&self.headings) && fits(&self.commented);
        let headings = if is_commented { &self.commented } else { &self.headings };
        let begins_with_time = is_number(row.cell(0)) || is_date(row.cell(0));
        if is_spaced && self.title_rows == 0 && !is_commented {
            let has_other_delimiter = row.cells().take(2).any(|cell| {
                cell.ends_with(',') || (cell.contains([',', ';', '|']) && !is_number(cell))
            });
            return (begins_with_time && !has_other_delimiter).then(Vec::new);
        }
        let has_values =
            !is_spaced || (fits(headings) && (begins_with_time || !is_time(row.cell(0))));
        if headings.is_empty() || !has_values || !has_time(row, headings) {
            return None;
        }
        let mut headings = headings.clone();
        if let Some(index) = split_date.filter(|_| headings.len() + 1 == row.len()) {
            headings.insert(index, headings[index - 1].clone());
        }
        Some(headings)
    }

    fn take_title(&mut self, row: &Row) {
        let cells = Heading::all_of(row, self.delimiter);
        self.notes.add(&row.line, row.position(0));
        if row.is_comment {
            let follows = |it: &Heading| it.position.line + 1 == row.number;
            let is_below_header = self.commented.first().is_some_and(follows);
            if is_header(&cells) && !self.is_tim {
                self.commented = cells;
            } else if is_below_header && cells.len() == self.commented.len() {
                set_units(&mut self.commented, cells);
            }
            return;
        }
        self.title_rows += 1;
        let has_numbers = cells.len() == self.headings.len()
            && cells.iter().skip(1).all(|it| is_number(&it.whole));
        // A title may have rows of a key and a value, such as `station,12`.
        let is_key_and_value = |headings: &[Heading]| {
            headings.len() == 2 && (!headings[0].names_time() || row.cell(0).ends_with(':'))
        };
        let lacks_time = has_numbers && !is_key_and_value(&self.headings) && !cells[0].names_time();
        let has_other_width =
            is_header(&self.headings) && (is_number(row.cell(0)) || is_date(row.cell(0)));
        if lacks_time || has_other_width {
            self.malformed.get_or_insert_with(|| row.clone());
        } else if is_units_row(&cells, &self.headings) {
            if !std::mem::replace(&mut self.has_units, true) {
                set_units(&mut self.headings, cells);
            }
        } else if cells.len() > 1 && !is_time(row.cell(0)) && !is_format_row(row) {
            (self.headings, self.has_units, self.malformed) = (cells, false, None);
        }
    }
}

impl Layout {
    pub fn find(sheet: &Sheet, options: &Options) -> Result<Self> {
        let (mut delimiters, is_tim) = (DELIMITERS, sheet.has_extension("tim"));
        if is_tim {
            delimiters.rotate_right(1);
        }
        // A table whose times are all malformed is taken last, so that the first can be reported.
        let mut without_times = None;
        let named = options.time_column.as_ref().and_then(|names| names.split(',').next());
        let wishes = named.map(|name| Some(name.trim().to_owned())).into_iter().chain([None]);
        for (wanted, delimiter) in wishes
            .flat_map(|wanted| delimiters.map(|it| (wanted.clone(), it)))
            .filter(|(_, it)| sheet.may_use(*it))
        {
            let mut search = Search { delimiter, is_tim, wanted, ..Search::default() };
            if let Some((row, headings)) = search.run(sheet)? {
                return Self::new(sheet, delimiter, headings, row, search.notes);
            } else if let Some(row) = search.malformed.filter(|_| without_times.is_none()) {
                without_times =
                    Some(Self::new(sheet, delimiter, search.headings, row, search.notes));
            }
        }
        without_times.unwrap_or_else(|| Err(sheet.error_in_file(
            "there is no table here. Write a header such as \"time,rain [mm/h]\", and below it rows \
             with a date or with seconds",
        )))
    }

    pub fn new(
        sheet: &Sheet,
        delimiter: char,
        mut headings: Vec<Heading>,
        first_row: Row,
        mut notes: Notes,
    ) -> Result<Self> {
        let has_header = !headings.is_empty();
        if !has_header {
            headings.extend(
                (0..first_row.len()).map(|index| Heading::of("", first_row.position(index))),
            );
        }
        if headings.len() > MOST_COLUMNS {
            let message = format_args!(
                "there are more columns than the limit of {MOST_COLUMNS}. Split the table"
            );
            return Err(sheet.error(headings[0].position, message));
        }
        notes.forget_line(headings[0].position.line);
        let lines = first_row.number..u32::MAX;
        let (interpolation, factor, offset) = (None, None, None);
        Ok(Self {
            delimiter,
            headings,
            has_header,
            notes,
            first_row,
            lines,
            may_repeat_times: sheet.has_extension("tim"),
            interpolation,
            factor,
            offset,
        })
    }

    pub fn rows<'a>(&self, sheet: &'a Sheet) -> Result<RowReader<'a>> {
        sheet.rows(self.lines.clone(), self.delimiter)
    }
}
