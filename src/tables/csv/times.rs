//! The time of each row: a date, or a number in a unit of time.

use super::heading::{Heading, is_date_pattern, time_unit_named, words};
use super::layout::Layout;
use super::numbers::{Decimal, is_number};
use super::sheet::{Excerpt, Row, SPACES, Sheet};
use super::time_columns::{SETTING, TimeColumns, is_compact_date};
use super::zones;
use crate::error::{Error, Quoted, Result};
use crate::tables::options::Options;
use crate::tables::table::{Precision, TimeUnits};
use crate::text::number;
use crate::time::Date;

pub struct Times<'a> {
    sheet: &'a Sheet,
    layout: &'a Layout,
    options: &'a Options,
    pub columns: TimeColumns,
    /// The units of a column of numbers, or None for dates.
    units: Option<TimeUnits>,
    /// The date that a column of numbers counts from.
    origin: Option<Date>,
    /// The date of time 0, if it is known.
    pub epoch: Option<Date>,
    zone: Option<i32>,
    is_month_first: Option<bool>,
    /// The time of the previous row, and how it was written.
    previous: f64,
    previous_text: String,
    has_warned_of_century: bool,
    has_warned_of_hour_24: bool,
    pub warnings: Vec<Error>,
}

/// The units in a name such as `hours`, `time_min` or `days since 2020-01-01`.
fn units_in_name(heading: &Heading) -> Option<String> {
    let (name, since) =
        heading.name.split_at(heading.name.find(" since ").unwrap_or(heading.name.len()));
    let last = words(name).last().filter(|last| last.len() > 1 || last.len() < name.len())?;
    Some(format!("{}{since}", time_unit_named(last)?))
}

/// The units of a column of times, or None if it holds dates. Numbers without units are seconds,
/// unless they look like dates: `20200131`, or a spreadsheet's day numbers.
fn units_of(
    sheet: &Sheet,
    layout: &Layout,
    index: usize,
    options: &Options,
) -> Result<Option<TimeUnits>> {
    let (heading, first) = (&layout.headings[index], layout.first_row.cell(index));
    let is_compact = is_compact_date(first, options.calendar());
    let is_tim = sheet.has_extension("tim") && layout.delimiter == SPACES;
    let written = (options.time_units.clone())
        .or(Some(heading.units.clone()).filter(|units| !units.is_empty()))
        .or_else(|| units_in_name(heading))
        .or_else(|| layout.notes.time_units().filter(|_| !is_compact))
        .or_else(|| (is_tim && !(is_compact && first.len() > 8)).then(|| "minutes".into()))
        .unwrap_or_default();
    let is_zone = zones::of_cell(&written).is_some();
    let expects_date = heading.names_date() || !layout.has_header || is_zone;
    if !is_number(first)
        || is_date_pattern(&written)
        || (is_compact && expects_date && (written.is_empty() || is_zone))
    {
        return Ok(None);
    }
    let mut rows = layout.rows(sheet)?;
    rows.next()?;
    let second = rows.next()?.and_then(|row| number(&row.cell(index).replace(',', ".")));
    let days = number(&first.replace(',', ".")).zip(second);
    let is_day_number =
        days.is_some_and(|(day, next)| (20_000.0..80_000.0).contains(&day) && next - day <= 1.0);
    // Ten digits are more often seconds since 1970 than a date with its hour.
    let looks_like_date = (is_compact && first.len() != 10) || is_day_number;
    let is_period = heading.is_any(&["year", "yr", "jaar", "month", "maand", "week"]);
    if written.is_empty() && !expects_date && !looks_like_date && !is_period {
        return Ok(Some(TimeUnits { seconds: 1.0, since: None, calendar: options.calendar() }));
    }
    match TimeUnits::parse(&written, options.calendar()) {
        Ok(None) if !layout.has_header => Err(sheet.error(heading.position, format_args!(
            "the table has no header, so it is not clear what {} counts. Add <timeUnits>, or give the numbers \
             of the columns with the date in {SETTING}",
            Quoted(first)
        ))),
        Ok(None) => Err(sheet.error(heading.position, format_args!(
            "it is not clear what {} under {} counts. Head the column as in \"time [s]\", \"date \
             [yyyymmdd]\" or, for a spreadsheet's day numbers, \"time [days since 1899-12-30]\". Or add \
             <timeUnits>, or {SETTING}",
            Quoted(first),
            Quoted(&heading.whole)
        ))),
        parsed => parsed.map_err(|error| sheet.error(heading.position, error)),
    }
}

impl<'a> Times<'a> {
    pub fn new(sheet: &'a Sheet, layout: &'a Layout, options: &'a Options) -> Result<Self> {
        let (columns, mut warnings) = (TimeColumns::find(sheet, layout, options)?, Vec::new());
        let heading = &layout.headings[columns.indices().next().unwrap_or(0)];
        let patterns = [options.time_units.as_ref(), Some(&heading.units), Some(&heading.name)];
        let pattern = patterns
            .into_iter()
            .flatten()
            .find(|it| is_date_pattern(it))
            .map(|it| it.to_lowercase());
        let by_pattern = pattern
            .filter(|it| it.starts_with(['d', 'm']) && !it.starts_with("dat"))
            .map(|it| it.starts_with('m'));
        let units = match columns.whole.filter(|_| columns.indices().count() == 1) {
            Some(index) => units_of(sheet, layout, index, options)?,
            None => None,
        };
        let is_dated = units.as_ref().is_none_or(|units| units.since.is_some());
        let zone = if is_dated {
            zones::of_table(sheet, layout, &columns, options, &mut warnings)?
        } else {
            None
        };
        let origin = units.as_ref().map_or(Ok(None), |units| units.origin(zone));
        if sheet.has_extension("tim") && !is_dated && options.reference.is_none() {
            warnings.push(sheet.error(layout.first_row.position(0),
                "this row is put at the start of the master, since the file has no date. If its times count \
                 from the model's reference date, give that as <referenceTime>",
            ));
        }
        Ok(Self {
            sheet,
            layout,
            options,
            columns,
            units,
            origin: origin.map_err(|problem| sheet.error(heading.position, problem))?,
            epoch: options.reference,
            zone,
            is_month_first: options.is_month_first.or(by_pattern),
            previous: f64::NEG_INFINITY,
            previous_text: String::new(),
            has_warned_of_century: false,
            has_warned_of_hour_24: false,
            warnings,
        })
    }

    /// The column of times, if they are numbers.
    pub fn column_of_numbers(&self) -> Option<usize> {
        self.columns.whole.filter(|_| self.units.is_some())
    }

    fn error(&self, row: &Row, problem: &str) -> Error {
        let cells: Vec<_> = self.columns.indices().map(|index| row.cell(index)).collect();
        let position = row.position(self.columns.indices().next().unwrap_or(0));
        self.sheet.error_about(&Excerpt { text: cells.join(" "), position }, problem)
    }

    /// Whether the month comes first, as shown by the first date with a day or month above 12.
    fn find_month_first(&self, asked_for: &Row) -> Result<bool> {
        let mut rows = self.layout.rows(self.sheet)?;
        while let Some(row) = rows.next()? {
            let parsed = self.columns.parse(row, self.options.calendar());
            match parsed.filter(|parsed| parsed.is_order_ambiguous).map(|parsed| parsed.stamp) {
                Some(stamp) if stamp.day.max(stamp.month) > 12 => return Ok(stamp.month > 12),
                _ => {}
            }
        }
        Err(self.error(
            asked_for,
            "may have the day or the month first, and no other date tells. Write dates as 2020-01-31, or \
             add <setting key=\"dateOrder\" value=\"dmy\"/>, or \"mdy\"",
        ))
    }

    fn zone_in(&self, row: &Row) -> Result<Option<i32>> {
        let Some(index) = self.columns.zone else { return Ok(self.zone) };
        let cell = row.cell(index);
        // CST is also the time of China, so the setting goes first.
        let stated = zones::of_cell(cell).filter(|_| cell != "CST" || self.zone.is_none());
        stated.or(self.zone).map(Some).ok_or_else(|| {
            let message =
                format_args!("the time zone {} is not known. {}", Quoted(cell), zones::REMEDY);
            self.sheet.error(row.position(index), message)
        })
    }

    fn date_in(&mut self, row: &Row) -> Result<Date> {
        let parsed = self.columns.parse(row, self.options.calendar()).ok_or_else(|| {
            let remedy = "Write one such as 2020-01-31 06:00, or name the columns with the time in";
            self.error(row, &format!("is not a date. {remedy} {SETTING}"))
        })?;
        let order_matters = parsed.is_order_ambiguous && parsed.stamp.day != parsed.stamp.month;
        if order_matters && self.is_month_first.is_none() {
            self.is_month_first = Some(self.find_month_first(row)?);
        }
        let is_month_first = self.is_month_first == Some(true);
        let mut stamp = if is_month_first { parsed.with_month_first() } else { parsed.stamp };
        if stamp.zone.is_none() {
            stamp.zone = self.zone_in(row)?;
        }
        let date = Date::of(stamp, self.options.calendar()).map_err(|problem| {
            let remedy = "Correct it, or name the calendar in <referenceTime>";
            self.error(row, &format!("is no day: {problem}. {remedy}"))
        })?;
        if parsed.lacks_century && !std::mem::replace(&mut self.has_warned_of_century, true) {
            self.warnings
                .push(self.error(row, &format!("is read as {date}. Write the year in full")));
        }
        let is_hour_24 = self.columns.hour.is_some() && stamp.second == 86_400;
        if is_hour_24
            && self.options.interpolation.is_none()
            && !std::mem::replace(&mut self.has_warned_of_hour_24, true)
        {
            self.warnings.push(self.error(row,
                "has the hour 24, so each row may be for the hour that ends at its time. If so, add \
                 <setting key=\"interpolation\" value=\"backward\"/>, and else \"hold\"",
            ));
        }
        Ok(date)
    }

    /// The time of the next row, in seconds since the epoch. `decimal` is for a column of numbers.
    pub fn next(&mut self, row: &Row, decimal: Decimal) -> Result<f64> {
        let seconds = match self.units.as_ref().zip(self.columns.whole) {
            Some((units, index)) => {
                let seconds = units.to_seconds(decimal.read(row.cell(index)), Precision::Double);
                if !seconds.is_finite() {
                    return Err(self.error(row, "is not a time. Give each row one"));
                }
                let shift = |since: Date| {
                    since.seconds_since(*self.epoch.get_or_insert(since.after(seconds.floor())))
                };
                seconds + self.origin.map_or(0.0, shift)
            }
            None => {
                let date = self.date_in(row)?;
                date.seconds_since(*self.epoch.get_or_insert(date))
            }
        };
        if seconds < self.previous || (seconds == self.previous && !self.layout.may_repeat_times) {
            return Err(self.error(row, &format!(
                "does not come after {}. Sort the rows, and keep one for each time. If more columns make up \
                 the time, name them all in {SETTING}",
                Quoted(self.previous_text.trim_end())
            )));
        }
        self.previous = seconds;
        self.previous_text.clear();
        self.previous_text.extend(self.columns.indices().flat_map(|index| [row.cell(index), " "]));
        Ok(seconds)
    }
}
