//! One item over time, as SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::numbers::rounded;
use crate::journal::{ItemTrace, Point};

const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 200.0;
const TOP: f64 = 10.0;
const RIGHT: f64 = WIDTH - 18.0;
const BOTTOM: f64 = HEIGHT - 38.0;

/// A range of values, with round numbers in it.
struct Axis {
    low: f64,
    high: f64,
    step: f64,
}

impl Axis {
    /// Works in halves where a difference could overflow.
    fn over(low: f64, high: f64, most_ticks: f64) -> Self {
        let size = low.abs().max(high.abs());
        let is_flat = high / 2.0 - low / 2.0 <= (size * 1e-13).max(1e-300);
        let margin = if !is_flat {
            0.0
        } else if size > 1e-290 {
            size / 20.0
        } else {
            1.0
        };
        let (low, high) = ((low - margin).max(f64::MIN), (high + margin).min(f64::MAX));
        let least = (high / 2.0 - low / 2.0) / most_ticks * 2.0;
        let power = 10f64.powf(least.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|f| f * power)
            .find(|&step| step >= least)
            .unwrap_or(10.0 * power);
        Self { low, high, step: step.min(f64::MAX) }
    }

    fn widened_to_ticks(self) -> Self {
        let (low, high) = (
            (self.low / self.step).floor() * self.step,
            (self.high / self.step).ceil() * self.step,
        );
        Self { low: low.max(f64::MIN), high: high.min(f64::MAX), ..self }
    }

    /// From 0 at `low` to 1 at `high`.
    fn fraction(&self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0)
    }

    fn ticks(&self) -> Vec<(f64, String)> {
        let (first, last) = (
            (self.low / self.step - 1e-6).ceil() as i64,
            (self.high / self.step + 1e-6).floor() as i64,
        );
        let digits = (first.abs().max(last.abs()).max(1).ilog10() + 2) as usize;
        (first..=last)
            .map(|k| k as f64 * self.step)
            .filter(|tick| tick.is_finite())
            .map(|tick| (tick, rounded(tick, digits)))
            .collect()
    }
}

/// None for an item that never had a finite value. `period` is that of its coupler.
pub fn plot(item: &ItemTrace, period: (f64, f64), colour: &str) -> Option<Markup> {
    let extremes = item.extremes()?;
    let length = period.1 - period.0;
    let units = [("days", 86_400.0, 4.0), ("hours", 3600.0, 3.0), ("minutes", 60.0, 5.0)];
    let (unit, seconds, _) = units
        .into_iter()
        .find(|(_, seconds, least)| length >= seconds * least)
        .unwrap_or(("seconds", 1.0, 0.0));
    let times = Axis::over(period.0 / seconds, period.1 / seconds, 6.0);
    let values = Axis::over(extremes.low.value, extremes.high.value, 5.0).widened_to_ticks();
    let value_ticks = values.ticks();
    let left =
        14.0 + 6.5 * value_ticks.iter().map(|(_, label)| label.len()).fold(4, usize::max) as f64;
    let x = |time: f64| left + (RIGHT - left) * times.fraction(time);
    let y = |value: f64| BOTTOM + (TOP - BOTTOM) * values.fraction(value);

    let (mut line, mut is_drawing) = (String::new(), false);
    for span in item.spans() {
        let Some(span) = span else {
            is_drawing = false;
            continue;
        };
        let (first, last) = if span.low.time <= span.high.time {
            (span.low, span.high)
        } else {
            (span.high, span.low)
        };
        for Point { time, value } in
            [Some(first), (first != last).then_some(last)].into_iter().flatten()
        {
            let (x, y) = (x(time / seconds), y(value));
            // A step of no length shows a lone point as a dot.
            let _ = if is_drawing {
                write!(line, "L{x:.1} {y:.1}")
            } else {
                write!(line, "M{x:.1} {y:.1}h0")
            };
            is_drawing = true;
        }
    }
    let at = |coordinate: f64| format!("{coordinate:.1}");
    Some(html! {
        svg.plot viewBox={"0 0 " (WIDTH) " " (HEIGHT)} role="img" aria-label={(item.source) " over time"} {
            @for (value, label) in &value_ticks {
                path.grid d={"M" (left) " " (at(y(*value))) "H" (RIGHT)} {}
                text.value x=(left - 7.0) y=(at(y(*value) + 4.0)) { (label) }
            }
            @for (time, label) in times.ticks() {
                path.tick d={"M" (at(x(time))) " " (BOTTOM) "v4"} {}
                text.time x=(at(x(time))) y=(BOTTOM + 17.0) { (label) }
            }
            path.tick d={"M" (left) " " (BOTTOM) "H" (RIGHT)} {}
            text.time x=((left + RIGHT) / 2.0) y=(HEIGHT - 4.0) { "model time in " (unit) }
            path.line stroke=(colour) d=(line) {}
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_finite_range_gets_a_few_ticks_around_it() {
        let numbers = [
            f64::MIN,
            -999_000.0,
            -1.0,
            -5e-324,
            0.0,
            1e-300,
            3.98,
            4.019,
            4.019 + 1e-11,
            1e300,
            f64::MAX,
        ];
        for (index, &low) in numbers.iter().enumerate() {
            for &high in &numbers[index..] {
                let axis = Axis::over(low, high, 5.0).widened_to_ticks();
                let labels: std::collections::HashSet<_> =
                    axis.ticks().into_iter().map(|(_, label)| label).collect();
                assert!(
                    (1..=8).contains(&labels.len()) && labels.len() == axis.ticks().len(),
                    "{low} {high}"
                );
                assert!(
                    [low, high].iter().all(|&v| (-1e-3..=1.001).contains(&axis.fraction(v))),
                    "{low} {high}"
                );
            }
        }
    }
}
