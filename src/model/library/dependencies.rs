//! What a library links, found without loading it.

use std::path::{Path, PathBuf};

/// The first dependency of `file`, direct or not, that `is_wanted`. One that the loader cannot find
/// is given by its bare name.
///
/// The loader itself is asked, as `ldd` does, since only it knows all its rules. It runs no code of
/// the library.
#[cfg(unix)]
pub fn find_dependency(file: &Path, is_wanted: fn(&Path) -> bool) -> Option<PathBuf> {
    use std::process::{Command, Stdio};

    let is_loader =
        |path: &PathBuf| path.file_name().is_some_and(|it| it.to_string_lossy().starts_with("ld-"));
    let loader = crate::system::loader::loaded_names().into_iter().find(is_loader)?;
    let mut command = Command::new(loader);
    let listing =
        command.arg(file).env("LD_TRACE_LOADED_OBJECTS", "1").stdin(Stdio::null()).output();
    // Each line is such as `libmpi.so.12 => /opt/lib/libmpi.so.12 (0x7f00)`.
    let found = |line: &str| {
        let (name, place) = line.trim().split_once(" => ").unwrap_or((line.trim(), line.trim()));
        let file = place.rsplit_once(" (0x").map_or(name, |(file, _)| file);
        Some(PathBuf::from(file)).filter(|file| is_wanted(file))
    };
    String::from_utf8_lossy(&listing.ok()?.stdout).lines().find_map(found)
}

/// The first dependency of `file` that `is_wanted`, among those of itself and of the DLLs beside it
/// that it needs. One that does not lie there is given by its bare name.
#[cfg(windows)]
pub fn find_dependency(file: &Path, is_wanted: fn(&Path) -> bool) -> Option<PathBuf> {
    use object::Object;

    let (mut pending, mut seen) = (vec![file.to_owned()], std::collections::HashSet::new());
    while let Some(next) = pending.pop() {
        let bytes = std::fs::read(&next).unwrap_or_default();
        let Ok(parsed) = object::File::parse(&*bytes) else { continue };
        for import in parsed.imports().into_iter().flatten().map_while(Result::ok) {
            let name = PathBuf::from(String::from_utf8_lossy(import.library()).to_lowercase());
            let beside = file.with_file_name(&name);
            if is_wanted(&name) {
                return Some(if beside.is_file() { beside } else { name });
            } else if seen.insert(name) {
                pending.push(beside);
            }
        }
    }
    None
}
