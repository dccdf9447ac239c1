//! A text file as rows of cells, with their positions for messages.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::lines::{Lines, MOST_ROW_BYTES, READING};
use crate::error::{Error, Position, Quoted, Result};
use crate::memory;
use crate::text::{conflict_at, is_conflict_marker, marked_encoding, unreadable};

/// The delimiter that stands for any run of spaces and tabs.
pub const SPACES: char = ' ';
pub const MOST_COLUMNS: usize = 100_000;
/// The memory for a column's heading, names and counters.
const BYTES_PER_COLUMN: usize = 1024;
/// The number of columns is estimated from this many lines, for the check on memory.
const FIRST_LINES: u32 = 100;

pub struct Sheet {
    pub name: String,
    path: PathBuf,
    encoding: &'static Encoding,
    /// The delimiters that are nowhere in the file.
    absent: Vec<u8>,
}

/// A cell or a line that is kept for a later message.
#[derive(Clone)]
pub struct Excerpt {
    pub text: String,
    pub position: Position,
}

impl Sheet {
    /// Goes through the file once, to find its encoding.
    pub fn open(path: &Path) -> Result<Self> {
        let (name, mut start) = (path.display().to_string(), Vec::new());
        let read = File::open(path).and_then(|file| file.take(4).read_to_end(&mut start));
        read.map_err(|reason| unreadable(reason).at(&name))?;
        // These are the magic bytes of zip (and xlsx), xls and gzip.
        let signatures: [&[u8]; 3] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"];
        if signatures.iter().any(|signature| start.starts_with(signature)) {
            let message = "this is a workbook or an archive, not text. Save the table as CSV";
            return Err(Error::invalid(message).at(name));
        }
        let marked = marked_encoding(&start);
        let mut sheet = Self {
            name,
            path: path.into(),
            encoding: marked.unwrap_or(UTF_8),
            absent: b"\t;|,".into(),
        };
        let (mut lines, mut line, mut columns) = (sheet.lines()?, String::new(), 0);
        while lines.append_to(&mut line).map_err(|error| error.at(&sheet.name))? {
            // A row of empty cells between vertical bars looks like one of the markers.
            if is_conflict_marker(&line) && !line.starts_with('|') {
                return Err(conflict_at(&sheet.name, lines.number));
            } else if lines.number <= FIRST_LINES {
                columns = line
                    .split([',', ';', '\t', '|', ' '])
                    .filter(|it| !it.is_empty())
                    .count()
                    .max(columns);
            }
            sheet.absent.retain(|&delimiter| memchr::memchr(delimiter, line.as_bytes()).is_none());
            line.clear();
        }
        memory::ensure_room(columns.min(MOST_COLUMNS) * BYTES_PER_COLUMN, READING)
            .map_err(|error| error.at(&sheet.name))?;
        if marked.is_none() && lines.is_malformed {
            sheet.encoding = WINDOWS_1252;
        }
        Ok(sheet)
    }

    fn lines(&self) -> Result<Lines> {
        Lines::open(&self.path, self.encoding).map_err(|error| error.at(&self.name))
    }

    /// False if no row could have two cells with this delimiter.
    pub fn may_use(&self, delimiter: char) -> bool {
        !self.absent.contains(&(delimiter as u8))
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        self.path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    /// The rows that begin on these lines.
    pub fn rows(&self, range: Range<u32>, delimiter: char) -> Result<RowReader<'_>> {
        let (mut lines, mut row) = (self.lines()?, Row::default());
        while lines.number + 1 < range.start && lines.append_to(&mut row.line)? {
            row.line.clear();
        }
        Ok(RowReader { sheet: self, lines, end: range.end, delimiter, row })
    }

    pub fn error(&self, position: Position, message: impl Display) -> Error {
        Error::invalid(message.to_string()).in_file(self.name.clone(), position)
    }

    /// An error that begins by quoting the excerpt.
    pub fn error_about(&self, excerpt: &Excerpt, problem: impl Display) -> Error {
        self.error(excerpt.position, format_args!("{} {problem}", Quoted(&excerpt.text)))
    }

    pub fn error_in_file(&self, message: &str) -> Error {
        Error::invalid(message).at(&self.name)
    }
}

pub struct RowReader<'a> {
    sheet: &'a Sheet,
    lines: Lines,
    end: u32,
    delimiter: char,
    row: Row,
}

impl RowReader<'_> {
    /// The next row that is neither empty nor a comment.
    pub fn next(&mut self) -> Result<Option<&Row>> {
        while self.advance()? {
            if !self.row.is_comment {
                return Ok(Some(&self.row));
            }
        }
        Ok(None)
    }

    pub fn next_or_comment(&mut self) -> Result<Option<&Row>> {
        Ok(self.advance()?.then_some(&self.row))
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            self.row.line.clear();
            if !self.append_line()? || self.lines.number >= self.end {
                return Ok(false);
            }
            self.split()?;
            if self.row.width() > 0 {
                return Ok(true);
            }
        }
    }

    fn append_line(&mut self) -> Result<bool> {
        self.lines.append_to(&mut self.row.line).map_err(|error| error.at(&self.sheet.name))
    }

    /// Splits the line into cells. A quoted cell may go on in the next lines.
    fn split(&mut self) -> Result<()> {
        let (delimiter, row) = (self.delimiter, &mut self.row);
        let is_spaced = delimiter == SPACES;
        let marks: &[char] = if is_spaced { &['#', '*', '!'] } else { &['#'] };
        let start = row.line.trim_start_matches([' ', '"']);
        row.is_comment = start.starts_with(marks);
        let content = if row.is_comment { start.trim_start_matches(marks) } else { &row.line };
        let mut done = row.line.len() - content.len();
        row.number = self.lines.number;
        row.text.clear();
        row.cells.clear();
        if !is_spaced && !row.is_comment && row.line.is_ascii() && !row.line.contains('"') {
            row.split_plain(delimiter as u8);
            return Ok(());
        }
        let mut column = done as u32 + 1;
        let (mut cell, mut is_quoted) = (Cell { text: 0..0, column }, false);
        // The previous character closed a quote.
        let mut has_closed = false;
        loop {
            let row = &mut self.row;
            for next in row.line[done..].chars() {
                column = column.saturating_add(1);
                let is_new = row.text.len() == cell.text.start;
                if is_spaced && is_new && !is_quoted && !row.is_comment && next == '!' {
                    // The rest of the line is a comment.
                    break;
                }
                let is_quote =
                    next == '"' && !row.is_comment && (is_quoted || is_new || has_closed);
                if is_quote {
                    // Two quotes in a quoted cell stand for one.
                    if has_closed {
                        row.text.push('"');
                    }
                    is_quoted = !is_quoted;
                } else if !is_quoted && (next == delimiter || (is_spaced && next.is_whitespace())) {
                    let end = row.text.len();
                    if (!is_spaced || !is_new || has_closed) && row.cells.len() <= MOST_COLUMNS {
                        row.cells.push(Cell { text: cell.text.start..end, ..cell });
                    }
                    cell = Cell { text: end..end, column };
                } else {
                    row.text.push(next);
                }
                has_closed = is_quote && !is_quoted;
            }
            done = row.line.len();
            if !is_quoted {
                break;
            } else if done > MOST_ROW_BYTES || !self.append_line()? {
                let position = Position { line: self.row.number, column: cell.column };
                return Err(self.sheet.error(position, "this quote is never closed. Close it"));
            }
            self.row.text.push('\n');
        }
        let row = &mut self.row;
        if !is_spaced || row.text.len() > cell.text.start || has_closed {
            row.cells.push(Cell { text: cell.text.start..row.text.len(), ..cell });
        }
        Ok(())
    }
}

#[derive(Clone)]
struct Cell {
    /// The cell's place in the text of its row.
    text: Range<usize>,
    column: u32,
}

#[derive(Clone, Default)]
pub struct Row {
    /// The row as it is written.
    pub line: String,
    pub number: u32,
    /// The cells of a comment are what follows its mark.
    pub is_comment: bool,
    /// The text of all cells, without delimiters and quotes.
    text: String,
    cells: Vec<Cell>,
}

impl Row {
    /// The quick way to split a line of ASCII without quotes.
    fn split_plain(&mut self, delimiter: u8) {
        self.text.push_str(&self.line);
        let ends = memchr::memchr_iter(delimiter, self.line.as_bytes()).take(MOST_COLUMNS + 1);
        let mut start = 0;
        for end in ends.chain([self.line.len()]) {
            self.cells.push(Cell { text: start..end, column: start as u32 + 1 });
            start = end + 1;
        }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// The number of cells, without empty ones at the end.
    pub fn width(&self) -> usize {
        (0..self.len()).rfind(|&index| !self.cell(index).is_empty()).map_or(0, |last| last + 1)
    }

    /// A cell's text without spaces and quotes around it. It is empty beyond the row's end.
    pub fn cell(&self, index: usize) -> &str {
        let cell = self.cells.get(index).map_or("", |cell| self.text[cell.text.clone()].trim());
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|index| self.cell(index))
    }

    pub fn position(&self, index: usize) -> Position {
        let cell = self.cells.get(index).or(self.cells.last());
        Position { line: self.number, column: cell.map_or(1, |cell| cell.column) }
    }

    pub fn excerpt(&self, index: usize) -> Excerpt {
        Excerpt { text: self.cell(index).into(), position: self.position(index) }
    }
}
