//! `${NAME}` in a configuration.

use std::env::{self, VarError};

use super::limits::FILE_BYTES;
use crate::error::{Error, Quoted, Result};

/// Expands the texts of one file.
#[derive(Default)]
pub struct Expander {
    inserted_bytes: usize,
}

impl Expander {
    /// Values are not expanded again. A variable that is not set is empty, and goes to `on_unset`.
    pub fn expand(&mut self, text: &str, mut on_unset: impl FnMut(&str)) -> Result<String> {
        let mut expanded = String::with_capacity(text.len());
        let mut rest = text;
        while let Some((before, opened)) = rest.split_once("${")
            && let Some((name, after)) = opened.split_once('}')
        {
            let name = name.trim();
            expanded.push_str(before);
            match env::var(name) {
                Ok(value) => {
                    self.count(value.len())?;
                    expanded.push_str(&value);
                }
                Err(VarError::NotPresent) => on_unset(name),
                Err(VarError::NotUnicode(_)) => {
                    return Err(Error::invalid(format!(
                        "the environment variable {} is not UTF-8. Set it in UTF-8",
                        Quoted(name)
                    )));
                }
            }
            rest = after;
        }
        expanded.push_str(rest);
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
