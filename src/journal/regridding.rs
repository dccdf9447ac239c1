//! What a rank notes of an item with `<regrid>`. Pairs are for the source and the target.

use serde::{Deserialize, Serialize};

use crate::regrid::Frame;
use crate::units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pixel {
    pub number: u32,
    /// Which of this rank's values it shows. None if its place gets none.
    pub value: Option<usize>,
    /// Of the finite values over all exchanges.
    pub sum: f64,
    pub count: u64,
}

/// What holds for the whole item is filled in on rank 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RegridNote {
    pub names: [String; 2],
    pub method: String,
    /// The source's, which the values still have.
    pub units: String,
    /// Empty unless it conserves.
    pub area_unit: String,
    pub sizes: [usize; 2],
    pub uncovered: usize,
    pub partly_covered: usize,
    pub exchanges: u64,
    /// Over all exchanges: results that lacked all of their source's values, and some.
    pub missing: u64,
    pub partly_missing: u64,
    /// Summed over all exchanges.
    pub integrals: [f64; 2],
    pub frames: [Frame; 2],
    pub pixels: [Vec<Pixel>; 2],
}

/// Without the missing values. With no areas, each value counts once.
pub fn integral(values: &[f64], areas: Option<&[f64]>) -> f64 {
    integral_of(values, areas, |value| value)
}

/// The [`integral`] of a function of the values.
pub fn integral_of(values: &[f64], areas: Option<&[f64]>, of: impl Fn(f64) -> f64) -> f64 {
    let part = |(first, values): (usize, &[f64])| {
        let weighted = values.iter().enumerate().map(|(index, &value)| {
            of(value) * areas.map_or(1.0, |it| it.get(first * 1024 + index).copied().unwrap_or(0.0))
        });
        weighted.filter(|value| value.is_finite()).sum::<f64>()
    };
    // In parts, so that rounding does not grow with the size of the grid.
    values.chunks(1024).enumerate().map(part).sum()
}

impl RegridNote {
    pub fn add(&mut self, values: [&[f64]; 2], areas: &[Vec<f64>; 2], partly_missing: usize) {
        self.exchanges += 1;
        self.missing += values[1].iter().filter(|value| value.is_nan()).count() as u64;
        self.partly_missing += partly_missing as u64;
        for side in 0..2 {
            if !areas[side].is_empty() {
                self.integrals[side] += integral(values[side], Some(&areas[side]));
            }
            for pixel in &mut self.pixels[side] {
                if let Some(value) =
                    pixel.value.map(|index| values[side][index]).filter(|value| value.is_finite())
                {
                    (pixel.sum, pixel.count) = (pixel.sum + value, pixel.count + 1);
                }
            }
        }
    }

    /// Adds the share of another rank.
    pub fn merge(&mut self, other: Self) {
        self.exchanges = self.exchanges.max(other.exchanges);
        self.missing += other.missing;
        self.partly_missing += other.partly_missing;
        for (side, pixels) in other.pixels.into_iter().enumerate() {
            self.integrals[side] += other.integrals[side];
            self.pixels[side].extend(pixels);
        }
    }

    /// The mean over the exchanges. None unless it conserves.
    pub fn mean_integral(&self, side: usize) -> Option<f64> {
        (!self.area_unit.is_empty() && self.exchanges > 0)
            .then(|| self.integrals[side] / self.exchanges as f64)
    }

    pub fn integral_units(&self) -> String {
        if self.area_unit.is_empty() {
            String::new()
        } else {
            units::over_area(&self.units, &self.area_unit)
        }
    }
}
