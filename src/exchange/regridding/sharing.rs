//! Divides a set of weights among the ranks, and works out which values they send each other.

use serde::{Deserialize, Serialize};

use crate::config::{Ends, Side};
use crate::journal::{Detail, Pixel, RegridRecord};
use crate::regrid::{
    GlobalGrid, Grid, MapFrame, Matrix, MissingRule, Owner, Piece, Surface, Weights, Workers,
};

/// The grid of the source or of the target, with its pieces.
pub struct End {
    pub global: GlobalGrid,
    /// The rank that has each piece.
    pub ranks: Vec<usize>,
    pub pieces: Vec<Piece>,
}

/// What one rank needs for its share of the regridding.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Part {
    /// `(rank, places)`: the local source places whose values this rank sends to that rank.
    pub sends: Vec<(usize, Vec<u32>)>,
    /// `(rank, count)`: the values that this rank receives. Empty if it has all that it needs.
    pub receives: Vec<(usize, usize)>,
    /// This rank's rows. The columns index the received values, or else the local source places.
    pub matrix: Matrix,
    pub rule: MissingRule,
    /// The local target place that each row is for.
    pub places: Vec<u32>,
    pub target_count: usize,
    /// The weight in an integral of each local source place, and of each row. A ghost has 0.
    pub areas: Ends<Vec<f64>>,
    /// Empty for the weights of a table. None if the weights keep no integral.
    pub area_unit: Option<String>,
    pub note: RegridRecord,
}

impl End {
    /// Whether this copy of a place is the one that counts, and not a ghost.
    pub fn owns(&self, piece: usize, place: usize) -> bool {
        let id = self.global.ids[piece][place] as usize;
        self.global.owners[id] == Some(Owner { piece: piece as u32, place: place as u32 })
    }
}

pub fn parts(
    ends: &Ends<End>,
    weights: &Weights,
    ranks: usize,
    detail: Detail,
    workers: &Workers,
) -> Vec<Part> {
    let Ends { source, target } = ends;
    let mut parts = vec![Part { rule: weights.rule_for_missing(), ..Part::default() }; ranks];
    for piece in 0..target.pieces.len() {
        share_rows(&mut parts, source, target, piece, &weights.matrix);
    }
    let (note, grid) = (&mut parts[0].note, &target.global.grid);
    let is_uncovered = |&row: &usize| grid.is_active(row) && !weights.matrix.is_mapped(row);
    note.sizes = Ends::from_fn(|side| ends[side].global.grid.len());
    note.uncovered = (0..grid.len()).filter(is_uncovered).count();
    note.partly_covered = weights.partly_covered().count();
    if weights.rule != MissingRule::Interpolating {
        share_areas(&mut parts, source, target, weights);
    }
    if detail == Detail::Plots {
        share_pixels(&mut parts, Side::Source, source, workers);
        share_pixels(&mut parts, Side::Target, target, workers);
    }
    parts
}

/// Gives the rank with one piece of the target its rows, and has the owners send what those need.
pub fn share_rows(parts: &mut [Part], source: &End, target: &End, piece: usize, matrix: &Matrix) {
    let (rank, ids) = (target.ranks[piece], &target.global.ids[piece]);
    let is_written = |&place: &u32| {
        let id = ids[place as usize] as usize;
        let is_unmasked = target.pieces[piece].is_active(place as usize);
        is_unmasked && target.global.grid.is_active(id) && matrix.is_mapped(id)
    };
    let places: Vec<_> = (0..ids.len() as u32).filter(is_written).collect();
    let rows = || places.iter().map(|&place| matrix.row(ids[place as usize] as usize));
    let owner = |column: u32| source.global.owners[column as usize].unwrap_or_default();
    let mut needed: Vec<_> = rows().flatten().map(|(column, _)| owner(column)).collect();
    let is_local = needed.iter().all(|owner| source.ranks[owner.piece as usize] == rank);
    if !is_local {
        needed.sort_unstable();
        needed.dedup();
        for message in needed.chunk_by(|a, b| a.piece == b.piece) {
            let sender = source.ranks[message[0].piece as usize];
            parts[sender].sends.push((rank, message.iter().map(|owner| owner.place).collect()));
            parts[rank].receives.push((sender, message.len()));
        }
    }
    let local_column = |column| match is_local {
        true => owner(column).place,
        false => needed.partition_point(|&other| other < owner(column)) as u32,
    };
    for row in rows() {
        parts[rank].matrix.push_row(row.map(|(column, weight)| (local_column(column), weight)));
    }
    (parts[rank].places, parts[rank].target_count) = (places, ids.len());
}

/// Gives each rank the areas for its integrals over the source's values and over the results.
fn share_areas(parts: &mut [Part], source: &End, target: &End, weights: &Weights) {
    let (unit, to_unit) = area_unit(&target.global.grid);
    parts.iter_mut().for_each(|part| part.area_unit = Some(unit.into()));
    for (piece, &rank) in source.ranks.iter().enumerate() {
        let area = |(place, &id): (usize, &u32)| {
            let area = weights.source.areas[id as usize] * weights.source.fractions[id as usize];
            if source.owns(piece, place) { area * to_unit } else { 0.0 }
        };
        parts[rank].areas.source = source.global.ids[piece].iter().enumerate().map(area).collect();
    }
    for (piece, &rank) in target.ranks.iter().enumerate() {
        parts[rank].areas.target = target_areas(target, piece, &parts[rank].places, weights);
    }
}

/// The unit of the areas in integrals over a target, and the factor that brings those of the weights to it.
pub fn area_unit(target: &Grid) -> (&'static str, f64) {
    (if target.surface == Surface::Sphere { "sr" } else { "m2" }, target.metres * target.metres)
}

/// What the results at these places of a piece count for in an integral.
pub fn target_areas(target: &End, piece: usize, places: &[u32], weights: &Weights) -> Vec<f64> {
    let area = |&place: &u32| {
        let id = target.global.ids[piece][place as usize] as usize;
        let fraction = if weights.rule == MissingRule::Averaging {
            weights.destination.fractions[id]
        } else {
            1.0
        };
        let area = weights.destination.areas[id] * fraction * area_unit(&target.global.grid).1;
        if target.owns(piece, place as usize) { area } else { 0.0 }
    };
    places.iter().map(area).collect()
}

/// Gives each pixel of a map to the rank that owns its place, or to rank 0 if that gets no value.
fn share_pixels(parts: &mut [Part], side: Side, end: &End, workers: &Workers) {
    let (frame, shown) = MapFrame::of(&end.global.grid, workers);
    parts[0].note.frames[side] = frame;
    for (number, id) in shown {
        let Some(Owner { piece, place }) = end.global.owners[id as usize] else { continue };
        let rank = end.ranks[piece as usize];
        let value = match side {
            Side::Source => Some(place as usize),
            Side::Target => parts[rank].places.binary_search(&place).ok(),
        };
        let pixels = &mut parts[if value.is_some() { rank } else { 0 }].note.pixels[side];
        pixels.push(Pixel { number, value, sum: 0.0, count: 0 });
    }
}
