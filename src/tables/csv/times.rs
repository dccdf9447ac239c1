//! The first column of a table: dates, or numbers in a unit of time.

use super::layout::{Layout, names_time};
use super::numbers::{Marks, Numbers, READING, is_number};
use super::sheet::{Row, Sheet};
use crate::error::{Error, Quoted, Result};
use crate::memory;
use crate::tables::options::Options;
use crate::tables::table::TimeUnits;
use crate::text::number;
use crate::time::spelling::{self, ParsedDate};
use crate::time::{Date, Timestamp, parse_zone};

pub struct Times<'a> {
    sheet: &'a Sheet,
    layout: &'a Layout,
    options: &'a Options,
    /// The units of a column of numbers, or None for a column of dates.
    units: Option<TimeUnits>,
    pub numbers: Numbers,
    /// The time of each row in seconds since `epoch`. A column of numbers fills it only at the end.
    seconds: Vec<f64>,
    epoch: Option<Date>,
    zone: Option<i32>,
    is_month_first: Option<bool>,
    has_warned: bool,
}

/// Whether a heading's units are a pattern for dates, such as `dd-mm-yyyy`.
fn is_date_pattern(units: &str) -> bool {
    units.to_lowercase().contains("yy")
}

/// Refuses a table that starts with a column of numbers, and has its dates in a later column.
fn check_time_is_first(sheet: &Sheet, layout: &Layout, options: &Options) -> Result<()> {
    let (heading, mut rows) = (&layout.headings[0], layout.rows(sheet));
    let Some(row) = rows.next() else { return Ok(()) };
    let is_date = |cell: &&str| !is_number(cell) && spelling::parse(cell).is_some();
    let is_marked_as_time = names_time(&heading.name) || options.time_units.is_some();
    match (0..row.len()).map(|index| row.cell(index)).find(is_date) {
        Some(date) if is_number(row.cell(0)) && !is_marked_as_time => Err(sheet.error(heading.position, format_args!(
            "the first column must hold the times, and {} stands in another. Move that column to the front",
            Quoted(date)
        ))),
        _ => Ok(()),
    }
}

/// The units of the first column, or None if it holds dates. Numbers without units are seconds,
/// unless they look like dates: `20200131`, or a spreadsheet's day numbers.
fn units_of(sheet: &Sheet, layout: &Layout, options: &Options) -> Result<Option<TimeUnits>> {
    let (heading, mut rows) = (&layout.headings[0], layout.rows(sheet));
    let mut next_time = || rows.next().map(|row| row.cell(0).to_owned()).unwrap_or_default();
    let (first, second) = (next_time(), next_time());
    let written = options.time_units.as_ref().unwrap_or(&heading.units);
    if !is_number(&first) || layout.time_columns > 1 || is_date_pattern(written) {
        return Ok(None);
    }
    let name = heading.name.to_lowercase();
    let names_dates = ["date", "datum", "day"].iter().any(|word| name.contains(word));
    let is_likely =
        |it: Timestamp| (1800..2200).contains(&it.year) && Date::of(it, options.calendar()).is_ok();
    let is_compact_date = matches!(first.len(), 8 | 12 | 14)
        && spelling::parse(&first).is_some_and(|it| is_likely(it.stamp));
    let days = number(&first.replace(',', ".")).zip(number(&second.replace(',', ".")));
    let is_day_number =
        days.is_some_and(|(day, next)| (20_000.0..80_000.0).contains(&day) && next - day <= 1.0);
    if written.is_empty() && names_dates && is_compact_date {
        return Ok(None);
    } else if written.is_empty() && !names_dates && !is_compact_date && !is_day_number {
        return Ok(Some(TimeUnits { seconds: 1.0, since: None, calendar: options.calendar() }));
    }
    match TimeUnits::parse(written, options.calendar()) {
        Ok(None) => Err(sheet.error(heading.position, format_args!(
            "it is not clear what {} under {} counts. Head the column as in \"time [s]\", \"date \
             [yyyymmdd]\" or, for a spreadsheet's day numbers, \"time [days since 1899-12-30]\"",
            Quoted(&first),
            Quoted(&heading.whole)
        ))),
        parsed => parsed.map_err(|error| sheet.error(heading.position, error)),
    }
}

/// The zone of dates that name none: from the settings, the heading or the `<referenceTime>`.
fn zone_of(sheet: &Sheet, layout: &Layout, options: &Options) -> Result<Option<i32>> {
    let note = &layout.headings[layout.time_columns - 1].units;
    let zone = options.zone.or(parse_zone(note)).or(options.reference.and_then(|date| date.zone));
    let is_abbreviation = (3..=4).contains(&note.len()) && note.ends_with('T');
    if zone.is_none() && (is_abbreviation || note.eq_ignore_ascii_case("local")) {
        return Err(sheet.error(layout.headings[0].position, format_args!(
            "the time zone {} is not known. Add its offset, as in <setting key=\"timeZone\" value=\"+01:00\"/>",
            Quoted(note)
        )));
    }
    Ok(zone)
}

impl<'a> Times<'a> {
    pub fn new(sheet: &'a Sheet, layout: &'a Layout, options: &'a Options) -> Result<Self> {
        check_time_is_first(sheet, layout, options)?;
        let pattern = layout.headings[0].units.to_lowercase();
        let shows_order = is_date_pattern(options.time_units.as_ref().unwrap_or(&pattern))
            && pattern.starts_with(['d', 'm']);
        let by_pattern = shows_order.then(|| pattern.starts_with('m'));
        Ok(Self {
            sheet,
            layout,
            options,
            units: units_of(sheet, layout, options)?,
            numbers: Numbers::default(),
            seconds: Vec::new(),
            epoch: options.reference,
            zone: zone_of(sheet, layout, options)?,
            is_month_first: options.is_month_first.or(by_pattern),
            has_warned: false,
        })
    }

    fn parsed(&self, row: &Row) -> Option<ParsedDate> {
        match self.layout.time_columns {
            1 => spelling::parse(row.cell(0)),
            _ => spelling::parse(&format!("{} {}", row.cell(0), row.cell(1))),
        }
    }

    fn error(&self, row: &Row, problem: &str) -> Error {
        let cells: Vec<_> = (0..self.layout.time_columns).map(|index| row.cell(index)).collect();
        self.sheet.error(row.position(0), format_args!("{} {problem}", Quoted(&cells.join(" "))))
    }

    /// Whether the month comes first, as shown by the first date with a day or month above 12.
    fn find_month_first(&self, asked_for: &Row) -> Result<bool> {
        let mut rows = self.layout.rows(self.sheet);
        while let Some(row) = rows.next() {
            let ambiguous = self.parsed(&row).filter(|parsed| parsed.is_order_ambiguous);
            match ambiguous.map(|parsed| parsed.stamp) {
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

    pub fn add(&mut self, row: &Row) -> Result<()> {
        if self.units.is_some() {
            return self.numbers.add(row, 0).map_err(|error| error.at(&self.sheet.name));
        }
        let not_a_date = || self.error(row, "is not a date. Write one such as 2020-01-31 06:00");
        let parsed = self.parsed(row).ok_or_else(not_a_date)?;
        let order_matters = parsed.is_order_ambiguous && parsed.stamp.day != parsed.stamp.month;
        if order_matters && self.is_month_first.is_none() {
            self.is_month_first = Some(self.find_month_first(row)?);
        }
        let is_month_first = self.is_month_first == Some(true);
        let mut stamp = if is_month_first { parsed.with_month_first() } else { parsed.stamp };
        stamp.zone = stamp.zone.or(self.zone);
        let date = Date::of(stamp, self.options.calendar()).map_err(|problem| {
            let remedy = "Correct it, or name the calendar in <referenceTime>";
            self.error(row, &format!("is no day: {problem}. {remedy}"))
        })?;
        if parsed.lacks_century && !std::mem::replace(&mut self.has_warned, true) {
            let warning = self.error(row, &format!("is read as {date}. Write the year in full"));
            log::warn!("{warning}");
        }
        memory::reserve(&mut self.seconds, 1, READING)
            .map_err(|error| error.at(&self.sheet.name))?;
        self.seconds.push(date.seconds_since(*self.epoch.get_or_insert(date)));
        Ok(())
    }

    /// Returns the time of each row in seconds, and the date of time 0 if it is known.
    pub fn finish(mut self, marks: &Marks) -> Result<(Vec<f64>, Option<Date>)> {
        if let Some(units) = &self.units {
            self.seconds = std::mem::take(&mut self.numbers).finish(marks, self.sheet)?;
            let to_seconds = |time| units.to_seconds(time, 2.0 * f64::EPSILON);
            self.seconds.iter_mut().for_each(|time| *time = to_seconds(*time));
            let at_heading = |problem| self.sheet.error(self.layout.headings[0].position, problem);
            if let Some(since) = units.origin(self.zone).map_err(at_heading)? {
                let epoch = *self.epoch.get_or_insert(since.after(self.seconds[0].floor()));
                self.seconds.iter_mut().for_each(|time| *time += since.seconds_since(epoch));
            }
        }
        self.check_order()?;
        Ok((self.seconds, self.epoch))
    }

    fn check_order(&self) -> Result<()> {
        let times = &self.seconds;
        let is_wrong =
            |row: usize| !times[row].is_finite() || (row > 0 && times[row] <= times[row - 1]);
        let Some(wrong) = (0..times.len()).find(|&row| is_wrong(row)) else { return Ok(()) };
        let (mut rows, mut previous) = (self.layout.rows(self.sheet), String::new());
        for _ in 0..wrong {
            previous = rows.next().map(|row| row.cell(0).to_owned()).unwrap_or_default();
        }
        let remedy = "Sort the rows, and keep one for each time";
        let problem = match times[wrong].is_finite() {
            true => format!("does not come after {}. {remedy}", Quoted(&previous)),
            false => "is not a time. Give each row one".to_owned(),
        };
        let row = rows.next().ok_or_else(|| self.sheet.error_in_file(&problem))?;
        Err(self.error(&row, &problem))
    }
}
