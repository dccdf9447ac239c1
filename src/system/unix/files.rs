//! Files, folders and their names.

use std::ffi::{CString, OsStr};
use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
pub use std::os::unix::fs::FileExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// A directory that is held open, so that entering it looks up no name.
pub struct Directory(File);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        let flags = libc::O_PATH | libc::O_DIRECTORY;
        OpenOptions::new().read(true).custom_flags(flags).open(path).map(Self)
    }

    #[inline]
    pub fn enter(&self) -> io::Result<()> {
        // SAFETY: the handle is open for as long as `self` lives.
        match unsafe { libc::fchdir(self.0.as_raw_fd()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub fn is_current(&self) -> bool {
        let identity = |it: io::Result<Metadata>| it.ok().map(|it| (it.dev(), it.ino()));
        identity(self.0.metadata()) == identity(std::fs::metadata("."))
    }
}

/// The path in a C string from a host.
pub fn path_from_c(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// The bytes by which a kernel's C or Fortran opens a path. Only on Windows can there be none.
pub fn path_for_c(path: &Path) -> Option<Vec<u8>> {
    Some(path.as_os_str().as_bytes().to_vec())
}

/// Opens an empty log file. All ranks share it, so each must write at its end.
pub fn create_for_appending(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).custom_flags(libc::O_TRUNC).open(path)
}

pub fn is_writable(existing: &Path) -> bool {
    // SAFETY: the path is a C string.
    CString::new(existing.as_os_str().as_bytes())
        .is_ok_and(|path| unsafe { libc::access(path.as_ptr(), libc::W_OK) } == 0)
}

/// Network file systems report a full disk when a descriptor is closed, which `File` ignores.
pub fn check_writes(file: &File) -> io::Result<()> {
    // SAFETY: the copy is ours alone.
    match unsafe { libc::close(file.try_clone()?.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// `RLIMIT_FSIZE`. A write past this size kills the process.
pub fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: there is room for the result.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}

/// Gives standard output to the caller alone. What others print there goes to standard error.
pub fn reserve_standard_output() -> io::Result<File> {
    let reserved = io::stdout().as_fd().try_clone_to_owned()?;
    // SAFETY: both descriptors stay open.
    match unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(reserved.into()),
    }
}
