//! Finding the time axis of a NetCDF file, and turning its numbers into seconds.

use netcdf_reader::{NcType, NcVariable};

use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, holds_numbers};
use crate::tables::exchange_log;
use crate::tables::options::Options;
use crate::tables::table::{Precision, TimeUnits};
use crate::time::{Calendar, Date, Duration, Timestamp};

/// ngen's forcing has the times once for each catchment, counted from 1970.
pub fn is_ngen_time(variable: &NcVariable) -> bool {
    variable.name == "Time" && variable.ndim() == 2 && holds_numbers(variable)
}

/// The time at which a forecast was made, which is not the time that its values are for.
pub fn is_forecast_start(variable: &NcVariable) -> bool {
    variable.text("standard_name").is_some_and(|name| name == "forecast_reference_time")
}

/// How much a variable looks like a time axis. None if it does not.
fn likelihood(variable: &NcVariable) -> Option<impl Ord + use<>> {
    if variable.ndim() != 1 || !holds_numbers(variable) {
        return None;
    }
    let says = |name, word: &str| variable.text(name).is_some_and(|text| text == word);
    let is_marked = says("axis", "T") || says("standard_name", "time");
    let is_named = variable.name.rsplit('/').next()?.eq_ignore_ascii_case("time");
    let is_dated = variable.text("units").is_some_and(|units| units.contains(" since "));
    let signs = (variable.is_coordinate_variable(), is_marked, is_named, is_dated);
    (is_marked || is_named || is_dated).then_some((!is_forecast_start(variable), signs))
}

/// The variable that looks most like a time axis, and the first of those that look alike.
fn likeliest(variables: &[NcVariable]) -> Option<&NcVariable> {
    variables.iter().rev().filter(|it| likelihood(it).is_some()).max_by_key(|it| likelihood(it))
}

/// The time axis of the main group, or else of a group in it.
pub fn time_variable(file: &Dataset) -> Result<&NcVariable> {
    let found = likeliest(file.variables())
        .or_else(|| file.variables().iter().find(|it| is_ngen_time(it)))
        .or_else(|| likeliest(file.variables_in_groups()));
    let remedy = "Give its variable units such as \"hours since 2020-01-01\"";
    found.ok_or_else(|| file.error(format_args!("there is no time axis. {remedy}")))
}

/// The name of the group that a variable is in, with a slash at its end. Empty for the main group.
fn group_of(variable: &NcVariable) -> &str {
    variable.name.trim_end_matches(|letter| letter != '/')
}

/// The time variables that other groups have for themselves.
pub fn times_of_other_groups<'a>(file: &'a Dataset, time: &NcVariable) -> Vec<&'a NcVariable> {
    let groups = file.variables_in_groups().chunk_by(|a, b| group_of(a) == group_of(b));
    let own_times = groups.filter_map(likeliest);
    own_times.filter(|own| group_of(own) != group_of(time)).collect()
}

/// Whether the nearest time variable, from a variable's own group outwards, is one of `others`.
pub fn has_other_time(variable: &NcVariable, time: &NcVariable, others: &[&NcVariable]) -> bool {
    let depth =
        |it: &NcVariable| variable.name.starts_with(group_of(it)).then(|| group_of(it).len());
    others.iter().any(|other| depth(other) > depth(time))
}

enum Counting {
    Evenly(TimeUnits, Precision),
    /// Whole steps of this many months, as CDO writes monthly and yearly values.
    Months(i64),
    /// CDO's `20200131.5`: the digits of the date, and the fraction of its day.
    Digits,
}

/// How the numbers of one variable stand for times.
pub struct Scale {
    counting: Counting,
    /// The date of 0 seconds, if the times are dates.
    pub since: Option<Date>,
}

impl Scale {
    /// For the time axis, or for its bounds: `variable` has the numbers. Bounds may have their own units.
    pub fn of(
        file: &Dataset,
        time: &NcVariable,
        variable: &NcVariable,
        options: &Options,
    ) -> Result<Self> {
        let stated = |name| variable.text(name).filter(|it| !it.is_empty()).or(time.text(name));
        let named = stated("calendar").map(|name| Calendar::named(&name)).transpose();
        let named = named.map_err(|problem| file.error(problem))?;
        let calendar = named.unwrap_or(options.calendar());
        let mut text = options.time_units.clone().or(stated("units")).unwrap_or_default();
        if is_ngen_time(time) && !text.contains(" since ") {
            text = format!(
                "{} since {}",
                if text.is_empty() { "s" } else { &text },
                ngen_origin(time)
            );
        }
        let parse =
            |text: &str| TimeUnits::parse(text, calendar).map_err(|error| file.error(error));
        let (unit, rest) = text.split_once(' ').unwrap_or_default();
        let (units, counting) = match (parse(&text), unit.to_lowercase().trim_end_matches('s')) {
            (_, "day") if rest == "as %Y%m%d.%f" => {
                (parse("s since 2000-01-01")?, Some(Counting::Digits))
            }
            (Err(_), "month") => (parse(&format!("s {rest}"))?, Some(Counting::Months(1))),
            (Err(_), "year") => (parse(&format!("s {rest}"))?, Some(Counting::Months(12))),
            (units, _) => (units?, None),
        };
        let Some(units) = units else {
            let (name, text) = (Quoted(&variable.name), Quoted(&text));
            let remedy = "Give <timeUnits>, such as \"hours since 2020-01-01\"";
            return Err(file.error(format_args!("the units of {name} are {text}. {remedy}")));
        };
        // A log of a master without a date names 1980, as DIMR's do, and no calendar.
        let is_dated =
            named.is_some() || options.time_units.is_some() || !exchange_log::is_log(file);
        let since =
            units.origin(options.zone.or(Some(0))).map_err(|problem| file.error(problem))?;
        let precision =
            if variable.dtype == NcType::Float { Precision::Single } else { Precision::Double };
        let counting = counting.unwrap_or(Counting::Evenly(units, precision));
        Ok(Self { counting, since: since.filter(|_| is_dated) })
    }

    /// The error says what is wrong with the number.
    #[inline]
    pub fn seconds(&self, number: f64) -> std::result::Result<f64, &'static str> {
        match (&self.counting, self.since) {
            _ if !number.is_finite() => Err("is missing"),
            (Counting::Evenly(units, precision), _) => Ok(units.to_seconds(number, *precision)),
            (Counting::Months(months), Some(since))
                if number.fract() == 0.0 && number.abs() < 1e7 =>
            {
                let later = since.plus(Duration { months: months * number as i64, seconds: 0.0 });
                Ok(later.seconds_since(since))
            }
            (Counting::Digits, Some(since)) => {
                let digits = number as i32;
                let (year, month, day) =
                    (digits / 10_000, (digits / 100 % 100) as u8, (digits % 100) as u8);
                let stamp =
                    Timestamp { year, month, day, zone: since.zone, ..Timestamp::default() };
                let date = Date::of(stamp, since.calendar).map_err(|_| "is no date")?;
                Ok(date.seconds_since(since) + (number.fract() * 86_400.0).round())
            }
            _ => Err("is a fraction of a month or a year, which have no fixed length,"),
        }
    }
}

/// `epoch_start` has the month first.
fn ngen_origin(time: &NcVariable) -> String {
    let text = time.text("epoch_start").unwrap_or("1970-01-01".into());
    let (date, rest) = text.split_once(' ').unwrap_or((&text, ""));
    match date.split('/').collect::<Vec<_>>()[..] {
        [month, day, year] => format!("{year}-{month}-{day} {rest}"),
        _ => text,
    }
}
