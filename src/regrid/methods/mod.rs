//! Computing the weights between two grids, by each method.

mod conserve;
mod elements;
mod interpolate;
mod nearest;
mod patch;
mod shape;

use super::geometry::Surface;
use super::{Grid, Method, WeightInputs, Weights, Workers};
use crate::error::{Error, Result};
use crate::memory;

/// Brings both grids to one unit, and derives their cells if the method needs any.
pub fn prepare_grids(source: &mut Grid, destination: &mut Grid, method: Method) -> Result<()> {
    if source.surface != destination.surface {
        let (sphere, plane) = match source.surface {
            Surface::Sphere => (&source.name, &destination.name),
            Surface::Plane => (&destination.name, &source.name),
        };
        return Err(Error::invalid(format!(
            "{sphere} is on the sphere, in degrees, and {plane} is planar, in metres. They cannot be \
             mixed: project one onto the other's coordinates"
        )));
    } else if source.metres != destination.metres {
        source.convert_to_metres();
        destination.convert_to_metres();
    }
    for grid in [source, destination].into_iter().filter(|_| method == Method::Conserve) {
        if grid.cells.is_none() {
            let task = format_args!("deriving the cells of {}", grid.name);
            memory::ensure_room(Grid::bytes_for(grid.len(), 6 * grid.len()), task)?;
        }
        grid.derive_cells();
        if grid.has_derived_cells {
            let outcome = "edges are derived halfway between its points";
            inform!("{} gives no cell bounds, so {outcome}", grid.name);
        }
    }
    Ok(())
}

/// The most memory that making weights takes, apart from the grids. The figures are from trials.
fn bytes_needed(source: &Grid, destination: &Grid, method: Method) -> usize {
    let (per_source, per_destination) = match method {
        Method::Conserve => (400, 400),
        Method::Bilinear => (250, 200),
        Method::Patch => (300, 600),
        Method::NearestSource | Method::NearestDestination => (150, 150),
    };
    per_source * source.len() + per_destination * destination.len()
}

/// Computes the weights between grids that have been through [`prepare_grids`].
pub fn compute_weights(inputs: WeightInputs, workers: &Workers) -> Result<Weights> {
    let WeightInputs { source, destination, options } = inputs;
    let task = format_args!("making weights from {} to {}", source.name, destination.name);
    memory::ensure_room(bytes_needed(source, destination, options.method), task)?;
    let matrix = match options.method {
        Method::Conserve => return conserve::weights(inputs, workers),
        Method::Bilinear | Method::Patch => interpolate::matrix(inputs, workers)?,
        Method::NearestSource | Method::NearestDestination => nearest::matrix(inputs, workers)?,
    };
    Ok(Weights::interpolating(matrix, source.len()))
}
