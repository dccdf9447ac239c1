//! The text of a table, its rows, and places in it for messages.

use std::fmt::Display;
use std::path::Path;

use csv::{Reader, ReaderBuilder, StringRecord};

use crate::error::{Error, Position, Result};
use crate::text::{check_for_conflict, decode, read_file_up_to};

const MOST_BYTES: usize = u32::MAX as usize;

pub struct Sheet {
    pub name: String,
    pub text: String,
}

/// A cell, by its row's offset in the text.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub offset: usize,
    delimiter: u8,
    cell: usize,
}

impl Sheet {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = read_file_up_to(path, MOST_BYTES).map_err(|error| error.at(&name))?;
        if bytes.starts_with(b"PK\x03\x04")
            || bytes.starts_with(b"\xd0\xcf\x11\xe0")
            || bytes.starts_with(b"\x1f\x8b")
        {
            let message = "this is a workbook or an archive, not text. Save the table as CSV";
            return Err(Error::invalid(message).at(name));
        }
        let text = decode(bytes);
        if text.contains("<<<<<<<") {
            check_for_conflict(&name, &text)?;
        }
        Ok(Self { name, text })
    }

    pub fn rows(&self, offset: usize, delimiter: u8) -> RowReader<'_> {
        let mut builder = ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        let reader = builder.from_reader(&self.text.as_bytes()[offset..]);
        RowReader { reader, record: StringRecord::new(), start: offset, delimiter }
    }

    pub fn cell_at(&self, place: Place) -> String {
        let mut rows = self.rows(place.offset, place.delimiter);
        rows.next().map(|row| row.cell(place.cell).to_owned()).unwrap_or_default()
    }

    /// Lines are counted only for a message.
    pub fn fault(&self, place: Place, message: impl Display) -> Error {
        let row = self.text[place.offset..].trim_start_matches(['\r', '\n']);
        let before = &self.text[..self.text.len() - row.len()];
        let line = 1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count();
        let (mut is_quoted, mut cell) = (false, 0);
        let leading = row.chars().take_while(|&next| {
            let is_before = cell < place.cell && next != '\n';
            is_quoted ^= next == '"';
            cell += usize::from(!is_quoted && next == char::from(place.delimiter));
            is_before
        });
        let position = Position { line: line as u32, column: 1 + leading.count() as u32 };
        Error::invalid(message.to_string()).in_file(self.name.clone(), position)
    }

    pub fn fault_of_all(&self, message: &str) -> Error {
        Error::invalid(message).at(&self.name)
    }
}

pub struct RowReader<'a> {
    reader: Reader<&'a [u8]>,
    record: StringRecord,
    start: usize,
    delimiter: u8,
}

impl RowReader<'_> {
    /// Leaves out empty rows, and comments.
    pub fn next(&mut self) -> Option<Row<'_>> {
        loop {
            let offset = self.start + self.reader.position().byte() as usize;
            // Text in memory, cut at ASCII, has no way to fail.
            self.reader.read_record(&mut self.record).ok().filter(|&is_read| is_read)?;
            let is_comment = self.record.get(0).is_some_and(|first| first.starts_with('#'));
            if !is_comment && self.record.iter().any(|cell| !cell.trim().is_empty()) {
                return Some(Row { record: &self.record, offset, delimiter: self.delimiter });
            }
        }
    }
}

pub struct Row<'a> {
    record: &'a StringRecord,
    offset: usize,
    delimiter: u8,
}

impl Row<'_> {
    pub fn len(&self) -> usize {
        self.record.len()
    }

    /// Empty beyond the row's end. Quotes after a space are still quotes.
    pub fn cell(&self, index: usize) -> &str {
        let cell = self.record.get(index).unwrap_or_default().trim();
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
    }

    pub fn place(&self, cell: usize) -> Place {
        Place { offset: self.offset, delimiter: self.delimiter, cell }
    }
}
