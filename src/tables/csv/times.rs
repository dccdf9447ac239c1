//! The first column of a table: dates, or numbers in a unit of time.

use super::layout::{Layout, names_time};
use super::numbers::{Marks, Numbers, READING, is_number};
use super::sheet::{Row, Sheet};
use crate::error::{Error, Quoted, Result};
use crate::memory;
use crate::tables::options::Options;
use crate::tables::table::TimeUnits;
use crate::text::number;
use crate::time::spelling::{self, Spelt};
use crate::time::{Date, parse_zone};

pub struct Times<'a> {
    sheet: &'a Sheet,
    layout: &'a Layout,
    options: &'a Options,
    /// None for dates.
    units: Option<TimeUnits>,
    pub numbers: Numbers,
    /// Those of the dates, since the epoch.
    seconds: Vec<f64>,
    epoch: Option<Date>,
    zone: Option<i32>,
    is_month_first: Option<bool>,
    has_warned: bool,
}

impl<'a> Times<'a> {
    pub fn new(sheet: &'a Sheet, layout: &'a Layout, options: &'a Options) -> Result<Self> {
        let (heading, mut rows) = (&layout.headings[0], layout.rows(sheet));
        let mut next_row = || {
            rows.next().map(|row| {
                (0..row.len()).map(|index| row.cell(index).to_owned()).collect::<Vec<_>>()
            })
        };
        let (cells, second) = (
            next_row().unwrap_or_default(),
            next_row().and_then(|mut cells| cells.drain(..).next()),
        );
        let first = cells.first().cloned().unwrap_or_default();
        let refuse = |message: &dyn std::fmt::Display| sheet.fault(heading.place, message);
        let written = options.time_units.as_ref().unwrap_or(&heading.units);
        let name = heading.name.to_lowercase();
        let names_dates = ["date", "datum", "day"].iter().any(|word| name.contains(word));
        let is_compact_date = matches!(first.len(), 8 | 12 | 14)
            && spelling::parse(&first).is_some_and(|it| {
                (1800..2200).contains(&it.stamp.year)
                    && Date::of(it.stamp, options.calendar()).is_ok()
            });
        let [day, next_day] =
            [Some(&first), second.as_ref()].map(|cell| number(&cell?.replace(',', ".")));
        let is_day_number = day
            .zip(next_day)
            .is_some_and(|(day, next)| (20_000.0..80_000.0).contains(&day) && next - day <= 1.0);
        let is_date = |cell: &String| !is_number(cell) && spelling::parse(cell).is_some();
        if let Some(date) = cells
            .iter()
            .find(|cell| is_date(cell))
            .filter(|_| is_number(&first) && !names_time(&name) && options.time_units.is_none())
        {
            return Err(refuse(&format_args!(
                "the first column must hold the times, and {} stands in another. Move that column to the front",
                Quoted(date)
            )));
        }
        let is_pattern = written.to_lowercase().contains("yy");
        let units = match is_number(&first) && layout.time_columns == 1 && !is_pattern {
            false => None,
            true if written.is_empty() && names_dates && is_compact_date => None,
            true if written.is_empty() && !names_dates && !is_compact_date && !is_day_number => Some(TimeUnits { seconds: 1.0, since: None }),
            true => Some(TimeUnits::parse(written, options.calendar()).map_err(|error| refuse(&error))?.ok_or_else(|| {
                refuse(&format_args!(
                    "it is not clear what {} under {} counts. Head the column as in \"time [s]\", \"date \
                     [yyyymmdd]\" or, for a spreadsheet's day numbers, \"time [days since 1899-12-30]\"",
                    Quoted(&first),
                    Quoted(&heading.whole)
                ))
            })?),
        };
        let note = &layout.headings[layout.time_columns - 1].units;
        let zone =
            options.zone.or(parse_zone(note)).or(options.reference.and_then(|date| date.zone));
        let names_zone = (3..=4).contains(&note.len()) && note.ends_with('T')
            || note.eq_ignore_ascii_case("local");
        if zone.is_none() && names_zone {
            return Err(refuse(&format_args!(
                "the time zone {} is not known. Add its offset, as in <setting key=\"timeZone\" value=\"+01:00\"/>",
                Quoted(note)
            )));
        }
        let pattern = heading.units.to_lowercase();
        let shown = ["d", "m"].iter().position(|first| is_pattern && pattern.starts_with(first));
        Ok(Self {
            sheet,
            layout,
            options,
            units,
            numbers: Numbers::default(),
            seconds: Vec::new(),
            epoch: options.reference,
            zone,
            is_month_first: options.is_month_first.or(shown.map(|place| place == 1)),
            has_warned: false,
        })
    }

    fn spelt(&self, row: &Row) -> Option<Spelt> {
        match self.layout.time_columns {
            1 => spelling::parse(row.cell(0)),
            _ => spelling::parse(&format!("{} {}", row.cell(0), row.cell(1))),
        }
    }

    fn fault(&self, row: &Row, problem: &str) -> Error {
        let cells: Vec<_> = (0..self.layout.time_columns).map(|index| row.cell(index)).collect();
        self.sheet.fault(row.place(0), format_args!("{} {problem}", Quoted(&cells.join(" "))))
    }

    /// By the first date in the table that has a number above 12.
    fn find_order(&self, asked_for: &Row) -> Result<bool> {
        let mut rows = self.layout.rows(self.sheet);
        while let Some(row) = rows.next() {
            match self.spelt(&row).filter(|spelt| spelt.is_order_open).map(|spelt| spelt.stamp) {
                Some(stamp) if stamp.day.max(stamp.month) > 12 => return Ok(stamp.month > 12),
                _ => {}
            }
        }
        Err(self.fault(
            asked_for,
            "may have the day or the month first, and no other date tells. Write dates as 2020-01-31, or \
             add <setting key=\"dateOrder\" value=\"dmy\"/>, or \"mdy\"",
        ))
    }

    pub fn add(&mut self, row: &Row) -> Result<()> {
        if self.units.is_some() {
            return self.numbers.add(row, 0).map_err(|error| error.at(&self.sheet.name));
        }
        let spelt = self
            .spelt(row)
            .ok_or_else(|| self.fault(row, "is not a date. Write one such as 2020-01-31 06:00"))?;
        if spelt.is_order_open
            && spelt.stamp.day != spelt.stamp.month
            && self.is_month_first.is_none()
        {
            self.is_month_first = Some(self.find_order(row)?);
        }
        let mut stamp =
            if self.is_month_first == Some(true) { spelt.with_month_first() } else { spelt.stamp };
        stamp.zone = stamp.zone.or(self.zone);
        let date = Date::of(stamp, self.options.calendar()).map_err(|problem| {
            self.fault(
                row,
                &format!(
                    "is no day: {problem}. Correct it, or name the calendar in <referenceTime>"
                ),
            )
        })?;
        if spelt.lacks_century && !std::mem::replace(&mut self.has_warned, true) {
            log::warn!(
                "{}",
                self.fault(row, &format!("is read as {date}. Write the year in full"))
            );
        }
        memory::reserve(&mut self.seconds, 1, READING)
            .map_err(|error| error.at(&self.sheet.name))?;
        self.seconds.push(date.seconds_since(*self.epoch.get_or_insert(date)));
        Ok(())
    }

    pub fn finish(mut self, marks: &Marks) -> Result<(Vec<f64>, Option<Date>)> {
        if let Some(units) = &self.units {
            self.seconds = std::mem::take(&mut self.numbers).settle(marks, self.sheet)?;
            self.seconds
                .iter_mut()
                .for_each(|time| *time = units.to_seconds(*time, 2.0 * f64::EPSILON));
            if let Some(mut stamp) = units.since {
                stamp.zone = stamp.zone.or(self.zone);
                let since = Date::of(stamp, self.options.calendar());
                let since = since
                    .map_err(|problem| self.sheet.fault(self.layout.headings[0].place, problem))?;
                let shift = since
                    .seconds_since(*self.epoch.get_or_insert(since.after(self.seconds[0].floor())));
                self.seconds.iter_mut().for_each(|time| *time += shift);
            }
        }
        let times = &self.seconds;
        let is_wrong =
            |row: usize| !times[row].is_finite() || (row > 0 && times[row] <= times[row - 1]);
        let Some(wrong) = (0..times.len()).find(|&row| is_wrong(row)) else {
            return Ok((self.seconds, self.epoch));
        };
        let (mut rows, mut previous) = (self.layout.rows(self.sheet), String::new());
        for _ in 0..wrong {
            previous = rows.next().map(|row| row.cell(0).to_owned()).unwrap_or_default();
        }
        let problem = match times[wrong].is_finite() {
            true => format!(
                "does not come after {}. Sort the rows, and keep one for each time",
                Quoted(&previous)
            ),
            false => "is not a time. Give each row one".to_owned(),
        };
        Err(rows
            .next()
            .map_or_else(|| self.sheet.fault_of_all(&problem), |row| self.fault(&row, &problem)))
    }
}
