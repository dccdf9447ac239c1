//! Where a configuration came from: places in it for messages, and the folders its paths start at.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::findings::{Findings, MOST_FINDINGS, Severity};
use super::limits::NESTING;
use super::placeholders::Placeholders;
use crate::error::{Error, ErrorCode, Position, Result};
use crate::text::{self, FILE_BYTES};

/// A value and the element that it was read from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Located<T> {
    pub value: T,
    pub position: Position,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    path: PathBuf,
    /// The working directory when the file was read.
    start_folder: PathBuf,
    folder: PathBuf,
    /// Set when the file is being checked, not run.
    #[serde(skip)]
    findings: Option<Findings>,
    /// The configurations that this one runs inside of, outermost first.
    ancestors: Vec<PathBuf>,
    /// The cells of the instance that runs this configuration.
    pub placeholders: Placeholders,
}

impl Source {
    pub fn new(path: &Path) -> Result<Self> {
        let start_folder = std::env::current_dir().map_err(|reason| {
            let message = format!("cannot find the working directory: {reason}");
            Error::new(ErrorCode::Os, message)
        })?;
        Ok(Self::starting_at(start_folder, path))
    }

    /// A configuration that a component runs in its folder. It is checked if this one is.
    pub fn nested(
        &self,
        folder: PathBuf,
        written: &str,
        placeholders: &Placeholders,
    ) -> Result<Self> {
        let (path, placeholders) = (folder.join(native_separators(written)), placeholders.clone());
        Self { findings: self.findings.clone(), placeholders, ..Self::starting_at(folder, &path) }
            .inside(&self.nesting_chain())
    }

    fn starting_at(start_folder: PathBuf, path: &Path) -> Self {
        let absolute = start_folder.join(path);
        let folder = absolute.parent().unwrap_or(&start_folder).to_owned();
        let (findings, ancestors, placeholders) = Default::default();
        Self { path: path.to_owned(), start_folder, folder, findings, ancestors, placeholders }
    }

    /// Switches to checking: problems are added to `findings`, and work goes on past them.
    pub fn collecting_into(self, findings: &Findings) -> Self {
        Self { findings: Some(findings.clone()), ..self }
    }

    /// Refuses a configuration that would run inside itself.
    pub fn inside(self, ancestors: &[PathBuf]) -> Result<Self> {
        let nested = Self { ancestors: ancestors.to_owned(), ..self };
        let nesting_chain = nested.nesting_chain();
        let problem = match nesting_chain.split_last() {
            Some((own, outer)) if outer.contains(own) => {
                "these configurations form a cycle".to_owned()
            }
            _ if nesting_chain.len() > NESTING => {
                format!("configurations nest deeper than the limit of {NESTING}")
            }
            _ => return Ok(nested),
        };
        let chain: Vec<_> = nesting_chain.iter().map(|path| path.display().to_string()).collect();
        Err(Error::invalid(format!("{problem}: {}. Correct an <inputFile>", chain.join(" -> "))))
    }

    /// The paths of the configurations that this one runs inside of, and then its own.
    pub fn nesting_chain(&self) -> Vec<PathBuf> {
        let own = self.start_folder.join(&self.path);
        self.ancestors.iter().cloned().chain([own.canonicalize().unwrap_or(own)]).collect()
    }

    pub fn is_being_checked(&self) -> bool {
        self.findings.is_some()
    }

    /// How many errors a check has recorded so far.
    pub fn errors_found(&self) -> usize {
        self.findings.as_ref().map_or(0, |findings| findings.count(Severity::Error))
    }

    pub fn is_standard_input(&self) -> bool {
        self.path == Path::new("-")
    }

    pub fn read(&self) -> Result<Vec<u8>> {
        let bytes = match self.is_standard_input() {
            true => text::read_expecting(std::io::stdin().lock(), 0, FILE_BYTES),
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

    /// The working directory when the file was read.
    pub fn start_folder(&self) -> &Path {
        &self.start_folder
    }

    /// The folder that holds the configuration.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn error(&self, position: Position, code: ErrorCode, message: impl Into<String>) -> Error {
        self.locate(position, Error::new(code, message))
    }

    pub fn invalid(&self, position: Position, message: impl Into<String>) -> Error {
        self.locate(position, Error::invalid(message))
    }

    pub fn locate(&self, position: Position, error: Error) -> Error {
        error.in_file(self.name(), position)
    }

    /// In a run, returns the error. In a check, records it and gives None, until there are too many.
    pub fn tolerate<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match (result, &self.findings) {
            (Err(error), Some(findings)) if findings.note(Severity::Error, &error) => Ok(None),
            (result, _) => result.map(Some),
        }
    }

    /// Fails a run with this error. A check records it and goes on, as in [`Self::tolerate`].
    pub fn refuse(&self, error: Error) -> Result<()> {
        self.tolerate::<()>(Err(error)).map(drop)
    }

    /// One error with a line for each problem, or for the first [`MOST_FINDINGS`] unless `lists_all`.
    /// A check notes them one by one.
    pub fn refuse_all(&self, problems: Vec<Error>, lists_all: bool) -> Result<()> {
        if self.is_being_checked() || problems.len() <= 1 {
            return problems.into_iter().try_for_each(|problem| self.refuse(problem));
        }
        let shown = if lists_all { problems.len() } else { problems.len().min(MOST_FINDINGS) };
        let mut lines: Vec<_> = problems[..shown].iter().map(Error::to_string).collect();
        if shown < problems.len() {
            lines.push(format!("and {} more, which --strict lists", problems.len() - shown));
        }
        Err(Error::invalid(lines.join("\n  ")))
    }

    /// Reports a mistake that DIMR runs all the same: it fails a check, and a run only warns of it.
    pub fn warn_or_fail_check(&self, error: &Error) {
        if crate::logging::rank() == 0 {
            self.record_or_log(Severity::Error, error);
        }
    }

    /// Warns of something that every rank finds. Only rank 0 gives the warning.
    pub fn warn(&self, position: Position, message: impl Display) {
        if crate::logging::rank() == 0 {
            self.warn_here(position, message);
        }
    }

    /// Warns from this rank, whichever it is.
    pub fn warn_here(&self, position: Position, message: impl Display) {
        self.record_or_log(Severity::Warning, &self.invalid(position, message.to_string()));
    }

    fn record_or_log(&self, severity: Severity, problem: &Error) {
        match &self.findings {
            Some(findings) => _ = findings.note(severity, problem),
            None => warning!("{problem}"),
        }
    }

    /// The folders at which a relative path may start.
    pub(super) fn starts(&self) -> [&Path; 2] {
        [&self.start_folder, &self.folder]
    }

    /// The files that a written path may mean, in order of preference: it starts at the working
    /// directory, as in DIMR, or else at the configuration's folder.
    pub fn candidates(&self, written: &str) -> Vec<PathBuf> {
        let path = native_separators(written);
        let mut candidates = Vec::from(self.starts().map(|start| start.join(&path)));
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
