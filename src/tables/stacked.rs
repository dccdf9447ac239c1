//! The files of many instances as one table. Each file is read once, and its numbers are kept in one temporary
//! file, so that none stays open.

use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use tempfile::SpooledTempFile;

use super::Contents;
use super::csv::store::{MOST_BYTES_IN_MEMORY, failure};
use super::joined::{match_columns, seconds_between};
use super::table::Rows;
use crate::error::{Error, Result};
use crate::memory;
use crate::time::Dated;

/// The values that a block has for all instances together, unless that leaves fewer than the next for each.
const BLOCK_VALUES: usize = 1 << 19;
const LEAST_VALUES_EACH: usize = 64;
/// Times that differ by less than this many seconds are the same.
const TOLERANCE: f64 = 1e-6;
const TASK: &str = "reading the instances' files";

/// Takes the file of one instance after the other. All must fit a reference file, which sets the times.
pub struct Stack {
    reference: Contents,
    reference_path: PathBuf,
    times: Vec<f64>,
    /// Where the values of each column are in one instance's row.
    spans: Vec<Range<usize>>,
    width: usize,
    file: BufWriter<SpooledTempFile>,
    instances: usize,
}

impl Stack {
    pub fn new(mut reference: Contents, path: &Path) -> Result<Self> {
        let (table, mut width) = (&mut reference.table, 0);
        memory::ensure_room(8 * table.rows.count(), TASK)?;
        let times =
            (0..table.rows.count()).map(|row| table.rows.time(row)).collect::<Result<_>>()?;
        let counts = table
            .columns
            .iter()
            .map(|it| if it.fault.is_none() { it.shape.iter().product() } else { 0 });
        let spans = counts.map(|count: usize| {
            width += count;
            width - count..width
        });
        let (spans, file) =
            (spans.collect(), BufWriter::new(SpooledTempFile::new(MOST_BYTES_IN_MEMORY)));
        reference.warnings.clear();
        Ok(Self { reference, reference_path: path.into(), times, spans, width, file, instances: 0 })
    }

    /// A file may begin later or end earlier than the reference. Its values are missing there.
    pub fn push(&mut self, contents: Contents, path: &Path) -> Result<()> {
        let (Contents { mut table, interpolation, warnings }, reference) =
            (contents, &mut self.reference);
        warnings.iter().for_each(|warning| warning!("{warning}"));
        if interpolation != reference.interpolation {
            let problem =
                "its interpolation is not that of the other files. Give all instances the same";
            return Err(Error::invalid(problem).at(path.display()));
        }
        let shift = seconds_between(&table, reference.table.epoch, path)?;
        let places = match_columns(&mut reference.table.columns, &table, path);
        let mut row = 0;
        while row < table.rows.count() && table.rows.time(row)? + shift < self.times[0] - TOLERANCE
        {
            row += 1;
        }
        for &time in &self.times {
            let own = (row < table.rows.count())
                .then(|| table.rows.time(row))
                .transpose()?
                .map(|it| it + shift);
            let has_row = own.is_some_and(|own| (own - time).abs() <= TOLERANCE);
            if let Some(own) = own.filter(|&own| !has_row && (row > 0 || own < time)) {
                let [own, time] = [own, time].map(|it| Dated(it, reference.table.epoch));
                let other = self.reference_path.display();
                let problem = format!(
                    "it has a row at {own} where {other} has one at {time}. Give all instances' files the same times"
                );
                return Err(Error::invalid(problem).at(path.display()));
            }
            for ((column, span), &place) in
                reference.table.columns.iter().zip(&self.spans).zip(&places)
            {
                let is_known = has_row && column.fault.is_none();
                let values = if is_known { table.rows.values(place, row)? } else { &[] };
                for index in 0..span.len() {
                    let value = values.get(index).unwrap_or(&f64::NAN);
                    self.file.write_all(&value.to_ne_bytes()).map_err(failure)?;
                }
            }
            row += usize::from(has_row);
        }
        self.instances += 1;
        Ok(())
    }

    /// Each column has a first dimension of the instances.
    pub fn finish(self) -> Result<Contents> {
        let Self { mut reference, times, spans, width, instances, .. } = self;
        let file = self.file.into_inner().map_err(|error| failure(error.into_error()))?;
        let values_each = (BLOCK_VALUES / instances).max(LEAST_VALUES_EACH);
        let rows_per_block = (values_each / width.max(1)).clamp(1, times.len());
        let block = || {
            memory::zeros(rows_per_block * width * instances, TASK)
                .map(|values| Block { number: None, values })
        };
        let (blocks, bytes) =
            ([block()?, block()?], memory::zeros(8 * rows_per_block * width, TASK)?);
        reference.table.columns.iter_mut().for_each(|column| column.shape.insert(0, instances));
        reference.table.rows = Box::new(Stacked {
            file,
            times,
            spans,
            width,
            instances,
            rows_per_block,
            blocks,
            bytes,
        });
        Ok(reference)
    }
}

/// Consecutive rows, by row, column and instance.
struct Block {
    number: Option<usize>,
    values: Vec<f64>,
}

struct Stacked {
    /// By instance, row and column.
    file: SpooledTempFile,
    times: Vec<f64>,
    spans: Vec<Range<usize>>,
    width: usize,
    instances: usize,
    rows_per_block: usize,
    /// Two are kept, since interpolation may need a row of each.
    blocks: [Block; 2],
    /// One instance's part of a block, as it is read.
    bytes: Vec<u8>,
}

impl Stacked {
    #[cold]
    fn load(&mut self, number: usize) -> Result<()> {
        let (width, instances, block) = (self.width, self.instances, &mut self.blocks[number % 2]);
        let first = number * self.rows_per_block;
        let bytes =
            &mut self.bytes[..8 * width * self.rows_per_block.min(self.times.len() - first)];
        block.number = None;
        for instance in 0..instances {
            let start =
                8 * width as u64 * (instance as u64 * self.times.len() as u64 + first as u64);
            self.file
                .seek(SeekFrom::Start(start))
                .and_then(|_| self.file.read_exact(bytes))
                .map_err(failure)?;
            for (own, all) in
                bytes.as_chunks().0.chunks(width).zip(block.values.chunks_mut(width * instances))
            {
                for span in &self.spans {
                    let slots = &mut all[span.start * instances + instance * span.len()..];
                    slots
                        .iter_mut()
                        .zip(&own[span.clone()])
                        .for_each(|(slot, &it)| *slot = f64::from_ne_bytes(it));
                }
            }
        }
        block.number = Some(number);
        Ok(())
    }
}

impl Rows for Stacked {
    fn count(&self) -> usize {
        self.times.len()
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        Ok(self.times[row])
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let (number, within) = (row / self.rows_per_block, row % self.rows_per_block);
        if self.blocks[number % 2].number != Some(number) {
            self.load(number)?;
        }
        let (span, values) = (&self.spans[column], &self.blocks[number % 2].values);
        Ok(&values[(within * self.width + span.start) * self.instances..]
            [..span.len() * self.instances])
    }
}
