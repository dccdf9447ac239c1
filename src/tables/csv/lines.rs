//! The lines of a text file of any length, decoded a piece at a time.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Decoder, Encoding};

use crate::error::{Error, Result};
use crate::memory;
use crate::text::unreadable;

const PIECE_BYTES: usize = 1 << 15;
pub const MOST_ROW_BYTES: usize = 128 << 20;

/// The name of this task in a message about memory.
pub const READING: &str = "reading the table";
/// A line is copied into cells, headings and notes, whose buffers have room to grow.
const COPIES_OF_A_LINE: usize = 8;

pub struct Lines {
    file: File,
    decoder: Decoder,
    piece: String,
    /// How much of `piece` has been given out.
    used: usize,
    is_at_end: bool,
    is_after_return: bool,
    /// The number of the last line that was read, from 1.
    pub number: u32,
    /// Some bytes were not valid in the encoding.
    pub is_malformed: bool,
}

impl Lines {
    pub fn open(path: &Path, encoding: &'static Encoding) -> Result<Self> {
        Ok(Self {
            file: File::open(path).map_err(unreadable)?,
            decoder: encoding.new_decoder(),
            piece: String::with_capacity(4 * PIECE_BYTES),
            used: 0,
            is_at_end: false,
            is_after_return: false,
            number: 0,
            is_malformed: false,
        })
    }

    fn decode_next_piece(&mut self) -> Result<()> {
        let mut bytes = [0; PIECE_BYTES];
        let count = self.file.read(&mut bytes).map_err(unreadable)?;
        self.piece.clear();
        (self.used, self.is_at_end) = (0, count == 0);
        // A byte becomes at most three, so the piece always has room.
        let (_, _, is_malformed) =
            self.decoder.decode_to_string(&bytes[..count], &mut self.piece, self.is_at_end);
        self.is_malformed |= is_malformed;
        Ok(())
    }

    /// Appends the next line to `text`, without its LF, CRLF or CR. False at the end of the file.
    pub fn append_to(&mut self, text: &mut String) -> Result<bool> {
        let length = text.len();
        loop {
            let rest = &self.piece[self.used..];
            if rest.is_empty() && self.is_at_end {
                self.number += u32::from(text.len() > length);
                return Ok(text.len() > length);
            } else if rest.is_empty() {
                self.decode_next_piece()?;
            } else if std::mem::take(&mut self.is_after_return) && rest.starts_with('\n') {
                self.used += 1;
            } else if let Some(end) = memchr::memchr2(b'\n', b'\r', rest.as_bytes()) {
                text.push_str(&rest[..end]);
                self.is_after_return = rest[end..].starts_with('\r');
                (self.used, self.number) = (self.used + end + 1, self.number.saturating_add(1));
                return Ok(true);
            } else if text.len() > MOST_ROW_BYTES {
                let (line, limit) = (self.number + 1, MOST_ROW_BYTES >> 20);
                return Err(Error::invalid(format!(
                    "line {line} is longer than the limit of {limit} MiB. Check that this is the right file"
                )));
            } else {
                memory::ensure_room(COPIES_OF_A_LINE * (text.len() - length), READING)?;
                text.push_str(rest);
                self.used = self.piece.len();
            }
        }
    }
}
