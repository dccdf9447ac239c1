//! Reading a table's values at a time that moves, between its rows too.

use super::table::{Column, Table};
use crate::error::{Error, Result};
use crate::time::Dated;
use crate::values::direction;

#[derive(Clone, Copy)]
struct Position {
    time: f64,
    /// The last row that is not after `time`, or else the first row.
    row: usize,
}

pub struct Cursor {
    pub table: Table,
    is_linear: bool,
    /// For each column, whether it holds directions.
    directions: Vec<bool>,
    now: Position,
    /// Where the last step began. Steps end at rows, so no row lies inside one.
    before: Position,
}

impl Cursor {
    pub fn at(time: f64, table: Table, is_linear: bool) -> Result<Self> {
        let now = Position { time, row: 0 };
        let directions = table.columns.iter().map(Column::is_direction).collect();
        let mut cursor = Self { table, is_linear, directions, now, before: now };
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

    /// Moves to `time`. Its row is found by an exponential search, which is fast for a short move.
    pub fn jump(&mut self, time: f64) -> Result<()> {
        let (rows, limit) = (&mut self.table.rows, time + tolerance(time));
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
        self.now = Position { time, row: low };
        self.before = self.now;
        Ok(())
    }

    /// Moves to the next row, or to `limit` if that comes first. Returns the length of the step.
    pub fn step_towards(&mut self, limit: f64) -> Result<f64> {
        let before = self.now;
        let next = self.next_time()?.filter(|&next| next < limit - tolerance(limit));
        self.jump(next.unwrap_or(limit))?;
        self.before = before;
        Ok(self.now.time - before.time)
    }

    pub fn read(&mut self, column: usize, into: &mut [f64]) -> Result<()> {
        self.read_at(self.now, column, into)
    }

    /// Reads the last step's mean or, for a minimum or maximum, the value that the step ends with.
    pub fn read_step(&mut self, column: usize, is_mean: bool, into: &mut [f64]) -> Result<()> {
        self.check_range(self.before.time)?;
        self.check_range(self.now.time)?;
        let middle = Position { time: self.before.time.midpoint(self.now.time), ..self.before };
        self.read_at(if is_mean || !self.is_linear { middle } else { self.now }, column, into)
    }

    fn read_at(&mut self, position: Position, column: usize, into: &mut [f64]) -> Result<()> {
        let Position { time, row } = position;
        self.check_range(time)?;
        let rows = &mut self.table.rows;
        into.copy_from_slice(rows.values(column, row)?);
        if self.is_linear && row + 1 < rows.count() {
            let (earlier, later) = (rows.time(row)?, rows.time(row + 1)?);
            if time - earlier > tolerance(time) {
                for (value, next) in into.iter_mut().zip(rows.values(column, row + 1)?) {
                    let turned = || {
                        direction::across_north(*value, *next, (time - earlier) / (later - earlier))
                    };
                    let turned = self.directions[column].then(turned).flatten();
                    *value = turned
                        .unwrap_or(*value + (next - *value) * (time - earlier) / (later - earlier));
                }
            }
        }
        Ok(())
    }

    fn check_range(&self, time: f64) -> Result<()> {
        let [first, last] = self.table.range;
        if (first - tolerance(time)..=last + tolerance(time)).contains(&time) {
            return Ok(());
        }
        let [time, first, last] = [time, first, last].map(|time| Dated(time, self.table.epoch));
        Err(Error::invalid(format!(
            "there is no value at {time} on its clock: the series is from {first} to {last}. Extend \
             it, or shorten the run"
        )))
    }
}

/// The tolerance at this time: a clock that is only a rounding error short of a row has reached it.
fn tolerance(time: f64) -> f64 {
    1e-7 + 8.0 * f64::EPSILON * time.abs()
}
