//! Reading users' text files: bounded in size, in whatever encoding they were saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, ErrorCode, Position, Result};
use crate::memory;

/// The most that a configuration or a file of times may hold. Stated in `docs/configuration.md`.
pub const FILE_BYTES: usize = 128 << 20;

/// Parses a number other than NaN. It may have Fortran's exponent, as in `6.0d1`.
pub fn number(word: &str) -> Option<f64> {
    let parsed = word.parse::<f64>();
    let parsed = parsed.or_else(|_| word.replacen(['d', 'D'], "e", 1).parse());
    parsed.ok().filter(|number| !number.is_nan())
}

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    if length > FILE_BYTES as u64 {
        return Err(too_large(FILE_BYTES));
    }
    read_expecting(file, length as usize, FILE_BYTES)
}

/// Reads about `expected` bytes, and checks that there is memory left to [`decode`] them.
pub fn read_expecting(mut input: impl Read, expected: usize, limit: usize) -> Result<Vec<u8>> {
    const STEP_BYTES: usize = 1 << 16;
    let mut bytes = Vec::new();
    // A read that leaves room has reached the end.
    while bytes.len() == bytes.capacity() {
        let more = (expected + 1).saturating_sub(bytes.len()).max(STEP_BYTES);
        memory::reserve(&mut bytes, more, "reading the file")?;
        let room = bytes.capacity().min(limit + 1) - bytes.len();
        input.by_ref().take(room as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes.len() > limit {
            return Err(too_large(limit));
        }
    }
    // The decoder makes room for the worst case, which is three bytes for each.
    let copies = match (marked_encoding(&bytes), str::from_utf8(&bytes)) {
        (None, Ok(_)) => 0,
        (Some(encoding), Ok(_)) if encoding == UTF_8 => 1,
        _ => 3,
    };
    memory::ensure_room(copies * bytes.len(), "decoding the file").map(|()| bytes)
}

pub fn unreadable(reason: io::Error) -> Error {
    let message = format!("cannot read the file: {reason}. Check its path and permissions");
    Error::new(ErrorCode::Os, message)
}

fn too_large(limit: usize) -> Error {
    let limit = limit >> 20;
    Error::invalid(format!(
        "the file is larger than the limit of {limit} MiB. Check that this is the right file"
    ))
}

/// The encoding that the first bytes show.
pub fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => Some(encoding),
        (None, [1..=255, 0, ..]) => Some(UTF_16LE),
        (None, [0, 1..=255, ..]) => Some(UTF_16BE),
        (None, _) => None,
    }
}

/// Decodes by byte order mark, else as UTF-8, and only then by the XML declaration, often outdated.
pub fn decode(bytes: Vec<u8>) -> String {
    if let Some(encoding) = marked_encoding(&bytes) {
        return encoding.decode(&bytes).0.into_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|error| {
        let bytes = error.as_bytes();
        let encoding = declared_code_page(bytes).unwrap_or(WINDOWS_1252);
        encoding.decode(bytes).0.into_owned()
    })
}

/// Lines end with LF, CRLF or CR.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split('\r'))
}

/// Refuses the first line that a merge has marked as a conflict.
pub fn check_for_conflict(file: &str, text: &str) -> Result<()> {
    let index = lines(text).position(is_conflict_marker);
    index.map_or(Ok(()), |index| Err(conflict_at(file, index as u32 + 1)))
}

pub fn is_conflict_marker(line: &str) -> bool {
    ["<<<<<<<", "|||||||", ">>>>>>>"].iter().any(|marker| line.starts_with(marker))
}

pub fn conflict_at(file: &str, line: u32) -> Error {
    let message = "this is a merge-conflict marker. Keep one of the two versions, and delete the \
                   lines that begin with <<<<<<<, ======= and >>>>>>>";
    Error::new(ErrorCode::Xml, message).in_file(file.to_owned(), Position { line, column: 1 })
}

fn declared_code_page(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut reader = quick_xml::Reader::from_reader(bytes.trim_ascii_start());
    let Ok(quick_xml::events::Event::Decl(declaration)) = reader.read_event() else {
        return None;
    };
    let label = declaration.encoding()?.ok()?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}
