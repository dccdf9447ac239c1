//! From a year, a month and a day to the number of that day, and back.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Quoted;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Calendar {
    /// Julian up to 1582-10-04, which 1582-10-15 follows, and Gregorian from then.
    #[default]
    Standard,
    ProlepticGregorian,
    Julian,
    NoLeap,
    AllLeap,
    Day360,
}

use Calendar::*;

/// CF's names: first the one that we write for each calendar, in the enum's order, then aliases.
const NAMES: [(&str, Calendar); 10] = [
    ("standard", Standard),
    ("proleptic_gregorian", ProlepticGregorian),
    ("julian", Julian),
    ("noleap", NoLeap),
    ("all_leap", AllLeap),
    ("360_day", Day360),
    ("gregorian", Standard),
    ("365_day", NoLeap),
    ("no_leap", NoLeap),
    ("366_day", AllLeap),
];

/// The seconds in a day.
pub const DAY: i64 = 86_400;
/// The day number of 1582-10-15, the first day of the Gregorian calendar.
pub const REFORM: i64 = 578_101;
const DAYS_BEFORE_MONTH: [i64; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

/// `(year, month, day)`. Years count as astronomers do, with 0 before 1.
pub type Civil = (i64, u8, u8);

impl Calendar {
    pub fn named(name: &str) -> Result<Self, String> {
        let found = NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
        found.map(|&(_, calendar)| calendar).ok_or_else(|| {
            let names: Vec<_> = NAMES[..6].iter().map(|(name, _)| *name).collect();
            format!("{} is no calendar. Write one of {}", Quoted(name), names.join(", "))
        })
    }

    /// The inverse of `as u8`.
    pub fn numbered(number: u8) -> Option<Self> {
        NAMES[..6].get(usize::from(number)).map(|&(_, calendar)| calendar)
    }

    /// Whether the year before 1 is written as 0. If not, it is written as -1.
    pub fn has_year_zero(self) -> bool {
        !matches!(self, Standard | Julian)
    }

    /// The day number of 1 January of this year.
    fn new_year(self, year: i64) -> i64 {
        let multiples_before = |period: i64| (year + period - 1).div_euclid(period);
        match self {
            Standard | ProlepticGregorian => {
                365 * year + multiples_before(4) - multiples_before(100) + multiples_before(400)
            }
            // The 2 makes a real day have the same number here as in the Gregorian calendar.
            Julian => 365 * year + multiples_before(4) - 2,
            NoLeap => 365 * year,
            AllLeap => 366 * year,
            Day360 => 360 * year,
        }
    }

    /// The day number of the first of this month. Month 13 is the next January.
    fn new_month(self, year: i64, month: u8) -> i64 {
        let (first, index) = (self.new_year(year), usize::from(month) - 1);
        match self {
            Day360 => first + 30 * index as i64,
            _ if month > 2 => DAYS_BEFORE_MONTH[index] + self.new_year(year + 1) - 365,
            _ => first + DAYS_BEFORE_MONTH[index],
        }
    }

    /// The day number of a date, or None if this calendar has no such day.
    pub fn number_of(self, civil @ (year, month, day): Civil) -> Option<i64> {
        let rule = match self {
            Standard if civil <= (1582, 10, 4) => Julian,
            Standard if civil < (1582, 10, 15) => return None,
            other => other,
        };
        if !(1..=12).contains(&month) || day == 0 {
            return None;
        }
        Some(rule.new_month(year, month) + i64::from(day) - 1)
            .filter(|&number| number < rule.new_month(year, month + 1))
    }

    pub fn civil(self, number: i64) -> Civil {
        let rule = if self == Standard && number < REFORM { Julian } else { self };
        let in_400_years = rule.new_year(400) - rule.new_year(0);
        let mut year = (400 * number).div_euclid(in_400_years) + 1;
        while rule.new_year(year) > number {
            year -= 1;
        }
        let month = (1..=12).rfind(|&month| rule.new_month(year, month) <= number).unwrap_or(1);
        (year, month, (number - rule.new_month(year, month) + 1) as u8)
    }
}

impl fmt::Display for Calendar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAMES[*self as usize].0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_day_follows_the_one_before() {
        for calendar in (0..6).filter_map(Calendar::numbered) {
            for number in (-2000..2000).chain(REFORM - 2000..REFORM + 160_000) {
                let civil = calendar.civil(number);
                assert_eq!(calendar.number_of(civil), Some(number), "{calendar} {civil:?}");
                assert!(civil < calendar.civil(number + 1));
            }
        }
        assert_eq!(
            [REFORM - 1, REFORM].map(|n| Standard.civil(n)),
            [(1582, 10, 4), (1582, 10, 15)]
        );
    }
}
