//! From two grids to weights.

mod conserve;
mod elements;
mod interpolate;
mod nearest;
mod patch;
mod shape;

use super::geometry::Surface;
use super::{Grid, Method, Options, Weights, Workers};
use crate::error::{Error, Result};

/// Gives both grids one unit, and the cells that conserving takes.
pub fn reconcile(source: &mut Grid, destination: &mut Grid, method: Method) -> Result<()> {
    if source.surface != destination.surface {
        let mut grids = [&source.name, &destination.name];
        grids.rotate_left(usize::from(source.surface == Surface::Plane));
        let [sphere, plane] = grids;
        return Err(Error::invalid(format!(
            "{sphere} is on the sphere, in degrees, and {plane} is planar, in metres. They cannot be \
             mixed: project one onto the other's coordinates"
        )));
    } else if source.metres != destination.metres {
        source.in_metres();
        destination.in_metres();
    }
    for grid in [source, destination].into_iter().filter(|_| method == Method::Conserve) {
        grid.derive_cells();
        if grid.has_derived_cells {
            log::info!(
                "{} gives no cell bounds, so edges are derived halfway between its points",
                grid.name
            );
        }
    }
    Ok(())
}

/// The grids have been [reconciled](reconcile).
pub fn weights(
    source: &Grid,
    destination: &Grid,
    options: &Options,
    workers: &Workers,
) -> Result<Weights> {
    let matrix = match options.method {
        Method::Conserve => return conserve::weights(source, destination, options, workers),
        Method::Bilinear | Method::Patch => {
            interpolate::matrix(source, destination, options, workers)?
        }
        Method::NearestSource => nearest::source_to_destination(source, destination, workers)?,
        Method::NearestDestination => nearest::destination_to_source(source, destination, workers)?,
    };
    Ok(Weights::interpolating(matrix, source.len()))
}
