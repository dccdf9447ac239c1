//! `${NAME}` in a configuration.

use std::env::{self, VarError};

use crate::error::{Error, Quoted, Result};
use crate::text::FILE_BYTES;

/// Expands the texts of one file.
#[derive(Default)]
pub struct Expander {
    inserted_bytes: usize,
}

impl Expander {
    /// Replaces each `${NAME}`, once. A variable that is not set is empty, and is passed to `on_unset`.
    pub fn expand(&mut self, text: &str, mut on_unset: impl FnMut(&str)) -> Result<String> {
        // Counted first, so that nothing is built past the limit.
        for name in parts(text).filter_map(|(_, name)| name) {
            match env::var(name) {
                Ok(value) => self.count(value.len())?,
                Err(VarError::NotPresent) => on_unset(name),
                Err(VarError::NotUnicode(_)) => {
                    return Err(Error::invalid(format!(
                        "the environment variable {} is not UTF-8. Set it in UTF-8",
                        Quoted(name)
                    )));
                }
            }
        }
        let mut expanded = String::with_capacity(text.len());
        for (literal, name) in parts(text) {
            expanded.push_str(literal);
            expanded.extend(name.and_then(|name| env::var(name).ok()));
        }
        Ok(expanded)
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        self.inserted_bytes += bytes;
        if self.inserted_bytes > FILE_BYTES {
            return Err(Error::invalid(format!(
                "environment variables add more than the limit of {} MiB. Check their values",
                FILE_BYTES >> 20
            )));
        }
        Ok(())
    }
}

/// Each stretch of plain text, and the name of the variable that follows it.
fn parts(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    parts_between(text, "${", "}")
}

/// Each stretch of plain text, and the name that follows it between these marks.
pub fn parts_between<'a>(
    text: &'a str,
    open: &str,
    close: &str,
) -> impl Iterator<Item = (&'a str, Option<&'a str>)> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let opened = text.contains('{').then(|| text.split_once(open)).flatten();
        let Some((before, (name, after))) =
            opened.and_then(|(before, opened)| Some((before, opened.split_once(close)?)))
        else {
            return Some((text, None));
        };
        rest = Some(after);
        Some((before, Some(name.trim())))
    })
}
