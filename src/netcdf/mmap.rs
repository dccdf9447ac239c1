//! A memory-mapped range of a file. What is stored in it reaches the file however the process ends.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Release};

use memmap2::{MmapMut, MmapOptions};

pub struct MappedRange {
    bytes: MmapMut,
    /// The offset in the file of the first mapped byte.
    start: u64,
}

impl MappedRange {
    /// The file must reach to the end of `wanted`, and must not be cut short while this lives.
    pub fn of(file: &File, wanted: Range<u64>) -> io::Result<Self> {
        let length = (wanted.end - wanted.start) as usize;
        // SAFETY: the file is locked against other writers of ours, and we only store to it.
        let bytes = unsafe { MmapOptions::new().offset(wanted.start).len(length).map_mut(file) }?;
        Ok(Self { bytes, start: wanted.start })
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    #[inline]
    fn at(&mut self, offset: u64, length: usize) -> &mut [u8] {
        &mut self.bytes[(offset - self.start) as usize..][..length]
    }

    #[inline]
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.at(offset, bytes.len()).copy_from_slice(bytes);
    }

    /// Stores four bytes atomically, and after all earlier writes.
    #[inline]
    pub fn publish(&mut self, offset: u64, bytes: [u8; 4]) {
        assert!(offset.is_multiple_of(4));
        // SAFETY: these are four bytes, aligned in memory as they are in the file.
        unsafe { AtomicU32::from_ptr(self.at(offset, 4).as_mut_ptr().cast()) }
            .store(u32::from_ne_bytes(bytes), Release);
    }
}
