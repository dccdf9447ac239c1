//! Making the weights of a `<regrid>` on the ranks of its target, so that no rank holds a whole grid.
//!
//! Each of those ranks gets the parts of both grids that lie around its own piece, with a margin that is wide enough
//! for the method, and makes its own rows from them. If any rank meets a problem or cannot be sure of its rows, all give
//! up, and rank 0 starts again with the whole grids. So that is also where errors get their messages.

use serde::{Deserialize, Serialize};

use super::frame::{self, Frame};
use super::plan::warn_of_partial_cover;
use super::sharing::{self, End, Part};
use super::site::Site;
use crate::comm::Job;
use crate::config::{Ends, Regrid, Side};
use crate::error::{Error, Result};
use crate::journal::Detail;
use crate::memory;
use crate::regrid::files::{self, GridSelection};
use crate::regrid::{
    Bounds, Crop, Crs, GlobalGrid, Grid, LocatedPiece, Mesh, Method, MissingRule, Notes, Options,
    Piece, Surface, WeightInputs, Weights, Window, Workers, compute_weights, prepare_grids,
};

/// With fewer places in both grids together, rank 0 is quicker alone.
const LEAST_PLACES: usize = 50_000;

type OwnPieces = Ends<Option<std::result::Result<Piece, String>>>;

/// Merges a value over all ranks.
fn reduce<T: Serialize + serde::de::DeserializeOwned>(
    job: &Job,
    own: T,
    merge: impl Fn(&mut T, T),
) -> Result<T> {
    Ok(job.all_reduce(&own, merge)?.unwrap_or(own))
}

/// What all ranks must agree on about one grid.
#[derive(Clone, Serialize, Deserialize)]
struct Coordinates {
    name: String,
    surface: Surface,
    crs: Option<Crs>,
    metres: f64,
    has_derived_cells: bool,
    unplaced: usize,
}

impl Coordinates {
    fn of(grid: &Grid) -> Self {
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

    fn apply_to(&self, grid: Grid) -> Grid {
        let Self { name, surface, crs, metres, has_derived_cells, unplaced } = self.clone();
        let has_derived_cells = has_derived_cells || grid.has_derived_cells;
        Grid { name, surface, crs, metres, has_unit: true, has_derived_cells, unplaced, ..grid }
    }

    fn locate(&self, piece: Piece, on_earth: bool) -> Result<LocatedPiece> {
        LocatedPiece::new(piece, &self.apply_to(Grid::default()), on_earth)
    }
}

/// This rank's pieces, and what all ranks know of both grids.
struct Grids {
    own: Ends<Option<LocatedPiece>>,
    coordinates: Ends<Coordinates>,
    on_earth: bool,
    notes: Notes,
}

/// This rank's part of the weights. None on all ranks if rank 0 must make them. All ranks call this.
pub fn part(
    job: &Job,
    regrid: &Regrid,
    sites: &Ends<Site>,
    systems: Ends<Option<&Crs>>,
    pieces: &OwnPieces,
    detail: Detail,
) -> Result<Option<Part>> {
    let has_files = regrid.weights.is_some()
        || Side::BOTH.iter().any(|&side| regrid.grid_files[side].is_some());
    let is_partitioned = job.ranks_of(sites.target.component).is_partitioned();
    if has_files || !is_partitioned || regrid.extrapolation.is_some() || detail == Detail::Plots {
        return Ok(None);
    }
    let Some(Grids { own, coordinates, on_earth, notes }) =
        survey(job, regrid, sites, systems, pieces)?
    else {
        return Ok(None);
    };
    let mut spacing = Side::BOTH.map(|side| own[side].as_ref().map_or(0.0, |it| it.spacing));
    job.max_over_ranks(&mut spacing)?;
    let ([of_source, of_target], options) =
        (spacing, Options { is_source_cropped: true, ..regrid.options() });
    // A gradient turns about the covered part of its cell, so all that covers it is needed. A patch takes five rings.
    let target_margin =
        2.0 * of_target + if options.method == Method::Conserve2nd { 2.0 * of_source } else { 0.0 };
    let source_margin = target_margin + 2.0 * of_target + 7.0 * of_source;
    let region = own.target.as_ref().map(LocatedPiece::bounds);
    let crops = Ends {
        source: gather_around(
            job,
            own.source.as_ref(),
            region.map(|it| it.widened(source_margin)),
        )?,
        target: gather_around(
            job,
            own.target.as_ref(),
            region.map(|it| it.widened(target_margin)),
        )?,
    };
    let source_count = if detail == Detail::Times {
        Some(0)
    } else {
        count_owned(job, own.source.as_ref(), &coordinates.source)?
    };
    drop(own);

    let maker = RowMaker {
        job,
        regrid,
        options,
        coordinates: &coordinates,
        on_earth,
        reach: source_margin,
    };
    let made =
        if region.is_some() { maker.rows(crops).ok().flatten() } else { Some(Rows::default()) };
    let Rows { mut part, requests, mut outcome } = made.unwrap_or(Rows {
        outcome: Outcome { has_failed: true, ..Outcome::default() },
        ..Rows::default()
    });
    outcome.notes.merge(notes);
    (outcome.sizes.source, outcome.has_failed) =
        (source_count.unwrap_or(0), outcome.has_failed || source_count.is_none());
    let outcome = reduce(job, outcome, Outcome::merge)?;
    if outcome.has_failed || !outcome.has_weights {
        return Ok(None);
    }
    let source_count = pieces.source.iter().flatten().map(|piece| piece.count).sum();
    complete(&mut part, job.exchange(requests)?, source_count, &options, &coordinates.target);
    if job.rank() == 0 {
        outcome.report(&mut part, &options, &coordinates.target.name);
    }
    Ok(Some(part))
}

/// Agrees on the coordinates of both grids, and locates this rank's pieces. None if the work cannot be shared.
fn survey(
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
    let own = (Side::BOTH.into_iter().all(can_be_cropped), count, reader, frames);
    let (is_possible, count, reader, frames) = reduce(job, own, |all, mut other| {
        (all.0, all.1, all.2) = (all.0 && other.0, all.1 + other.1, all.2.or(other.2));
        for side in Side::BOTH {
            match (&mut all.3[side], other.3[side].take()) {
                (Some(frame), Some(other)) => frame.merge(other),
                (slot, other) => *slot = slot.take().or(other),
            }
        }
    })?;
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
        (_, Some(polygons)) => Mesh::Nodes(crate::regrid::Cells { nodes: grid.places, polygons }),
        _ => Mesh::Points(grid.places),
    };
    Some((coordinates, Piece { rows: grid.rows, mask: grid.mask, ..Piece::new(mesh, piece.count) }))
}

/// Gives each rank that names a region the parts of all pieces in it, with their ranks. All ranks call this.
fn gather_around(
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
fn join(crops: Vec<(usize, Crop)>, coordinates: &Coordinates) -> Result<(End, Vec<Vec<u32>>)> {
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
fn count_owned(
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

/// What a rank of the target asks of a rank of the source.
#[derive(Default, Serialize, Deserialize)]
struct Request {
    /// The values to send at each exchange.
    places: Vec<u32>,
    /// Values, and the area that each counts for in the integral over this rank's part of the target.
    areas: Vec<(u32, f64)>,
}

/// What the ranks have found, each for the places of the target that it owns.
#[derive(Default, Serialize, Deserialize)]
struct Outcome {
    has_failed: bool,
    has_weights: bool,
    sizes: Ends<usize>,
    uncovered: usize,
    partly_covered: usize,
    first_partly_covered: Option<[f64; 2]>,
    notes: Notes,
}

impl Outcome {
    fn merge(&mut self, other: Self) {
        self.has_failed |= other.has_failed;
        self.has_weights |= other.has_weights;
        Side::BOTH.into_iter().for_each(|side| self.sizes[side] += other.sizes[side]);
        self.uncovered += other.uncovered;
        self.partly_covered += other.partly_covered;
        self.first_partly_covered = self.first_partly_covered.or(other.first_partly_covered);
        self.notes.merge(other.notes);
    }

    fn report(mut self, part: &mut Part, options: &Options, target: &str) {
        log::debug!("the ranks of the target have made the weights for {target}");
        self.notes.log();
        (part.note.sizes, part.note.uncovered, part.note.partly_covered) =
            (self.sizes, self.uncovered, self.partly_covered);
        if let Some([x, y]) = self.first_partly_covered.filter(|_| !options.divides_by_fraction) {
            warn_of_partial_cover(self.partly_covered, target, &format!("that at ({x}, {y})"));
        }
    }
}

#[derive(Default)]
struct Rows {
    part: Part,
    requests: Vec<(usize, Request)>,
    outcome: Outcome,
}

struct RowMaker<'a> {
    job: &'a Job,
    regrid: &'a Regrid,
    options: Options,
    coordinates: &'a Ends<Coordinates>,
    on_earth: bool,
    /// All of the source within this distance of this rank's places has come.
    reach: f64,
}

impl RowMaker<'_> {
    /// None if the rows might differ from those of the whole grids.
    fn rows(&self, crops: Ends<Vec<(usize, Crop)>>) -> Result<Option<Rows>> {
        let (rank, workers, mut outcome) =
            (self.job.rank(), Workers::new(Some(1)), Outcome::default());
        let (mut target, target_positions) = join(crops.target, &self.coordinates.target)?;
        let piece = target
            .ranks
            .iter()
            .position(|&it| it == rank)
            .ok_or_else(|| Error::invalid("its piece is lost"))?;
        let count = target.pieces[piece].count;
        let owned = (0..count).filter(|&place| target.owns(piece, place));
        let owned: Vec<_> = owned.map(|place| target.global.ids[piece][place] as usize).collect();
        outcome.sizes.target = owned.len();
        let may_be_uncovered =
            self.regrid.keeps_unmapped && self.options.method != Method::NearestSource;
        // Beyond a source that covers a band of latitudes, the whole grid has elements that no part has.
        let may_be_uncovered = may_be_uncovered
            && !(self.options.method.interpolates()
                && self.coordinates.source.surface == Surface::Sphere
                && self.options.pole != Some(crate::regrid::Pole::None));
        if crops.source.iter().all(|(_, crop)| crop.piece.count == 0) {
            outcome.uncovered =
                owned.iter().filter(|&&id| target.global.grid.is_active(id)).count();
            let part = Part { target_count: count, ..Part::default() };
            return Ok((may_be_uncovered || outcome.uncovered == 0).then(|| Rows {
                part,
                outcome,
                ..Rows::default()
            }));
        }
        let (mut source, source_positions) = join(crops.source, &self.coordinates.source)?;
        prepare_grids(
            &mut source.global.grid,
            &mut target.global.grid,
            self.options.method,
            &mut outcome.notes,
        )?;
        let (from, to) = (&source.global.grid, &target.global.grid);
        let mut weights = compute_weights(
            WeightInputs { source: from, destination: to, options: &self.options },
            &workers,
        )?;
        outcome.notes.merge(std::mem::take(&mut weights.notes));
        let (mapped, unmapped): (Vec<_>, Vec<_>) = owned
            .iter()
            .filter(|&&id| to.is_active(id))
            .partition(|&&id| weights.matrix.is_mapped(id));
        let partial = mapped.iter().filter(|&&id: &&usize| weights.is_partly_covered(id));
        (outcome.uncovered, outcome.partly_covered) = (unmapped.len(), partial.clone().count());
        (outcome.has_weights, outcome.first_partly_covered) =
            (!mapped.is_empty(), partial.map(|&id| to.places[id]).next());
        let is_whole =
            target_positions[piece].last().is_none_or(|&last| last as usize + 1 == count);
        if !is_whole
            || !unmapped.is_empty() && !may_be_uncovered
            || !self.has_nearest(&weights, &mapped, from, to)?
        {
            return Ok(None);
        }
        let (part, requests) = self.share(&source, &source_positions, &target, piece, &weights);
        Ok(Some(Rows { part, requests, outcome }))
    }

    /// For `nearest`: whether no source that has not come can be nearer than those that were found.
    fn has_nearest(
        &self,
        weights: &Weights,
        rows: &[usize],
        from: &Grid,
        to: &Grid,
    ) -> Result<bool> {
        if self.options.method != Method::NearestSource {
            return Ok(true);
        }
        let locate = |grid: &Grid| {
            Coordinates::of(grid)
                .locate(Piece::new(Mesh::Points(grid.places.clone()), grid.len()), self.on_earth)
        };
        let (from, to) = (locate(from)?, locate(to)?);
        Ok(rows.iter().all(|&row| {
            weights.matrix.row(row).all(|(id, _)| to.distance(row, &from, id as usize) < self.reach)
        }))
    }

    /// This rank's rows, and what it needs for them from each rank of the source, by the positions in that rank's piece.
    fn share(
        &self,
        source: &End,
        positions: &[Vec<u32>],
        target: &End,
        piece: usize,
        weights: &Weights,
    ) -> (Part, Vec<(usize, Request)>) {
        let (rank, mut parts) = (self.job.rank(), vec![Part::default(); self.job.size()]);
        sharing::share_rows(&mut parts, source, target, piece, &weights.matrix);
        let request = |(&from, positions): (&usize, &Vec<u32>)| {
            let wanted =
                std::mem::take(&mut parts[from].sends).into_iter().flat_map(|(_, places)| places);
            (
                from,
                Request {
                    places: wanted.map(|place| positions[place as usize]).collect(),
                    areas: Vec::new(),
                },
            )
        };
        let mut requests: Vec<_> = source.ranks.iter().zip(positions).map(request).collect();
        let mut part = parts.swap_remove(rank);
        if let Some(own) =
            source.ranks.iter().position(|&it| it == rank).filter(|_| part.receives.is_empty())
        {
            part.matrix.rename_columns(&positions[own]);
        }
        if weights.rule != MissingRule::Interpolating {
            part.areas.target = sharing::target_areas(target, piece, &part.places, weights);
            let mut areas = vec![0.0; source.global.grid.len()];
            for (&place, area) in part.places.iter().zip(&part.areas.target) {
                let row = weights.matrix.row(target.global.ids[piece][place as usize] as usize);
                row.for_each(|(id, weight)| areas[id as usize] += weight * area);
            }
            for (owner, area) in source
                .global
                .owners
                .iter()
                .zip(areas)
                .filter_map(|(owner, area)| owner.zip(Some(area).filter(|&it| it != 0.0)))
            {
                requests[owner.piece as usize]
                    .1
                    .areas
                    .push((positions[owner.piece as usize][owner.place as usize], area));
            }
        }
        part.rule = weights.rule_for_missing();
        (part, requests)
    }
}

/// Adds to a rank's part what the others have asked of its `source_count` values.
fn complete(
    part: &mut Part,
    requests: Vec<(usize, Request)>,
    source_count: usize,
    options: &Options,
    target: &Coordinates,
) {
    if options.method.conserves() {
        part.area_unit = Some(sharing::area_unit(&target.apply_to(Grid::default())).0.into());
        part.areas.source = vec![0.0; source_count];
    }
    for (rank, Request { places, areas }) in requests {
        part.sends.extend((!places.is_empty()).then_some((rank, places)));
        areas.into_iter().for_each(|(place, area)| part.areas.source[place as usize] += area);
    }
}
