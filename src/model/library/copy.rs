//! Writing a private copy of a library, which the loader then loads apart from the original.

use std::io::{self, Write};
use std::path::Path;

use tempfile::TempPath;

use super::elf::{Dependency, Elf};
use crate::system::{COPY_LETTERS, COPY_PREFIX, file_size_limit, loader};

/// Writes a copy of `original` in `folder`. A library that imports `dladdr` may look for data beside
/// itself, so its copy goes beside the original if `may_write_beside` and the folder allow it.
pub fn write(
    original: &Path,
    replacements: &[Dependency],
    folder: &Path,
    may_write_beside: bool,
) -> io::Result<TempPath> {
    let bytes = std::fs::read(original)?;
    let (elf, origin) = (Elf::parse(&bytes), original.parent().unwrap_or(folder));
    let changed = elf.as_ref().map(|elf| {
        let copy = elf.copy(origin, replacements, is_global(elf, original));
        copy.ok_or_else(|| io::Error::other("its ELF headers have no room for the changes"))
    });
    let changed = changed.transpose()?;
    let copy = changed.as_ref().unwrap_or(&bytes);
    // Writing past that limit would end the process with SIGXFSZ.
    if copy.len() as u64 > file_size_limit() {
        return Err(io::Error::other("it is larger than a file may be (ulimit -f)"));
    }
    let write_in = |folder: &Path| {
        let mut file = tempfile::Builder::new()
            .prefix(COPY_PREFIX)
            .rand_bytes(COPY_LETTERS)
            .suffix(std::env::consts::DLL_SUFFIX)
            .tempfile_in(folder)?;
        file.write_all(copy)?;
        Ok(file.into_temp_path())
    };
    match may_write_beside && elf.is_some_and(|elf| elf.imports(c"dladdr")) {
        true => write_in(origin).or_else(|_| write_in(folder)),
        false => write_in(folder),
    }
}

/// Whether the host links the original or has opened it with `RTLD_GLOBAL`. The copy's references to
/// its own variables would then reach those of the original.
fn is_global(elf: &Elf, original: &Path) -> bool {
    // Some exports are hidden by others of the same name, such as our own `initialize`.
    const TRIED: usize = 64;
    let Some(original) = loader::find_loaded(original) else { return false };
    let mut definers = elf.exports().take(TRIED).filter_map(loader::global_definition);
    definers.any(|definer| definer.base == original.base)
}
