//! A table of text, as people and spreadsheets save it. It is read whole.

mod layout;
mod numbers;
mod sheet;
mod times;

use std::collections::HashMap;
use std::path::Path;

use layout::{Heading, Layout};
use numbers::Numbers;
use sheet::Sheet;
use times::Times;

use super::options::Options;
use super::table::{Column, Rows, Table};
use crate::error::{Quoted, Result};
use crate::memory;
use crate::text::lines;

/// For a column's heading, names and counters, without its values.
const BYTES_PER_COLUMN: usize = 1024;
/// The header is taken to be among these.
const FIRST_LINES: usize = 100;

struct Cells {
    times: Vec<f64>,
    columns: Vec<Vec<f64>>,
}

impl Rows for Cells {
    fn count(&self) -> usize {
        self.times.len()
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        Ok(self.times[row])
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        Ok(&self.columns[column][row..=row])
    }
}

pub fn read(path: &Path, options: &Options) -> Result<Table> {
    let sheet = Sheet::read(path)?;
    let cells =
        lines(&sheet.text).take(FIRST_LINES).map(|line| line.split([',', ';', '\t']).count());
    memory::ensure_room(cells.max().unwrap_or(0) * BYTES_PER_COLUMN, numbers::READING)
        .map_err(|error| error.at(&sheet.name))?;
    let layout = Layout::find(&sheet)?;
    let mut times = Times::new(&sheet, &layout, options)?;
    let mut numbers: Vec<_> = layout.values().iter().map(|_| Numbers::default()).collect();
    let mut rows = layout.rows(&sheet);
    while let Some(row) = rows.next() {
        times.add(&row)?;
        for (index, column) in numbers.iter_mut().enumerate() {
            column.add(&row, layout.time_columns + index).map_err(|error| error.at(&sheet.name))?;
        }
        let width = layout.headings.len();
        if let Some(extra) = (width..row.len()).find(|&index| !row.cell(index).is_empty()) {
            return Err(sheet.fault(row.place(extra), format_args!(
                "{} stands beyond the {width} columns of the header. Name its column, or check for a \
                 decimal comma without quotes",
                Quoted(row.cell(extra))
            )));
        }
    }
    let marks = numbers::Marks::of(numbers.iter().chain([&times.numbers]), &layout, options);
    let (times, epoch) = times.finish(&marks)?;
    let (mut columns, mut values, mut seen) = (Vec::<Column>::new(), Vec::new(), HashMap::new());
    for (heading, numbers) in layout.values().iter().zip(numbers) {
        let settled = numbers.settle(&marks, &sheet);
        let Heading { name, units, whole, place } = heading;
        if let Some(first) = seen.insert(whole, columns.len()) {
            let message = format_args!("two columns are named {}. Rename one", Quoted(whole));
            columns[first].fault = Some(sheet.fault(*place, message));
        }
        let is_shared = layout.has_namesake(heading);
        let names =
            [name, whole].into_iter().skip(usize::from(is_shared)).filter(|it| !it.is_empty());
        let fault = settled.as_ref().err().cloned();
        columns.push(Column {
            names: names.cloned().collect(),
            units: units.clone(),
            fault,
            ..Column::default()
        });
        values.push(settled.unwrap_or_default());
    }
    let range = [times[0], times[times.len() - 1]];
    Ok(Table {
        rows: Box::new(Cells { times, columns: values }),
        columns,
        epoch,
        range,
        logged_start: None,
    })
}
