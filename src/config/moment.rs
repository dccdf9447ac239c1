//! A time as a configuration writes it, and what it is on a master's clock.

use serde::{Deserialize, Serialize};

use super::Located;
use super::document::Node;
use crate::error::{Quoted, Result};
use crate::text::number;
use crate::time::{Calendar, Date, Duration, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Moment {
    /// On the master's clock.
    Seconds(f64),
    Date(Timestamp),
    /// This long after the master's start.
    After(Duration),
}

pub const UNDATED: &str = "the master has no date. Add <referenceTime> to its <component>";

/// Parses a date whose year has at least four digits, since a shorter one could be a day.
fn iso_date(text: &str) -> Option<Timestamp> {
    let year = text.trim_start_matches(['-', '+']).bytes().take_while(u8::is_ascii_digit);
    Timestamp::parse(text).filter(|_| year.count() >= 4)
}

impl Moment {
    pub fn parse(text: &str) -> Option<Self> {
        let duration = || Duration::parse(text).map(Self::After);
        number(text).map(Self::Seconds).or_else(duration).or_else(|| iso_date(text).map(Self::Date))
    }

    /// The time in seconds on a clock that has its time 0 at `epoch`, and starts at `start`.
    pub fn on_clock(self, epoch: Option<Date>, start: f64) -> std::result::Result<f64, String> {
        match (self, epoch) {
            (Self::Seconds(seconds), _) => Ok(seconds),
            (Self::After(Duration { months: 0, seconds }), _) => Ok(start + seconds),
            (Self::After(length), Some(epoch)) => {
                Ok(epoch.after(start).plus(length).seconds_since(epoch))
            }
            (Self::Date(stamp), Some(epoch)) => Date::of(stamp, epoch.calendar)
                .map(|date| date.seconds_since(epoch))
                .map_err(|problem| format!("{problem}. Give a day of the master's calendar")),
            (Self::After(_), None) => Err(format!("months take a calendar, and {UNDATED}")),
            (Self::Date(stamp), None) => Err(format!("{stamp} is a date, and {UNDATED}")),
        }
    }

    pub fn is_date_without_zone(self) -> bool {
        matches!(self, Self::Date(Timestamp { zone: None, .. }))
    }
}

pub fn end_time(node: Node<'_>) -> Result<Located<Moment>> {
    let text = node.text()?;
    let is_finite =
        |moment: &Moment| !matches!(moment, Moment::Seconds(time) if time.is_infinite());
    Moment::parse(&text).filter(is_finite).map(|moment| node.locate(moment)).ok_or_else(|| {
        node.invalid(format!(
            "<endTime> {} is no time. Write seconds with a decimal point, a date such as \
             2020-02-01T00:00, or a duration such as P30D",
            Quoted(&text)
        ))
    })
}

pub fn reference_time(node: Node<'_>) -> Result<Located<Date>> {
    let text = node.text()?;
    let calendar = node.attribute("calendar")?.map(|name| Calendar::named(&name)).transpose();
    let calendar = calendar.map_err(|problem| node.invalid(problem))?.unwrap_or_default();
    let stamp = iso_date(&text).ok_or_else(|| {
        node.invalid(format!(
            "<referenceTime> {} is no ISO date. Write one such as 2020-01-31, 2020-01-31T06:00 or \
             2020-01-31T06:00+01:00",
            Quoted(&text)
        ))
    })?;
    let date = Date::of(stamp, calendar).map(|date| node.locate(date));
    date.map_err(|problem| node.invalid(format!("{problem}. Correct the date, or its calendar")))
}
