//! Each rank's share of a set of weights.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::journal::{Detail, Pixel, RegridNote};
use crate::regrid::{Assembly, Frame, Matrix, Piece, Rule, Surface, Weights, Workers};

/// The source or the target.
pub struct End {
    pub assembly: Assembly,
    /// By piece.
    pub ranks: Vec<usize>,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Part {
    /// For each rank that needs any, the source's places here whose values it gets.
    pub sends: Vec<(usize, Vec<u32>)>,
    /// How many values come from each rank. Empty if all that is needed is on this one.
    pub receives: Vec<(usize, usize)>,
    /// Its columns are the values that come, in that order, or else the source's places here.
    pub matrix: Matrix,
    pub rule: Rule,
    /// The target's place for each row.
    pub places: Vec<u32>,
    pub target_count: usize,
    /// What each place of the source, and each row, counts for in an integral. Nothing, for a ghost.
    pub areas: [Vec<f64>; 2],
    pub area_unit: String,
    pub note: RegridNote,
}

impl End {
    fn owns(&self, piece: usize, place: usize) -> bool {
        self.assembly.owners[self.assembly.ids[piece][place] as usize]
            == Some((piece as u32, place as u32))
    }
}

pub fn parts(
    source: &End,
    target: &End,
    weights: &Weights,
    ranks: usize,
    detail: Detail,
    workers: &Workers,
) -> Vec<Part> {
    let mut parts = vec![Part { rule: weights.rule, ..Part::default() }; ranks];
    for (piece, &rank) in target.ranks.iter().enumerate() {
        let ids = &target.assembly.ids[piece];
        let is_written = |&place: &u32| {
            let id = ids[place as usize] as usize;
            target.pieces[piece].takes_part(place as usize)
                && target.assembly.grid.takes_part(id)
                && weights.matrix.is_mapped(id)
        };
        let places: Vec<_> = (0..ids.len() as u32).filter(is_written).collect();
        let rows = || places.iter().map(|&place| weights.matrix.row(ids[place as usize] as usize));
        let owner = |column: u32| source.assembly.owners[column as usize].unwrap_or_default();
        let mut needed: Vec<_> = rows().flatten().map(|(column, _)| owner(column)).collect();
        let is_all_here = needed.iter().all(|&(piece, _)| source.ranks[piece as usize] == rank);
        if !is_all_here {
            needed.sort_unstable();
            needed.dedup();
            for parcel in needed.chunk_by(|a, b| a.0 == b.0) {
                let giver = source.ranks[parcel[0].0 as usize];
                parts[giver].sends.push((rank, parcel.iter().map(|&(_, place)| place).collect()));
                parts[rank].receives.push((giver, parcel.len()));
            }
        }
        let position = |column| {
            if is_all_here {
                owner(column).1
            } else {
                needed.partition_point(|&it| it < owner(column)) as u32
            }
        };
        rows().for_each(|row| {
            parts[rank].matrix.push_row(row.map(|(column, weight)| (position(column), weight)))
        });
        (parts[rank].places, parts[rank].target_count) = (places, ids.len());
    }
    describe(&mut parts, source, target, weights);
    if detail == Detail::Plots {
        for (side, end) in [source, target].into_iter().enumerate() {
            let (frame, shown) = Frame::of(&end.assembly.grid, workers);
            parts[0].note.frames[side] = frame;
            share_pixels(&mut parts, side, end, shown);
        }
    }
    parts
}

fn describe(parts: &mut [Part], source: &End, target: &End, weights: &Weights) {
    let grid = &target.assembly.grid;
    let note = &mut parts[0].note;
    note.sizes = [source.assembly.grid.len(), grid.len()];
    note.uncovered = (0..grid.len())
        .filter(|&row| grid.takes_part(row) && !weights.matrix.is_mapped(row))
        .count();
    note.partly_covered = weights.partly_covered().count();
    if weights.rule == Rule::Interpolating {
        return;
    }
    let unit = if grid.surface == Surface::Sphere { "sr" } else { "m2" };
    let to_unit = grid.metres * grid.metres;
    parts.iter_mut().for_each(|part| part.area_unit = unit.into());
    for (piece, &rank) in source.ranks.iter().enumerate() {
        let area = |(place, &id): (usize, &u32)| {
            let id = id as usize;
            if source.owns(piece, place) {
                weights.source.areas[id] * weights.source.fractions[id] * to_unit
            } else {
                0.0
            }
        };
        parts[rank].areas[0] = source.assembly.ids[piece].iter().enumerate().map(area).collect();
    }
    for (piece, &rank) in target.ranks.iter().enumerate() {
        let area = |&place: &u32| {
            let id = target.assembly.ids[piece][place as usize] as usize;
            let part = if weights.rule == Rule::Averaging {
                weights.destination.fractions[id]
            } else {
                1.0
            };
            if target.owns(piece, place as usize) {
                weights.destination.areas[id] * part * to_unit
            } else {
                0.0
            }
        };
        parts[rank].areas[1] = parts[rank].places.iter().map(area).collect();
    }
}

/// A pixel goes to the rank that owns its place. One whose place gets no value stays with rank 0.
fn share_pixels(parts: &mut [Part], side: usize, end: &End, shown: Vec<(u32, u32)>) {
    let mut by_rank = BTreeMap::<_, Vec<_>>::new();
    for (pixel, id) in shown {
        let Some((piece, place)) = end.assembly.owners[id as usize] else { continue };
        let rank = end.ranks[piece as usize];
        let value = if side == 0 {
            Some(place as usize)
        } else {
            parts[rank].places.binary_search(&place).ok()
        };
        by_rank.entry(if value.is_some() { rank } else { 0 }).or_default().push(Pixel {
            number: pixel,
            value,
            sum: 0.0,
            count: 0,
        });
    }
    by_rank.into_iter().for_each(|(rank, pixels)| parts[rank].note.pixels[side] = pixels);
}
