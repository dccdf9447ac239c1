//! A regridded item: its figures, and its field on both grids.

use std::collections::BTreeMap;
use std::fmt::Write;

use maud::{Markup, html};

use super::numbers::{count, counted, rounded};
use crate::config::Side;
use crate::journal::{Pixel, RegridRecord};
use crate::regrid::MapFrame;

const SHADES: usize = 24;
/// The colours from the lowest value to the highest. They get darker, so the order shows in grey too.
const STOPS: [[f64; 3]; 4] =
    [[247.0, 250.0, 214.0], [140.0, 208.0, 186.0], [32.0, 132.0, 186.0], [14.0, 32.0, 96.0]];
const NO_VALUE: &str = "#e8a9a0";

fn colour(shade: usize) -> String {
    let along = shade as f64 / (SHADES - 1) as f64 * (STOPS.len() - 1) as f64;
    let stop = (along as usize).min(STOPS.len() - 2);
    let [red, green, blue] = [0, 1, 2].map(|it| {
        (STOPS[stop][it] + (STOPS[stop + 1][it] - STOPS[stop][it]) * (along - stop as f64)) as u8
    });
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn mean(pixel: &Pixel) -> Option<f64> {
    (pixel.count > 0).then(|| pixel.sum / pixel.count as f64)
}

fn map(frame: &MapFrame, pixels: &[Pixel], (low, high): (f64, f64), label: &str) -> Markup {
    let [width, height] = frame.pixels.map(|count| count.max(1));
    let shade =
        |value: f64| (((value - low) / (high - low) * SHADES as f64) as usize).min(SHADES - 1);
    let mut shaded: Vec<_> =
        pixels.iter().map(|pixel| (pixel.number as usize, mean(pixel).map(shade))).collect();
    shaded.sort_unstable();
    let mut paths = BTreeMap::<_, String>::new();
    for run in shaded.chunk_by(|a, b| a.1 == b.1 && a.0 + 1 == b.0 && b.0 % width > 0) {
        let (first, shade) = run[0];
        let (x, y) = (first % width, height - 1 - first / width);
        let _ = write!(paths.entry(shade).or_default(), "M{x} {y}.5h{}", run.len());
    }
    html! {
        svg.map viewBox={"0 0 " (width) " " (height)} role="img" aria-label=(label) {
            @for (shade, path) in paths { path stroke=(shade.map_or(NO_VALUE.into(), colour)) d=(path) {} }
        }
        p.faint {
            "x " (rounded(frame.low[0], 6)) " to " (rounded(frame.high[0], 6)) ", y " (rounded(frame.low[1], 6)) " to " (rounded(frame.high[1], 6))
        }
    }
}

pub fn regridded(coupler: &str, note: &RegridRecord, is_drawn: bool) -> Markup {
    let means = || note.pixels.source.iter().chain(&note.pixels.target).filter_map(mean);
    let range = means().reduce(f64::min).zip(means().reduce(f64::max)).filter(|_| is_drawn);
    html! {
        div.group.wide {
            h3 { (note.names.source) " → " (note.names.target) " " span.faint { (note.method) ", in " (coupler) } }
            p.coverage {
                (counted(note.uncovered, "cell")) " uncovered, " (count(note.partly_covered)) " covered in part."
                @if note.missing + note.partly_missing > 0 {
                    " Over all exchanges, " (counted(note.missing as usize, "result")) " had no source value, and " (count(note.partly_missing)) " lacked some."
                }
            }
            div.figures {
                @for (side, title) in [(Side::Source, "Source"), (Side::Target, "Target")] {
                    figure {
                        figcaption {
                            strong { (title) } ": " (counted(note.sizes[side], "place"))
                            @if let Some(integral) = note.mean_integral(side) { ", integral over the overlap " b.integral { (rounded(integral, 12)) } " " (note.integral_units()) }
                        }
                        @if let Some(range) = range { (map(&note.frames[side], &note.pixels[side], range, title)) }
                    }
                }
            }
            @if let Some((low, high)) = range {
                p.faint.legend {
                    "Mean over " (counted(note.exchanges as usize, "exchange")) ": " (rounded(low, 4)) " "
                    @for shade in 0..SHADES { i style={"background:" (colour(shade))} {} }
                    " " (rounded(high, 4)) " " (note.units) "; no value " i style={"background:" (NO_VALUE)} {}
                }
            }
        }
    }
}
