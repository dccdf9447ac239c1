//! What a user may have meant by a path that does not exist.

use std::path::{Component, Path, PathBuf};

use super::{Located, Source, native_separators};
use crate::error::{Error, ErrorCode, Quoted, Result, near};

/// More entries than this in one folder are not searched for a near name.
const MOST_ENTRIES: usize = 10_000;

/// On another system than Windows: a path such as `D:\models` or `\\server\share`.
pub fn is_absolute_on_windows(written: &str) -> bool {
    !cfg!(windows)
        && matches!(written.as_bytes(), [b'A'..=b'Z' | b'a'..=b'z', b':', b'\\' | b'/', ..] | [b'\\', b'\\', ..])
}

/// The likely cause, and what to do, for a path `written` that is under none of the folders `starts`.
pub fn advice(written: &str, starts: &[&Path], exists: fn(&Path) -> bool) -> String {
    let path = PathBuf::from(native_separators(written));
    let respelt = |path: &Path| starts.iter().find_map(|start| respell(start, path, exists));
    let quoted = |path: PathBuf| Quoted(&path.to_string_lossy()).to_string();
    if is_absolute_on_windows(written) || path.is_absolute() {
        let parts: Vec<_> = path.iter().skip(1).collect();
        let mut tails = (0..parts.len()).map(|first| parts[first..].iter().collect::<PathBuf>());
        let is_same = |tail: &Path, found: &Path| tail.as_os_str().eq_ignore_ascii_case(found);
        let tail = tails.find_map(|tail| respelt(&tail).filter(|found| is_same(&tail, found)));
        let cause = match is_absolute_on_windows(written) {
            true => "That is an absolute path on Windows",
            false => "That absolute path is not on this machine",
        };
        return match tail {
            Some(tail) => format!("{cause}. Write the relative path {}", quoted(tail)),
            None => format!("{cause}. Write a path relative to the model's folder"),
        };
    }
    match respelt(&path) {
        Some(found) if found.as_os_str().eq_ignore_ascii_case(&path) => {
            format!("Did you mean {}? On Linux, case matters", quoted(found))
        }
        Some(found) => format!("Did you mean {}?", quoted(found)),
        None => "Correct it, or create it".to_owned(),
    }
}

/// `path` with each part that is missing replaced by a near name that is there.
fn respell(start: &Path, path: &Path, exists: fn(&Path) -> bool) -> Option<PathBuf> {
    let mut found = PathBuf::new();
    for part in path.components() {
        let folder = start.join(&found);
        match part {
            Component::Normal(name) if !folder.join(name).exists() => {
                let entries = folder.read_dir().ok()?.take(MOST_ENTRIES).flatten();
                let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
                let mut names: Vec<_> = names.collect();
                names.sort();
                found.push(near(name.to_str()?, names.iter().map(String::as_str))?);
            }
            _ => found.push(part),
        }
    }
    exists(&start.join(&found)).then_some(found)
}

impl Source {
    /// Finds a grid file that a `<regrid>` names.
    pub fn grid_file(&self, written: &str) -> Result<PathBuf> {
        self.existing_file("grid file", written)
    }

    /// `kind` says what the file is for, as in "table".
    pub fn existing_file(&self, kind: &str, written: &str) -> Result<PathBuf> {
        self.find(written, Path::is_file).map_err(|searched| {
            let advice = advice(written, &self.starts(), Path::is_file);
            let message = format!("there is no {kind} {} ({searched}). {advice}", Quoted(written));
            Error::new(ErrorCode::Os, message)
        })
    }

    /// The absolute folder that a `<workingDir>` names, or else the configuration's own.
    pub fn working_folder(&self, written: Option<&Located<String>>) -> Result<PathBuf> {
        let Some(written) = written else { return Ok(self.folder().components().collect()) };
        let folder = self.find(&written.value, Path::is_dir).map_err(|searched| {
            let searched = match is_absolute_on_windows(&written.value) {
                true => String::new(),
                false => format!(" ({searched})"),
            };
            let advice = advice(&written.value, &self.starts(), Path::is_dir);
            let message =
                format!("<workingDir> {} is no folder{searched}. {advice}", Quoted(&written.value));
            self.error(written.position, ErrorCode::Os, message)
        })?;
        Ok(folder.components().collect())
    }
}
