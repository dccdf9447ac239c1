//! One item over time, as SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::ticks::{Axis, date_ticks};
use crate::journal::{ItemTrace, Point, Span, Trace};

const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 200.0;
const TOP: f64 = 10.0;
const RIGHT: f64 = WIDTH - 18.0;
const BOTTOM: f64 = HEIGHT - 38.0;

/// Plots an item over its coupler's first and last exchange. None if it never had a finite value.
pub fn plot(item: &ItemTrace, trace: &Trace, colour: &str) -> Option<Markup> {
    let (period, extremes) = (trace.period?, item.extremes()?);
    let length = period.1 - period.0;
    let units = [("days", 86_400.0, 4.0), ("hours", 3600.0, 3.0), ("minutes", 60.0, 5.0)];
    let fitting = units.into_iter().find(|(_, seconds, least)| length >= seconds * least);
    let (unit, seconds, _) = fitting.unwrap_or(("seconds", 1.0, 0.0));
    let times = Axis::over(period.0 / seconds, period.1 / seconds, 6.0);
    let (time_ticks, title) = match trace.epoch.and_then(|epoch| date_ticks(period, epoch)) {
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

    let place = |Point { time, value }| (x(time / seconds), y(value));
    let line = line_through(item.spread.as_ref().map_or(item, |spread| &spread.mean), place);
    let band = item.spread.as_ref().map(|spread| band_between(&spread.smallest, item, place));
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
            @if let Some(band) = band { path.band fill=(colour) d=(band) {} }
            path.line stroke=(colour) d=(line) {}
        }
    })
}

/// An SVG path around the lowest and the highest value of each span, from its first to its last exchange.
fn band_between(
    lower: &ItemTrace,
    upper: &ItemTrace,
    place: impl Fn(Point) -> (f64, f64),
) -> String {
    let edge = |item: &ItemTrace, value: fn(Span) -> f64| -> Vec<_> {
        let ends = |it: Span| {
            [it.low.time.min(it.high.time), it.low.time.max(it.high.time)]
                .map(|time| Point { time, value: value(it) })
        };
        item.spans().flatten().flat_map(ends).map(&place).collect()
    };
    let mut points = edge(upper, |span| span.high.value);
    points.extend(edge(lower, |span| span.low.value).into_iter().rev());
    points.dedup();
    let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
    format!("M{}Z", points.join("L"))
}

/// An SVG path through the extremes of each span, with a gap where a span has no finite value.
fn line_through(item: &ItemTrace, place: impl Fn(Point) -> (f64, f64)) -> String {
    let (mut line, mut is_drawing) = (String::new(), false);
    for span in item.spans() {
        let Some(Span { low, high }) = span else {
            is_drawing = false;
            continue;
        };
        let mut points = if low.time <= high.time { vec![low, high] } else { vec![high, low] };
        points.dedup();
        for (x, y) in points.into_iter().map(&place) {
            // A segment of no length, `h0`, shows a lone point as a dot.
            let (command, dot) = if is_drawing { ("L", "") } else { ("M", "h0") };
            let _ = write!(line, "{command}{x:.1} {y:.1}{dot}");
            is_drawing = true;
        }
    }
    line
}
