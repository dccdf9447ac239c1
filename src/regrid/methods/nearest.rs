//! Nearest-neighbour weights, by straight-line distance.

use crate::error::Result;
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, WeightInputs, Workers};

/// Pairs each active place of `from` with the nearest active place of `to`.
fn pairs(from: &Grid, to: &Grid, workers: &Workers) -> Result<impl Iterator<Item = (u32, u32)>> {
    let tree = Tree::of_points(&to.points(workers)?, |id| to.is_active(id), workers);
    let points = from.points(workers)?;
    let nearest = |id| if from.is_active(id) { tree.nearest(points[id], None) } else { None };
    let pair = |id| nearest(id).map(|(other, _)| (id as u32, other as u32));
    Ok(workers.map("finding neighbours", points.len(), pair).into_iter().flatten())
}

/// Each destination takes its nearest source.
pub fn source_to_destination(inputs: WeightInputs, workers: &Workers) -> Result<Matrix> {
    let pairs = pairs(inputs.destination, inputs.source, workers)?;
    let entries = pairs.map(|(row, column)| (row, column, 1.0));
    Ok(Matrix::of_entries(inputs.destination.len(), entries.collect()))
}

/// Each source goes to its nearest destination, which gets their sum.
pub fn destination_to_source(inputs: WeightInputs, workers: &Workers) -> Result<Matrix> {
    let pairs = pairs(inputs.source, inputs.destination, workers)?;
    let entries = pairs.map(|(column, row)| (row, column, 1.0));
    Ok(Matrix::of_entries(inputs.destination.len(), entries.collect()))
}
