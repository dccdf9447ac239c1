//! Whether the ranks can share the work, and in which coordinates they compare their pieces.

use serde::{Deserialize, Serialize};

use super::{OwnPieces, reduce};
use crate::comm::Job;
use crate::config::{Ends, Regrid, Side};
use crate::error::Result;
use crate::exchange::regridding::frame::{self, Frame};
use crate::exchange::regridding::site::Site;
use crate::regrid::files::{self, GridSelection};
use crate::regrid::{Cells, Crs, Grid, LocatedPiece, Mesh, Notes, Piece, Surface};

/// With fewer places in both grids together, rank 0 is quicker alone.
const LEAST_PLACES: usize = 50_000;

/// What all ranks must agree on about one grid.
#[derive(Clone, Serialize, Deserialize)]
pub struct Coordinates {
    pub name: String,
    pub surface: Surface,
    pub crs: Option<Crs>,
    pub metres: f64,
    pub has_derived_cells: bool,
    pub unplaced: usize,
}

impl Coordinates {
    pub fn of(grid: &Grid) -> Self {
        let &Grid { surface, metres, has_derived_cells, unplaced, .. } = grid;
        Self {
            name: grid.name.clone(),
            surface,
            crs: grid.crs.clone(),
            metres,
            has_derived_cells,
            unplaced,
        }
    }

    pub fn apply_to(&self, grid: Grid) -> Grid {
        let Self { name, surface, crs, metres, has_derived_cells, unplaced } = self.clone();
        let has_derived_cells = has_derived_cells || grid.has_derived_cells;
        Grid { name, surface, crs, metres, has_unit: true, has_derived_cells, unplaced, ..grid }
    }

    pub fn locate(&self, piece: Piece, on_earth: bool) -> Result<LocatedPiece> {
        LocatedPiece::new(piece, &self.apply_to(Grid::default()), on_earth)
    }
}

/// This rank's pieces, and what all ranks know of both grids.
pub struct Grids {
    pub own: Ends<Option<LocatedPiece>>,
    pub coordinates: Ends<Coordinates>,
    pub on_earth: bool,
    pub notes: Notes,
}

/// What the ranks' pieces say, before any is cropped.
#[derive(Serialize, Deserialize)]
struct Findings {
    is_possible: bool,
    /// The places of both grids.
    count: usize,
    /// The first rank that has a time series as its source.
    reader: Option<usize>,
    frames: Ends<Option<Frame>>,
}

impl Findings {
    fn merge(&mut self, mut other: Self) {
        self.is_possible &= other.is_possible;
        self.count += other.count;
        self.reader = self.reader.or(other.reader);
        for side in Side::BOTH {
            match (&mut self.frames[side], other.frames[side].take()) {
                (Some(frame), Some(other)) => frame.merge(other),
                (slot, other) => *slot = slot.take().or(other),
            }
        }
    }
}

/// Agrees on the coordinates of both grids, and locates this rank's pieces. None if the work cannot be shared.
pub fn survey(
    job: &Job,
    regrid: &Regrid,
    sites: &Ends<Site>,
    systems: Ends<Option<&Crs>>,
    pieces: &OwnPieces,
) -> Result<Option<Grids>> {
    let piece = |side: Side| pieces[side].as_ref().and_then(|it| it.as_ref().ok());
    let can_be_cropped = |side: Side| match &pieces[side] {
        None => true,
        Some(Ok(Piece { mesh: Mesh::File(..), .. })) => {
            side == Side::Source && regrid.masks.source.is_none()
        }
        Some(Ok(piece)) => piece.cells.is_empty() && !matches!(piece.mesh, Mesh::Unknown(_)),
        Some(Err(_)) => false,
    };
    let frames =
        Ends::from_fn(|side| piece(side).map(|it| Frame::of(it, regrid, side, systems[side])));
    let count: usize = Side::BOTH.into_iter().filter_map(piece).map(|it| it.count).sum();
    let reader =
        piece(Side::Source).filter(|it| matches!(it.mesh, Mesh::File(..))).map(|_| job.rank());
    let own =
        Findings { is_possible: Side::BOTH.into_iter().all(can_be_cropped), count, reader, frames };
    let Findings { is_possible, count, reader, frames } = reduce(job, own, Findings::merge)?;
    let (true, Ends { source: Some(source), target: Some(target) }) =
        (is_possible && count >= LEAST_PLACES, frames)
    else {
        return Ok(None);
    };
    let (frames, mut notes) = (Ends { source, target }, Notes::default());
    let from_file = piece(Side::Source)
        .filter(|_| reader == Some(job.rank()))
        .and_then(|it| read_file(it, &frames, &mut notes));
    let (of_file, file_piece) = from_file.unzip();
    let of_file = reader.map(|rank| job.broadcast(rank, of_file)).transpose()?.flatten();
    let known = Ends {
        source: of_file.as_ref().map(|it| it.surface).or(frames.source.surface()),
        target: frames.target.surface(),
    };
    let surfaces = frame::surfaces(known, Ends::from_fn(|side| &*sites[side].label), &mut notes);
    let mut of_model = |side: Side| {
        let mut grid = Grid {
            name: format!("the grid of {}", sites[side].label),
            ..Grid::of_places(surfaces[side], Vec::new())
        };
        let is_overruled = frames[side].is_overruled();
        frames[side]
            .apply(&mut grid, true, &mut notes)
            .ok()
            .filter(|()| !is_overruled)
            .map(|()| Coordinates::of(&grid))
    };
    let source = if reader.is_some() { of_file } else { of_model(Side::Source) };
    let Some((source, target)) = source.zip(of_model(Side::Target)) else { return Ok(None) };
    let has_system = |it: &Coordinates| it.crs.is_some() || it.surface == Surface::Sphere;
    let on_earth = has_system(&source)
        && has_system(&target)
        && (source.crs != target.crs || source.surface != target.surface);
    let coordinates = Ends { source, target };
    let mut own = Ends {
        source: if reader.is_some() { file_piece } else { piece(Side::Source).cloned() },
        target: piece(Side::Target).cloned(),
    };
    let own = Ends::from_fn(|side| {
        own[side].take().map(|it| coordinates[side].locate(it, on_earth)).transpose()
    });
    let has_failed = own.source.is_err()
        || own.target.is_err()
        || coordinates.source.surface != coordinates.target.surface && !on_earth;
    let own = Ends { source: own.source.unwrap_or(None), target: own.target.unwrap_or(None) };
    Ok(job.lowest_rank_where(has_failed)?.is_none().then_some(Grids {
        own,
        coordinates,
        on_earth,
        notes,
    }))
}

/// The grid of a time series, as one piece.
fn read_file(
    piece: &Piece,
    frames: &Ends<Frame>,
    notes: &mut Notes,
) -> Option<(Coordinates, Piece)> {
    let Mesh::File(path, variable) = &piece.mesh else { return None };
    let selection = frames.source.selection(frames.target.surface(), frames.target.crs(None));
    let selection = GridSelection { variable: Some(variable.clone()), ..selection };
    let mut grid = files::read(path, &selection).ok().filter(|grid| grid.len() == piece.count)?;
    frames.source.apply(&mut grid, false, notes).ok()?;
    let coordinates = Coordinates::of(&grid);
    let mesh = match (grid.cells, grid.faces) {
        (Some(cells), _) => Mesh::Faces(cells, Some(grid.places)),
        (_, Some(polygons)) => Mesh::Nodes(Cells { nodes: grid.places, polygons }),
        _ => Mesh::Points(grid.places),
    };
    Some((coordinates, Piece { rows: grid.rows, mask: grid.mask, ..Piece::new(mesh, piece.count) }))
}
