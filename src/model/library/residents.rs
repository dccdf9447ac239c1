//! The record of which libraries in this process belong to components, and what state they are in.
//!
//! It outlasts a run, because the loader may keep a library that we have closed.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::system::loader;

static RESIDENTS: Mutex<Vec<Resident>> = Mutex::new(Vec::new());

/// How a library came into the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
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
pub struct Resident {
    /// The loader's name for it.
    pub name: PathBuf,
    /// The canonical path of its file. For a copy, that of the original.
    pub file: PathBuf,
    pub arrival: Arrival,
    /// How many components use it now.
    pub users: usize,
    /// A component that used it may have changed its globals.
    pub has_run: bool,
    pub unique_symbols: HashSet<String>,
}

impl Resident {
    /// It holds the globals of a run that is over.
    pub fn is_stale(&self) -> bool {
        self.has_run && self.users == 0
    }
}

/// In the order of loading. No kernel's code may run while this is held.
pub fn all() -> MutexGuard<'static, Vec<Resident>> {
    RESIDENTS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn named(name: &Path) -> Option<Resident> {
    all().iter().find(|resident| resident.name == name).cloned()
}

/// The loader's name for the latest copy of the file with this canonical path, if one is in use.
pub fn copy_of(file: &Path) -> Option<PathBuf> {
    let is_copy = |each: &&Resident| each.arrival == Arrival::Copy && each.file == file;
    all().iter().rfind(is_copy).map(|copy| copy.name.clone())
}

/// Counts a user of each of these, which must be on record.
pub fn acquire(names: &[PathBuf]) {
    all().iter_mut().filter(|each| names.contains(&each.name)).for_each(|each| each.users += 1);
}

pub fn release(names: &[PathBuf]) {
    all().iter_mut().filter(|each| names.contains(&each.name)).for_each(|each| each.users -= 1);
    forget_unloaded();
}

/// Also forgets copies that are out of use, since nothing can ask the loader for those.
pub fn forget_unloaded() {
    let is_kept =
        |each: &Resident| each.arrival != Arrival::Copy && loader::resident(&each.name).is_some();
    all().retain(|resident| resident.users > 0 || is_kept(resident));
}

/// To be called when a component starts. Libraries of a run that failed before that stay fresh.
pub fn note_start() {
    all().iter_mut().for_each(|resident| resident.has_run |= resident.users > 0);
}
