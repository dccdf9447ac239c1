//! Appending to a classic file. Nothing is held back: after each record the file is complete, so it
//! opens after a crash or a kill.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::classic::{COUNT_OFFSET, Layout, Version};
use super::hdf5::ClassicFile;
use super::mmap::MappedRange;
use super::packing::FILL;
use super::schema::Schema;
use crate::system::{FileExt, check_writes, file_size_limit};
use crate::whole_file::Draft;

/// If this many records come within a second, the file is memory-mapped to save system calls. Until
/// then it gets plain writes, which suit every file system.
const BURST: u32 = 2048;
const WINDOW_BYTES: u64 = 256 << 10;

/// A big-endian double.
pub type RawF64 = [u8; 8];

pub struct RecordFile {
    path: PathBuf,
    file: File,
    schema: Schema,
    first_record: u64,
    record_bytes: u64,
    records: u32,
    /// The limit on the size of a file (`ulimit -f`). A write past it would kill the process.
    size_limit: u64,
    burst_began: Instant,
    mapped: Option<Mapped>,
}

/// The two parts of the file that appending a record changes.
struct Mapped {
    record_count: MappedRange,
    window: MappedRange,
}

impl RecordFile {
    pub fn create(path: &Path, schema: Schema) -> io::Result<Self> {
        let Layout { version, header: mut preamble, .. } = Layout::of(&schema, 0, Version::Classic);
        if version != Version::Classic {
            return Err(io::Error::other("one record would be past the format's limit of 2 GiB"));
        }
        let fixed = schema.variables.iter().filter_map(|variable| variable.contents.as_ref());
        preamble.extend(fixed.flatten());
        let created = Self {
            path: path.to_owned(),
            file: open_empty(path)?,
            first_record: preamble.len() as u64,
            record_bytes: 8 * schema.widths().iter().sum::<usize>() as u64,
            schema,
            records: 0,
            size_limit: file_size_limit(),
            burst_began: Instant::now(),
            mapped: None,
        };
        created.write_at(0, &preamble)?;
        Ok(created)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    fn offset_of(&self, record: u32) -> u64 {
        self.first_record + u64::from(record) * self.record_bytes
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if offset + bytes.len() as u64 > self.size_limit {
            return Err(io::Error::from_raw_os_error(libc::EFBIG));
        }
        self.file.write_all_at(bytes, offset)
    }

    /// Appends one record, which holds the doubles of each record variable, in order.
    #[inline]
    pub fn append(&mut self, record: &[RawF64]) -> io::Result<()> {
        let (bytes, offset, count) =
            (record.as_flattened(), self.offset_of(self.records), self.records + 1);
        assert_eq!(bytes.len() as u64, self.record_bytes);
        if count > i32::MAX as u32 {
            return Err(io::Error::other("it has the most records that its format allows"));
        }
        match &mut self.mapped {
            Some(Mapped { record_count, window }) if offset + self.record_bytes <= window.end() => {
                window.write(offset, bytes);
                record_count.publish(COUNT_OFFSET as u64, count.to_be_bytes());
            }
            _ => self.append_unmapped(offset, bytes, count)?,
        }
        self.records = count;
        Ok(())
    }

    #[cold]
    fn append_unmapped(&mut self, offset: u64, bytes: &[u8], count: u32) -> io::Result<()> {
        self.write_at(offset, bytes)?;
        self.write_at(COUNT_OFFSET as u64, &count.to_be_bytes())?;
        let mut time_burst = || std::mem::replace(&mut self.burst_began, Instant::now()).elapsed();
        let is_fast = self.mapped.take().is_some()
            || (count.is_multiple_of(BURST) && time_burst() < Duration::from_secs(1));
        if is_fast && self.record_bytes < WINDOW_BYTES / 4 {
            self.mapped = self.map_from(offset + self.record_bytes).ok();
        }
        Ok(())
    }

    /// Maps the next window. Writing zeros first makes a full disk an error now, not SIGBUS later.
    fn map_from(&self, offset: u64) -> io::Result<Mapped> {
        static ZEROS: LazyLock<Vec<u8>> = LazyLock::new(|| vec![0; WINDOW_BYTES as usize]);
        let end = (offset + self.record_bytes).next_multiple_of(WINDOW_BYTES);
        for start in (offset..end).step_by(ZEROS.len()) {
            self.write_at(start, &ZEROS[..ZEROS.len().min((end - start) as usize)])?;
        }
        let record_count = MappedRange::of(&self.file, 0..8)?;
        Ok(Mapped { record_count, window: MappedRange::of(&self.file, offset..end)? })
    }

    /// Reads the records back, and passes each to `visit`.
    fn for_each_record(
        &self,
        mut visit: impl FnMut(&[RawF64]) -> io::Result<()>,
    ) -> io::Result<()> {
        let words = self.record_bytes as usize / 8;
        let at_once = (WINDOW_BYTES / self.record_bytes).max(1) as u32;
        let mut buffer = Vec::new();
        for first in (0..self.records).step_by(at_once as usize) {
            buffer.resize(words * at_once.min(self.records - first) as usize, RawF64::default());
            self.file.read_exact_at(buffer.as_flattened_mut(), self.offset_of(first))?;
            buffer.chunks(words).try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// Rewrites the file for a schema whose record variables are wider, padding with [`FILL`].
    pub fn widen(&mut self, schema: Schema) -> io::Result<()> {
        let (draft, widths) = (Draft::beside(&self.path), self.schema.widths());
        let new_widths = schema.widths();
        let mut padded = Vec::with_capacity(new_widths.iter().sum());
        let mut wider = Self::create(draft.path(), schema)?;
        self.for_each_record(|mut record| {
            padded.clear();
            for (&width, &new_width) in widths.iter().zip(&new_widths) {
                padded.extend(record.split_off(..width).unwrap_or_default());
                padded.resize(padded.len() + new_width - width, FILL.to_be_bytes());
            }
            wider.append(&padded)
        })?;
        draft.publish()?;
        wider.path = self.path.clone();
        *self = wider;
        Ok(())
    }

    /// Cuts off the room that was made for further records.
    pub fn finish(&mut self) -> io::Result<()> {
        self.mapped = None;
        let end = self.offset_of(self.records);
        if self.file.metadata()?.len() > end {
            self.file.set_len(end)?;
        }
        check_writes(&self.file)
    }

    /// Replaces the file by the same in compressed NetCDF-4, or else leaves it as it is.
    pub fn convert_to_netcdf4(self) -> io::Result<()> {
        let (draft, records) = (Draft::beside(&self.path), self.records as usize);
        let layout = &Layout::of(&self.schema, records, Version::Classic);
        ClassicFile { file: &self.file, schema: &self.schema, layout, records }
            .convert(draft.path())?;
        draft.publish()
    }
}

/// Opens an empty, locked file. An existing file is deleted if it can be: that is faster than
/// truncating it, and a program that is reading it keeps its contents. On Windows the name of a
/// deleted file may stay in use while we have it open, so there it is truncated.
pub fn open_empty(path: &Path) -> io::Result<File> {
    let open = || {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        // A file system without locks gives another error.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(io::Error::other("another logger or run is writing it"));
        }
        Ok(file)
    };
    let file = open()?;
    if file.metadata()?.len() == 0 {
        Ok(file)
    } else if cfg!(unix) && !path.is_symlink() && std::fs::remove_file(path).is_ok() {
        open()
    } else {
        file.set_len(0).map(|()| file)
    }
}
