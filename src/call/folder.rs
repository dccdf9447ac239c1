//! The working directory of a model, and the name of its input.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, ErrorCode, Result};
use crate::system::{Directory, path_for_c};

/// Models' folders beyond this many are entered by their paths, which leaves the open files to the models.
const MOST_HANDLES: usize = 128;

/// The number of the folder that was entered last, and that of the folder that no model is expected to leave.
static LAST_ENTERED: AtomicU64 = AtomicU64::new(0);
static KEPT: AtomicU64 = AtomicU64::new(0);
/// A model has computed since a folder was last entered.
static HAS_COMPUTED: AtomicBool = AtomicBool::new(false);
static HANDLES: AtomicUsize = AtomicUsize::new(0);

/// A clone counts as the same folder, so that going from one to the other takes no system call.
#[derive(Clone)]
pub struct Folder {
    number: u64,
    opened: Arc<Opened>,
}

struct Opened {
    path: PathBuf,
    handle: Option<Directory>,
}

impl Opened {
    fn new(path: &Path, keeps_handle: bool) -> Result<Arc<Self>> {
        let handle = Directory::open(path).map_err(|reason| cannot_enter(path, reason))?;
        HANDLES.fetch_add(keeps_handle.into(), Relaxed);
        Ok(Arc::new(Self { path: path.to_owned(), handle: keeps_handle.then_some(handle) }))
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        HANDLES.fetch_sub(self.handle.is_some().into(), Relaxed);
    }
}

/// Opens the folders of models, with one handle for all that have the same.
#[derive(Default)]
pub struct Folders(HashMap<PathBuf, Arc<Opened>>);

impl Folders {
    /// `path` is absolute.
    pub fn open(&mut self, path: &Path) -> Result<Folder> {
        if !self.0.contains_key(path) {
            self.0.insert(path.into(), Opened::new(path, HANDLES.load(Relaxed) < MOST_HANDLES)?);
        }
        Ok(Folder::of(self.0[path].clone()))
    }
}

/// While this lives, a folder is not entered again between the calls of models that have it.
pub struct KeptFolder(u64);

impl Drop for KeptFolder {
    fn drop(&mut self) {
        KEPT.store(self.0, Relaxed);
    }
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        Opened::new(path, true).map(Self::of)
    }

    fn of(opened: Arc<Opened>) -> Self {
        static OPENED: AtomicU64 = AtomicU64::new(1);
        Self { number: OPENED.fetch_add(1, Relaxed), opened }
    }

    pub fn path(&self) -> &Path {
        &self.opened.path
    }

    /// What a model gets for its `<inputFile>`.
    pub fn input_for(&self, written: &str) -> Vec<u8> {
        path_for_c(if written == "." { self.path() } else { Path::new(written) })
            .unwrap_or(written.into())
    }

    #[inline]
    pub fn enter(&self) -> Result<()> {
        let Opened { path, handle } = &*self.opened;
        let entered =
            handle.as_ref().map_or_else(|| std::env::set_current_dir(path), Directory::enter);
        entered.map_err(|reason| cannot_enter(path, reason))?;
        LAST_ENTERED.store(self.number, Relaxed);
        HAS_COMPUTED.store(false, Relaxed);
        Ok(())
    }

    /// Enters it if another folder has been entered since this one.
    #[inline(always)]
    pub fn enter_unless_last(&self) -> Result<()> {
        if LAST_ENTERED.load(Relaxed) == self.number { Ok(()) } else { self.enter() }
    }

    /// For a call in which a model may change directory itself. It is entered again if one such call has been made
    /// since it was entered.
    #[inline(always)]
    pub fn enter_to_compute(&self) -> Result<()> {
        let may_be_left = HAS_COMPUTED.load(Relaxed) && KEPT.load(Relaxed) != self.number;
        if may_be_left { self.enter() } else { self.enter_unless_last() }?;
        HAS_COMPUTED.store(true, Relaxed);
        Ok(())
    }

    /// Enters it, for a run of calls that are not expected to leave it.
    pub fn keep(&self) -> Result<KeptFolder> {
        self.enter().map(|()| KeptFolder(KEPT.swap(self.number, Relaxed)))
    }

    /// Asks the system. False if that cannot be told.
    pub fn is_current(&self) -> bool {
        self.opened.handle.as_ref().is_some_and(Directory::is_current)
    }
}

#[cold]
fn cannot_enter(path: &Path, reason: io::Error) -> Error {
    let path = path.display();
    let remedy = lack_of_files().unwrap_or("Check its permissions");
    let message = format!("cannot enter the folder {path}: {reason}. {remedy}");
    Error::new(ErrorCode::Os, message)
}

/// What to tell the user if this process cannot open a few more files.
pub fn lack_of_files() -> Option<&'static str> {
    // A call that has failed has often closed some again.
    const SPARE: usize = 8;
    let probes: io::Result<Vec<_>> = (0..SPARE).map(|_| Directory::open(Path::new("."))).collect();
    let is_lack =
        |reason: io::Error| matches!(reason.raw_os_error(), Some(libc::EMFILE | libc::ENFILE));
    probes.is_err_and(is_lack).then_some(
        "This process has run out of open files. Raise the limit (ulimit -n), or use more ranks",
    )
}

/// The input of one partition: `NAME_0003.EXT` for `NAME.EXT`.
pub fn numbered(path: &Path, part: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{part:04}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}
