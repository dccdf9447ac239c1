//! An instant in a calendar.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::calendar::{Calendar, DAY, REFORM};
use super::{Duration, Timestamp};

/// Some 30 million years. A clock that reads more is shown without a date.
const MOST_SECONDS: f64 = 1e15;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Date {
    pub calendar: Calendar,
    /// Whole seconds since the calendar's day 0 began, in UTC.
    pub second: i64,
    pub fraction: f64,
    /// Seconds east of UTC, if it was written with a zone. Display and adding months use that zone.
    pub zone: Option<i32>,
}

impl Date {
    /// Whether it can be computed with, as one from a damaged process may not.
    pub fn is_plausible(&self) -> bool {
        self.second.unsigned_abs() < 1 << 50
            && (0.0..1.0).contains(&self.fraction)
            && self.zone.is_none_or(|it| it.unsigned_abs() <= 86_400)
    }

    /// Places a written date in a calendar. One without a zone is in UTC.
    pub fn of(stamp: Timestamp, calendar: Calendar) -> Result<Self, String> {
        let Timestamp { year, month, day, second, fraction, zone } = stamp;
        let is_known = year != 0 || calendar.has_year_zero();
        let year = i64::from(year) + i64::from(year < 0 && !calendar.has_year_zero());
        let number = calendar.number_of((year, month, day)).filter(|_| is_known);
        let number = number.ok_or_else(|| format!("the {calendar} calendar has no {stamp}"))?;
        let second = number * DAY + i64::from(second - zone.unwrap_or(0));
        Ok(Self { calendar, second, fraction, zone })
    }

    fn local_second(self) -> i64 {
        self.second + i64::from(self.zone.unwrap_or(0))
    }

    /// The date as it is written, to the microsecond.
    pub fn stamp(self) -> Timestamp {
        let is_carried = self.fraction >= 0.999_999_5;
        let second = self.local_second() + i64::from(is_carried);
        let (year, month, day) = self.calendar.civil(second.div_euclid(DAY));
        let year = year as i32 - i32::from(year <= 0 && !self.calendar.has_year_zero());
        let fraction = if is_carried { 0.0 } else { self.fraction };
        let second = second.rem_euclid(DAY) as i32;
        Timestamp { year, month, day, second, fraction, zone: self.zone }
    }

    pub fn seconds_since(self, earlier: Self) -> f64 {
        (self.second - earlier.second) as f64 + (self.fraction - earlier.fraction)
    }

    pub fn after(self, seconds: f64) -> Self {
        let seconds = seconds.clamp(-MOST_SECONDS, MOST_SECONDS);
        let fraction = self.fraction + (seconds - seconds.floor());
        let second = self.second + seconds.floor() as i64 + fraction.floor() as i64;
        Self { second, fraction: fraction.fract(), ..self }
    }

    /// Adds a duration. If the new month lacks the day, its last day before that one is taken.
    pub fn plus(self, duration: Duration) -> Self {
        let today = self.local_second().div_euclid(DAY);
        let (year, month, day) = self.calendar.civil(today);
        let months = 12 * year + i64::from(month) - 1 + duration.months;
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12) as u8 + 1);
        let then = (1..=day).rev().find_map(|day| self.calendar.number_of((year, month, day)));
        let second = self.second + DAY * (then.unwrap_or(today) - today);
        Self { second, ..self }.after(duration.seconds)
    }

    /// Whether, from this date on, its calendar and `other` name the days alike.
    pub fn agrees_with(self, other: Calendar) -> bool {
        let is_gregorian =
            |calendar| matches!(calendar, Calendar::Standard | Calendar::ProlepticGregorian);
        self.calendar == other
            || (is_gregorian(self.calendar) && is_gregorian(other) && self.second >= REFORM * DAY)
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stamp().fmt(f)
    }
}

/// Seconds on a clock, and that clock's time 0 if it is known: `60 s (2020-01-01T00:01:00)`.
#[derive(Clone, Copy)]
pub struct Dated(pub f64, pub Option<Date>);

impl Dated {
    pub fn date(self) -> Option<Date> {
        let Self(seconds, epoch) = self;
        epoch.filter(|_| seconds.abs() < MOST_SECONDS).map(|epoch| epoch.after(seconds))
    }
}

impl fmt::Display for Dated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} s", self.0)?;
        self.date().map_or(Ok(()), |date| write!(f, " ({date})"))
    }
}
