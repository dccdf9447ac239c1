//! A second instance of a library that is already loaded.

use std::io::Write;
use std::path::Path;

use object::{Object, ObjectSection};

use super::Handle;
use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};

/// The copy's file is removed as soon as it is mapped.
pub fn open(original: &Path, source: &Source) -> Result<Handle> {
    let refused = |reason: String| {
        let message = format!(
            "{} is used twice, and a private copy of it cannot be loaded: {reason}. \
             Point TMPDIR at a folder that may hold programs",
            original.display()
        );
        Error::new(ErrorCode::Os, message)
    };
    let mut bytes = std::fs::read(original).map_err(|reason| refused(reason.to_string()))?;
    unshare_symbols(&mut bytes);
    let open_in = |folder: &Path| {
        let written = tempfile::Builder::new().prefix(".dimr-").suffix(".so").tempfile_in(folder);
        let written = written.and_then(|mut file| file.write_all(&bytes).map(|()| file));
        super::open(&written.map_err(|reason| reason.to_string())?.into_temp_path())
    };
    // Clusters often forbid running code from the folder for temporary files.
    let opened = open_in(&std::env::temp_dir());
    opened.or_else(|reason| open_in(source.folder()).map_err(|_| refused(reason)))
}

/// GCC marks C++ singletons and inline variables "unique": the loader gives a process one of each,
/// whichever library defines it. Made weak, as other compilers leave them, they are the copy's own.
fn unshare_symbols(library: &mut [u8]) {
    const UNIQUE: u8 = 10;
    const WEAK: u8 = 2;
    let table = object::File::parse(&*library)
        .ok()
        .and_then(|file| file.section_by_name(".dynsym")?.file_range())
        .and_then(|(start, size)| library.get_mut(start as usize..)?.get_mut(..size as usize));
    for symbol in table.unwrap_or_default().chunks_exact_mut(size_of::<libc::Elf64_Sym>()) {
        let info = &mut symbol[std::mem::offset_of!(libc::Elf64_Sym, st_info)];
        if *info >> 4 == UNIQUE {
            *info = (WEAK << 4) | (*info & 0xf);
        }
    }
}
