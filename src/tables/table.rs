//! What a file of values over time holds, whatever its format.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::time::{Calendar, Date, Stamp};
use crate::units;

/// There is at least one, and their times never fall.
pub trait Rows {
    fn count(&self) -> usize;

    /// In seconds on the table's clock.
    fn time(&mut self, row: usize) -> Result<f64>;

    /// NaN where one is missing.
    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]>;
}

#[derive(Default)]
pub struct Column {
    /// The first is the one that is listed.
    pub names: Vec<String>,
    pub units: String,
    pub shape: Vec<usize>,
    /// In an exchange log: the elements of the item that have changed these values.
    pub alterations: String,
    /// Why it cannot be used. That matters only to an item that names it.
    pub fault: Option<Error>,
}

pub struct Table {
    pub rows: Box<dyn Rows>,
    pub columns: Vec<Column>,
    pub epoch: Option<Date>,
    /// From when to when it has values.
    pub range: [f64; 2],
    /// In an exchange log, whose times are a master's: where that master started.
    pub logged_start: Option<f64>,
}

impl Table {
    /// A first name goes before another column's second.
    pub fn index(&self) -> HashMap<String, usize> {
        let mut index = HashMap::new();
        for place in 0..self.columns.iter().map(|column| column.names.len()).max().unwrap_or(0) {
            for (id, column) in self.columns.iter().enumerate() {
                if let Some(name) = column.names.get(place) {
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
    pub since: Option<Stamp>,
}

impl TimeUnits {
    /// None if it is no unit of time.
    pub fn parse(text: &str, calendar: Calendar) -> Result<Option<Self>> {
        let lower = text.to_lowercase();
        let (unit, since) =
            lower.split_once(" since ").map_or((&*lower, None), |(a, b)| (a, Some(b)));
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
            _ => units::seconds_in(unit)?,
        };
        let since = since.map(|date| Stamp::parse(&date.to_uppercase()));
        Ok(seconds
            .filter(|_| since != Some(None))
            .map(|seconds| Self { seconds, since: since.flatten() }))
    }

    /// An hour is no whole number of days, so a time within its type's rounding of a second is that second.
    pub fn to_seconds(&self, time: f64, epsilon: f64) -> f64 {
        let seconds = time * self.seconds;
        let is_whole =
            self.seconds != 1.0 && (seconds - seconds.round()).abs() <= epsilon * seconds.abs();
        if is_whole { seconds.round() } else { seconds }
    }
}
