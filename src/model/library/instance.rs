//! Opening a library so that its component has its own code and fresh globals.
//!
//! The loader gives out a library that it has already loaded, if the file or the name is the same.
//! Where that would be another component's, or hold the state of an earlier run, a copy is loaded.

use std::collections::HashSet;
use std::ffi::c_void;
use std::io;
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use tempfile::TempPath;

use super::copy;
use super::elf::{Dependency, Elf};
use super::registry::{self, LoadedBy, LoadedLibrary};
use super::search::{Found, unloadable};
use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};
use crate::system::OpenError;
use crate::system::loader::{self, PATH_VARIABLE};

/// How the names of runtime libraries begin. A process must have only one of each.
const RUNTIMES: [&str; 14] = [
    "libc.",
    "libm.",
    "libdl.",
    "libpthread.",
    "librt.",
    "ld-",
    "libgcc_s.",
    "libstdc++.",
    "libgomp",
    "libiomp",
    "libomp",
    "libmpi",
    "libpython",
    "libdimr.",
];

/// An open library. Dropping it closes it.
pub struct Instance {
    pub handle: *mut c_void,
    /// The loader's names for it and for its bundled dependencies.
    names: Vec<PathBuf>,
    /// The files of copies, where they cannot be removed while they are loaded.
    _copies: Vec<TempPath>,
}

/// What the ELF headers of one library say.
#[derive(Default)]
struct Headers {
    /// The dependencies that it finds relative to its own folder.
    bundled: Vec<Dependency>,
    unique_symbols: HashSet<String>,
}

/// The copies that one attempt at loading has written.
struct Copies<'a> {
    folder: &'a Path,
    /// Whether a copy may be written beside its original instead.
    may_write_beside: bool,
    /// The canonical path of each original, and its copy.
    written: Vec<(PathBuf, TempPath)>,
    /// The originals that are being visited, to detect libraries that depend on each other.
    ancestors: Vec<PathBuf>,
    /// The originals that were found to need no copy.
    reusable: HashSet<PathBuf>,
}

fn canonical(file: &Path) -> PathBuf {
    file.canonicalize().unwrap_or_else(|_| file.to_owned())
}

fn headers(file: &Path) -> Headers {
    // SAFETY: the loader maps the same file, so it must not change meanwhile in any case.
    let bytes = std::fs::File::open(file).and_then(|file| unsafe { Mmap::map(&file) });
    let Some(elf) = bytes.as_deref().ok().and_then(Elf::parse) else { return Headers::default() };
    let folders = elf.own_folders(file.parent().unwrap_or(file));
    let listed = std::env::var_os(PATH_VARIABLE).filter(|_| elf.has_runpath());
    let listed: Vec<_> = listed.iter().flat_map(std::env::split_paths).collect();
    let is_runtime =
        |name: &Path| RUNTIMES.iter().any(|start| name.to_string_lossy().starts_with(start));
    let bundled = elf.needed().filter(|name| !is_runtime(name)).filter_map(|needed| {
        let find = |folders: &[PathBuf]| {
            folders.iter().map(|folder| folder.join(&needed)).find(|file| file.is_file())
        };
        let file = find(&folders).filter(|_| needed.is_relative())?;
        let is_chosen = find(&listed).is_none_or(|first| canonical(&first) == canonical(&file));
        is_chosen.then_some(Dependency { needed, file })
    });
    Headers { bundled: bundled.collect(), unique_symbols: elf.unique_symbols() }
}

/// The record of the library that the loader would give for this name or path.
fn registered_as(name: &Path) -> Option<LoadedLibrary> {
    registry::named(&loader::find_loaded(name)?.path)
}

impl Copies<'_> {
    /// The copy to load for `file`, if it or one of its bundled dependencies cannot be used as it is.
    fn replace(&mut self, file: &Path, is_unusable: bool) -> io::Result<Option<PathBuf>> {
        let original = canonical(file);
        if let Some((_, copy)) = self.written.iter().find(|(of, _)| *of == original) {
            return Ok(Some(copy.to_path_buf()));
        } else if self.ancestors.contains(&original) || self.reusable.contains(&original) {
            return Ok(None);
        }
        self.ancestors.push(original.clone());
        let mut replacements = Vec::new();
        for Dependency { needed, file } in headers(file).bundled {
            if let Some(file) = self.replace_dependency(&needed, &file)? {
                replacements.push(Dependency { needed, file });
            }
        }
        self.ancestors.pop();
        if !is_unusable && replacements.is_empty() {
            self.reusable.insert(original);
            return Ok(None);
        }
        log::debug!("loading a private copy of {}", file.display());
        let copy = copy::write(file, &replacements, self.folder, self.may_write_beside)?;
        let path = copy.to_path_buf();
        self.written.push((original, copy));
        Ok(Some(path))
    }

    /// The copy to load for a dependency, if it needs one. Components that are loaded together share
    /// one that is the same file, since kernels may talk through it, and one that is the host's.
    fn replace_dependency(&mut self, needed: &Path, file: &Path) -> io::Result<Option<PathBuf>> {
        let original = canonical(file);
        if let Some(copy) = registry::copy_of(&original) {
            return Ok(Some(copy));
        }
        let Some(loaded) = loader::find_loaded(needed) else { return self.replace(file, false) };
        let Some(other) = registry::named(&loaded.path) else { return Ok(None) };
        self.replace(file, other.file != original || other.is_stale())
    }
}

impl Instance {
    /// `already_loaded` names the libraries that were in the process before this one was looked for.
    pub fn open(found: &Found, already_loaded: &HashSet<PathBuf>, source: &Source) -> Result<Self> {
        let file = &*found.file;
        let own = headers(file);
        // The loader would bind a unique symbol of this kernel to that of another.
        let is_unusable = registered_as(file).is_some_and(|each| each.users > 0 || each.has_run)
            || registry::is_any_taken(&own.unique_symbols, &canonical(file));
        let (temporary, mut failure) = (std::env::temp_dir(), None);
        // Clusters often forbid running code from the folder for temporary files.
        for (folder, may_write_beside) in [(&*temporary, true), (source.folder(), false)] {
            let (written, ancestors, reusable) = Default::default();
            let mut copies = Copies { folder, may_write_beside, written, ancestors, reusable };
            let opened = match copies.replace(file, is_unusable) {
                Ok(None) => Ok(loader::open(file).map_err(|reason| unloadable(file, reason))?),
                Ok(Some(copy)) => loader::open(&copy).map_err(|failure| match failure {
                    OpenError::Dependency(reason) | OpenError::Other(reason) => reason,
                    OpenError::NotFound => "it has gone".to_owned(),
                }),
                Err(reason) => Err(reason.to_string()),
            };
            match opened {
                Ok(handle) => return Ok(Self::record(handle, found, already_loaded, copies)),
                Err(reason) => _ = failure.get_or_insert(reason),
            }
        }
        let message = format!(
            "{} is used twice, and a private copy of it cannot be loaded: {}. \
             Point {} at a folder that may hold programs",
            file.display(),
            failure.unwrap_or_default(),
            if cfg!(windows) { "TMP" } else { "TMPDIR" }
        );
        Err(Error::new(ErrorCode::Os, message))
    }

    /// Whether the library that the loader calls `name` is this one or a bundled dependency.
    pub fn uses(&self, name: &Path) -> bool {
        self.names.iter().any(|own| own == name)
    }

    /// Enters the library and its bundled dependencies in the registry, with one more user each.
    fn record(
        handle: *mut c_void,
        Found { file, loaded_by, .. }: &Found,
        already_loaded: &HashSet<PathBuf>,
        copies: Copies,
    ) -> Self {
        for (original, copy) in &copies.written {
            registry::add(copy, canonical(original), LoadedBy::Copy, HashSet::new());
        }
        let own = headers(file);
        let original = loader::find_loaded(file).map(|original| original.path);
        let is_hosts = original.as_ref().is_some_and(|name| already_loaded.contains(name));
        if let Some(name) = &original {
            let loaded_by = if is_hosts { LoadedBy::Host } else { *loaded_by };
            registry::add(name, canonical(file), loaded_by, own.unique_symbols);
        }
        // SAFETY: the handle is open.
        let mut names = Vec::from_iter(unsafe { loader::object_of(handle) }.map(|own| own.path));
        let (mut pending, mut seen) = (own.bundled, HashSet::new());
        while let Some(Dependency { needed, file }) = pending.pop() {
            let original = canonical(&file);
            let copy = registry::copy_of(&original);
            let Some(name) = copy.or_else(|| Some(loader::find_loaded(&needed)?.path)) else {
                continue;
            };
            // What the host had loaded stays the host's, unless it came with this very kernel.
            if is_hosts || !already_loaded.contains(&name) {
                registry::add(&name, canonical(&name), LoadedBy::Path, HashSet::new());
            }
            if registry::named(&name).is_some() && seen.insert(original) {
                names.push(name);
                pending.extend(headers(&file).bundled);
            }
        }
        registry::acquire(&names);
        let files = copies.written.into_iter().map(|(_, copy)| copy);
        Self { handle, names, _copies: files.filter(|_| cfg!(windows)).collect() }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: each handle is closed once.
        unsafe { loader::close(self.handle) };
        registry::release(&self.names);
    }
}
