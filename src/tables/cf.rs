//! The variables of a NetCDF file that change over time, read a few records at a time.

use std::path::Path;

use netcdf_reader::{NcType, NcVariable};

use super::exchange_log;
use super::options::Options;
use super::table::{Column, Rows, Table, TimeUnits};
use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, MOST_VALUES, Packing, holds_numbers, shape_of};
use crate::time::{Calendar, Date, Dated};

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
struct BlockReader {
    variable: NcVariable,
    packing: Packing,
    /// The index of time among the variable's dimensions.
    axis: usize,
    width: usize,
    rows_per_block: usize,
    blocks: [Block; 2],
}

impl BlockReader {
    fn new(variable: &NcVariable, axis: usize, all_widths: usize) -> Self {
        let width = width_of(variable, axis).max(1);
        let rows_per_block =
            (BLOCK_VALUES / width).min(ALL_BLOCK_VALUES / all_widths.max(1)).max(1);
        let (packing, blocks) = (Packing::of(variable), Default::default());
        Self { variable: variable.clone(), packing, axis, width, rows_per_block, blocks }
    }

    #[inline]
    fn row(&mut self, file: &Dataset, row: usize) -> Result<&[f64]> {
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
fn width_of(variable: &NcVariable, axis: usize) -> usize {
    let others = shape_of(variable).into_iter().enumerate().filter(|&(other, _)| other != axis);
    others.fold(1, |width, (_, length)| width.saturating_mul(length))
}

struct Records {
    file: Dataset,
    count: usize,
    /// The times, or the bounds of their intervals.
    times: BlockReader,
    units: TimeUnits,
    /// The seconds to add to a time in the file to get it on the table's clock.
    shift: f64,
    readers: Vec<BlockReader>,
}

impl Records {
    /// The time of a row in seconds. If it has bounds, `pick` chooses between the two.
    fn time_or_bound(&mut self, row: usize, pick: fn(&[f64]) -> Option<&f64>) -> Result<f64> {
        let is_single = self.times.variable.dtype == NcType::Float;
        let epsilon = if is_single { f32::EPSILON.into() } else { 2.0 * f64::EPSILON };
        let time = pick(self.times.row(&self.file, row)?).copied().unwrap_or(f64::NAN);
        Ok(self.units.to_seconds(time, epsilon) + self.shift)
    }

    /// Checks that the times rise. In a log they may repeat, as a coupler can exchange twice.
    fn check_order(&mut self, epoch: Option<Date>, is_log: bool) -> Result<()> {
        let mut previous = f64::NEG_INFINITY;
        for row in 0..self.count {
            let time = self.time(row)?;
            if !(time.is_finite() && (time > previous || (is_log && time == previous))) {
                let (now, before) = (Dated(time, epoch), Dated(previous, epoch));
                let problem = match time.is_finite() {
                    true => format!("is {now}, not after {before}"),
                    false => "is missing".to_owned(),
                };
                let remedy = "Give each record a time, in rising order";
                let problem = format_args!("{problem} in record {}. {remedy}", row + 1);
                return Err(self.file.error_about(&self.times.variable, problem));
            }
            previous = time;
        }
        Ok(())
    }

    /// The start or the end of the run in an exchange log, by the name of its attribute.
    fn run_time(&self, attribute: &str) -> Option<f64> {
        Some(self.file.text(attribute)?.parse::<f64>().ok()? + self.shift)
    }

    /// The `last` record of a log holds for one more interval at most: its run may have failed there.
    fn end_of_log(&mut self, last: f64) -> Result<f64> {
        let previous = self.count.checked_sub(2).map(|row| self.time(row)).transpose()?;
        let next = previous.map(|previous| last + (last - previous));
        let end = self.run_time("run_end").into_iter().chain(next).reduce(f64::min);
        Ok(end.unwrap_or(last).max(last))
    }

    /// The date of time 0 on the table's clock, for a file whose times count from `since`.
    fn epoch(&mut self, since: Option<Date>, options: &Options) -> Result<Option<Date>> {
        let first = self.time(0)?;
        let Some(since) = since else { return Ok(options.reference) };
        let Some(reference) = options.reference else {
            let is_log = exchange_log::is_log(&self.file);
            return Ok(Some(if is_log { since } else { since.after(first.floor()) }));
        };
        if !since.after(first).agrees_with(reference.calendar) {
            return Err(self.file.error(format_args!(
                "it has the {} calendar, and its <referenceTime> the {} one. Make them the same",
                since.calendar, reference.calendar
            )));
        }
        Ok(Some(reference))
    }
}

impl Rows for Records {
    fn count(&self) -> usize {
        self.count
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        self.time_or_bound(row, <[f64]>::first)
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        self.readers[column].row(&self.file, row)
    }
}

/// The variable that looks most like a time axis, and the first of those that look alike.
fn time_variable(file: &Dataset) -> Result<&NcVariable> {
    let likelihood = |variable: &NcVariable| {
        let says = |name, word: &str| variable.text(name).is_some_and(|text| text == word);
        let is_marked = says("axis", "T") || says("standard_name", "time");
        let is_named = variable.name.eq_ignore_ascii_case("time");
        let is_dated = variable.text("units").is_some_and(|units| units.contains(" since "));
        let signs = (variable.is_coordinate_variable(), is_marked, is_named, is_dated);
        (is_marked || is_named || is_dated).then_some(signs)
    };
    let axes = file.variables().iter().rev().filter(|it| it.ndim() == 1 && holds_numbers(it));
    let likeliest = axes.filter(|it| likelihood(it).is_some()).max_by_key(|it| likelihood(it));
    let remedy = "Give its variable units such as \"hours since 2020-01-01\"";
    likeliest.ok_or_else(|| file.error(format_args!("there is no time axis. {remedy}")))
}

fn units_of(file: &Dataset, time: &NcVariable, options: &Options) -> Result<TimeUnits> {
    let named = time.text("calendar").map(|name| Calendar::named(&name)).transpose();
    let named = named.map_err(|problem| file.error(problem))?;
    let calendar = named.unwrap_or(options.calendar());
    let text = options.time_units.clone().or(time.text("units")).unwrap_or_default();
    let Some(units) = TimeUnits::parse(&text, calendar).map_err(|error| file.error(error))? else {
        let (name, text) = (Quoted(&time.name), Quoted(&text));
        let remedy = "Give <timeUnits>, such as \"hours since 2020-01-01\"";
        return Err(file.error(format_args!("the units of {name} are {text}. {remedy}")));
    };
    // A log of a master without a date names 1980, as DIMR's do, and no calendar.
    let is_dated = named.is_some() || options.time_units.is_some() || !exchange_log::is_log(file);
    Ok(TimeUnits { since: units.since.filter(|_| is_dated), ..units })
}

pub fn read(path: &Path, options: &Options) -> Result<Table> {
    let file = Dataset::open(path)?;
    let (time, is_log) = (time_variable(&file)?, exchange_log::is_log(&file));
    let (dimension, count) = (&time.dimensions[0].name, shape_of(time)[0]);
    if count == 0 {
        return Err(file.error("it has no records. Check that it is the right file"));
    }
    let units = units_of(&file, time, options)?;
    let since = units.origin(options.zone.or(Some(0))).map_err(|problem| file.error(problem))?;
    let bounds = time.text("bounds").and_then(|name| file.variable(&name));
    let used_bounds = bounds.filter(|bounds| !options.is_linear && shape_of(bounds) == [count, 2]);
    let times = BlockReader::new(used_bounds.unwrap_or(time), 0, 1);

    let series = file.variables().iter().filter_map(|variable| {
        let axis = variable.dimensions.iter().position(|it| it.name == *dimension)?;
        let is_time = [Some(time), bounds].iter().flatten().any(|it| it.name == variable.name);
        (holds_numbers(variable) && !is_time).then_some((variable, axis))
    });
    let series: Vec<_> = series.collect();
    let widths = series.iter().map(|&(variable, axis)| width_of(variable, axis));
    let all_widths = widths.fold(0, usize::saturating_add);
    let readers = series.iter().map(|&(it, axis)| BlockReader::new(it, axis, all_widths)).collect();
    let mut columns: Vec<_> = series.iter().map(|&(it, axis)| column_of(&file, it, axis)).collect();
    if is_log {
        exchange_log::name_by_sources(&mut columns, series.iter().map(|(variable, _)| *variable));
    }

    let mut records = Records { file, count, times, units, shift: 0.0, readers };
    records.check_order(since, is_log)?;
    let epoch = records.epoch(since, options)?;
    records.shift = since.zip(epoch).map_or(0.0, |(since, epoch)| since.seconds_since(epoch));
    let (first, last) = (records.time(0)?, records.time_or_bound(count - 1, <[f64]>::last)?);
    let last = if is_log { records.end_of_log(last)? } else { last };
    let logged_start = is_log.then(|| records.run_time("run_start").unwrap_or(first).min(first));
    Ok(Table { rows: Box::new(records), columns, epoch, range: [first, last], logged_start })
}

fn column_of(file: &Dataset, variable: &NcVariable, axis: usize) -> Column {
    let (mut shape, width) = (shape_of(variable), width_of(variable, axis));
    shape.remove(axis);
    let problem = format_args!("has {width} values at a time, not 1 to {MOST_VALUES}");
    let fault = (width == 0 || width > MOST_VALUES).then(|| file.error_about(variable, problem));
    let names = [variable.name.clone()].into_iter().chain(variable.text("standard_name")).collect();
    let units = variable.text("units").unwrap_or_default();
    Column { names, units, shape, fault, ..Column::default() }
}
