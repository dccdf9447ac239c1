//! The records of a NetCDF file as the rows of a table.
//!
//! A record with bounds holds between them. So a gap between two records is a row of its own, of missing
//! values, and so may be the end of the last record.

use super::axis::{Scale, is_ngen_time};
use super::blocks::BlockReader;
use crate::error::Result;
use crate::netcdf::Dataset;
use crate::tables::table::Rows;
use crate::time::Dated;

/// The times of the records, or the bounds of their intervals.
pub struct TimeReader {
    pub numbers: BlockReader,
    pub scale: Scale,
}

impl TimeReader {
    /// In seconds on its scale: the start of a record, or else its end. Without bounds they are the same.
    #[inline]
    pub fn seconds(&mut self, file: &Dataset, record: usize, is_end: bool) -> Result<f64> {
        let numbers = self.numbers.row(file, record)?;
        let number = numbers[if is_end { numbers.len() - 1 } else { 0 }];
        self.scale.seconds(number).map_err(|problem| self.refuse(file, record, problem))
    }

    #[cold]
    fn refuse(&self, file: &Dataset, record: usize, problem: &str) -> crate::error::Error {
        let remedy = "Give each record a time, in rising order";
        file.error_about(
            &self.numbers.variable,
            format_args!("{problem} in record {}. {remedy}", record + 1),
        )
    }

    /// Checks that the times rise, and returns the rows that are gaps. In a log a time may repeat, as a
    /// coupler can exchange twice.
    pub fn find_gaps(&mut self, file: &Dataset, count: usize, is_log: bool) -> Result<Vec<usize>> {
        let (mut gaps, mut last_start, mut last_end) =
            (Vec::new(), f64::NEG_INFINITY, f64::NEG_INFINITY);
        let is_ngen = is_ngen_time(&self.numbers.variable);
        for record in 0..count {
            let (start, end) =
                (self.seconds(file, record, false)?, self.seconds(file, record, true)?);
            if start < last_start || (start == last_start && !is_log) {
                let [now, before] = [start, last_start].map(|time| Dated(time, self.scale.since));
                return Err(self.refuse(file, record, &format!("is {now}, not after {before}")));
            } else if is_ngen && self.numbers.row(file, record)?.windows(2).any(|it| it[0] != it[1])
            {
                return Err(self.refuse(file, record, "differs between the catchments"));
            } else if end < start {
                return Err(self.refuse(file, record, "ends before it starts"));
            }
            // Some files end a day at 23:59 or at 23:59:59.
            if last_end > last_start && start - last_end > 60f64.min(0.02 * (last_end - last_start))
            {
                gaps.push(record + gaps.len());
            }
            (last_start, last_end) = (start, end);
        }
        Ok(gaps)
    }
}

pub struct Records {
    pub file: Dataset,
    pub count: usize,
    pub times: TimeReader,
    /// The seconds to add to a time in the file to get it on the table's clock.
    pub shift: f64,
    pub gaps: Vec<usize>,
    pub readers: Vec<BlockReader>,
    /// The columns that hold an instant at the end of each record's bounds, and so begin to hold only then.
    /// If there are any, the end of the last record is a row. Empty if there are none.
    pub is_at_end: Vec<bool>,
    pub missing: Vec<f64>,
}

impl Records {
    /// The last record that has started by a row, and whether it has ended by then.
    #[inline]
    fn record_of(&self, row: usize) -> (usize, bool) {
        let gaps = self.gaps.partition_point(|&gap| gap <= row);
        let is_gap = gaps > 0 && self.gaps[gaps - 1] == row;
        ((row - gaps).min(self.count - 1), is_gap || row - gaps == self.count)
    }

    pub fn seconds(&mut self, record: usize, is_end: bool) -> Result<f64> {
        Ok(self.times.seconds(&self.file, record, is_end)? + self.shift)
    }
}

impl Rows for Records {
    fn count(&self) -> usize {
        self.count + self.gaps.len() + usize::from(!self.is_at_end.is_empty())
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        let (record, has_ended) = self.record_of(row);
        self.seconds(record, has_ended)
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let (record, has_ended) = self.record_of(row);
        let record = match self.is_at_end.get(column) {
            Some(true) => record.checked_sub(usize::from(!has_ended)),
            _ => (!has_ended || record + 1 == self.count).then_some(record),
        };
        let reader = &mut self.readers[column];
        let Some(record) = record else {
            self.missing.resize(reader.width.max(self.missing.len()), f64::NAN);
            return Ok(&self.missing[..reader.width]);
        };
        reader.row(&self.file, record)
    }
}
