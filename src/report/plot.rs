//! One item over time, as SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::ticks::{Axis, date_ticks};
use crate::journal::{ItemTrace, Point};
use crate::time::Date;

const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 200.0;
const TOP: f64 = 10.0;
const RIGHT: f64 = WIDTH - 18.0;
const BOTTOM: f64 = HEIGHT - 38.0;

/// None for an item that never had a finite value. `period` is that of its coupler.
pub fn plot(
    item: &ItemTrace,
    period: (f64, f64),
    epoch: Option<Date>,
    colour: &str,
) -> Option<Markup> {
    let extremes = item.extremes()?;
    let length = period.1 - period.0;
    let units = [("days", 86_400.0, 4.0), ("hours", 3600.0, 3.0), ("minutes", 60.0, 5.0)];
    let (unit, seconds, _) = units
        .into_iter()
        .find(|(_, seconds, least)| length >= seconds * least)
        .unwrap_or(("seconds", 1.0, 0.0));
    let times = Axis::over(period.0 / seconds, period.1 / seconds, 6.0);
    let (time_ticks, title) = match epoch.and_then(|epoch| date_ticks(period, epoch)) {
        Some((ticks, title)) => {
            (ticks.into_iter().map(|(time, label)| (time / seconds, label)).collect(), title)
        }
        None => (times.ticks(), format!("model time in {unit}")),
    };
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
            @for (time, label) in time_ticks {
                path.tick d={"M" (at(x(time))) " " (BOTTOM) "v4"} {}
                text.time x=(at(x(time))) y=(BOTTOM + 17.0) { (label) }
            }
            path.tick d={"M" (left) " " (BOTTOM) "H" (RIGHT)} {}
            text.time x=((left + RIGHT) / 2.0) y=(HEIGHT - 4.0) { (title) }
            path.line stroke=(colour) d=(line) {}
        }
    })
}
