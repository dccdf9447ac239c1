//! Which place of a grid each pixel of a small map shows.

use serde::{Deserialize, Serialize};

use super::{Grid, Method, Options, Place, Surface, Workers, weights};

const MOST_PIXELS: [f64; 2] = [128.0, 96.0];

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Frame {
    /// Pixels count from the lower left corner, row by row.
    pub pixels: [usize; 2],
    pub low: Place,
    pub high: Place,
}

impl Frame {
    fn around(grid: &Grid) -> Self {
        let corners = |id| {
            grid.cells.iter().flat_map(move |cells| cells.corners(id)).chain([grid.places[id]])
        };
        let all = || {
            (0..grid.len())
                .filter(|&id| grid.takes_part(id))
                .flat_map(corners)
                .filter(|&place| grid.surface.holds(place))
        };
        let span = |of: &dyn Fn(Place) -> f64| {
            all().map(of).fold([f64::MAX, f64::MIN], |[low, high], it| [low.min(it), high.max(it)])
        };
        let (mut x, y) = (span(&|place| place[0]), span(&|place| place[1]));
        if grid.surface == Surface::Sphere {
            let [east, about_zero] =
                [0.0, 180.0].map(|west| span(&|place| (place[0] + west).rem_euclid(360.0) - west));
            x = if east[1] - east[0] < about_zero[1] - about_zero[0] - 1e-6 {
                east
            } else {
                about_zero
            };
            x = if x[1] - x[0] > 300.0 { [-180.0, 180.0] } else { x };
        }
        let size = ((x[1] - x[0]) / MOST_PIXELS[0]).max((y[1] - y[0]) / MOST_PIXELS[1]).max(1e-9);
        let [nx, ny] = [x, y]
            .map(|[low, high]| ((high - low) / size).round().clamp(2.0, MOST_PIXELS[0]) as usize);
        Self {
            pixels: [nx, ny],
            low: [x[0], y[0]],
            high: [x[1].max(x[0] + size), y[1].max(y[0] + size)],
        }
    }

    /// With each pixel that shows something, and its place. A grid that cannot be drawn gives none.
    pub fn of(grid: &Grid, workers: &Workers) -> (Self, Vec<(u32, u32)>) {
        let frame @ Self { pixels, low, high } = Self::around(grid);
        let axis = |axis: usize| -> Vec<_> {
            (0..pixels[axis])
                .map(|index| {
                    low[axis]
                        + (high[axis] - low[axis]) * (index as f64 + 0.5) / pixels[axis] as f64
                })
                .collect()
        };
        let (canvas, mut grid) = (Grid::of_axes(grid.surface, &axis(0), &axis(1)), grid.clone());
        grid.derive_cells();
        let method =
            if grid.cells.is_some() { Method::Conserve } else { Method::NearestDestination };
        let options = Options { method, ignores_degenerate: true, ..Options::default() };
        let Ok(weights) = weights(&grid, &canvas, &options, workers) else {
            return (frame, Vec::new());
        };
        let covered = (0..canvas.len()).filter(|&pixel| weights.destination.fractions[pixel] > 0.4);
        let shown = covered.filter_map(|pixel| {
            Some((pixel as u32, weights.matrix.row(pixel).max_by(|a, b| a.1.total_cmp(&b.1))?.0))
        });
        (frame, shown.collect())
    }
}
