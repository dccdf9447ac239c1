//! What settings do to the rows of a table of any format.

use super::options::Options;
use super::table::{Rows, Table};
use crate::error::Result;

/// Rows whose declared codes for a gap are missing values.
struct WithGaps {
    rows: Box<dyn Rows>,
    options: Options,
    values: Vec<f64>,
}

impl Rows for WithGaps {
    fn count(&self) -> usize {
        self.rows.count()
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        self.rows.time(row)
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let masked = |&value: &f64| if self.options.is_gap_code(value) { f64::NAN } else { value };
        self.values.clear();
        self.values.extend(self.rows.values(column, row)?.iter().map(masked));
        Ok(&self.values)
    }
}

pub fn with_gaps(table: Table, options: &Options) -> Table {
    if options.missing_values.is_none() {
        return table;
    }
    let rows = WithGaps { rows: table.rows, options: options.clone(), values: Vec::new() };
    Table { rows: Box::new(rows), ..table }
}

/// Rows with one more time before or after them, whose values may belong to another of the times.
struct Retimed {
    rows: Box<dyn Rows>,
    before: Option<f64>,
    after: Option<f64>,
    /// The number of rows at the start whose values are not used.
    skipped: usize,
}

impl Rows for Retimed {
    fn count(&self) -> usize {
        self.rows.count() + usize::from(self.before.is_some()) + usize::from(self.after.is_some())
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        match (self.before, self.after) {
            (Some(time), _) if row == 0 => Ok(time),
            (_, Some(time)) if row + 1 == self.count() => Ok(time),
            _ => self.rows.time(row - usize::from(self.before.is_some())),
        }
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        self.rows.values(column, (row + self.skipped).min(self.rows.count() - 1))
    }
}

/// Makes each row hold for the interval that ends at its time. The first interval is as long as the
/// second. A table without dates starts with the master, so its first interval lies before the run.
pub fn backward(mut table: Table) -> Result<Table> {
    if table.rows.count() < 2 {
        return Ok(table);
    }
    let (first, second) = (table.rows.time(0)?, table.rows.time(1)?);
    let before = table.epoch.map(|_| first - (second - first));
    let rows =
        Retimed { rows: table.rows, before, after: None, skipped: usize::from(before.is_none()) };
    Ok(Table { rows: Box::new(rows), range: [before.unwrap_or(first), table.range[1]], ..table })
}

/// Makes the last row hold for as long as the one before it, if the table ends at that row.
pub fn holding_last_row(mut table: Table) -> Result<Table> {
    if !table.ends_at_last_row()? {
        return Ok(table);
    }
    let [first, last] = table.range;
    let end = last + (last - table.rows.time(table.rows.count() - 2)?);
    let rows = Retimed { rows: table.rows, before: None, after: Some(end), skipped: 0 };
    Ok(Table { rows: Box::new(rows), range: [first, end], ..table })
}
