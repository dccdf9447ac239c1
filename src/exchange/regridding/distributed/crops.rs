//! Bringing a rank the parts of a grid around a region, and joining them.

use super::reduce;
use super::survey::Coordinates;
use crate::comm::Job;
use crate::error::Result;
use crate::exchange::regridding::sharing::End;
use crate::memory;
use crate::regrid::{Bounds, Crop, GlobalGrid, Grid, LocatedPiece, Window, Workers};

/// Gives each rank that names a region the parts of all pieces in it, with their ranks. All ranks call this.
pub fn gather_around(
    job: &Job,
    own: Option<&LocatedPiece>,
    region: Option<Bounds>,
) -> Result<Vec<(usize, Crop)>> {
    let regions = reduce(job, Vec::from_iter(region.map(|it| (job.rank(), it))), |all, other| {
        all.extend(other)
    })?;
    let reached = own.map(|piece| (piece, piece.bounds()));
    let window = |(_, region): &(usize, Bounds)| {
        reached
            .filter(|(_, bounds)| bounds.intersects(region))
            .map_or(Window::EMPTY, |(piece, _)| piece.window(region))
    };
    let windows = reduce(job, Vec::from_iter(regions.iter().map(window)), |all, others| {
        all.iter_mut().zip(others).for_each(|(own, other)| *own = Window::union_of([*own, other]));
    })?;
    let crop = |((rank, region), window): (&(usize, Bounds), &Window)| {
        let (piece, _) =
            reached.filter(|(_, bounds)| bounds.intersects(region) || !window.is_empty())?;
        Some((*rank, piece.crop(region, window)?))
    };
    job.exchange(regions.iter().zip(&windows).filter_map(crop).collect())
}

/// Joins the parts of a grid that have come to this rank. Also gives the positions of each part's values in its piece.
pub fn join(crops: Vec<(usize, Crop)>, coordinates: &Coordinates) -> Result<(End, Vec<Vec<u32>>)> {
    let (ranks, (pieces, positions)): (Vec<_>, (Vec<_>, Vec<_>)) =
        crops.into_iter().map(|(rank, it)| (rank, (it.piece, it.positions))).collect();
    let count = pieces.iter().map(|piece| piece.count).sum();
    memory::ensure_room(
        Grid::bytes_for(count, 4 * count) + 250 * count,
        "joining the pieces of a grid",
    )?;
    let mut global = GlobalGrid::from_pieces(&pieces, coordinates.surface, &Workers::new(Some(1)))?;
    global.grid = coordinates.apply_to(global.grid);
    Ok((End { global, ranks, pieces }, positions))
}

/// How many places of the source this rank owns. None if that cannot be found. All ranks call this.
pub fn count_owned(
    job: &Job,
    own: Option<&LocatedPiece>,
    coordinates: &Coordinates,
) -> Result<Option<usize>> {
    let crops = gather_around(job, own, own.map(|it| it.bounds().widened(1e-3 * it.spacing)))?;
    let Some(piece) = crops.iter().position(|(rank, _)| *rank == job.rank()) else {
        return Ok(Some(0));
    };
    if crops.len() == 1 {
        return Ok(Some(crops[0].1.piece.count));
    }
    Ok(join(crops, coordinates)
        .ok()
        .map(|(end, _)| (0..end.pieces[piece].count).filter(|&it| end.owns(piece, it)).count()))
}
