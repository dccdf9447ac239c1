//! From the text of `<library>` to a file that loads.

use std::ffi::c_void;
use std::path::{Path, PathBuf};

use super::own_address;
use crate::config::Source;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::system::loader::{self, PATH_VARIABLE, Refusal};

/// The last part of `written`, which may be a path of either kind.
pub fn bare_name(written: &str) -> &str {
    written.rsplit(['/', '\\']).next().unwrap_or(written)
}

/// What the file may be called here.
fn file_names(name: &str) -> Vec<String> {
    if cfg!(windows) { names_on_windows(name) } else { names_on_linux(name) }
}

fn without_dll(name: &str) -> &str {
    name.rsplit_once('.')
        .filter(|(_, suffix)| suffix.eq_ignore_ascii_case("dll"))
        .map_or(name, |(stem, _)| stem)
}

fn names_on_windows(name: &str) -> Vec<String> {
    let stem = without_dll(name.strip_suffix(".so").unwrap_or(name));
    let other = stem.strip_prefix("lib").map_or(format!("lib{stem}"), str::to_owned);
    vec![format!("{stem}.dll"), format!("{other}.dll")]
}

fn names_on_linux(name: &str) -> Vec<String> {
    if name.ends_with(".so") || name.contains(".so.") {
        return match name.starts_with("lib") {
            true => vec![name.to_owned()],
            false => vec![format!("lib{name}"), name.to_owned()],
        };
    }
    let stem = without_dll(name);
    let mut names = vec![format!("lib{stem}.so")];
    if stem.starts_with("lib") {
        names.push(format!("{stem}.so"));
    }
    names
}

/// The library, and the name or path by which it opened.
pub fn open(written: &str, source: &Source) -> Result<(*mut c_void, PathBuf)> {
    let name = bare_name(written);
    let (names, folder) = (file_names(name), &written[..written.len() - name.len()]);
    let mut searched = Vec::new();
    let folders = if folder.is_empty() {
        for name in &names {
            match loader::open(Path::new(name)) {
                Ok(handle) => return Ok((handle, name.into())),
                Err(Refusal::NotFound) => {}
                Err(reason) => return Err(unloadable(Path::new(name), reason)),
            }
        }
        let path = std::env::var(PATH_VARIABLE).unwrap_or_default();
        searched.push(format!("{PATH_VARIABLE} (\"{path}\")"));
        if cfg!(unix) {
            searched.push("the system's library folders".to_owned());
        }
        let mut folders: Vec<_> =
            [Some(source.folder().to_owned()), own_folder()].into_iter().flatten().collect();
        folders.dedup();
        folders
    } else {
        source.candidates(folder)
    };
    for folder in &folders {
        let mut paths = names.iter().map(|name| folder.join(name));
        if let Some(path) = paths.find(|path| path.exists()) {
            let handle = loader::open(&path).map_err(|reason| unloadable(&path, reason))?;
            return Ok((handle, path));
        }
        searched.push(folder.display().to_string());
    }
    let message = format!(
        "the library {} was not found: no {} in {}. \
         Add its folder to {PATH_VARIABLE}, or give its path in <library>",
        Quoted(written),
        names.join(" or "),
        searched.join(", ")
    );
    Err(Error::new(ErrorCode::Os, message))
}

fn unloadable(path: &Path, refusal: Refusal) -> Error {
    let problem = match refusal {
        Refusal::Dependency(reason) => format!(
            "a dependency is missing: {reason}. Install it, or add its folder to {PATH_VARIABLE}"
        ),
        Refusal::Other(reason) => {
            format!("cannot be loaded: {reason}. Use a build for this system")
        }
        Refusal::NotFound => "cannot be loaded. Check its permissions".to_owned(),
    };
    Error::new(ErrorCode::Os, format!("{} was found, but {problem}", path.display()))
}

/// The folder of `libdimr`, or of the program that holds this code.
fn own_folder() -> Option<PathBuf> {
    loader::file_holding(own_address())?.parent().map(Path::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_leads_to_the_same_file() {
        for name in ["wave", "wave.dll", "wave.DLL", "wave.so", "libwave.so", "libwave"] {
            assert!(names_on_windows(name).contains(&"wave.dll".to_owned()), "{name}");
            assert!(names_on_linux(name).contains(&"libwave.so".to_owned()), "{name}");
        }
        assert_eq!(names_on_linux("libwave.so.2"), ["libwave.so.2"]);
        assert_eq!(bare_name(r"..\fm/bin\wave.dll"), "wave.dll");
    }
}
