//! Reading an HDF5 variable that has room to grow in one of HDF5 1.10's two indexes of fixed size.
//!
//! Those number the chunks by the variable's largest possible shape. The library numbers them by its
//! present shape, and so would give wrong values.

use std::ops::Range;
use std::sync::Arc;

use hdf5_reader::chunk_index::{ChunkEntry, collect_implicit_chunk_entries};
use hdf5_reader::error::{Error, Result};
use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{ByteOrder, Dataset, Datatype, Hdf5File};

use crate::netcdf::opening;

pub struct FixedIndex {
    file: Arc<Hdf5File>,
    address: u64,
    /// The chunks lie one after the other from `address`, and there is no list of them.
    is_implicit: bool,
    largest_shape: Vec<u64>,
    chunk_shape: Vec<u32>,
    filters: Vec<FilterDescription>,
    kind: Datatype,
    fill: Option<Vec<u8>>,
}

impl FixedIndex {
    /// None for a variable that the library reads well.
    pub fn of(file: &Arc<Hdf5File>, dataset: &Dataset) -> Result<Option<Self>> {
        let Some((largest, chunk_shape)) = dataset.max_dims().zip(dataset.chunks()) else {
            return Ok(None);
        };
        let counts_differ = |((now, most), &length): ((&u64, &u64), &u32)| {
            now.div_ceil(length.max(1).into()) != most.div_ceil(length.max(1).into())
        };
        if !dataset.shape().iter().zip(largest).zip(&chunk_shape).skip(1).any(counts_differ) {
            return Ok(None);
        }
        let (mut index, mut filters) = (None, Vec::new());
        for message in &file.get_or_parse_header(dataset.address())?.messages {
            match message {
                HdfMessage::FilterPipeline(pipeline) => filters.clone_from(&pipeline.filters),
                HdfMessage::DataLayout(message) => {
                    if let DataLayout::Chunked { address, chunk_indexing: Some(kind), .. } =
                        &message.layout
                        && matches!(
                            kind,
                            ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit
                        )
                    {
                        index = Some((*address, matches!(kind, ChunkIndexing::Implicit)));
                    }
                }
                _ => {}
            }
        }
        Ok(index.map(|(address, is_implicit)| Self {
            file: file.clone(),
            address,
            is_implicit,
            largest_shape: largest.to_vec(),
            chunk_shape,
            filters,
            kind: dataset.dtype().clone(),
            fill: dataset.fill_value().and_then(|fill| fill.value.clone()),
        }))
    }

    /// Reads one range of each dimension, in C order. No range is empty.
    pub fn read(&self, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let (size, decode) = decoder(&self.kind)?;
        let fill = self.fill.as_deref().filter(|bytes| bytes.len() == size).map_or(0.0, &decode);
        let mut values = vec![fill; ranges.iter().map(Range::len).product()];
        let chunk_bytes =
            self.chunk_shape.iter().fold(size, |bytes, &it| bytes.saturating_mul(it as usize));
        if !opening::has_room_for_chunk(chunk_bytes.min(usize::MAX / 3)) {
            return Err(Error::InvalidData(format!(
                "a chunk of {chunk_bytes} bytes is past the chunk limit"
            )));
        }
        // A checksum makes a chunk longer between two filters.
        let (most, registry) = (chunk_bytes + 1024, opening::filters(chunk_bytes + 1024));
        for chunk in self.chunks(ranges, size)? {
            let stored = self.file.storage().read_range(
                chunk.address,
                if chunk.size == 0 { chunk_bytes } else { chunk.size as usize },
            )?;
            let bytes = apply_pipeline_with_limit(
                &stored,
                &self.filters,
                chunk.filter_mask,
                size,
                Some(&registry),
                Some(most),
            )?;
            if bytes.len() != chunk_bytes {
                return Err(Error::InvalidData("a chunk has the wrong size".into()));
            }
            for (within, bytes) in bytes.chunks(size).enumerate() {
                if let Some(place) = self.place_of(&chunk, within, ranges) {
                    values[place] = decode(bytes);
                }
            }
        }
        Ok(values)
    }

    /// The chunks that have been written and that touch the ranges.
    fn chunks(&self, ranges: &[Range<usize>], size: usize) -> Result<Vec<ChunkEntry>> {
        let (storage, superblock) = (self.file.storage(), self.file.superblock());
        let (offset_size, length_size) = (superblock.offset_size, superblock.length_size);
        let chunks_at = |end: fn(&Range<usize>) -> usize| -> Vec<u64> {
            ranges
                .iter()
                .zip(&self.chunk_shape)
                .map(|(range, &length)| (end(range) / length as usize) as u64)
                .collect()
        };
        let (first, last) = (chunks_at(|range| range.start), chunks_at(|range| range.end - 1));
        let (bounds, shape, chunk) =
            (Some((&first[..], &last[..])), &self.largest_shape, &self.chunk_shape);
        match self.is_implicit {
            _ if hdf5_reader::io::Cursor::is_undefined_offset(self.address, offset_size) => {
                Ok(Vec::new())
            }
            true => collect_implicit_chunk_entries(
                self.address,
                shape,
                chunk,
                size,
                bounds,
                storage.len(),
            ),
            false => collect_fixed_array_chunk_entries_storage(
                storage,
                self.address,
                offset_size,
                length_size,
                shape,
                chunk,
                bounds,
            ),
        }
    }

    /// Where a chunk's value number `within` goes among the values of the ranges, if it is in them.
    fn place_of(
        &self,
        chunk: &ChunkEntry,
        mut within: usize,
        ranges: &[Range<usize>],
    ) -> Option<usize> {
        let (mut place, mut stride) = (0, 1);
        for (axis, range) in ranges.iter().enumerate().rev() {
            let length = self.chunk_shape[axis] as usize;
            let index = Some(chunk.offsets[axis] as usize + within % length)
                .filter(|it| range.contains(it))?;
            (place, stride, within) =
                (place + stride * (index - range.start), stride * range.len(), within / length);
        }
        Some(place)
    }
}

/// The size of a number of this type, and the function that reads one.
fn decoder(kind: &Datatype) -> Result<(usize, impl Fn(&[u8]) -> f64)> {
    let (size, byte_order, is_signed) = match *kind {
        Datatype::FixedPoint { size: size @ 1..=8, byte_order, signed } => {
            (size, byte_order, Some(signed))
        }
        Datatype::FloatingPoint { size: size @ (4 | 8), byte_order } => (size, byte_order, None),
        _ => {
            return Err(Error::InvalidData(
                "only numbers can be read from this index of HDF5 1.10".into(),
            ));
        }
    };
    let unused_bits = 64 - 8 * u32::from(size);
    Ok((size.into(), move |bytes: &[u8]| {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = match byte_order {
            ByteOrder::BigEndian => bytes.iter().fold(0, append),
            ByteOrder::LittleEndian => bytes.iter().rev().fold(0, append),
        };
        match is_signed {
            Some(true) => ((bits << unused_bits) as i64 >> unused_bits) as f64,
            Some(false) => bits as f64,
            None if size == 4 => f32::from_bits(bits as u32).into(),
            None => f64::from_bits(bits),
        }
    }))
}
