//! A working directory, held open so that entering it looks up no name.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorCode, Result};

pub struct Folder {
    path: PathBuf,
    handle: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true);
        options.custom_flags(libc::O_PATH | libc::O_DIRECTORY);
        let handle = options.open(path).map_err(|reason| refused(path, reason))?;
        let path = path.to_owned();
        Ok(Self { path, handle })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What a model gets for its `<inputFile>`.
    pub fn input_for(&self, written: &str) -> String {
        if written == "." { self.path.to_string_lossy().into_owned() } else { written.to_owned() }
    }

    #[inline]
    pub fn enter(&self) -> Result<()> {
        // SAFETY: the handle is open for as long as `self` lives.
        match unsafe { libc::fchdir(self.handle.as_raw_fd()) } {
            0 => Ok(()),
            _ => Err(refused(&self.path, io::Error::last_os_error())),
        }
    }
}

#[cold]
fn refused(path: &Path, reason: io::Error) -> Error {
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
