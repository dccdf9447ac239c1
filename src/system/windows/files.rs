//! Files, folders and their names.

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::os::windows::fs::FileExt as _;
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::{Path, PathBuf};
use std::ptr::{null, null_mut};

use windows_sys::Win32::Globalization::{CP_ACP, MultiByteToWideChar, WideCharToMultiByte};
use windows_sys::Win32::Storage::FileSystem::GetShortPathNameW;
use windows_sys::Win32::System::Console::{STD_OUTPUT_HANDLE, SetStdHandle};

/// A directory, kept as its path: Windows cannot enter one by a handle.
pub struct Directory(PathBuf);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        path.metadata().and_then(|_| std::path::absolute(path)).map(Self)
    }

    pub fn enter(&self) -> io::Result<()> {
        std::env::set_current_dir(&self.0)
    }

    pub fn is_current(&self) -> bool {
        std::env::current_dir().is_ok_and(|current| current == self.0)
    }
}

/// The methods of `std::os::unix::fs::FileExt` that we use.
pub trait FileExt {
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()>;
}

fn in_parts(
    length: usize,
    short: io::ErrorKind,
    mut part: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<()> {
    let mut done = 0;
    while done < length {
        done += Some(part(done)?).filter(|&count| count > 0).ok_or(short)?;
    }
    Ok(())
}

impl FileExt for File {
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        in_parts(bytes.len(), io::ErrorKind::WriteZero, |done| {
            self.seek_write(&bytes[done..], offset + done as u64)
        })
    }

    fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        in_parts(bytes.len(), io::ErrorKind::UnexpectedEof, |done| {
            self.seek_read(&mut bytes[done..], offset + done as u64)
        })
    }
}

fn from_code_page(bytes: &[u8]) -> Vec<u16> {
    let mut wide = vec![0; bytes.len()];
    // SAFETY: both buffers have the lengths given, and no code page has more characters than bytes.
    let count = unsafe {
        MultiByteToWideChar(
            CP_ACP,
            0,
            bytes.as_ptr(),
            bytes.len() as i32,
            wide.as_mut_ptr(),
            wide.len() as i32,
        )
    };
    wide.truncate(count as usize);
    wide
}

fn in_code_page(wide: &[u16]) -> Option<Vec<u8>> {
    let mut bytes = vec![0; 4 * wide.len()];
    // SAFETY: both buffers have the lengths given.
    let count = unsafe {
        WideCharToMultiByte(
            CP_ACP,
            0,
            wide.as_ptr(),
            wide.len() as i32,
            bytes.as_mut_ptr(),
            bytes.len() as i32,
            null(),
            null_mut(),
        )
    };
    bytes.truncate(count as usize);
    (from_code_page(&bytes) == wide).then_some(bytes)
}

/// From a C string of a host: UTF-8, or else the system's code page, which .NET uses.
pub fn path_from_c(bytes: &[u8]) -> PathBuf {
    std::str::from_utf8(bytes)
        .map_or_else(|_| OsString::from_wide(&from_code_page(bytes)).into(), PathBuf::from)
}

/// As a kernel's C or Fortran opens it: in the system's code page, by its short name if need be. None if
/// there is no way to write it.
pub fn path_for_c(path: &Path) -> Option<Vec<u8>> {
    let mut wide: Vec<_> = path.as_os_str().encode_wide().collect();
    in_code_page(&wide).or_else(|| {
        let mut short = vec![0; 1 << 15];
        wide.push(0);
        // SAFETY: the name ends with a NUL, and the buffer has the length given.
        let count =
            unsafe { GetShortPathNameW(wide.as_ptr(), short.as_mut_ptr(), short.len() as u32) };
        in_code_page(short.get(..count as usize).filter(|short| !short.is_empty())?)
    })
}

/// Opens an empty log file, in which every write goes to the end.
pub fn create_for_appending(path: &Path) -> io::Result<File> {
    File::create(path).and_then(|_| OpenOptions::new().append(true).open(path))
}

/// On a folder, the read-only attribute does not prevent writing.
pub fn is_writable(existing: &Path) -> bool {
    existing.metadata().is_ok_and(|found| found.is_dir() || !found.permissions().readonly())
}

/// Does nothing: on Windows, a full disk makes the write itself fail.
pub fn check_writes(_: &File) -> io::Result<()> {
    Ok(())
}

pub fn file_size_limit() -> u64 {
    u64::MAX
}

/// Gives standard output to the caller alone. What others print there goes to standard error.
pub fn reserve_standard_output() -> io::Result<File> {
    let reserved = io::stdout().as_handle().try_clone_to_owned()?;
    // SAFETY: the descriptors, and the handle of standard error, stay open.
    unsafe {
        libc::dup2(2, 1);
        SetStdHandle(STD_OUTPUT_HANDLE, io::stderr().as_raw_handle());
    }
    Ok(reserved.into())
}
