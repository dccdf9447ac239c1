//! Opening a library so that its component has its own code and fresh globals.
//!
//! The loader gives out a library that it has already loaded, if the file or the name is the same.
//! Where that would be another component's, or hold the state of an earlier run, a copy is loaded.

use std::collections::HashSet;
use std::ffi::c_void;
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use tempfile::TempPath;

use super::copy;
use super::elf::{Dependency, Elf};
use super::residents::{self, Arrival, Resident};
use super::search::unloadable;
use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};
use crate::system::loader::{self, PATH_VARIABLE, Refusal};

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

/// What one library's file says.
#[derive(Default)]
struct Contents {
    /// The dependencies that it finds relative to its own folder.
    bundled: Vec<Dependency>,
    unique_symbols: HashSet<String>,
}

/// The copies that one attempt at loading has written.
struct Copies<'a> {
    folder: &'a Path,
    may_stay: bool,
    /// Each with the canonical path of its original.
    written: Vec<(PathBuf, TempPath)>,
    /// The originals being looked at, since libraries may need each other.
    ancestors: Vec<PathBuf>,
    /// The originals that were found to need no copy.
    sound: HashSet<PathBuf>,
}

fn canonical(file: &Path) -> PathBuf {
    file.canonicalize().unwrap_or_else(|_| file.to_owned())
}

fn contents(file: &Path) -> Contents {
    // SAFETY: the loader maps the same file, so it must not change meanwhile in any case.
    let bytes = std::fs::File::open(file).and_then(|file| unsafe { Mmap::map(&file) });
    let Some(elf) = bytes.as_deref().ok().and_then(Elf::parse) else { return Contents::default() };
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
    Contents { bundled: bundled.collect(), unique_symbols: elf.unique_symbols() }
}

/// The record of the library that the loader would give for this name or path.
fn resident_for(name: &Path) -> Option<Resident> {
    residents::named(&loader::resident(name)?.path)
}

/// Whether the loader would bind a unique symbol of this kernel to that of another.
fn shares_symbols(file: &Path, contents: &Contents) -> bool {
    let (file, residents) = (canonical(file), residents::all());
    let mut earlier =
        residents.iter().take_while(|each| each.file != file || each.arrival == Arrival::Copy);
    earlier.any(|other| !other.unique_symbols.is_disjoint(&contents.unique_symbols))
}

impl Copies<'_> {
    /// The copy to load for `file`, if it or one of its bundled dependencies cannot be used as it is.
    fn replace(&mut self, file: &Path, is_unusable: bool) -> std::io::Result<Option<PathBuf>> {
        let original = canonical(file);
        if let Some((_, copy)) = self.written.iter().find(|(of, _)| *of == original) {
            return Ok(Some(copy.to_path_buf()));
        } else if self.ancestors.contains(&original) || self.sound.contains(&original) {
            return Ok(None);
        }
        self.ancestors.push(original.clone());
        let mut replacements = Vec::new();
        for Dependency { needed, file } in contents(file).bundled {
            if let Some(file) = self.replace_dependency(&needed, &file)? {
                replacements.push(Dependency { needed, file });
            }
        }
        self.ancestors.pop();
        if !is_unusable && replacements.is_empty() {
            self.sound.insert(original);
            return Ok(None);
        }
        log::debug!("loading a private copy of {}", file.display());
        let copy = copy::write(file, &replacements, self.folder, self.may_stay)?;
        let path = copy.to_path_buf();
        self.written.push((original, copy));
        Ok(Some(path))
    }

    /// Components that are loaded together share a dependency if it is the same file, since kernels
    /// may talk through it. They also share one that belongs to the host.
    fn replace_dependency(
        &mut self,
        needed: &Path,
        file: &Path,
    ) -> std::io::Result<Option<PathBuf>> {
        let original = canonical(file);
        if let Some(copy) = residents::copy_of(&original) {
            return Ok(Some(copy));
        }
        match loader::resident(needed).map(|loaded| residents::named(&loaded.path)) {
            None => self.replace(file, false),
            Some(None) => Ok(None),
            Some(Some(other)) => self.replace(file, other.file != original || other.is_stale()),
        }
    }
}

impl Instance {
    /// Opens `file`, which is an absolute path. `before` has the names of the libraries that were
    /// loaded before this one was looked for.
    pub fn open(
        file: &Path,
        arrival: Arrival,
        before: &HashSet<PathBuf>,
        source: &Source,
    ) -> Result<Self> {
        let own = contents(file);
        let is_unusable = resident_for(file).is_some_and(|each| each.users > 0 || each.has_run)
            || shares_symbols(file, &own);
        let (temporary, mut refusal) = (std::env::temp_dir(), None);
        // Clusters often forbid running code from the folder for temporary files.
        for (folder, may_stay) in [(&*temporary, true), (source.folder(), false)] {
            let (written, ancestors, sound) = Default::default();
            let mut copies = Copies { folder, may_stay, written, ancestors, sound };
            let opened = match copies.replace(file, is_unusable) {
                Ok(None) => Ok(loader::open(file).map_err(|reason| unloadable(file, reason))?),
                Ok(Some(copy)) => loader::open(&copy).map_err(|refusal| match refusal {
                    Refusal::Dependency(reason) | Refusal::Other(reason) => reason,
                    Refusal::NotFound => "it has gone".to_owned(),
                }),
                Err(reason) => Err(reason.to_string()),
            };
            match opened {
                Ok(handle) => return Ok(Self::record(handle, file, arrival, before, copies)),
                Err(reason) => _ = refusal.get_or_insert(reason),
            }
        }
        let message = format!(
            "{} is used twice, and a private copy of it cannot be loaded: {}. \
             Point {} at a folder that may hold programs",
            file.display(),
            refusal.unwrap_or_default(),
            if cfg!(windows) { "TMP" } else { "TMPDIR" }
        );
        Err(Error::new(ErrorCode::Os, message))
    }

    /// Whether the library that the loader calls `name` is this one or a bundled dependency.
    pub fn uses(&self, name: &Path) -> bool {
        self.names.iter().any(|own| own == name)
    }

    /// Puts the library and its bundled dependencies on record, as used by one more component.
    fn record(
        handle: *mut c_void,
        file: &Path,
        arrival: Arrival,
        before: &HashSet<PathBuf>,
        copies: Copies,
    ) -> Self {
        let add = |name: &Path, file: &Path, arrival, unique_symbols| {
            if residents::named(name).is_none() {
                let (name, file) = (name.to_owned(), canonical(file));
                let resident =
                    Resident { name, file, arrival, users: 0, has_run: false, unique_symbols };
                residents::all().push(resident);
            }
        };
        for (original, copy) in &copies.written {
            add(copy, original, Arrival::Copy, HashSet::new());
        }
        let own = contents(file);
        let original = loader::resident(file).map(|original| original.path);
        let is_hosts = original.as_ref().is_some_and(|name| before.contains(name));
        if let Some(name) = &original {
            add(name, file, if is_hosts { Arrival::Host } else { arrival }, own.unique_symbols);
        }
        // SAFETY: the handle is open.
        let mut names = Vec::from_iter(unsafe { loader::object_of(handle) }.map(|own| own.path));
        let (mut pending, mut seen) = (own.bundled, HashSet::new());
        while let Some(Dependency { needed, file }) = pending.pop() {
            let original = canonical(&file);
            let copy = residents::copy_of(&original);
            let Some(name) = copy.or_else(|| Some(loader::resident(&needed)?.path)) else {
                continue;
            };
            // What the host had loaded stays the host's, unless it came with this very kernel.
            if is_hosts || !before.contains(&name) {
                add(&name, &name, Arrival::Path, HashSet::new());
            }
            if residents::named(&name).is_some() && seen.insert(original) {
                names.push(name);
                pending.extend(contents(&file).bundled);
            }
        }
        residents::acquire(&names);
        let files = copies.written.into_iter().map(|(_, copy)| copy);
        Self { handle, names, _copies: files.filter(|_| cfg!(windows)).collect() }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: each handle is closed once.
        unsafe { loader::close(self.handle) };
        residents::release(&self.names);
    }
}
