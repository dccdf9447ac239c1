//! Where a configuration came from: places in it for messages, and the folders its paths start at.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::text;
use crate::error::{Error, ErrorCode, Result};

/// Both count from 1; the column counts characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

/// A value and the element that it was read from.
#[derive(Clone, Debug)]
pub struct Located<T> {
    pub value: T,
    pub position: Position,
}

#[derive(Clone, Debug)]
pub struct Source {
    path: PathBuf,
    /// The working directory when the file was read.
    start_folder: PathBuf,
    folder: PathBuf,
}

impl Source {
    pub fn new(path: &Path) -> Result<Self> {
        let start_folder = std::env::current_dir().map_err(|reason| {
            let message = format!("cannot find the working directory: {reason}");
            Error::new(ErrorCode::Os, message)
        })?;
        let absolute = start_folder.join(path);
        let folder = absolute.parent().unwrap_or(&start_folder).to_owned();
        Ok(Self { path: path.to_owned(), start_folder, folder })
    }

    pub fn is_standard_input(&self) -> bool {
        self.path == Path::new("-")
    }

    pub fn read(&self) -> Result<Vec<u8>> {
        let bytes = match self.is_standard_input() {
            true => text::read_limited(std::io::stdin().lock()),
            false => text::read_file(&self.path),
        };
        bytes.map_err(|error| error.at(self.name()))
    }

    pub fn name(&self) -> String {
        if self.is_standard_input() {
            "standard input".to_owned()
        } else {
            self.path.display().to_string()
        }
    }

    /// The folder that holds the configuration.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// `file:line:column`
    pub fn place(&self, position: Position) -> String {
        format!("{}:{}:{}", self.name(), position.line, position.column)
    }

    pub fn error(&self, position: Position, code: ErrorCode, message: impl Into<String>) -> Error {
        Error::new(code, message).at(self.place(position))
    }

    /// For what every rank finds. Only the first says it.
    pub fn warn(&self, position: Position, message: impl Display) {
        if crate::logging::rank() == 0 {
            self.warn_here(position, message);
        }
    }

    /// For what this rank alone reports.
    pub fn warn_here(&self, position: Position, message: impl Display) {
        log::warn!("{}: {message}", self.place(position));
    }

    /// What a path in the file may mean, in order of preference: it starts at the working
    /// directory, as in DIMR, or else at the configuration's folder.
    pub fn candidates(&self, written: &str) -> Vec<PathBuf> {
        let path = native_separators(written);
        let mut candidates = vec![self.start_folder.join(&path), self.folder.join(&path)];
        candidates.dedup();
        candidates
    }

    /// The first candidate that `exists`, or the words "looked for ...".
    pub fn find(
        &self,
        written: &str,
        exists: fn(&Path) -> bool,
    ) -> std::result::Result<PathBuf, String> {
        let candidates = self.candidates(written);
        let found = candidates.iter().find(|path| exists(path));
        found.cloned().ok_or_else(|| {
            let shown: Vec<_> = candidates.iter().map(|p| p.display().to_string()).collect();
            format!("looked for {}", shown.join(" and "))
        })
    }
}

/// A path written on Windows, as this system spells it.
pub fn native_separators(path: &str) -> String {
    path.replace('\\', std::path::MAIN_SEPARATOR_STR)
}
