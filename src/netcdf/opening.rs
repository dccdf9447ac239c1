//! Opening a file with the NetCDF library: its options, further filters, and long classic headers.

use std::io::Read;
use std::sync::Arc;

use hdf5_reader::error::{Error as Hdf5Error, Result as Hdf5Result};
use hdf5_reader::{FilterRegistry, OpenOptions};
use netcdf_reader::{FileStorage, NcFile, Storage, StorageBuffer};

use crate::memory;

/// Enough to hold the header of an ordinary file.
pub const HEADER_BYTES: usize = 1 << 20;
const MOST_HEADER_BYTES: usize = 1 << 28;

/// The numbers under which HDF5 has registered these filters.
const BZIP2: u16 = 307;
const ZSTANDARD: u16 = 32015;

/// A chunk is held three times: before a filter, after it, and in the cache.
pub fn has_room_for_chunk(bytes: usize) -> bool {
    memory::has_room(3 * bytes)
}

/// The library unpacks a chunk whole, and does not tell its size beforehand. Under a limit on memory,
/// it is given a smaller cache, and refuses chunks that would not fit.
pub fn hdf5_options() -> OpenOptions {
    // A file that is chunked along time has many small chunks in one record, and all must stay cached.
    let mut options = OpenOptions { chunk_cache_slots: 1 << 14, ..Default::default() };
    while options.max_chunk_bytes > 1 << 20 && !has_room_for_chunk(options.max_chunk_bytes) {
        options.max_chunk_bytes = options.max_chunk_bytes / 8 * 7;
    }
    options.chunk_cache_bytes = options.chunk_cache_bytes.min(options.max_chunk_bytes);
    OpenOptions { filter_registry: Some(filters(options.max_chunk_bytes)), ..options }
}

pub fn filters(most_bytes: usize) -> FilterRegistry {
    let mut filters = FilterRegistry::new();
    filters.register(
        BZIP2,
        Box::new(move |_, data, _| unpacked(bzip2::read::BzDecoder::new(data), most_bytes)),
    );
    filters.register(
        ZSTANDARD,
        Box::new(move |_, data, _| {
            let decoder = ruzstd::decoding::StreamingDecoder::new(data);
            unpacked(
                decoder.map_err(|reason| Hdf5Error::InvalidData(reason.to_string()))?,
                most_bytes,
            )
        }),
    );
    filters
}

fn unpacked(decoder: impl Read, most_bytes: usize) -> Hdf5Result<Vec<u8>> {
    let mut bytes = Vec::new();
    decoder.take(most_bytes as u64 + 1).read_to_end(&mut bytes)?;
    let too_large =
        || Hdf5Error::InvalidData(format!("a chunk is past the chunk limit of {most_bytes} bytes"));
    if bytes.len() <= most_bytes { Ok(bytes) } else { Err(too_large()) }
}

/// A classic file that gives at least `header_bytes` when its header is asked for. The library asks for
/// 64 KiB, and takes a list that goes on past those for damage.
struct WithWholeHeader {
    file: Arc<FileStorage>,
    header_bytes: usize,
}

impl Storage for WithWholeHeader {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, length: usize) -> Hdf5Result<StorageBuffer> {
        let is_header = offset == 0 && length > 8;
        let least = if is_header { self.len().min(self.header_bytes as u64) as usize } else { 0 };
        self.file.read_range(offset, length.max(least))
    }
}

pub fn open_classic(file: &Arc<FileStorage>) -> netcdf_reader::Result<NcFile> {
    let mut header_bytes = 1 << 16;
    loop {
        let opened =
            NcFile::from_storage(Arc::new(WithWholeHeader { file: file.clone(), header_bytes }));
        let has_more = (header_bytes as u64) < file.len() && header_bytes < MOST_HEADER_BYTES;
        header_bytes *= 4;
        if opened.is_ok() || !has_more || !memory::has_room(4 * header_bytes) {
            return opened;
        }
    }
}
