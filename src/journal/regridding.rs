//! What a rank records of an item with `<regrid>`.

use serde::{Deserialize, Serialize};

use crate::config::{Ends, Side};
use crate::regrid::MapFrame;
use crate::units;

/// One pixel of a map in the report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pixel {
    pub number: u32,
    /// The index among this rank's values of the one that it shows. None for an unmapped cell.
    pub value: Option<usize>,
    /// The sum and the count of the finite values over all exchanges.
    pub sum: f64,
    pub count: u64,
}

/// The figures of a regridded item. Those about the item as a whole are filled in on rank 0 only.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RegridRecord {
    pub names: Ends<String>,
    pub method: String,
    /// The source's units, which the values still have when they are regridded.
    pub units: String,
    /// The unit of the cell areas. Empty unless the method is conservative.
    pub area_unit: String,
    pub sizes: Ends<usize>,
    pub uncovered: usize,
    pub partly_covered: usize,
    pub exchanges: u64,
    /// Over all exchanges: results that lacked all of their source's values, and some.
    pub missing: u64,
    pub partly_missing: u64,
    /// Summed over all exchanges.
    pub integrals: Ends<f64>,
    pub frames: Ends<MapFrame>,
    pub pixels: Ends<Vec<Pixel>>,
}

/// The sum of the finite values, each times its area. With no areas, each value counts once.
pub fn integral(values: &[f64], areas: Option<&[f64]>) -> f64 {
    integral_of(values, areas, |value| value)
}

/// The [`integral`] of a function of the values.
pub fn integral_of(values: &[f64], areas: Option<&[f64]>, of: impl Fn(f64) -> f64) -> f64 {
    // Summed in chunks, so that the rounding error does not grow with the size of the grid.
    const CHUNK: usize = 1024;
    let area = |index: usize| areas.map_or(1.0, |areas| areas.get(index).copied().unwrap_or(0.0));
    let sum_chunk = |(chunk, values): (usize, &[f64])| {
        let weighted = values.iter().enumerate().map(|(i, &it)| of(it) * area(chunk * CHUNK + i));
        weighted.filter(|value| value.is_finite()).sum::<f64>()
    };
    values.chunks(CHUNK).enumerate().map(sum_chunk).sum()
}

impl RegridRecord {
    pub fn add(&mut self, values: Ends<&[f64]>, areas: &Ends<Vec<f64>>, partly_missing: usize) {
        self.exchanges += 1;
        self.missing += values.target.iter().filter(|value| value.is_nan()).count() as u64;
        self.partly_missing += partly_missing as u64;
        for side in Side::BOTH {
            if !areas[side].is_empty() {
                self.integrals[side] += integral(values[side], Some(&areas[side]));
            }
            for pixel in &mut self.pixels[side] {
                let value = pixel.value.map(|index| values[side][index]);
                if let Some(value) = value.filter(|value| value.is_finite()) {
                    (pixel.sum, pixel.count) = (pixel.sum + value, pixel.count + 1);
                }
            }
        }
    }

    /// Adds the share of another rank.
    pub fn merge(&mut self, mut other: Self) {
        self.exchanges = self.exchanges.max(other.exchanges);
        self.missing += other.missing;
        self.partly_missing += other.partly_missing;
        for side in Side::BOTH {
            self.integrals[side] += other.integrals[side];
            self.pixels[side].append(&mut other.pixels[side]);
        }
    }

    /// The mean over the exchanges of one side's integral. None unless the method is conservative.
    pub fn mean_integral(&self, side: Side) -> Option<f64> {
        (!self.area_unit.is_empty() && self.exchanges > 0)
            .then(|| self.integrals[side] / self.exchanges as f64)
    }

    pub fn integral_units(&self) -> String {
        match self.area_unit.as_str() {
            "" => String::new(),
            area => units::over_area(&self.units, area),
        }
    }
}
