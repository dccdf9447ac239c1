//! A second instance of a library that is already loaded.

use std::ffi::c_void;
use std::io::Write;
use std::path::Path;

use object::{Object, ObjectSection};
use tempfile::TempPath;

use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};
use crate::system::loader::{self, Refusal};

/// Its handle and its file.
pub fn open(original: &Path, source: &Source) -> Result<(*mut c_void, TempPath)> {
    let refused = |reason: String| {
        let message = format!(
            "{} is used twice, and a private copy of it cannot be loaded: {reason}. \
             Point {} at a folder that may hold programs",
            original.display(),
            if cfg!(windows) { "TMP" } else { "TMPDIR" }
        );
        Error::new(ErrorCode::Os, message)
    };
    let mut bytes = std::fs::read(original).map_err(|reason| refused(reason.to_string()))?;
    unshare_symbols(&mut bytes);
    let open_in = |folder: &Path| {
        let written = tempfile::Builder::new()
            .prefix(".dimr-")
            .suffix(std::env::consts::DLL_SUFFIX)
            .tempfile_in(folder);
        let written = written.and_then(|mut file| file.write_all(&bytes).map(|()| file));
        let file = written.map_err(|reason| reason.to_string())?.into_temp_path();
        match loader::open(&file) {
            Ok(handle) => Ok((handle, file)),
            Err(Refusal::Dependency(reason) | Refusal::Other(reason)) => Err(reason),
            Err(Refusal::NotFound) => Err("it has gone".to_owned()),
        }
    };
    // Clusters often forbid running code from the folder for temporary files.
    let opened = open_in(&std::env::temp_dir());
    opened.or_else(|reason| open_in(source.folder()).map_err(|_| refused(reason)))
}

/// GCC marks C++ singletons and inline variables "unique": the loader gives a process one of each,
/// whichever library defines it. Made weak, as other compilers leave them, they are the copy's own.
fn unshare_symbols(library: &mut [u8]) {
    type Symbol = object::elf::Sym64<object::NativeEndian>;
    const UNIQUE: u8 = 10;
    const WEAK: u8 = 2;
    let table = object::File::parse(&*library)
        .ok()
        .and_then(|file| file.section_by_name(".dynsym")?.file_range())
        .and_then(|(start, size)| library.get_mut(start as usize..)?.get_mut(..size as usize));
    for symbol in table.unwrap_or_default().chunks_exact_mut(size_of::<Symbol>()) {
        let info = &mut symbol[std::mem::offset_of!(Symbol, st_info)];
        if *info >> 4 == UNIQUE {
            *info = (WEAK << 4) | (*info & 0xf);
        }
    }
}
