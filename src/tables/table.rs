//! What a file of values over time holds, whatever its format.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::time::{Calendar, Date, Timestamp};
use crate::units;
use crate::values::direction;

/// The rows of a table. There is at least one, and their times never fall.
pub trait Rows {
    fn count(&self) -> usize;

    /// The time of a row, in seconds on the table's clock.
    fn time(&mut self, row: usize) -> Result<f64>;

    /// A column's values in one row, with NaN for a missing one.
    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]>;
}

#[derive(Clone, Default)]
pub struct Column {
    /// The names that an item may use for the column. Listings show the first.
    pub names: Vec<String>,
    pub units: String,
    pub shape: Vec<usize>,
    /// In an exchange log: the elements of the item that have changed these values.
    pub alterations: String,
    /// Why the column cannot be used. This is an error only if an item names it.
    pub fault: Option<Error>,
    /// What may be wrong with its values. This is told only if an item names it.
    pub warnings: Vec<Error>,
}

impl Column {
    pub fn is_direction(&self) -> bool {
        self.names.iter().any(|name| direction::is_direction(name, &self.units))
    }
}

pub struct Table {
    pub rows: Box<dyn Rows>,
    pub columns: Vec<Column>,
    pub epoch: Option<Date>,
    /// The first and the last time at which the table has values.
    pub range: [f64; 2],
    /// For an exchange log only: the start time of the master whose clock it follows.
    pub logged_start: Option<f64>,
}

impl Table {
    /// Whether the last of several rows holds for no time at all.
    pub fn ends_at_last_row(&mut self) -> Result<bool> {
        let count = self.rows.count();
        Ok(count > 1 && self.logged_start.is_none() && self.rows.time(count - 1)? == self.range[1])
    }

    /// The column for each name. A column's first name wins over another column's second.
    pub fn index(&self) -> HashMap<String, usize> {
        let mut index = HashMap::new();
        for priority in 0..self.columns.iter().map(|column| column.names.len()).max().unwrap_or(0) {
            for (id, column) in self.columns.iter().enumerate() {
                if let Some(name) = column.names.get(priority) {
                    index.entry(name.clone()).or_insert(id);
                }
            }
        }
        index
    }
}

/// Units of time such as `h`, or `days since 1900-01-01`.
pub struct TimeUnits {
    pub seconds: f64,
    pub since: Option<Timestamp>,
    pub calendar: Calendar,
}

impl TimeUnits {
    /// Parses CF units of time. None if the text is no unit of time.
    pub fn parse(text: &str, calendar: Calendar) -> Result<Option<Self>> {
        let lower = text.to_lowercase();
        let parts = [" since ", " after ", " from ", " ref ", "@"]
            .iter()
            .find_map(|word| lower.split_once(word));
        let (unit, since) = parts.map_or((&*lower, None), |(unit, date)| (unit, Some(date)));
        let seconds = match (unit.trim().trim_end_matches('s'), calendar) {
            ("month", Calendar::Day360) => Some(30.0 * 86_400.0),
            ("year", Calendar::Day360) => Some(360.0 * 86_400.0),
            ("common_year" | "year", Calendar::NoLeap) => Some(365.0 * 86_400.0),
            ("month" | "year", _) if since.is_some() => {
                return Err(Error::invalid(format!(
                    "times in {unit} have no fixed length in the {calendar} calendar. Write them in days"
                )));
            }
            ("millisecond" | "msec", _) => Some(1e-3),
            ("microsecond", _) => Some(1e-6),
            ("nanosecond", _) => Some(1e-9),
            ("n", _) if unit.trim() == "ns" => Some(1e-9),
            _ => units::seconds_in(unit)?,
        };
        let since = since.map(origin_in);
        let seconds = seconds.filter(|_| since != Some(None));
        Ok(seconds.map(|seconds| Self { seconds, since: since.flatten(), calendar }))
    }

    /// The date that the times count from, if any. It is in `zone` unless it names its own.
    pub fn origin(&self, zone: Option<i32>) -> std::result::Result<Option<Date>, String> {
        let stamp = self.since.map(|stamp| Timestamp { zone: stamp.zone.or(zone), ..stamp });
        stamp.map(|stamp| Date::of(stamp, self.calendar)).transpose()
    }

    /// Converts a time to seconds. An hour has no exact value in days, so a number that is as near to a
    /// round time as it can be stands for that time.
    #[inline]
    pub fn to_seconds(&self, time: f64, precision: Precision) -> f64 {
        let seconds = time * self.seconds;
        let nearest = |unit: f64| (seconds / unit).round() * unit;
        let is_near = |unit: f64, error: f64| (nearest(unit) - seconds).abs() <= error;
        if precision == Precision::Single {
            let single = (time as f32).abs();
            let error = 0.51 * f64::from(single.next_up() - single) * self.seconds;
            let round = [3600.0, 900.0, 600.0, 300.0, 60.0].into_iter();
            if let Some(unit) =
                round.into_iter().find(|&unit| unit > 2.0 * error && is_near(unit, error))
            {
                return nearest(unit);
            }
        } else if self.seconds >= 86_400.0
            && self.since.is_some()
            && is_near(60.0, 5e-5 * self.seconds)
        {
            // Days that were written with four to nine decimals.
            let is_rounded =
                |scale: f64| (nearest(60.0) / self.seconds * scale).round() / scale == time;
            if [1e4, 1e5, 1e6, 1e7, 1e8, 1e9].into_iter().any(is_rounded) {
                return nearest(60.0);
            }
        }
        let epsilon =
            if precision == Precision::Single { f32::EPSILON.into() } else { 2.0 * f64::EPSILON };
        if self.seconds != 1.0 && is_near(1.0, epsilon * seconds.abs()) {
            seconds.round()
        } else {
            seconds
        }
    }
}

/// How a number was stored.
#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// The date in units of time. UDUNITS also takes a year or a month alone, and a zone without a sign.
fn origin_in(text: &str) -> Option<Timestamp> {
    let text = text.trim().to_uppercase();
    let signed = text
        .rsplit_once(' ')
        .filter(|(_, zone)| zone.contains(':'))
        .map(|(time, zone)| format!("{time} +{zone}"));
    let forms =
        [Some(text.clone()), Some(format!("{text}-01")), Some(format!("{text}-01-01")), signed];
    forms.iter().flatten().find_map(|form| Timestamp::parse(form))
}
