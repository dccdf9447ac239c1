//! The text of a CSV file, its rows, and positions in it for messages.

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

/// The position of a cell: the byte offset of its row in the text, and its index in that row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CellPosition {
    pub offset: usize,
    delimiter: u8,
    cell: usize,
}

impl Sheet {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = read_file_up_to(path, MOST_BYTES).map_err(|error| error.at(&name))?;
        // These are the magic bytes of zip (and xlsx), xls and gzip.
        let signatures: [&[u8]; 3] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"];
        if signatures.iter().any(|signature| bytes.starts_with(signature)) {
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

    pub fn cell_at(&self, position: CellPosition) -> String {
        let mut rows = self.rows(position.offset, position.delimiter);
        rows.next().map(|row| row.cell(position.cell).to_owned()).unwrap_or_default()
    }

    /// An error at a cell. Its line and column are worked out only now, to keep reading fast.
    pub fn error(&self, position: CellPosition, message: impl Display) -> Error {
        let row = self.text[position.offset..].trim_start_matches(['\r', '\n']);
        let before = &self.text[..self.text.len() - row.len()];
        let line = 1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count();
        let (mut is_quoted, mut cell) = (false, 0);
        let leading = row.chars().take_while(|&next| {
            let is_before = cell < position.cell && next != '\n';
            is_quoted ^= next == '"';
            cell += usize::from(!is_quoted && next == char::from(position.delimiter));
            is_before
        });
        let position = Position { line: line as u32, column: 1 + leading.count() as u32 };
        Error::invalid(message.to_string()).in_file(self.name.clone(), position)
    }

    pub fn error_in_file(&self, message: &str) -> Error {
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
    /// The next row that is neither empty nor a comment.
    pub fn next(&mut self) -> Option<Row<'_>> {
        loop {
            let offset = self.start + self.reader.position().byte() as usize;
            // Reading cannot fail: the text is in memory, and is split at ASCII characters.
            if !self.reader.read_record(&mut self.record).ok()? {
                return None;
            }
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

    /// A cell's text without spaces and quotes around it. It is empty beyond the row's end.
    pub fn cell(&self, index: usize) -> &str {
        let cell = self.record.get(index).unwrap_or_default().trim();
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
    }

    pub fn position(&self, cell: usize) -> CellPosition {
        CellPosition { offset: self.offset, delimiter: self.delimiter, cell }
    }
}
