//! The heading of a column, and what its words say about time.

use super::sheet::{Row, SPACES};
use crate::error::Position;

/// A heading such as `rain [mm/h]`.
#[derive(Clone)]
pub struct Heading {
    pub name: String,
    pub units: String,
    pub whole: String,
    pub position: Position,
}

impl Heading {
    pub fn of(text: &str, position: Position) -> Self {
        // An apostrophe keeps a spreadsheet from taking the heading as a formula.
        let escaped = text.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@']));
        let text = escaped.unwrap_or(text);
        let split = |open, close| text.strip_suffix(close)?.split_once(open);
        let (name, units) = split('[', ']').or(split('(', ')')).unwrap_or((text, ""));
        Self { name: name.trim().into(), units: units.trim().into(), whole: text.into(), position }
    }

    /// Reads a row as headings. Between spaces, units in brackets belong to the name before them.
    pub fn all_of(row: &Row, delimiter: char) -> Vec<Self> {
        let mut headings = Vec::<Self>::new();
        for (index, cell) in row.cells().enumerate() {
            let is_open =
                |text: &str| text.matches(['[', '(']).count() > text.matches([']', ')']).count();
            let takes_cell = |last: &&mut Self| {
                delimiter == SPACES
                    && last.whole.len() < 200
                    && (is_open(&last.whole)
                        || (cell.starts_with(['[', '(']) && !last.name.is_empty()))
            };
            match headings.last_mut().filter(takes_cell) {
                Some(last) => *last = Self::of(&format!("{} {cell}", last.whole), last.position),
                None => headings.push(Self::of(cell, row.position(index))),
            }
        }
        headings
    }

    pub fn has_any(&self, words: &[&str]) -> bool {
        let name = self.name.to_lowercase();
        words.iter().any(|word| name.contains(word))
    }

    pub fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.name.eq_ignore_ascii_case(name))
    }

    pub fn names_date(&self) -> bool {
        self.has_any(&["date", "datum", "day", "yymmdd"]) || is_date_pattern(&self.units)
    }

    pub fn names_time(&self) -> bool {
        self.has_any(&["time", "date", "datum", "second", "tijd", "zeit", "yy", "year"])
    }
}

/// Whether a heading's units are a pattern for dates, such as `dd-mm-yyyy`.
pub fn is_date_pattern(units: &str) -> bool {
    units.to_lowercase().contains("yy")
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|next: char| !next.is_alphanumeric()).filter(|word| !word.is_empty())
}

/// The unit of time that a word names.
pub fn time_unit_named(word: &str) -> Option<&'static str> {
    Some(match word.to_lowercase().as_str() {
        "ms" | "milliseconds" => "milliseconds",
        "s" | "sec" | "secs" | "seconds" => "seconds",
        "min" | "mins" | "minute" | "minutes" | "minuten" => "minutes",
        "h" | "hr" | "hrs" | "hour" | "hours" | "uur" | "uren" | "stunden" => "hours",
        "d" | "days" | "dagen" | "tage" => "days",
        _ => return None,
    })
}
