//! A place in time in a table, and the values there.

use super::table::Table;
use crate::error::{Error, Result};
use crate::time::Dated;

#[derive(Clone, Copy)]
struct Place {
    time: f64,
    /// The last that is not after the time, or else the first.
    row: usize,
}

pub struct Cursor {
    pub table: Table,
    is_linear: bool,
    now: Place,
    /// Where the last step began. No row lies inside a step.
    before: Place,
}

impl Cursor {
    pub fn at(time: f64, table: Table, is_linear: bool) -> Result<Self> {
        let now = Place { time, row: 0 };
        let mut cursor = Self { table, is_linear, now, before: now };
        cursor.jump(time).map(|()| cursor)
    }

    pub fn now(&self) -> f64 {
        self.now.time
    }

    fn next_time(&mut self) -> Result<Option<f64>> {
        let next = self.now.row + 1;
        (next < self.table.rows.count()).then(|| self.table.rows.time(next)).transpose()
    }

    /// The gap to the next row, or 0 at the last.
    pub fn step_length(&mut self) -> Result<f64> {
        let own = self.table.rows.time(self.now.row)?;
        Ok(self.next_time()?.map_or(0.0, |next| next - own))
    }

    pub fn jump(&mut self, time: f64) -> Result<()> {
        let (rows, limit) = (&mut self.table.rows, time + closeness(time));
        let (mut low, mut stride) = (if time < self.now.time { 0 } else { self.now.row }, 1);
        while low + stride < rows.count() && rows.time(low + stride)? <= limit {
            (low, stride) = (low + stride, 2 * stride);
        }
        while stride > 1 {
            stride /= 2;
            if low + stride < rows.count() && rows.time(low + stride)? <= limit {
                low += stride;
            }
        }
        self.now = Place { time, row: low };
        self.before = self.now;
        Ok(())
    }

    /// To the next row, or to `limit` if that comes first. Gives the length of the step.
    pub fn step_towards(&mut self, limit: f64) -> Result<f64> {
        let before = self.now;
        let next = self.next_time()?.filter(|&next| next < limit - closeness(limit));
        self.jump(next.unwrap_or(limit))?;
        self.before = before;
        Ok(self.now.time - before.time)
    }

    pub fn read(&mut self, column: usize, into: &mut [f64]) -> Result<()> {
        self.read_at(self.now, column, into)
    }

    /// The value that stands for the last step: its mean, or else the extreme that it led to.
    pub fn read_step(&mut self, column: usize, is_mean: bool, into: &mut [f64]) -> Result<()> {
        self.check_range(self.before.time)?;
        self.check_range(self.now.time)?;
        let middle = Place { time: self.before.time.midpoint(self.now.time), ..self.before };
        self.read_at(if is_mean || !self.is_linear { middle } else { self.now }, column, into)
    }

    fn read_at(
        &mut self,
        Place { time, row }: Place,
        column: usize,
        into: &mut [f64],
    ) -> Result<()> {
        self.check_range(time)?;
        let rows = &mut self.table.rows;
        into.copy_from_slice(rows.values(column, row)?);
        if self.is_linear && row + 1 < rows.count() {
            let (earlier, later) = (rows.time(row)?, rows.time(row + 1)?);
            if time - earlier > closeness(time) {
                for (value, next) in into.iter_mut().zip(rows.values(column, row + 1)?) {
                    *value += (next - *value) * (time - earlier) / (later - earlier);
                }
            }
        }
        Ok(())
    }

    fn check_range(&self, time: f64) -> Result<()> {
        let [first, last] = self.table.range;
        if (first - closeness(time)..=last + closeness(time)).contains(&time) {
            return Ok(());
        }
        let [time, first, last] = [time, first, last].map(|time| Dated(time, self.table.epoch));
        Err(Error::invalid(format!(
            "there is no value at {time} on its clock: the series is from {first} to {last}. Extend \
             it, or shorten the run"
        )))
    }
}

/// A clock that is a rounding short of a row has reached it.
fn closeness(time: f64) -> f64 {
    1e-7 + 8.0 * f64::EPSILON * time.abs()
}
