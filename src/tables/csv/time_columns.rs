//! Which columns of a table make up its time.

use super::heading::Heading;
use super::layout::Layout;
use super::numbers::is_number;
use super::sheet::{Row, Sheet};
use super::zones;
use crate::error::{Quoted, Result};
use crate::tables::options::Options;
use crate::text::number;
use crate::time::spelling::{self, ParsedDate};
use crate::time::{Calendar, Date, Timestamp};

pub const SETTING: &str = "<setting key=\"timeColumn\" value=\"...\"/>";

const YEAR: [&str; 7] = ["year", "yr", "yyyy", "yy", "jaar", "jahr", "jjjj"];
const MONTH: [&str; 7] = ["month", "mnth", "mon", "mo", "mm", "maand", "monat"];
const DAY: [&str; 6] = ["day", "dy", "dd", "da", "dag", "tag"];
const DAY_OF_YEAR: [&str; 5] = ["doy", "yday", "jday", "day_of_year", "dayofyear"];
const HOUR: [&str; 5] = ["hour", "hh", "uur", "stunde", "hours"];
const MINUTE: [&str; 7] = ["minute", "minutes", "min", "mn", "mi", "mm", "minuut"];
const SECOND: [&str; 4] = ["second", "seconds", "sec", "ss"];

/// The index of the column for each part that the time has.
#[derive(Default)]
pub struct TimeColumns {
    /// A date, with or without its time of day, or a number in a unit of time.
    pub whole: Option<usize>,
    year: Option<usize>,
    month: Option<usize>,
    day: Option<usize>,
    day_of_year: Option<usize>,
    /// Written as `06:30` or as `630`.
    time_of_day: Option<usize>,
    pub hour: Option<usize>,
    minute: Option<usize>,
    second: Option<usize>,
    pub zone: Option<usize>,
}

pub fn is_date(cell: &str) -> bool {
    !is_number(cell) && spelling::parse(cell).is_some()
}

/// Whether a number may be a date such as `20200131`, with or without hours, minutes and seconds.
pub fn is_compact_date(cell: &str, calendar: Calendar) -> bool {
    let is_likely =
        |it: Timestamp| (1800..2200).contains(&it.year) && Date::of(it, calendar).is_ok();
    matches!(cell.len(), 8 | 10 | 12 | 14)
        && is_number(cell)
        && spelling::parse(cell).is_some_and(|it| is_likely(it.stamp))
}

pub fn is_time_of_day(date: &str, hours: &str) -> bool {
    hours.contains(':')
        && !date.contains(':')
        && spelling::parse(&format!("{date} {hours}")).is_some()
}

impl TimeColumns {
    pub fn find(sheet: &Sheet, layout: &Layout, options: &Options) -> Result<Self> {
        let mut columns = match &options.time_column {
            Some(setting) => Self::named(sheet, layout, setting)?,
            None => Self::recognized(sheet, layout, options)?,
        };
        let is_zone = |(heading, cell): (&Heading, &str)| {
            let is_named = heading.is_any(&[
                "tz",
                "tz_cd",
                "timezone",
                "time zone",
                "time_zone",
                "tijdzone",
                "utc_offset",
            ]);
            (is_named && !cell.is_empty() && !is_number(cell) && cell.parse::<f64>().is_err())
                || ((is_named || heading.is_any(&["zone"])) && zones::of_cell(cell).is_some())
        };
        columns.zone = layout.headings.iter().zip(layout.first_row.cells()).position(is_zone);
        Ok(columns)
    }

    /// The columns in the `timeColumn` setting, by heading or by number.
    fn named(sheet: &Sheet, layout: &Layout, setting: &str) -> Result<Self> {
        let (headings, row) = (&layout.headings, &layout.first_row);
        let index_of = |name: &str| {
            let by_number =
                name.parse().ok().filter(|number| (1..=headings.len()).contains(number));
            let by_name = headings.iter().position(|it| it.name == name || it.whole == name);
            by_name.or(by_number.map(|number: usize| number - 1))
        };
        let names: Vec<_> = match index_of(setting) {
            Some(_) => vec![setting],
            None if setting.contains(',') => setting.split(',').map(str::trim).collect(),
            None => setting.split_whitespace().collect(),
        };
        let refuse = |name: &str| {
            sheet.error(headings[0].position, format_args!(
            "timeColumn names {}, which is not in this header. Give up to six headings or column numbers, \
             from the year to the second",
            Quoted(name)
        ))
        };
        let indices = names.iter().map(|name| index_of(name).ok_or_else(|| refuse(name)));
        let indices = indices.collect::<Result<Vec<_>>>()?;
        let by_name = Self::in_parts(headings, |index| indices.contains(&index));
        if let Some(parts) = by_name.filter(|parts| parts.indices().count() == indices.len()) {
            return Ok(parts);
        }
        let (mut columns, first) =
            (Self::default(), *indices.first().ok_or_else(|| refuse(setting))?);
        let mut rest = indices.iter().copied();
        if indices.len() == 1 || spelling::parse(row.cell(first)).is_some() {
            columns.whole = rest.next();
        } else {
            (columns.year, columns.month, columns.day) = (rest.next(), rest.next(), rest.next());
        }
        match rest.next() {
            Some(index) if row.cell(index).len() > 2 || headings[index].is_any(&["hhmm"]) => {
                columns.time_of_day = Some(index);
            }
            hour => {
                (columns.hour, columns.minute, columns.second) = (hour, rest.next(), rest.next())
            }
        }
        // Between spaces, one heading may stand over a date and its time of day.
        if indices.len() == 1 && is_time_of_day(row.cell(first), row.cell(first + 1)) {
            columns.time_of_day = Some(first + 1).filter(|&next| next < headings.len());
        }
        rest.next().map_or(Ok(columns), |_| Err(refuse(setting)))
    }

    /// A date whose parts have their own headings, among the columns that are `allowed`.
    fn in_parts(headings: &[Heading], allowed: impl Fn(usize) -> bool) -> Option<Self> {
        let find = |names: &[&str]| {
            (0..headings.len()).find(|&it| allowed(it) && headings[it].is_any(names))
        };
        let mut parts = Self { year: Some(find(&YEAR)?), ..Self::default() };
        (parts.month, parts.day) = (find(&MONTH), find(&DAY));
        if parts.day.is_none() || parts.month.is_none() {
            parts.day_of_year = find(&DAY_OF_YEAR).or(parts.day.take());
            parts.month = parts.month.filter(|_| parts.day_of_year.is_none());
        }
        parts.month.or(parts.day_of_year)?;
        let after_day =
            |&index: &usize| parts.day.or(parts.day_of_year).map(|day| day + 1) == Some(index);
        parts.set_hour(headings, find(&HOUR).or(find(&["hr"]).filter(after_day)), &allowed);
        Some(parts)
    }

    /// Minutes and seconds count only directly after the hour, since `min` and `mm` mean other things too.
    fn set_hour(
        &mut self,
        headings: &[Heading],
        hour: Option<usize>,
        allowed: impl Fn(usize) -> bool,
    ) {
        let after = |index: Option<usize>, names: &[&str]| {
            Some(index? + 1).filter(|&next| {
                allowed(next) && headings.get(next).is_some_and(|it| it.is_any(names))
            })
        };
        (self.hour, self.minute) = (hour, after(hour, &MINUTE));
        self.second = after(self.minute, &SECOND);
    }

    /// Three numbers in a row without a header that can be a year, a month and a day.
    fn in_unnamed_parts(row: &Row) -> Option<Self> {
        let is_within = |index, low, high| {
            row.cell(index).parse().is_ok_and(|it: u32| (low..=high).contains(&it))
        };
        let is_year = |&it: &usize| {
            is_within(it, 1800, 2200) && is_within(it + 1, 1, 12) && is_within(it + 2, 1, 31)
        };
        let year = (0..row.len().saturating_sub(3)).find(is_year)?;
        Some(Self {
            year: Some(year),
            month: Some(year + 1),
            day: Some(year + 2),
            ..Self::default()
        })
    }

    fn recognized(sheet: &Sheet, layout: &Layout, options: &Options) -> Result<Self> {
        let (headings, row) = (&layout.headings, &layout.first_row);
        let all = || 0..headings.len();
        let holds_date = |&index: &usize| {
            let (cell, heading) = (row.cell(index), &headings[index]);
            is_date(cell)
                || (is_compact_date(cell, options.calendar())
                    && (heading.names_date() || heading.names_time()))
        };
        let is_first = holds_date(&0)
            || (is_number(row.cell(0))
                && (options.time_units.is_some() || sheet.has_extension("tim"))
                && !headings.iter().any(Heading::names_time))
            || (headings[0].is_any(&["t"]) && !all().any(|index| holds_date(&index)))
            || (headings[0].names_time() && !headings[0].is_any(&YEAR) && is_number(row.cell(0)));
        let parts = if layout.has_header {
            Self::in_parts(headings, |_| true)
        } else {
            Self::in_unnamed_parts(row)
        };
        let dates: Vec<_> = all().filter(holds_date).collect();
        let whole = |index| Self { whole: Some(index), ..Self::default() };
        let mut columns = match (parts, &dates[..]) {
            _ if is_first => whole(0),
            (_, &[index]) => whole(index),
            (Some(parts), _) => parts,
            (None, []) => {
                let is_time = |it: &Heading| {
                    it.is_any(&["time", "tijd", "zeit", "timestamp", "date", "datetime"])
                };
                whole(headings.iter().position(is_time).unwrap_or(0))
            }
            (None, &[first, second, ..]) => {
                let [first, other] = [first, second].map(|index| Quoted(&headings[index].whole));
                let message = format_args!(
                    "both {first} and {other} hold dates. Name the column with the time in {SETTING}"
                );
                return Err(sheet.error(row.position(second), message));
            }
        };
        let date = columns.whole.map_or("2000-01-01", |index| row.cell(index));
        if spelling::parse(date).is_none()
            || date.contains(':')
            || (is_number(date) && date.len() > 8)
        {
            return Ok(columns);
        }
        let next =
            columns.whole.or(columns.day).map(|index| index + 1).filter(|&it| it < headings.len());
        let named = all().filter(|&it| {
            headings[it].is_any(&["time", "tijd", "zeit", "uhrzeit", "hh:mm"])
                || headings[it].is_any(&HOUR)
        });
        let written =
            next.into_iter().chain(named).find(|&index| is_time_of_day(date, row.cell(index)));
        columns.time_of_day = written.or(headings.iter().position(|it| it.is_any(&["hhmm"])));
        if columns.time_of_day.is_some() {
            columns.set_hour(headings, None, |_| true);
        } else if columns.whole.is_some() {
            columns.set_hour(
                headings,
                headings.iter().position(|it| it.is_any(&HOUR[..4])),
                |_| true,
            );
        }
        Ok(columns)
    }

    /// The columns of the date and the time of day.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        let Self {
            whole, year, month, day, day_of_year, time_of_day, hour, minute, second, ..
        } = *self;
        [whole, year, month, day, day_of_year, time_of_day, hour, minute, second]
            .into_iter()
            .flatten()
    }

    /// The date in a row, or None if its cells make none.
    pub fn parse(&self, row: &Row, calendar: Calendar) -> Option<ParsedDate> {
        let part = |index: Option<usize>, default: f64, most: f64| {
            let value = index.map_or(Some(default), |index| number(row.cell(index)))?;
            ((0.0..=most).contains(&value) && value.fract() == 0.0).then_some(value as i32)
        };
        let mut parsed = match self.whole {
            Some(index) => spelling::parse(row.cell(index))?,
            None => {
                let written = part(self.year, 0.0, 9999.0)?;
                let lacks_century = row.cell(self.year?).len() == 2;
                let century = if written < 69 { 2000 } else { 1900 };
                let year = written + if lacks_century { century } else { 0 };
                let (month, day) =
                    (part(self.month, 1.0, 12.0)? as u8, part(self.day, 1.0, 31.0)? as u8);
                let mut stamp = Timestamp { year, month, day, ..Timestamp::default() };
                if self.day_of_year.is_some() {
                    let days = f64::from(part(self.day_of_year, 1.0, 366.0)? - 1);
                    let date = Date::of(stamp, calendar).ok()?.after(86_400.0 * days);
                    stamp = Some(date.stamp()).filter(|stamp| stamp.year == year)?;
                }
                ParsedDate { stamp, is_order_ambiguous: false, lacks_century }
            }
        };
        if let Some(cell) = self.time_of_day.map(|index| row.cell(index)) {
            let digits = if cell.len() > 4 { 6 } else { 4 };
            let padded = is_number(cell).then(|| format!("{cell:0>digits$}"));
            parsed.stamp = parsed
                .stamp
                .at(&padded.unwrap_or_else(|| cell.replace(['\u{a0}', '\u{202f}'], " ")))?;
        } else if self.hour.is_some() {
            let minutes = 60 * part(self.hour, 0.0, 24.0)? + part(self.minute, 0.0, 59.0)?;
            parsed.stamp.second = 60 * minutes + part(self.second, 0.0, 59.0)?;
        }
        Some(parsed)
    }
}
