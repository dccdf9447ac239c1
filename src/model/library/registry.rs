//! The record of which libraries in this process belong to components, and what state they are in.
//!
//! It outlasts a run, because the loader may keep a library that we have closed.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::system::loader;

static REGISTRY: Mutex<Vec<LoadedLibrary>> = Mutex::new(Vec::new());

/// How a library came into the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoadedBy {
    /// The host had loaded it.
    Host,
    /// The loader found it by its bare name.
    Search,
    /// We named its file, or it is a dependency.
    Path,
    /// It is a private copy.
    Copy,
}

#[derive(Clone)]
pub struct LoadedLibrary {
    /// The loader's name for it.
    pub name: PathBuf,
    /// The canonical path of its file. For a copy, that of the original.
    pub file: PathBuf,
    pub loaded_by: LoadedBy,
    /// How many components use it now.
    pub users: usize,
    /// A component that used it may have changed its globals.
    pub has_run: bool,
    pub unique_symbols: HashSet<String>,
}

impl LoadedLibrary {
    /// It holds the globals of a run that is over.
    pub fn is_stale(&self) -> bool {
        self.has_run && self.users == 0
    }
}

/// The libraries, in the order of loading. No kernel's code may run while this lock is held.
pub fn all() -> MutexGuard<'static, Vec<LoadedLibrary>> {
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn named(name: &Path) -> Option<LoadedLibrary> {
    all().iter().find(|library| library.name == name).cloned()
}

/// Enters a library, unless it is there already.
pub fn add(name: &Path, file: PathBuf, loaded_by: LoadedBy, unique_symbols: HashSet<String>) {
    if named(name).is_some() {
        return;
    }
    let name = name.to_owned();
    all().push(LoadedLibrary { name, file, loaded_by, users: 0, has_run: false, unique_symbols });
}

/// The loader's name for the latest copy of the file with this canonical path, if one is in use.
pub fn copy_of(file: &Path) -> Option<PathBuf> {
    let is_copy = |each: &&LoadedLibrary| each.loaded_by == LoadedBy::Copy && each.file == file;
    all().iter().rfind(is_copy).map(|copy| copy.name.clone())
}

/// Counts one more user of each of these libraries, which must be in the registry.
pub fn acquire(names: &[PathBuf]) {
    all().iter_mut().filter(|each| names.contains(&each.name)).for_each(|each| each.users += 1);
}

pub fn release(names: &[PathBuf]) {
    all().iter_mut().filter(|each| names.contains(&each.name)).for_each(|each| each.users -= 1);
    forget_unloaded();
}

/// Removes libraries that are unloaded, and unused copies, which nothing can ask the loader for.
pub fn forget_unloaded() {
    let is_kept = |each: &LoadedLibrary| {
        each.loaded_by != LoadedBy::Copy && loader::find_loaded(&each.name).is_some()
    };
    all().retain(|library| library.users > 0 || is_kept(library));
}

/// Marks the libraries in use as having run. Called when a component starts, and not at loading.
pub fn note_start() {
    all().iter_mut().for_each(|library| library.has_run |= library.users > 0);
}
