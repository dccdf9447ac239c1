//! What MODFLOW 6 and SFINCS do not tell, and is read from their input files.

use std::path::Path;

use crate::config::native_separators;
use crate::text::{decode, lines, number, read_file};
use crate::time::{Calendar, Date, Timestamp, spelling};

fn read(path: &Path) -> Option<String> {
    read_file(path).ok().map(decode)
}

/// What follows a keyword in a file of MODFLOW, without any quotes or comment.
fn modflow_value(path: &Path, keyword: &str) -> Option<String> {
    lines(&read(path)?).find_map(|line| {
        let (first, rest) = line.trim().split_once(char::is_whitespace)?;
        let rest = first.eq_ignore_ascii_case(keyword).then_some(rest.trim())?;
        let value = match rest.strip_prefix(['\'', '"']) {
            Some(quoted) => quoted.split(['\'', '"']).next(),
            None => rest.split(['#', '!']).next(),
        };
        value.map(|value| value.trim().to_owned())
    })
}

/// `START_DATE_TIME`. MODFLOW takes any text for it, so only a date that begins with its year counts.
pub fn modflow_epoch(folder: &Path) -> Option<Date> {
    let timing =
        folder.join(native_separators(&modflow_value(&folder.join("mfsim.nam"), "TDIS6")?));
    let text = modflow_value(&timing, "START_DATE_TIME")?;
    let stamp = Timestamp::parse(&text.to_uppercase());
    if stamp.is_none() && spelling::parse(&text).is_some() {
        warning!(
            "{}: START_DATE_TIME is not written as in 2020-01-31T06:00, so it is not used. Write it so, or give \
             the component a <referenceTime>",
            timing.display()
        );
    }
    Date::of(stamp?, Calendar::Standard).ok()
}

/// The lines `key = value` of `sfincs.inp`.
pub struct SfincsInput(String);

impl SfincsInput {
    /// Empty if the file cannot be read.
    pub fn read(folder: &Path) -> Self {
        Self(read(&folder.join("sfincs.inp")).unwrap_or_default())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        let pairs = lines(&self.0).filter_map(|line| line.split_once('='));
        let mut values = pairs.filter(|(name, _)| name.trim() == key);
        values.next()?.1.split(['#', '!']).next().map(str::trim).filter(|&text| text != "none")
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        number(self.text(key)?.split_whitespace().next()?)
    }
}

/// `tref`, or else `tstart`. They are written as in `20200131 060000`.
pub fn sfincs_epoch(folder: &Path) -> Option<Date> {
    let input = SfincsInput::read(folder);
    let text = input.text("tref").or(input.text("tstart"))?;
    let digits: String = text.chars().filter(char::is_ascii_digit).chain(['0'; 6]).collect();
    let part = |range: std::ops::Range<usize>| digits.get(range).unwrap_or_default();
    let (day, time) = ([0..4, 4..6, 6..8].map(part), [8..10, 10..12, 12..14].map(part));
    let stamp = Timestamp::parse(&format!("{}T{}", day.join("-"), time.join(":")))?;
    Date::of(stamp, Calendar::Standard).ok()
}
