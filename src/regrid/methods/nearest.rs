//! Nearest-neighbour weights, by straight-line distance.

use crate::error::Result;
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, Method, WeightInputs, Workers};

/// Pairs each active place of `from` with the nearest active place of `to`.
fn pairs(from: &Grid, to: &Grid, workers: &Workers) -> Result<impl Iterator<Item = (u32, u32)>> {
    let tree = Tree::of_points(&to.points(workers)?, &to.mask, workers);
    let points = from.points(workers)?;
    let nearest = |id| if from.is_active(id) { tree.nearest(points[id], None) } else { None };
    let pair = |id| nearest(id).map(|(other, _)| (id as u32, other as u32));
    Ok(workers.map("finding neighbours", points.len(), pair).into_iter().flatten())
}

/// Each destination takes its nearest source; or each source goes to its nearest destination, which
/// gets their sum.
pub fn matrix(inputs: WeightInputs, workers: &Workers) -> Result<Matrix> {
    let WeightInputs { source, destination, options } = inputs;
    let entries = match options.method == Method::NearestSource {
        true => pairs(destination, source, workers)?.map(|(to, from)| (to, from, 1.0)).collect(),
        false => pairs(source, destination, workers)?.map(|(from, to)| (to, from, 1.0)).collect(),
    };
    Ok(Matrix::of_entries(destination.len(), entries))
}
