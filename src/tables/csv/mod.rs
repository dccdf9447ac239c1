//! Reading a CSV table as people and spreadsheets save it. It is read whole.

mod layout;
mod numbers;
mod sheet;
mod times;

use std::collections::{HashMap, HashSet};
use std::path::Path;

use layout::{Heading, Layout};
use numbers::{Marks, Numbers};
use sheet::Sheet;
use times::Times;

use super::options::Options;
use super::table::{Column, Rows, Table};
use crate::error::{Quoted, Result};
use crate::memory;
use crate::text::lines;

/// The memory for a column's heading, names and counters, without its values.
const BYTES_PER_COLUMN: usize = 1024;
/// The number of columns is estimated from this many lines, for the check on memory.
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
    read_rows(&sheet, &layout, &mut times, &mut numbers)?;
    let all_numbers: Vec<_> = numbers.iter().chain([&times.numbers]).collect();
    let marks = Marks::of(&all_numbers, layout.delimiter, options);
    let (times, epoch) = times.finish(&marks)?;
    let values: Vec<_> = numbers.into_iter().map(|column| column.finish(&marks, &sheet)).collect();
    let columns = describe_columns(&sheet, &layout, &values);
    let range = [times[0], times[times.len() - 1]];
    let cells =
        Cells { times, columns: values.into_iter().map(Result::unwrap_or_default).collect() };
    Ok(Table { rows: Box::new(cells), columns, epoch, range, logged_start: None })
}

fn read_rows(sheet: &Sheet, layout: &Layout, times: &mut Times, all: &mut [Numbers]) -> Result<()> {
    let (mut rows, width) = (layout.rows(sheet), layout.headings.len());
    while let Some(row) = rows.next() {
        times.add(&row)?;
        for (index, column) in all.iter_mut().enumerate() {
            column.add(&row, layout.time_columns + index).map_err(|error| error.at(&sheet.name))?;
        }
        if let Some(extra) = (width..row.len()).find(|&index| !row.cell(index).is_empty()) {
            return Err(sheet.error(row.position(extra), format_args!(
                "{} stands beyond the {width} columns of the header. Name its column, or check for a \
                 decimal comma without quotes",
                Quoted(row.cell(extra))
            )));
        }
    }
    Ok(())
}

fn describe_columns(sheet: &Sheet, layout: &Layout, values: &[Result<Vec<f64>>]) -> Vec<Column> {
    // Columns that share a name, as `level (up)` and `level (down)` do, go by their whole headings.
    let mut distinct = HashSet::new();
    let all_names = layout.headings.iter().map(|heading| &heading.name);
    let repeated: HashSet<_> = all_names.filter(|&name| !distinct.insert(name)).collect();
    let (mut columns, mut seen) = (Vec::<Column>::new(), HashMap::new());
    for (heading, values) in layout.values().iter().zip(values) {
        let Heading { name, units, whole, position } = heading;
        if let Some(first) = seen.insert(whole, columns.len()) {
            let message = format_args!("two columns are named {}. Rename one", Quoted(whole));
            columns[first].fault = Some(sheet.error(*position, message));
        }
        let names = if repeated.contains(name) { vec![whole] } else { vec![name, whole] };
        let names = names.into_iter().filter(|name| !name.is_empty()).cloned().collect();
        let fault = values.as_ref().err().cloned();
        columns.push(Column { names, units: units.clone(), fault, ..Column::default() });
    }
    columns
}
