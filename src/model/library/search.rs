//! From the text of `<library>` to a file that loads.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::registry::{self, LoadedBy};
use crate::config::Source;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::system::loader::{self, PATH_VARIABLE};
use crate::system::{OpenError, own_address};

/// The last part of `written`, which may be a path of either kind.
pub fn bare_name(written: &str) -> &str {
    written.rsplit(['/', '\\']).next().unwrap_or(written)
}

fn without_dll(name: &str) -> &str {
    match name.rsplit_once('.') {
        Some((stem, suffix)) if suffix.eq_ignore_ascii_case("dll") => stem,
        _ => name,
    }
}

/// The names that the library's file may have on Windows.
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

/// The file that `<library>` stands for.
pub struct Found {
    /// An absolute path.
    pub file: PathBuf,
    pub loaded_by: LoadedBy,
    /// The loader's search has loaded the library. Holding it open saves loading it a second time.
    handle: Option<*mut std::ffi::c_void>,
}

impl Found {
    pub fn at(file: &Path, loaded_by: LoadedBy) -> Self {
        let file = std::path::absolute(file).unwrap_or_else(|_| file.to_owned());
        Self { file, loaded_by, handle: None }
    }
}

impl Drop for Found {
    fn drop(&mut self) {
        if let Some(handle) = self.handle {
            // SAFETY: the handle is open, and is closed only here.
            unsafe { loader::close(handle) };
        }
    }
}

/// Looks for a bare name where the loader does.
///
/// The loader would answer with any library of that name that it has loaded, from whatever folder.
/// That is right only for one that the host has chosen, or that the same search has found before.
fn on_loader_path(name: &Path, source: &Source) -> Result<Option<Found>> {
    let Some(loaded) = loader::find_loaded(name) else {
        let handle = match loader::open(name) {
            Ok(handle) => handle,
            Err(OpenError::NotFound) => return Ok(None),
            Err(reason) => return Err(unloadable(name, reason)),
        };
        // SAFETY: the handle is open.
        let file = unsafe { loader::object_of(handle) }.map_or(name.into(), |object| object.path);
        let mut found = Found::at(&file, LoadedBy::Search);
        found.handle = Some(handle);
        return Ok(Some(found));
    };
    let loaded_by = registry::named(&loaded.path).map_or(LoadedBy::Host, |known| known.loaded_by);
    if loaded_by == LoadedBy::Host && !source.folder().join(name).exists() {
        // The loader's own name for it may be relative to a directory that the host has left.
        let mapped = || loader::file_containing(std::ptr::without_provenance_mut(loaded.base));
        let file = loaded.path.is_relative().then(mapped).flatten().unwrap_or(loaded.path);
        return Ok(Some(Found::at(&file, loaded_by)));
    }
    let mut listed = loader::search_folders().into_iter().map(|folder| folder.join(name));
    let cached =
        (loaded_by == LoadedBy::Search && loaded.path.is_absolute()).then_some(loaded.path);
    Ok(listed.find(|file| file.is_file()).or(cached).map(|file| Found::at(&file, LoadedBy::Search)))
}

/// The names that the file may have, and the folder that is written before them, if any.
fn names_and_folder(written: &str) -> (Vec<String>, &str) {
    let name = bare_name(written);
    let names = if cfg!(windows) { names_on_windows(name) } else { names_on_linux(name) };
    (names, &written[..written.len() - name.len()])
}

/// The file that [`find`] would most likely give, without loading anything.
pub fn locate(written: &str, source: &Source) -> Option<PathBuf> {
    let (names, folder) = names_and_folder(written);
    let folders = match folder {
        "" => {
            [loader::search_folders(), vec![source.folder().into()], Vec::from_iter(own_folder())]
                .concat()
        }
        _ => source.candidates(folder),
    };
    let mut files = folders.iter().flat_map(|folder| names.iter().map(|name| folder.join(name)));
    std::path::absolute(files.find(|file| file.is_file())?).ok()
}

pub fn find(written: &str, source: &Source) -> Result<Found> {
    let (names, folder) = names_and_folder(written);
    let mut searched = Vec::new();
    let folders = if folder.is_empty() {
        for name in &names {
            if let Some(found) = on_loader_path(Path::new(name), source)? {
                return Ok(found);
            }
        }
        let path = std::env::var(PATH_VARIABLE).unwrap_or_default();
        searched.push(format!("{PATH_VARIABLE} (\"{path}\")"));
        if cfg!(unix) {
            searched.push("the system's library folders".to_owned());
        }
        let mut folders = vec![source.folder().to_owned()];
        folders.extend(own_folder());
        folders.dedup();
        folders
    } else {
        source.candidates(folder)
    };
    for folder in &folders {
        let mut paths = names.iter().map(|name| folder.join(name));
        if let Some(path) = paths.find(|path| path.exists()) {
            return Ok(Found::at(&path, LoadedBy::Path));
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

pub fn unloadable(path: &Path, failure: OpenError) -> Error {
    let problem = match failure {
        OpenError::Dependency(reason) => format!(
            "a dependency is missing: {reason}. Install it, or add its folder to {PATH_VARIABLE}"
        ),
        OpenError::Other(reason) => {
            format!("cannot be loaded: {reason}. Use a build for this system")
        }
        OpenError::NotFound => "cannot be loaded. Check its permissions".to_owned(),
    };
    Error::new(ErrorCode::Os, format!("{} was found, but {problem}", path.display()))
}

/// Finding it takes time for each library in the process.
static OWN_FOLDER: OnceLock<Option<PathBuf>> = OnceLock::new();

/// A worker process looks for libraries where its host would.
pub fn adopt_own_folder(of_host: Option<PathBuf>) {
    OWN_FOLDER.get_or_init(|| of_host);
}

/// The folder of `libdimr`, or of the program that holds this code.
pub fn own_folder() -> Option<PathBuf> {
    OWN_FOLDER
        .get_or_init(|| loader::file_containing(own_address())?.parent().map(Path::to_owned))
        .clone()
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
