//! Errors: one of DIMR's return codes, and a message for the modeller.

use std::any::Any;
use std::fmt::{self, Display, Write};

use serde::{Deserialize, Serialize};

/// The kind of a failure. Each has the number that the C interface returns for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum ErrorCode {
    /// A kernel failed, or the run was told to stop.
    Failed = -1,
    /// A file, folder or library could not be opened.
    Os = -2,
    /// A kernel lacks an export, or the configuration asks for a feature that we lack.
    NotImplemented = -3,
    /// The configuration is wrong, or a call came out of order.
    InvalidInput = -4,
    /// MPI is needed and cannot be used.
    Mpi = -5,
    /// The configuration is not well-formed XML.
    Xml = -6,
}

impl ErrorCode {
    pub(crate) fn from_number(number: i32) -> Option<Self> {
        use ErrorCode::*;
        let all = [Failed, Os, NotImplemented, InvalidInput, Mpi, Xml];
        all.into_iter().find(|code| *code as i32 == number)
    }
}

/// What an error means for the other ranks of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FailureKind {
    /// It arose on this rank.
    Local,
    /// The run was asked to stop between steps, so no rank is left stuck.
    Stop,
    /// Another rank has interrupted a collective call. Its cause is not known here yet.
    Interrupted,
    /// All ranks know of it, and one has logged it.
    Reported,
}

/// A failure, with a message that says where it happened and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.message)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    code: ErrorCode,
    message: String,
    kind: FailureKind,
    /// The place in a file, and the message without that place in front.
    site: Option<(Site, String)>,
}

/// A position in a file. Both numbers count from 1, and the column counts characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Position {
    pub line: u32,
    pub column: u32,
}

/// Where in a user's file a problem is.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Site {
    pub file: String,
    pub position: Position,
    /// Another place in that file, with which this one conflicts.
    pub other_position: Option<Position>,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[cold]
    pub(crate) fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { code, message, kind: FailureKind::Local, site: None }))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidInput, message)
    }

    #[cold]
    pub(crate) fn interrupted() -> Self {
        Self::new(ErrorCode::Failed, "another rank has failed").with_kind(FailureKind::Interrupted)
    }

    pub(crate) fn of_panic(panic: &(dyn Any + Send)) -> Self {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Self::new(ErrorCode::Failed, format!("a fault in dimr itself: {text}"))
    }

    pub(crate) fn with_kind(mut self, kind: FailureKind) -> Self {
        self.0.kind = kind;
        self
    }

    pub(crate) fn kind(&self) -> FailureKind {
        self.0.kind
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    /// The same failure, with the place where it happened in front.
    pub(crate) fn at(mut self, place: impl Display) -> Self {
        self.0.message = format!("{place}: {self}");
        self
    }

    /// The same failure, with more text at its end.
    pub(crate) fn followed_by(mut self, more: impl Display) -> Self {
        let more = more.to_string();
        self.0.message += &more;
        self.0.site.iter_mut().for_each(|(_, problem)| *problem += &more);
        self
    }

    /// The same failure, at a position in a file.
    pub(crate) fn in_file(mut self, file: String, position: Position) -> Self {
        let place = format!("{file}:{}:{}", position.line, position.column);
        self.0.site = Some((Site { file, position, other_position: None }, self.0.message.clone()));
        self.at(place)
    }

    /// Adds the other position in the same file with which this error's position conflicts.
    pub(crate) fn against(mut self, other_position: Position) -> Self {
        if let Some((site, _)) = &mut self.0.site {
            site.other_position = Some(other_position);
        }
        self
    }

    pub(crate) fn site(&self) -> Option<&Site> {
        self.0.site.as_ref().map(|(site, _)| site)
    }

    /// The message without its [`site`](Self::site).
    pub(crate) fn problem(&self) -> &str {
        self.0.site.as_ref().map_or(self.message(), |(_, problem)| problem)
    }

    /// The kind of failure.
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }
}

/// An error on its way from a worker process.
#[derive(Serialize, Deserialize)]
pub(crate) struct SentError {
    code: i32,
    message: String,
    site: Option<(Site, String)>,
}

impl From<Error> for SentError {
    fn from(Error(details): Error) -> Self {
        Self { code: details.code as i32, message: details.message, site: details.site }
    }
}

impl SentError {
    pub fn received(self) -> Error {
        let mut error = Error::new(
            ErrorCode::from_number(self.code).unwrap_or(ErrorCode::Failed),
            self.message,
        );
        error.0.site = self.site;
        error
    }
}

/// A user's text inside a message: in quotes, on one line, and of bounded length.
pub(crate) struct Quoted<'a>(pub &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 300;
        f.write_char('"')?;
        for (count, character) in self.0.chars().enumerate() {
            if count == LONGEST {
                f.write_str("...")?;
                break;
            } else if character.is_control() {
                write!(f, "{}", character.escape_default())?;
            } else {
                f.write_char(character)?;
            }
        }
        f.write_char('"')
    }
}

/// The choice that `word` most resembles.
pub(crate) fn nearest<'a>(
    word: &str,
    choices: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // Edit distance takes quadratic time, and a typo shows within this many characters.
    let comparable = |text: &str| text.chars().take(100).collect::<String>().to_lowercase();
    let word = comparable(word);
    choices.into_iter().min_by_key(|choice| strsim::osa_distance(&word, &comparable(choice)))
}

/// The nearest choice, if it is near enough to be what was meant.
pub(crate) fn near<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let most_typos = word.chars().count().div_ceil(4).min(3);
    let typos = |choice: &str| strsim::osa_distance(&word.to_lowercase(), &choice.to_lowercase());
    nearest(word, choices).filter(|choice| typos(choice) <= most_typos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_text_cannot_break_a_log_line() {
        let shown = Quoted("a\nb\u{1b}[2J c:\\x").to_string();
        assert_eq!(shown, r#""a\nb\u{1b}[2J c:\x""#);
        assert_eq!(Quoted(&"x".repeat(9999)).to_string().len(), 305);
    }

    #[test]
    fn the_nearest_choice_ignores_case_and_swapped_letters() {
        let choices = ["flow_to_rtc", "rtc_to_flow"];
        assert_eq!(nearest("FLOW_to_rct", choices), Some("flow_to_rtc"));
        assert_eq!(nearest("x", []), None);
    }
}
