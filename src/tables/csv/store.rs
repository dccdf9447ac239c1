//! The numbers of a text table, kept in a temporary file if they are many.

use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use tempfile::SpooledTempFile;

use crate::error::{Error, ErrorCode, Result};
use crate::tables::table::Rows;

pub const MOST_BYTES_IN_MEMORY: usize = 256 << 10;
const BLOCK_VALUES: usize = 1 << 12;

pub fn failure(reason: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::new(
        ErrorCode::Os,
        format!(
            "cannot keep the numbers of a table in {}: {reason}. Set TMPDIR to a folder with room",
            folder.display()
        ),
    )
}

/// Takes the time and then the values of each row.
pub struct StoreWriter(BufWriter<SpooledTempFile>);

impl StoreWriter {
    pub fn new() -> Self {
        Self(BufWriter::new(SpooledTempFile::new(MOST_BYTES_IN_MEMORY)))
    }

    pub fn push(&mut self, value: f64) -> Result<()> {
        self.0.write_all(&value.to_ne_bytes()).map_err(failure)
    }

    /// `members` has, for each column of the table, the places of its values among a row's `values`.
    pub fn finish(self, count: usize, values: usize, members: Vec<Vec<usize>>) -> Result<Store> {
        let file = self.0.into_inner().map_err(|error| failure(error.into_error()))?;
        let width = 1 + values;
        let rows_per_block = (BLOCK_VALUES / width).clamp(1, count.max(1));
        let block = || Block { number: None, bytes: vec![0; 8 * width * rows_per_block] };
        let blocks = Blocks { file, count, width, rows_per_block, kept: [block(), block()] };
        Ok(Store { blocks, members, gathered: Vec::with_capacity(values) })
    }
}

/// Consecutive rows.
struct Block {
    number: Option<usize>,
    bytes: Vec<u8>,
}

struct Blocks {
    file: SpooledTempFile,
    count: usize,
    width: usize,
    rows_per_block: usize,
    /// Two are kept, since interpolation may need a row of each.
    kept: [Block; 2],
}

impl Blocks {
    fn row(&mut self, row: usize) -> Result<&[[u8; 8]]> {
        let (number, within) = (row / self.rows_per_block, row % self.rows_per_block);
        let (block, row_bytes) = (&mut self.kept[number % 2], 8 * self.width);
        if block.number != Some(number) {
            let (first, bytes) = (row - within, &mut block.bytes);
            let rows = self.rows_per_block.min(self.count - first);
            block.number = None;
            self.file.seek(SeekFrom::Start((first * row_bytes) as u64)).map_err(failure)?;
            self.file.read_exact(&mut bytes[..rows * row_bytes]).map_err(failure)?;
            block.number = Some(number);
        }
        Ok(block.bytes[within * row_bytes..][..row_bytes].as_chunks().0)
    }
}

pub struct Store {
    blocks: Blocks,
    members: Vec<Vec<usize>>,
    gathered: Vec<f64>,
}

impl Rows for Store {
    fn count(&self) -> usize {
        self.blocks.count
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        Ok(f64::from_ne_bytes(self.blocks.row(row)?[0]))
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let values = &self.blocks.row(row)?[1..];
        self.gathered.clear();
        self.gathered.extend(self.members[column].iter().map(|&it| f64::from_ne_bytes(values[it])));
        Ok(&self.gathered)
    }
}
