//! Computing the weights between two grids, by each method.

mod clip;
mod conserve;
mod elements;
mod extrapolate;
mod great_circles;
mod interpolate;
mod nearest;
mod patch;
mod second_order;
mod shape;
mod transformed;

pub(super) use transformed::ToWgs84;

use super::{Grid, Method, Notes, WeightInputs, Weights, Workers, systems};
use crate::error::Result;
use crate::memory;

/// Checks the systems of both grids, brings them to one unit, and derives their cells if the method needs any.
pub fn prepare_grids(
    source: &mut Grid,
    destination: &mut Grid,
    method: Method,
    notes: &mut Notes,
) -> Result<()> {
    systems::check(source, destination, notes)?;
    if source.metres != destination.metres && !systems::are_different(source, destination) {
        source.convert_to_metres();
        destination.convert_to_metres();
    }
    for grid in [&*source, &*destination].into_iter().filter(|grid| grid.unplaced > 0) {
        notes.warn(format!(
            "{} places of {} have no coordinates, and are left out",
            grid.unplaced, grid.name
        ));
    }
    for grid in [source, destination].into_iter().filter(|_| method.conserves()) {
        if grid.cells.is_none() {
            let task = format_args!("deriving the cells of {}", grid.name);
            memory::ensure_room(Grid::bytes_for(grid.len(), 6 * grid.len()), task)?;
        }
        grid.derive_cells();
        if grid.has_derived_cells {
            let outcome = "edges are derived halfway between its points";
            notes.inform(format!("{} gives no cell bounds, so {outcome}", grid.name));
        }
    }
    Ok(())
}

/// The most memory that making weights takes, apart from the grids. The figures are from trials.
fn bytes_needed(source: &Grid, destination: &Grid, method: Method) -> usize {
    let (per_source, per_destination) = match method {
        Method::Conserve => (400, 400),
        Method::Conserve2nd => (1200, 1200),
        Method::Bilinear => (250, 200),
        Method::Patch => (300, 600),
        Method::NearestSource | Method::NearestDestination => (150, 150),
    };
    per_source * source.len() + per_destination * destination.len()
}

/// Computes the weights between grids that have been through [`prepare_grids`].
pub fn compute_weights(inputs: WeightInputs, workers: &Workers) -> Result<Weights> {
    let WeightInputs { source, destination, options } = inputs;
    let mut weights = match systems::are_different(source, destination) {
        true => transformed::weights(inputs, workers)?,
        false => in_one_system(inputs, None, workers)?,
    };
    if options.method.conserves() {
        weights.note_overlaps(source, destination);
    }
    Ok(weights)
}

/// `map_areas` are those of the destination's cells on its own map, if it has been taken off that.
fn in_one_system(
    inputs: WeightInputs,
    map_areas: Option<&[f64]>,
    workers: &Workers,
) -> Result<Weights> {
    let WeightInputs { source, destination, options } = inputs;
    let task = format_args!("making weights from {} to {}", source.name, destination.name);
    memory::ensure_room(bytes_needed(source, destination, options.method), task)?;
    let mut notes = Notes::default();
    let mut matrix = match options.method {
        Method::Conserve | Method::Conserve2nd => {
            return conserve::weights(inputs, map_areas, workers);
        }
        Method::Bilinear | Method::Patch => interpolate::matrix(inputs, &mut notes, workers)?,
        Method::NearestSource | Method::NearestDestination => nearest::matrix(inputs, workers)?,
    };
    if let Some(how) = options.extrapolation {
        matrix = extrapolate::fill(matrix, how, inputs, &mut notes, workers)?;
    }
    Ok(Weights { notes, ..Weights::interpolating(matrix, source.len()) })
}
