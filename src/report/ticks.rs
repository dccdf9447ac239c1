//! Round numbers and round dates along an axis.

use super::numbers::rounded;
use crate::time::{DAY, Date, Dated, Duration, Timestamp};

/// A range of values, with round numbers in it.
pub struct Axis {
    low: f64,
    high: f64,
    step: f64,
}

impl Axis {
    /// An axis from `low` to `high`. Values are halved before subtracting, so that nothing overflows.
    pub fn over(low: f64, high: f64, most_ticks: f64) -> Self {
        let size = low.abs().max(high.abs());
        let is_flat = high / 2.0 - low / 2.0 <= (size * 1e-13).max(1e-300);
        let flat_margin = if size > 1e-290 { size / 20.0 } else { 1.0 };
        let margin = if is_flat { flat_margin } else { 0.0 };
        let (low, high) = ((low - margin).max(f64::MIN), (high + margin).min(f64::MAX));
        let least = (high / 2.0 - low / 2.0) / most_ticks * 2.0;
        let power = 10f64.powf(least.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
        let step = steps.find(|&step| step >= least).unwrap_or(10.0 * power);
        Self { low, high, step: step.min(f64::MAX) }
    }

    pub fn widened_to_ticks(self) -> Self {
        let low = (self.low / self.step).floor() * self.step;
        let high = (self.high / self.step).ceil() * self.step;
        Self { low: low.max(f64::MIN), high: high.min(f64::MAX), ..self }
    }

    /// From 0 at `low` to 1 at `high`.
    pub fn fraction(&self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0)
    }

    pub fn ticks(&self) -> Vec<(f64, String)> {
        let first = (self.low / self.step - 1e-6).ceil() as i64;
        let last = (self.high / self.step + 1e-6).floor() as i64;
        let digits = (first.abs().max(last.abs()).max(1).ilog10() + 2) as usize;
        let ticks = (first..=last).map(|k| k as f64 * self.step).filter(|tick| tick.is_finite());
        ticks.map(|tick| (tick, rounded(tick, digits))).collect()
    }
}

/// At most five times with their labels, and the axis's title. None for less than a few seconds.
pub fn date_ticks((first, last): (f64, f64), epoch: Date) -> Option<(Vec<(f64, String)>, String)> {
    let (start, length) = (Dated(first, Some(epoch)).date()?, last - first);
    let seconds = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];
    let seconds = seconds.into_iter().chain([1, 2, 4, 7, 14].map(|days| days * DAY));
    let years = (0..5).flat_map(|power| [12, 24, 60].map(|months| months * 10i64.pow(power)));
    let steps = seconds
        .map(|seconds| (0, seconds))
        .chain([1, 2, 3, 6].into_iter().chain(years).map(|months| (months, 0)));
    let mut steps = steps.filter(|_| length >= 3.0);
    let (months, seconds) =
        steps.find(|(months, seconds)| (months * 30 * DAY + seconds) as f64 > length / 5.0)?;
    let mut round = Timestamp { second: 0, fraction: 0.0, ..start.stamp() };
    if months > 0 {
        (round.month, round.day) = (1, 1);
        round.year -= round.year.rem_euclid((months as i32 / 12).max(1));
    }
    let round = Date::of(round, epoch.calendar).unwrap_or(start);
    let step = Duration { months, seconds: seconds as f64 };
    let label = |date: Date| {
        let Timestamp { year, month, day, second, .. } = date.stamp();
        let time = format!("{:02}:{:02}", second / 3600, second / 60 % 60);
        match (months, seconds) {
            (12.., _) => year.to_string(),
            (1.., _) => format!("{year}-{month:02}"),
            (_, ..60) => format!("{time}:{:02}", second % 60),
            _ if second == 0 => format!("{month:02}-{day:02}"),
            _ => time,
        }
    };
    let all = (0..)
        .map(|count| round.plus(step.times(count)))
        .map(|date| (date.seconds_since(epoch), date));
    let shown = all.skip_while(|(time, _)| *time < first).take_while(|(time, _)| *time <= last);
    Some((shown.map(|(time, date)| (time, label(date))).collect(), format!("from {start}")))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn any_finite_range_gets_a_few_ticks_around_it() {
        let negative = [f64::MIN, -999_000.0, -1.0, -5e-324];
        let positive = [1e-300, 3.98, 4.019, 4.019 + 1e-11, 1e300, f64::MAX];
        let numbers = [&negative[..], &[0.0], &positive].concat();
        for (index, &low) in numbers.iter().enumerate() {
            for &high in &numbers[index..] {
                let axis = Axis::over(low, high, 5.0).widened_to_ticks();
                let ticks = axis.ticks();
                let labels: HashSet<_> = ticks.iter().map(|(_, label)| label).collect();
                assert!((1..=8).contains(&labels.len()), "{low} {high}");
                assert_eq!(labels.len(), ticks.len(), "{low} {high}");
                let is_inside = |value| (-1e-3..=1.001).contains(&axis.fraction(value));
                assert!(is_inside(low) && is_inside(high), "{low} {high}");
            }
        }
    }
}
