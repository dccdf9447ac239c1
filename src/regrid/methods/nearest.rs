//! Weights of 1 between nearest places, by the straight line between them.

use crate::error::Result;
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, Workers};

/// For each place of `seekers` that takes part, the nearest of `others` that does.
fn pairs(
    seekers: &Grid,
    others: &Grid,
    workers: &Workers,
) -> Result<impl Iterator<Item = (u32, u32)>> {
    let tree = Tree::of_points(&others.points(workers)?, |id| others.takes_part(id), workers);
    let points = seekers.points(workers)?;
    let nearest = |id| seekers.takes_part(id).then(|| tree.nearest(points[id], None)).flatten();
    let found = workers
        .map("finding neighbours", points.len(), |id| Some((id as u32, nearest(id)?.0 as u32)));
    Ok(found.into_iter().flatten())
}

/// Each destination takes its nearest source.
pub fn source_to_destination(
    source: &Grid,
    destination: &Grid,
    workers: &Workers,
) -> Result<Matrix> {
    let entries = pairs(destination, source, workers)?.map(|(row, column)| (row, column, 1.0));
    Ok(Matrix::of_entries(destination.len(), entries.collect()))
}

/// Each source goes to its nearest destination, which gets their sum.
pub fn destination_to_source(
    source: &Grid,
    destination: &Grid,
    workers: &Workers,
) -> Result<Matrix> {
    let entries = pairs(source, destination, workers)?.map(|(column, row)| (row, column, 1.0));
    Ok(Matrix::of_entries(destination.len(), entries.collect()))
}
