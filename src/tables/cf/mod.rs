//! The variables of a NetCDF file that change over time.

mod axis;
mod blocks;
pub mod ids;
mod records;

use std::path::Path;

use netcdf_reader::NcVariable;

use self::axis::Scale;
use self::blocks::{BlockReader, width_of};
use self::records::{Records, TimeReader};
use super::options::Options;
use super::table::{Column, Table};
use super::{Contents, exchange_log, ngen};
use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, MOST_VALUES, holds_numbers, shape_of};
use crate::time::Date;

pub fn read(path: &Path, options: &Options) -> Result<Contents> {
    let file = Dataset::open(path)?;
    let (time, is_log) = (axis::time_variable(&file)?, exchange_log::is_log(&file));
    let time_axis = time.ndim() - 1;
    let (dimension, count) = (&time.dimensions[time_axis].name, shape_of(time)[time_axis]);
    if shape_of(time).contains(&0) {
        return Err(file.error("it has no records. Check that it is the right file"));
    }
    let reader_of = |variable| -> Result<_> {
        let scale = Scale::of(&file, time, variable, options)?;
        Ok(TimeReader { numbers: BlockReader::new(variable, time_axis, 1), scale })
    };
    let bounds = time.text("bounds").and_then(|name| file.variable_near(time, &name));
    let used_bounds = bounds.filter(|bounds| !options.is_linear && shape_of(bounds) == [count, 2]);
    let mut times = reader_of(used_bounds.unwrap_or(time))?;
    let gaps = times.find_gaps(&file, count, is_log)?;

    let other_times = axis::times_of_other_groups(&file, time);
    let in_groups = file.variables_in_groups().iter();
    let in_groups = in_groups.filter(|it| !axis::has_other_time(it, time, &other_times));
    let series = file.variables().iter().chain(in_groups).filter_map(|variable| {
        let axis = variable.dimensions.iter().position(|it| it.name == *dimension)?;
        let is_time = [Some(time), bounds].iter().flatten().any(|it| it.name == variable.name);
        (holds_numbers(variable) && !is_time).then_some((variable, axis))
    });
    let series: Vec<_> = series.collect();
    let widths = series.iter().map(|&(variable, axis)| width_of(variable, axis));
    let all_widths = widths.fold(0, usize::saturating_add);
    let readers = series.iter().map(|&(it, axis)| BlockReader::new(it, axis, all_widths)).collect();
    let is_stamp_unclear = used_bounds.is_none() && options.interpolation.is_none();
    let mut columns: Vec<_> =
        series.iter().map(|&(it, axis)| column_of(&file, it, axis, is_stamp_unclear)).collect();
    if is_log {
        exchange_log::name_by_sources(&mut columns, series.iter().map(|(variable, _)| *variable));
    }
    let mut is_at_end: Vec<_> =
        series.iter().map(|(variable, _)| time_method(variable) == "point").collect();
    let has_instants = used_bounds.is_some() && is_at_end.contains(&true);
    if !has_instants || !is_stamped_at_end(&file, &mut reader_of(time)?, &mut times, count)? {
        is_at_end.clear();
    }
    let mut warnings = Vec::from_iter(other_times.first().map(|other| {
        let problem = format_args!(
            "is the time axis, so groups with another, such as {}, are not read. To use one, copy it to \
             a file of its own with ncks -G : -g NAME",
            Quoted(&other.name)
        );
        file.error_about(time, problem)
    }));
    if axis::is_forecast_start(time) {
        let problem = "says when each forecast was made, and is used as the time of its values. \
                       Give the file an axis with the standard_name time";
        warnings.push(file.error_about(time, problem));
    }

    let since = times.scale.since;
    let mut records =
        Records { file, count, times, shift: 0.0, gaps, readers, is_at_end, missing: Vec::new() };
    let epoch = epoch(&mut records, options)?;
    records.shift = since.zip(epoch).map_or(0.0, |(since, epoch)| since.seconds_since(epoch));
    let (first, last) = (records.seconds(0, false)?, records.seconds(count - 1, true)?);
    let last = if is_log { end_of_log(&mut records, last)? } else { last };
    let logged_start = is_log.then(|| run_time(&records, "run_start").unwrap_or(first).min(first));
    let table =
        Table { rows: Box::new(records), columns, epoch, range: [first, last], logged_start };
    Ok(Contents { table, interpolation: None, warnings })
}

/// Whether the time of each record is the end of its bounds.
fn is_stamped_at_end(
    file: &Dataset,
    times: &mut TimeReader,
    bounds: &mut TimeReader,
    count: usize,
) -> Result<bool> {
    let shift = times
        .scale
        .since
        .zip(bounds.scale.since)
        .map_or(0.0, |(own, of_bounds)| own.seconds_since(of_bounds));
    for record in 0..count {
        let [start, end] = [false, true].map(|is_end| bounds.seconds(file, record, is_end));
        let time = times.seconds(file, record, false)? + shift;
        if time != end? || time == start? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The start or the end of the run in an exchange log, by the name of its attribute.
fn run_time(records: &Records, attribute: &str) -> Option<f64> {
    Some(records.file.text(attribute)?.parse::<f64>().ok()? + records.shift)
}

/// The `last` record of a log holds for one more interval at most: its run may have failed there.
fn end_of_log(records: &mut Records, last: f64) -> Result<f64> {
    let previous =
        records.count.checked_sub(2).map(|record| records.seconds(record, false)).transpose()?;
    let next = previous.map(|previous| last + (last - previous));
    let end = run_time(records, "run_end").into_iter().chain(next).reduce(f64::min);
    Ok(end.unwrap_or(last).max(last))
}

/// The date of time 0 on the table's clock.
fn epoch(records: &mut Records, options: &Options) -> Result<Option<Date>> {
    let first = records.seconds(0, false)?;
    let Some(since) = records.times.scale.since else { return Ok(options.reference) };
    let Some(reference) = options.reference else {
        let is_log = exchange_log::is_log(&records.file);
        return Ok(Some(if is_log { since } else { since.after(first.floor()) }));
    };
    if !since.after(first).agrees_with(reference.calendar) {
        return Err(records.file.error(format_args!(
            "it has the {} calendar, and its <referenceTime> the {} one. Make them the same",
            since.calendar, reference.calendar
        )));
    }
    Ok(Some(reference))
}

/// How a variable says that its values were taken over time, by CF or by GRIB. Empty if it does not.
fn time_method(variable: &NcVariable) -> String {
    let methods = variable.text("cell_methods").unwrap_or_default();
    let after_time = methods.split_whitespace().skip_while(|word| !word.ends_with("time:"));
    let by_cf = after_time.into_iter().find(|word| !word.ends_with(':')).map(str::to_owned);
    by_cf.or(variable.text("GRIB_stepType")).unwrap_or_default()
}

fn column_of(file: &Dataset, variable: &NcVariable, axis: usize, is_stamp_unclear: bool) -> Column {
    let (mut shape, width) = (shape_of(variable), width_of(variable, axis));
    shape.remove(axis);
    let problem = format_args!("has {width} values at a time, not 1 to {MOST_VALUES}");
    let fault = (width == 0 || width > MOST_VALUES).then(|| file.error_about(variable, problem));
    let names = [variable.name.clone()].into_iter().chain(variable.text("standard_name")).collect();
    let units = variable
        .text("units")
        .or(ngen::units_of(&variable.name).map(Into::into))
        .unwrap_or_default();
    let is_of_interval = !matches!(&*time_method(variable), "" | "point" | "instant");
    let problem = "is for an interval, and no bounds say which. Each value is used after its time. If it is for \
                   the interval that ends then, as in ERA5, add <setting key=\"interpolation\" \
                   value=\"backward\"/>, and else \"hold\"";
    let warnings = Vec::from_iter(
        (is_stamp_unclear && is_of_interval).then(|| file.error_about(variable, problem)),
    );
    Column { names, units, shape, fault, warnings, ..Column::default() }
}
