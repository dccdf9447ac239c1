//! Copying a classic file to compressed NetCDF-4, a few chunks at a time.

use std::fs::File;
use std::io;
use std::path::Path;

use rust_hdf5::{H5File, Hdf5Error, LibverBound, Result};

use super::definitions::{CHUNK_BYTES, Definitions, Target};
use crate::memory;
use crate::netcdf::classic::{Layout, bytes_of};
use crate::netcdf::schema::Schema;
use crate::system::{FileExt, file_size_limit};

/// The library takes a time that grows with the square of the number of variables.
const MOST_VARIABLES: usize = 10_000;
/// The most bytes that are read at once, for the chunks of neighbouring record variables.
const BATCH_BYTES: usize = 4 << 20;
/// A reader that goes through the records keeps one chunk of each variable. Those should fit in this.
const CACHE_BYTES: usize = 32 << 20;
/// Upper bounds on what HDF5 adds, in the file and in memory: for a variable or a dimension, and for a chunk.
const OBJECT_BYTES: usize = 16 << 10;
const INDEX_ENTRY_BYTES: usize = 512;

/// A complete classic file. Only its values are read, so it need not have its header.
pub struct ClassicFile<'a> {
    pub file: &'a File,
    pub schema: &'a Schema,
    pub layout: &'a Layout,
    pub records: usize,
}

/// A record variable whose chunks hold whole records.
struct Column<'a> {
    target: &'a Target,
    /// Where its values are in the first record.
    offset: usize,
    bytes: usize,
    records_in_chunk: usize,
}

impl ClassicFile<'_> {
    /// Writes the same as NetCDF-4. After an error, `path` may be incomplete.
    pub fn convert(&self, path: &Path) -> io::Result<()> {
        self.check_limits()?;
        // netCDF-C too writes the format of HDF5 1.8, and lists what it reads in the order of creation.
        let options = H5File::options().libver(LibverBound::V18).track_order(true).no_locking();
        let converted = options.create(path).and_then(|file| {
            let copied = self.copy_to(&file);
            // A file that is dropped without this prints its errors.
            copied.and(file.close())
        });
        converted.map_err(|error| match error {
            Hdf5Error::Io(reason) => reason,
            other => io::Error::other(other.to_string()),
        })
    }

    fn most_records_in_chunk(&self) -> usize {
        let most = (CACHE_BYTES / self.layout.record_bytes.max(1)).clamp(1024, 8192);
        // Chunks of equal length leave the least padding in the last.
        self.records.div_ceil(self.records.div_ceil(most).max(1)).max(1)
    }

    /// Finds beforehand what would end the process: a lack of memory, and a write past `ulimit -f`.
    fn check_limits(&self) -> io::Result<()> {
        let Schema { variables, dimensions, .. } = self.schema;
        if variables.len() > MOST_VARIABLES {
            let problem = format!("NetCDF-4 is written for up to {MOST_VARIABLES} variables");
            return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
        }
        let bytes = self.layout.length(self.records);
        let chunks = variables.len() * self.records.div_ceil(self.most_records_in_chunk())
            + 2 * bytes / CHUNK_BYTES;
        let metadata = 2 * self.layout.header.len()
            + OBJECT_BYTES * (variables.len() + dimensions.len())
            + INDEX_ENTRY_BYTES * chunks;
        if (bytes + bytes / 100 + metadata) as u64 > file_size_limit() {
            return Err(io::Error::from_raw_os_error(libc::EFBIG));
        }
        let buffers = bytes.min(BATCH_BYTES) + 6 * bytes.min(CHUNK_BYTES);
        memory::ensure_room(buffers + metadata, "writing NetCDF-4")
            .map_err(|error| io::Error::new(io::ErrorKind::OutOfMemory, error))
    }

    fn copy_to(&self, file: &H5File) -> Result<()> {
        let Self { schema, records, .. } = *self;
        let most_records_in_chunk = self.most_records_in_chunk();
        let targets = Definitions { file, schema, records, most_records_in_chunk }.write()?;
        let mut columns = Vec::new();
        for (id, target) in targets.iter().enumerate().filter(|(_, it)| !it.shape.contains(&0)) {
            let (variable, offset) = (&schema.variables[id], self.layout.offsets[id]);
            let bytes = bytes_of(schema, variable);
            match &target.chunk_shape {
                None => {
                    let values = little_endian(self.read(offset, bytes)?, target, bytes);
                    target.dataset.write_raw_bytes(&values)?;
                }
                Some(chunk) if schema.has_records(variable) && chunk[1..] == target.shape[1..] => {
                    columns.push(Column { target, offset, bytes, records_in_chunk: chunk[0] });
                }
                Some(chunk) => self.copy_chunks(id, target, chunk)?,
            }
        }
        let mut rest = &columns[..];
        while let Some(first) = rest.first() {
            let fits = |column: &&Column| {
                let span = column.offset + column.bytes - first.offset;
                column.records_in_chunk == first.records_in_chunk
                    && span * first.records_in_chunk <= BATCH_BYTES
            };
            let batch;
            (batch, rest) = rest.split_at(1 + rest[1..].iter().take_while(fits).count());
            self.copy_columns(batch)?;
        }
        Ok(())
    }

    fn read(&self, offset: usize, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, offset as u64).map(|()| bytes)
    }

    /// Copies a variable of which each chunk is one range of the classic file.
    fn copy_chunks(&self, id: usize, target: &Target, chunk_shape: &[usize]) -> Result<()> {
        let Target { dataset, shape, fill, .. } = target;
        let variable = &self.schema.variables[id];
        let width = self.schema.width(variable);
        let counts: Vec<_> =
            shape.iter().zip(chunk_shape).map(|(all, &it)| all.div_ceil(it)).collect();
        let chunk_bytes = chunk_shape.iter().product::<usize>() * fill.len();
        let mut first = 0;
        for number in 0..counts.iter().product() {
            let (mut rest, mut count) = (number, 1);
            for axis in (0..shape.len()).rev() {
                let start = rest % counts[axis] * chunk_shape[axis];
                count *= chunk_shape[axis].min(shape[axis] - start);
                rest /= counts[axis];
            }
            let record_start = self.layout.offsets[id] + first / width * self.layout.record_bytes;
            let values =
                self.read(record_start + first % width * fill.len(), count * fill.len())?;
            dataset.write_chunk(number, &little_endian(values, target, chunk_bytes))?;
            first += count;
        }
        Ok(())
    }

    /// Copies neighbours in a record whose chunks are equally long, with one read for each record.
    fn copy_columns(&self, columns: &[Column]) -> Result<()> {
        let (first, last) = (&columns[0], &columns[columns.len() - 1]);
        let (span, length) = (last.offset + last.bytes - first.offset, first.records_in_chunk);
        let (record_bytes, mut rows) = (self.layout.record_bytes, Vec::new());
        for start in (0..self.records).step_by(length) {
            rows.resize(span * length.min(self.records - start), 0);
            let at_once = if span == record_bytes { rows.len() } else { span };
            for (row, record) in rows.chunks_mut(at_once).zip(start..) {
                self.file.read_exact_at(row, (first.offset + record * record_bytes) as u64)?;
            }
            for &Column { target, offset, bytes, .. } in columns {
                let mut values = Vec::with_capacity(length * bytes);
                for row in rows.chunks(span) {
                    values.extend_from_slice(&row[offset - first.offset..][..bytes]);
                }
                let chunk = little_endian(values, target, length * bytes);
                target.dataset.write_chunk(start / length, &chunk)?;
            }
        }
        Ok(())
    }
}

/// Reverses the bytes of each big-endian value, and pads with the fill value to `length` bytes.
fn little_endian(mut values: Vec<u8>, target: &Target, length: usize) -> Vec<u8> {
    values.chunks_exact_mut(target.fill.len()).for_each(<[u8]>::reverse);
    values.extend(target.fill.iter().cycle().take(length - values.len()));
    values
}
