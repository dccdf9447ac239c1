//! The working directory of a model, and the name of its input.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, ErrorCode, Result};
use crate::system::{Directory, path_for_c};

/// The number of the folder that was entered last.
static LAST_ENTERED: AtomicU64 = AtomicU64::new(0);

pub struct Folder {
    number: u64,
    path: PathBuf,
    handle: Directory,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let handle = Directory::open(path).map_err(|reason| cannot_enter(path, reason))?;
        static OPENED: AtomicU64 = AtomicU64::new(1);
        Ok(Self { number: OPENED.fetch_add(1, Relaxed), path: path.to_owned(), handle })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What a model gets for its `<inputFile>`.
    pub fn input_for(&self, written: &str) -> Vec<u8> {
        path_for_c(if written == "." { &self.path } else { Path::new(written) })
            .unwrap_or(written.into())
    }

    #[inline]
    pub fn enter(&self) -> Result<()> {
        self.handle.enter().map_err(|reason| cannot_enter(&self.path, reason))?;
        LAST_ENTERED.store(self.number, Relaxed);
        Ok(())
    }

    /// Whether no other folder has been entered since this one. A model may still have left it.
    #[inline]
    pub fn was_entered_last(&self) -> bool {
        LAST_ENTERED.load(Relaxed) == self.number
    }
}

#[cold]
fn cannot_enter(path: &Path, reason: io::Error) -> Error {
    let path = path.display();
    let message = format!("cannot enter the folder {path}: {reason}. Check its permissions");
    Error::new(ErrorCode::Os, message)
}

/// The input of one partition: `NAME_0003.EXT` for `NAME.EXT`.
pub fn numbered(path: &Path, part: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{part:04}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}
