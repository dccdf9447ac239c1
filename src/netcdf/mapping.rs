//! A part of a file in memory. What is stored there reaches the file however the process ends.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Release};

pub struct Mapping {
    address: *mut u8,
    /// Offsets in the file.
    range: Range<u64>,
}

impl Mapping {
    /// The file must reach to the end of `wanted`, and must not be cut short while this lives.
    pub fn of(file: &File, wanted: Range<u64>) -> io::Result<Self> {
        // SAFETY: `sysconf` has no preconditions, and a new mapping disturbs no other memory.
        unsafe {
            let page = libc::sysconf(libc::_SC_PAGESIZE) as u64;
            let range = wanted.start / page * page..wanted.end;
            let (length, access) =
                ((range.end - range.start) as usize, libc::PROT_READ | libc::PROT_WRITE);
            let offset = range.start as libc::off_t;
            match libc::mmap(
                ptr::null_mut(),
                length,
                access,
                libc::MAP_SHARED,
                file.as_raw_fd(),
                offset,
            ) {
                libc::MAP_FAILED => Err(io::Error::last_os_error()),
                address => Ok(Self { address: address.cast(), range }),
            }
        }
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.range.end
    }

    #[inline]
    fn at(&self, offset: u64, length: usize) -> *mut u8 {
        assert!(self.range.start <= offset && offset + length as u64 <= self.range.end);
        self.address.wrapping_add((offset - self.range.start) as usize)
    }

    #[inline]
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        // SAFETY: `at` checks that the bytes lie within the mapping.
        unsafe {
            self.at(offset, bytes.len()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }

    /// In one piece, and after all earlier writes.
    #[inline]
    pub fn publish(&mut self, offset: u64, bytes: [u8; 4]) {
        assert!(offset.is_multiple_of(4));
        // SAFETY: as above, and the address is aligned since the mapping starts at a page.
        unsafe { AtomicU32::from_ptr(self.at(offset, 4).cast()) }
            .store(u32::from_ne_bytes(bytes), Release);
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `of` made, and no pointer into it is left.
        unsafe { libc::munmap(self.address.cast(), (self.range.end - self.range.start) as usize) };
    }
}
