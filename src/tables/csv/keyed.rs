//! A table without times, whose header is found by the headings that it must have.

use std::path::Path;

use super::heading::Heading;
use super::sheet::{Row, RowReader, SPACES, Sheet};
use super::{check_width, layout};
use crate::error::{ErrorCode, Quoted, Result};

pub struct KeyedTable {
    pub sheet: Sheet,
    pub delimiter: char,
    pub headings: Vec<Heading>,
}

/// A row that has the wanted headings, if it is split at this delimiter.
struct Header {
    delimiter: char,
    headings: Vec<Heading>,
    is_comment: bool,
}

impl Header {
    /// A comment is the header only if no other row is. Of the delimiters, the one with most columns is right.
    fn merit(&self) -> (bool, usize) {
        (!self.is_comment, self.headings.len())
    }
}

/// A heading that is written exactly so comes before one that differs in case or has units.
fn position_of(headings: &[Heading], name: &str) -> Option<usize> {
    let exact = headings.iter().position(|it| it.whole == name);
    exact.or_else(|| headings.iter().position(|it| it.name.to_lowercase() == name.to_lowercase()))
}

impl KeyedTable {
    /// `remedy` says what to do if no row has the `wanted` headings.
    pub fn open(path: &Path, wanted: &[&str], remedy: &str) -> Result<Self> {
        let sheet = Sheet::open(path)?;
        let (mut best, mut first_line) = (None::<Header>, None);
        for delimiter in layout::DELIMITERS {
            let is_needless =
                delimiter == SPACES && best.as_ref().is_some_and(|it| it.merit() > (true, 1));
            let mut rows = sheet.rows(1..layout::MOST_TITLE_ROWS as u32, delimiter)?;
            while !is_needless && let Some(row) = next_unless_garbled(&mut rows)? {
                let headings = Heading::all_of(row, delimiter);
                first_line = first_line.or_else(|| (!row.is_comment).then(|| row.line.clone()));
                if wanted.iter().all(|name| position_of(&headings, name).is_some()) {
                    let header = Header { delimiter, headings, is_comment: row.is_comment };
                    best = best.filter(|kept| kept.merit() >= header.merit()).or(Some(header));
                    if !row.is_comment {
                        break;
                    }
                }
            }
        }
        let Some(Header { delimiter, headings, .. }) = best else {
            let wanted: Vec<_> = wanted.iter().map(|name| Quoted(name).to_string()).collect();
            let found = first_line
                .map_or("it is empty".into(), |it| format!("it begins with {}", Quoted(&it)));
            let message =
                format!("no row has the headings {}: {found}. {remedy}", wanted.join(" and "));
            return Err(sheet.error_in_file(&message));
        };
        Ok(Self { sheet, delimiter, headings })
    }

    /// The column with this heading. It is an error if there are two.
    pub fn column(&self, name: &str) -> Result<Option<usize>> {
        let Some(index) = position_of(&self.headings, name) else { return Ok(None) };
        match self.headings[index + 1..].iter().find(|it| it.whole == self.headings[index].whole) {
            Some(second) => {
                let message = format_args!("two columns are named {}. Rename one", Quoted(name));
                Err(self.sheet.error(second.position, message))
            }
            None => Ok(Some(index)),
        }
    }

    /// Passes each row below the header to `visit`.
    pub fn each_row(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let mut rows =
            self.sheet.rows(self.headings[0].position.line + 1..u32::MAX, self.delimiter)?;
        while let Some(row) = rows.next()? {
            check_width(&self.sheet, row, self.headings.len(), self.delimiter, "header")?;
            visit(row)?;
        }
        Ok(())
    }
}

/// A stray quote only shows that this is the wrong delimiter.
fn next_unless_garbled<'a>(rows: &'a mut RowReader) -> Result<Option<&'a Row>> {
    match rows.next_or_comment() {
        Err(error) if error.code() != ErrorCode::Os => Ok(None),
        row => row,
    }
}
