//! The record of which libraries in this process belong to components, and what state they are in.
//!
//! It outlasts a run, because the loader may keep a library that we have closed.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::system::loader;

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);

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

/// There may be thousands of copies, so nothing goes through all of them.
#[derive(Default)]
struct Registry {
    /// In the order of loading.
    originals: Vec<LoadedLibrary>,
    /// By the loader's name.
    copies: HashMap<PathBuf, LoadedLibrary>,
    /// By the canonical path of a file, the names of its copies in the order of loading. Some may be gone.
    copies_of: HashMap<PathBuf, Vec<PathBuf>>,
    /// The copies that have been added since a component last started.
    fresh_copies: Vec<PathBuf>,
}

impl Registry {
    fn named(&mut self, name: &Path) -> Option<&mut LoadedLibrary> {
        self.copies
            .get_mut(name)
            .or_else(|| self.originals.iter_mut().find(|library| library.name == name))
    }
}

/// No kernel's code may run while this lock is held.
fn registry() -> MutexGuard<'static, Registry> {
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn named(name: &Path) -> Option<LoadedLibrary> {
    registry().named(name).cloned()
}

/// Whether a library that was loaded before the file with this canonical path has any of these unique symbols.
pub fn is_any_taken(symbols: &HashSet<String>, file: &Path) -> bool {
    let registry = registry();
    let mut earlier = registry.originals.iter().take_while(|each| each.file != file);
    earlier.any(|other| !other.unique_symbols.is_disjoint(symbols))
}

/// Enters a library, unless it is there already.
pub fn add(name: &Path, file: PathBuf, loaded_by: LoadedBy, unique_symbols: HashSet<String>) {
    let mut registry = registry();
    if registry.named(name).is_some() {
        return;
    }
    let library = LoadedLibrary {
        name: name.into(),
        file,
        loaded_by,
        users: 0,
        has_run: false,
        unique_symbols,
    };
    if loaded_by == LoadedBy::Copy {
        registry.copies_of.entry(library.file.clone()).or_default().push(name.into());
        registry.fresh_copies.push(name.into());
        registry.copies.insert(name.into(), library);
    } else {
        registry.originals.push(library);
    }
}

/// The loader's name for the latest copy of the file with this canonical path, if one is in use.
pub fn copy_of(file: &Path) -> Option<PathBuf> {
    let Registry { copies, copies_of, .. } = &mut *registry();
    let names = copies_of.get_mut(file)?;
    while names.pop_if(|name| !copies.contains_key(name)).is_some() {}
    names.last().cloned()
}

/// Counts one more user of each of these libraries.
pub fn acquire(names: &[PathBuf]) {
    let mut registry = registry();
    names
        .iter()
        .for_each(|name| registry.named(name).into_iter().for_each(|library| library.users += 1));
}

/// A copy without users is forgotten, since nothing can ask the loader for it.
pub fn release(names: &[PathBuf]) {
    for name in names {
        let mut registry = registry();
        let Some(library) = registry.named(name) else { continue };
        library.users -= 1;
        if library.users == 0
            && registry.copies.remove(name).is_some()
            && registry.copies.is_empty()
        {
            (registry.copies_of, registry.fresh_copies) = Default::default();
        }
    }
    forget_unloaded();
}

pub fn forget_unloaded() {
    registry()
        .originals
        .retain(|library| library.users > 0 || loader::find_loaded(&library.name).is_some());
}

/// Marks the libraries in use as having run. Called when a component starts, and not at loading.
pub fn note_start() {
    let Registry { originals, copies, fresh_copies, .. } = &mut *registry();
    originals.iter_mut().for_each(|library| library.has_run |= library.users > 0);
    for name in fresh_copies.drain(..) {
        copies.get_mut(&name).into_iter().for_each(|copy| copy.has_run = true);
    }
}
