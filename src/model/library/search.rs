//! From the text of `<library>` to a file that loads.

use std::path::{Path, PathBuf};

use super::{Handle, object_holding, open as open_file, own_address};
use crate::config::Source;
use crate::error::{Error, ErrorCode, Quoted, Result};

/// The last part of `written`, which may be a path of either kind.
pub fn bare_name(written: &str) -> &str {
    written.rsplit(['/', '\\']).next().unwrap_or(written)
}

/// What the file may be called here.
fn file_names(name: &str) -> Vec<String> {
    if name.ends_with(".so") || name.contains(".so.") {
        return match name.starts_with("lib") {
            true => vec![name.to_owned()],
            false => vec![format!("lib{name}"), name.to_owned()],
        };
    }
    let stem = match name.rsplit_once('.') {
        Some((stem, suffix)) if suffix.eq_ignore_ascii_case("dll") => stem,
        _ => name,
    };
    let mut names = vec![format!("lib{stem}.so")];
    if stem.starts_with("lib") {
        names.push(format!("{stem}.so"));
    }
    names
}

/// The library, and the name or path by which it opened.
pub fn open(written: &str, source: &Source) -> Result<(Handle, PathBuf)> {
    let name = bare_name(written);
    let (names, folder) = (file_names(name), &written[..written.len() - name.len()]);
    let mut searched = Vec::new();
    let folders = if folder.is_empty() {
        for name in &names {
            match open_file(Path::new(name)) {
                Ok(handle) => return Ok((handle, name.into())),
                Err(reason) if is_not_found(name, &reason) => {}
                Err(reason) => return Err(unloadable(Path::new(name), &reason)),
            }
        }
        let path = std::env::var("LD_LIBRARY_PATH").unwrap_or_default();
        searched.push(format!("LD_LIBRARY_PATH (\"{path}\")"));
        searched.push("the system's library folders".to_owned());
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
            let handle = open_file(&path).map_err(|reason| unloadable(&path, &reason))?;
            return Ok((handle, path));
        }
        searched.push(folder.display().to_string());
    }
    let message = format!(
        "the library {} was not found: no {} in {}. \
         Add its folder to LD_LIBRARY_PATH, or give its path in <library>",
        Quoted(written),
        names.join(" or "),
        searched.join(", ")
    );
    Err(Error::new(ErrorCode::Os, message))
}

/// The loader begins its reason with the file that it could not find.
fn is_not_found(name: &str, reason: &str) -> bool {
    let rest = reason.strip_prefix(name);
    rest.is_some_and(|rest| rest.starts_with(':') && !rest.contains("ELF"))
}

fn unloadable(path: &Path, reason: &str) -> Error {
    let culprit = Path::new(reason.split(':').next().unwrap_or_default());
    let shown = path.display();
    let message = if culprit.file_name() != path.file_name() || reason.contains("undefined symbol")
    {
        format!(
            "{shown} was found, but a dependency is missing: {reason}. \
             Install it, or add its folder to LD_LIBRARY_PATH"
        )
    } else {
        format!("{shown} was found, but cannot be loaded: {reason}. Use a build for this system")
    };
    Error::new(ErrorCode::Os, message)
}

/// The folder of `libdimr`, or of the program that holds this code.
fn own_folder() -> Option<PathBuf> {
    // SAFETY: the function has no preconditions.
    let program_headers = unsafe { libc::getauxval(libc::AT_PHDR) };
    let program = object_holding(std::ptr::without_provenance_mut(program_headers as usize));
    let own = object_holding(own_address())?;
    let path = match program {
        Some(program) if program.base == own.base => std::env::current_exe().ok()?,
        // The loader's own name for us may be relative to a directory that the host has left.
        _ => mapped_file(own.base).unwrap_or(own.path),
    };
    path.parent().map(Path::to_owned)
}

fn mapped_file(base: usize) -> Option<PathBuf> {
    let maps = std::fs::read_to_string("/proc/self/maps").ok()?;
    let line = maps.lines().find(|line| line.starts_with(&format!("{base:08x}-")))?;
    Some(line[line.find('/')?..].into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_leads_to_the_same_file() {
        for name in ["wave", "wave.dll", "wave.DLL", "wave.so", "libwave.so", "libwave"] {
            assert!(file_names(name).contains(&"libwave.so".to_owned()), "{name}");
        }
        assert_eq!(file_names("libwave.so.2"), ["libwave.so.2"]);
        assert_eq!(bare_name(r"..\fm/bin\wave.dll"), "wave.dll");
    }
}
