//! Reading one variable a few records at a time.

use netcdf_reader::NcVariable;

use crate::error::Result;
use crate::netcdf::{Dataset, Packing, shape_of};

/// The most values in a block of one variable, and in one block of every variable together.
const BLOCK_VALUES: usize = 1 << 14;
const ALL_BLOCK_VALUES: usize = 1 << 20;

/// Consecutive rows of one variable.
#[derive(Default)]
struct Block {
    number: Option<usize>,
    values: Vec<f64>,
}

/// A variable that is read in blocks. Two are kept, since interpolation may need a row of each.
pub struct BlockReader {
    pub variable: NcVariable,
    packing: Packing,
    /// The index of time among the variable's dimensions.
    axis: usize,
    pub width: usize,
    rows_per_block: usize,
    blocks: [Block; 2],
}

impl BlockReader {
    pub fn new(variable: &NcVariable, axis: usize, all_widths: usize) -> Self {
        let width = width_of(variable, axis).max(1);
        // Where time is not the first dimension, a read visits every station, however few records it is for.
        let least_rows =
            if axis > 0 { (2 * ALL_BLOCK_VALUES / all_widths.max(width)).min(64) } else { 1 };
        let rows_per_block =
            (BLOCK_VALUES / width).min(ALL_BLOCK_VALUES / all_widths.max(1)).max(least_rows).max(1);
        let (packing, blocks) = (Packing::of(variable), Default::default());
        Self { variable: variable.clone(), packing, axis, width, rows_per_block, blocks }
    }

    #[inline]
    pub fn row(&mut self, file: &Dataset, row: usize) -> Result<&[f64]> {
        let (number, within) = (row / self.rows_per_block, row % self.rows_per_block);
        if self.blocks[number % 2].number != Some(number) {
            let values = self.load(file, row - within)?;
            self.blocks[number % 2] = Block { number: Some(number), values };
        }
        Ok(&self.blocks[number % 2].values[within * self.width..][..self.width])
    }

    #[cold]
    fn load(&self, file: &Dataset, first: usize) -> Result<Vec<f64>> {
        let shape = shape_of(&self.variable);
        let mut ranges: Vec<_> = shape.iter().map(|&length| 0..length).collect();
        ranges[self.axis] = first..shape[self.axis].min(first + self.rows_per_block);
        let mut values = file.read_part(&self.variable, &ranges)?;
        self.packing.unpack(&mut values);
        let (rows, inner) = (ranges[self.axis].len(), shape[self.axis + 1..].iter().product());
        if inner == self.width || rows == 1 {
            return Ok(values);
        }
        let by_row = (0..rows).flat_map(|row| values.chunks(inner).skip(row).step_by(rows));
        Ok(by_row.flatten().copied().collect())
    }
}

/// The number of values that a variable has at one time.
pub fn width_of(variable: &NcVariable, axis: usize) -> usize {
    let others = shape_of(variable).into_iter().enumerate().filter(|&(other, _)| other != axis);
    others.fold(1, |width, (_, length)| width.saturating_mul(length))
}
