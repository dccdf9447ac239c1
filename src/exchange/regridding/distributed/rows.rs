//! The weights that one rank of the target makes from the parts of both grids around its piece.

use serde::{Deserialize, Serialize};

use super::crops::join;
use super::survey::Coordinates;
use crate::comm::Job;
use crate::config::{Ends, Regrid, Side};
use crate::error::{Error, Result};
use crate::exchange::regridding::plan::warn_of_partial_cover;
use crate::exchange::regridding::sharing::{self, End, Part};
use crate::regrid::{
    Crop, Grid, Mesh, Method, MissingRule, Notes, Options, Piece, Pole, Surface, WeightInputs,
    Weights, Workers, compute_weights, prepare_grids,
};

/// What a rank of the target asks of a rank of the source.
#[derive(Default, Serialize, Deserialize)]
pub struct Request {
    /// The values to send at each exchange.
    pub places: Vec<u32>,
    /// Values, and the area that each counts for in the integral over this rank's part of the target.
    pub areas: Vec<(u32, f64)>,
}

/// What the ranks have found, each for the places of the target that it owns.
#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    pub has_failed: bool,
    pub has_weights: bool,
    pub sizes: Ends<usize>,
    pub uncovered: usize,
    pub partly_covered: usize,
    pub first_partly_covered: Option<[f64; 2]>,
    pub notes: Notes,
}

impl Outcome {
    pub fn merge(&mut self, other: Self) {
        self.has_failed |= other.has_failed;
        self.has_weights |= other.has_weights;
        Side::BOTH.into_iter().for_each(|side| self.sizes[side] += other.sizes[side]);
        self.uncovered += other.uncovered;
        self.partly_covered += other.partly_covered;
        self.first_partly_covered = self.first_partly_covered.or(other.first_partly_covered);
        self.notes.merge(other.notes);
    }

    pub fn report(mut self, part: &mut Part, options: &Options, target: &str) {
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
pub struct Rows {
    pub part: Part,
    pub requests: Vec<(usize, Request)>,
    pub outcome: Outcome,
}

pub struct RowMaker<'a> {
    pub job: &'a Job,
    pub regrid: &'a Regrid,
    pub options: Options,
    pub coordinates: &'a Ends<Coordinates>,
    pub on_earth: bool,
    /// All of the source within this distance of this rank's places has come.
    pub reach: f64,
    /// The number of places in this rank's piece of the target.
    pub own_count: usize,
}

impl RowMaker<'_> {
    /// None if the rows might differ from those of the whole grids.
    pub fn rows(&self, crops: Ends<Vec<(usize, Crop)>>) -> Result<Option<Rows>> {
        let (rank, workers, mut outcome) =
            (self.job.rank(), Workers::new(Some(1)), Outcome::default());
        let (mut target, _) = join(crops.target, &self.coordinates.target)?;
        let piece = target
            .ranks
            .iter()
            .position(|&it| it == rank)
            .ok_or_else(|| Error::invalid("its piece is lost"))?;
        let count = target.pieces[piece].count;
        if count != self.own_count {
            return Ok(None);
        }
        let owned = (0..count).filter(|&place| target.owns(piece, place));
        let owned: Vec<_> = owned.map(|place| target.global.ids[piece][place] as usize).collect();
        outcome.sizes.target = owned.len();
        let may_be_uncovered =
            self.regrid.keeps_unmapped && self.options.method != Method::NearestSource;
        // Beyond a source that covers a band of latitudes, the whole grid has elements that no part has.
        let may_be_uncovered = may_be_uncovered
            && !(self.options.method.interpolates()
                && self.coordinates.source.surface == Surface::Sphere
                && self.options.pole != Some(Pole::None));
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
        if !unmapped.is_empty() && !may_be_uncovered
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
