//! `{{column}}` in a configuration.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Quoted, Result};
use crate::values::first_few;

/// The cells of one instance, for the configuration that it runs. Empty outside an instance.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Placeholders(pub(super) Vec<Cell>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cell {
    pub column: String,
    pub text: String,
}

impl Placeholders {
    pub const NONE: Self = Self(Vec::new());

    pub(super) fn get(&self, column: &str) -> Option<&str> {
        self.0.iter().find(|cell| cell.column.eq_ignore_ascii_case(column)).map(|cell| &*cell.text)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|cell| &*cell.column)
    }

    /// Outside an instance, braces are ordinary text.
    pub(super) fn fill(&self, text: String) -> Result<String> {
        if self.0.is_empty() {
            return Ok(text);
        }
        for column in columns_in(&text) {
            let cell = self.get(column).ok_or_else(|| unknown(column, self.columns()))?;
            if let Some(problem) = why_unusable(cell) {
                let (column, id) = (Quoted(column), Quoted(self.get("id").unwrap_or_default()));
                return Err(Error::invalid(format!(
                    "the cell {column} of instance {id} {problem}"
                )));
            }
        }
        Ok(fill(&text, |column| self.get(column)))
    }
}

/// Replaces each placeholder once, so that a cell's text stays as it is.
pub fn fill<'a>(text: &str, cell: impl Fn(&str) -> Option<&'a str>) -> String {
    let mut filled = String::new();
    for (literal, column) in parts(text) {
        filled.push_str(literal);
        filled.extend(column.and_then(&cell));
    }
    filled
}

pub fn columns_in(text: &str) -> impl Iterator<Item = &str> {
    parts(text).filter_map(|(_, column)| column)
}

/// Each stretch of plain text, and the column that follows it.
fn parts(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    super::environment::parts_between(text, "{{", "}}")
}

pub fn unknown<'a>(column: &str, columns: impl Iterator<Item = &'a str>) -> Error {
    let columns = first_few(columns.map(Quoted));
    Error::invalid(format!(
        "the instances have no column {}. Write one of {columns}",
        Quoted(column)
    ))
}

/// The rest of a sentence about a cell that cannot stand for a placeholder.
pub fn why_unusable(cell: &str) -> Option<&'static str> {
    match cell {
        "" => Some("is empty. Fill it in"),
        _ if cell.contains(char::is_control) => {
            Some("has a line break or another control character. Remove that")
        }
        _ => None,
    }
}
