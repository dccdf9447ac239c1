//! A date and time as it is written, before a calendar gives it a meaning.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::calendar::DAY;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timestamp {
    pub year: i32,
    pub month: u8,
    pub day: u8,
    /// Whole seconds since midnight.
    pub second: i32,
    pub fraction: f64,
    /// Seconds east of UTC, if a zone is written.
    pub zone: Option<i32>,
}

/// Takes up to `most` digits off the front.
fn digits(text: &mut &str, most: usize) -> Option<i32> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let number = text[..count].parse().ok()?;
    *text = &text[count..];
    Some(number)
}

/// Takes one of `marks` off the front, and returns whether there was one.
fn skip(text: &mut &str, marks: &[char]) -> bool {
    text.strip_prefix(marks).map(|rest| *text = rest).is_some()
}

/// `Z`, `UTC`, `+01:00`, `-0330`, `UTC+1` and the like, as seconds east of UTC.
pub fn parse_zone(text: &str) -> Option<i32> {
    let named = ["Z", "z", "UTC", "utc", "GMT"].iter().find_map(|name| text.strip_prefix(name));
    let mut text = named.unwrap_or(text).trim_start();
    if text.is_empty() {
        return named.map(|_| 0);
    }
    let sign = if text.starts_with('-') { -1 } else { 1 };
    if !skip(&mut text, &['+', '-']) {
        return None;
    }
    let hours = digits(&mut text, 2)?;
    skip(&mut text, &[':']);
    let minutes = if text.is_empty() { 0 } else { digits(&mut text, 2)? };
    (text.is_empty() && hours < 24 && minutes < 60).then_some(sign * (3600 * hours + 60 * minutes))
}

impl Timestamp {
    /// ISO 8601, extended or basic, and the looser forms in CF's units, such as `1900-1-1 0:0:0 UTC`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut text = text.trim();
        let sign = if text.starts_with('-') { -1 } else { 1 };
        skip(&mut text, &['+', '-']);
        let is_basic = text.bytes().take_while(u8::is_ascii_digit).count() >= 8;
        let year = sign * digits(&mut text, if is_basic { 4 } else { 6 })?;
        let mut part = || (is_basic || skip(&mut text, &['-'])).then(|| digits(&mut text, 2))?;
        let (month, day) = (part()? as u8, part()? as u8);
        if !is_basic && text.starts_with(|next: char| next.is_ascii_digit()) {
            return None;
        }
        skip(&mut text, &['T', 't', '_']);
        Self { year, month, day, ..Self::default() }.at(text)
    }

    /// Adds the time of day and the zone that are written in `text`, which may be empty.
    pub fn at(mut self, text: &str) -> Option<Self> {
        let mut text = text.trim();
        if let Some(mut hour) = digits(&mut text, 2) {
            let mut part = || match skip(&mut text, &[':']) {
                true => digits(&mut text, 2).map(Some),
                false => Some(digits(&mut text, 2)),
            };
            let (minute, second) = (part()?.unwrap_or(0), part()?);
            if second.is_some() && skip(&mut text, &['.', ',']) {
                let count = text.bytes().take_while(u8::is_ascii_digit).count();
                self.fraction = format!("0.{}", &text[..count]).parse().ok()?;
                text = &text[count..];
            }
            text = text.trim_start();
            let letters = text.get(..2).unwrap_or_default();
            if let Some(half) = ["am", "pm"].iter().position(|it| letters.eq_ignore_ascii_case(it))
            {
                hour = (hour <= 12).then_some(hour % 12 + 12 * half as i32)?;
                text = text[2..].trim_start();
            }
            let second = second.unwrap_or(0);
            self.second = 3600 * hour + 60 * minute + second;
            if minute >= 60 || second >= 60 || f64::from(self.second) + self.fraction > DAY as f64 {
                return None;
            }
        }
        if !text.is_empty() {
            self.zone = Some(parse_zone(text)?);
        }
        Some(self)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let &Self { year, month, day, second, fraction, zone } = self;
        let (sign, year) = (if year < 0 { "-" } else { "" }, year.abs());
        let (hour, minute, second) = (second / 3600, second / 60 % 60, second % 60);
        write!(f, "{sign}{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")?;
        let micros = (fraction * 1e6).round().min(999_999.0) as u32;
        if micros > 0 {
            f.write_str(format!(".{micros:06}").trim_end_matches('0'))?;
        }
        let Some(zone) = zone.filter(|&zone| zone != 0) else { return Ok(()) };
        let (sign, minutes) = (if zone < 0 { '-' } else { '+' }, zone.abs() / 60);
        write!(f, "{sign}{:02}:{:02}", minutes / 60, minutes % 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_forms_of_iso_8601_and_of_cf() {
        for (written, meant) in [
            ("2020-02-03", "2020-02-03T00:00:00"),
            ("2020-02-03T04:05Z", "2020-02-03T04:05:00"),
            ("20200203T040506,25-0330", "2020-02-03T04:05:06.25-03:30"),
            ("1992-10-8 15:15:42.5 -6:00", "1992-10-08T15:15:42.5-06:00"),
            ("1-1-1 0:0:0 UTC", "0001-01-01T00:00:00"),
            ("-0044-03-15 12:30 am", "-0044-03-15T00:30:00"),
            ("2020-02-03+01", "2020-02-03T00:00:00+01:00"),
        ] {
            assert_eq!(Timestamp::parse(written).unwrap().to_string(), meant);
        }
        let wrong = ["2020", "2020-02", "01-02-2020", "2020-02-03T24:01", "2020-02-03T1:60"];
        let more = ["2020-02-03 10:00 CET", "2020-02-03T10.5", "2020-02-03T10:", "2020-02-03é"];
        assert!(wrong.iter().chain(&more).all(|text| Timestamp::parse(text).is_none()));
    }
}
