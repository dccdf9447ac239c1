//! The small maps in a report: which place of a grid each pixel shows.

use serde::{Deserialize, Serialize};

use super::{Grid, Method, Options, Place, Surface, WeightInputs, Workers, compute_weights};

const MOST_WIDTH: f64 = 128.0;
const MOST_HEIGHT: f64 = 96.0;

/// The size of a map, and the coordinates of its lower left and upper right corners.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MapFrame {
    /// The width and the height. Pixels are numbered row by row from the lower left corner.
    pub pixels: [usize; 2],
    pub low: Place,
    pub high: Place,
}

impl MapFrame {
    fn around(grid: &Grid) -> Self {
        let corners = |id| grid.cells.iter().flat_map(move |cells| cells.corners(id));
        let places = |id| corners(id).chain([grid.places[id]]);
        let active = || (0..grid.len()).filter(|&id| grid.is_active(id));
        let all = || active().flat_map(places).filter(|&place| grid.surface.is_in_range(place));
        let span = |of: &dyn Fn(Place) -> f64| {
            all().map(of).fold([f64::MAX, f64::MIN], |[low, high], it| [low.min(it), high.max(it)])
        };
        let length = |[low, high]: [f64; 2]| high - low;
        let (mut x, y) = (span(&|[x, _]| x), span(&|[_, y]| y));
        if grid.surface == Surface::Sphere {
            // Longitudes are shown from 0 or from -180, whichever keeps the grid together.
            let [from_0, centred] =
                [0.0, 180.0].map(|west| span(&|[x, _]| (x + west).rem_euclid(360.0) - west));
            x = if length(from_0) < length(centred) - 1e-6 { from_0 } else { centred };
            x = if length(x) > 300.0 { [-180.0, 180.0] } else { x };
        }
        let size = (length(x) / MOST_WIDTH).max(length(y) / MOST_HEIGHT).max(1e-9);
        let pixels =
            [x, y].map(|span| (length(span) / size).round().clamp(2.0, MOST_WIDTH) as usize);
        let high = [x, y].map(|[low, high]| high.max(low + size));
        Self { pixels, low: [x, y].map(|[low, _]| low), high }
    }

    /// The frame around a grid, and `(pixel, place)` for each pixel that the grid covers.
    pub fn of(grid: &Grid, workers: &Workers) -> (Self, Vec<(u32, u32)>) {
        let frame @ Self { pixels, low, high } = Self::around(grid);
        let centres = |axis: usize| -> Vec<_> {
            let (length, count) = (high[axis] - low[axis], pixels[axis] as f64);
            (0..pixels[axis]).map(|it| low[axis] + length * (it as f64 + 0.5) / count).collect()
        };
        let (canvas, mut grid) =
            (Grid::of_axes(grid.surface, &centres(0), &centres(1)), grid.clone());
        grid.crs = None;
        grid.derive_cells();
        let method =
            if grid.cells.is_some() { Method::Conserve } else { Method::NearestDestination };
        let options = Options { method, ignores_degenerate: true, ..Options::default() };
        let inputs = WeightInputs { source: &grid, destination: &canvas, options: &options };
        let Ok(weights) = compute_weights(inputs, workers) else { return (frame, Vec::new()) };
        let covered = (0..canvas.len()).filter(|&pixel| weights.destination.fractions[pixel] > 0.4);
        let shown = covered.filter_map(|pixel| {
            let (place, _) = weights.matrix.row(pixel).max_by(|(_, a), (_, b)| a.total_cmp(b))?;
            Some((pixel as u32, place))
        });
        (frame, shown.collect())
    }
}
