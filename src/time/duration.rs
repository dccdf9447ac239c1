//! ISO 8601 durations.

use serde::{Deserialize, Serialize};

/// Months have no fixed length, so they are kept apart. A day is 86,400 s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Duration {
    pub months: i64,
    pub seconds: f64,
}

const MOST_MONTHS: f64 = 12e6;

impl Duration {
    /// Parses a duration such as `PT10M`, `P1M` or `P1DT0.5S`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.to_ascii_uppercase().replace(',', ".");
        let text =
            text.strip_prefix('P').filter(|rest| !rest.is_empty() && !rest.ends_with('T'))?;
        let (mut date, mut time) = text.split_once('T').unwrap_or((text, ""));
        let months = sum(&mut date, &[('Y', 12.0), ('M', 1.0)])?;
        let seconds = sum(&mut date, &[('W', 604_800.0), ('D', 86_400.0)])?
            + sum(&mut time, &[('H', 3600.0), ('M', 60.0), ('S', 1.0)])?;
        let is_valid = months.fract() == 0.0 && months <= MOST_MONTHS && seconds.is_finite();
        (is_valid && date.is_empty() && time.is_empty())
            .then_some(Self { months: months as i64, seconds })
    }

    pub fn times(self, count: i64) -> Self {
        Self { months: self.months * count, seconds: self.seconds * count as f64 }
    }
}

/// Takes counts with these letters, in this order, off the front of `text`, and sums their sizes.
fn sum(text: &mut &str, parts: &[(char, f64)]) -> Option<f64> {
    parts.iter().try_fold(0.0, |sum, &(letter, size)| {
        let Some((count, rest)) = text.split_once(letter) else { return Some(sum) };
        *text = rest;
        let is_decimal = count.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        if is_decimal { Some(sum + size * count.parse::<f64>().ok()?) } else { None }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn m_is_months_before_the_t_and_minutes_after_it() {
        let parse = |text| Duration::parse(text).map(|it| (it.months, it.seconds));
        assert_eq!(parse("P1Y2M1W1DT1H1M0,5S"), Some((14, 8.0 * 86_400.0 + 3660.5)));
        assert_eq!(["PT0.1S", "PT1M", "P1M"].map(parse), [(0, 0.1), (0, 60.0), (1, 0.0)].map(Some));
        let wrong = ["P", "PT", "P1H", "PT1D", "P0.5M", "P1D1M", "P-1D", "P1DT", "P1e3D", "1D"];
        assert_eq!(wrong.map(parse), [None; 10]);
    }
}
