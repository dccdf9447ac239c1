//! Conservative weights: the areas that cells have in common.

use std::ops::Range;

use super::clip::Clipper;
use super::second_order;
use crate::error::Result;
use crate::regrid::box_tree::BoxTree;
use crate::regrid::geometry::Bounds;
use crate::regrid::outlines::{Outline, Outlines};
use crate::regrid::tree::merge_coincident;
use crate::regrid::{
    Coverage, Grid, Matrix, Method, MissingRule, Notes, WeightInputs, Weights, Workers,
};

/// An overlap below this fraction of the smaller cell is a rounding error along a shared edge.
const SLIVER: f64 = 5e-13;
/// A destination cell of which a smaller fraction is covered only touches the source grid.
const LEAST_COVER: f64 = 1e-9;

pub fn weights(
    inputs: WeightInputs,
    map_areas: Option<&[f64]>,
    workers: &Workers,
) -> Result<Weights> {
    let mut from = Outlines::of(inputs.source, inputs.options.ignores_degenerate, workers)?;
    let to = Outlines::of(inputs.destination, inputs.options.ignores_degenerate, workers)?;
    let mut notes = Notes::default();
    from.note_crossing(inputs.source, &mut notes);
    to.note_crossing(inputs.destination, &mut notes);
    let mut matrix = overlaps(inputs, &from, &to, workers);
    let (mut source, mut destination) = coverage(&matrix, &from, &to, workers);
    if destination.fractions.iter().any(|&it| it > 1.0 + 1e-6)
        && leave_out_copies(inputs.source, &mut from, &mut notes, workers)?
    {
        matrix = overlaps(inputs, &from, &to, workers);
        (source, destination) = coverage(&matrix, &from, &to, workers);
    }
    let has_gradients = inputs.options.method == Method::Conserve2nd;
    if has_gradients {
        matrix = second_order::add_gradients(
            &matrix,
            inputs.source,
            &from,
            &to,
            map_areas.unwrap_or(&destination.areas),
            workers,
        );
    }
    if inputs.options.uses_given_areas {
        let given_from = given_areas(inputs.source, &source)?;
        let given_to = given_areas(inputs.destination, &destination)?;
        matrix.scale(|row, column| {
            (given_from[column] / source.areas[column]) * (destination.areas[row] / given_to[row])
        });
        (source.areas, destination.areas) = (given_from, given_to);
    }
    let mut rule = MissingRule::Conserving;
    if inputs.options.divides_by_fraction {
        matrix.scale(|row, _| 1.0 / destination.fractions[row]);
        rule = MissingRule::Averaging;
    }
    Ok(Weights { matrix, source, destination, rule, has_gradients, notes })
}

/// Of the source and of the destination.
fn coverage(
    matrix: &Matrix,
    from: &Outlines,
    to: &Outlines,
    workers: &Workers,
) -> (Coverage, Coverage) {
    let mut both = workers.each([true, false], |is_source| {
        let areas = if is_source { from.areas() } else { to.areas() };
        let mut fractions = vec![0.0; areas.len()];
        if is_source {
            matrix
                .all()
                .for_each(|(row, column, weight)| fractions[column] += weight * to.get(row).area);
            fractions.iter_mut().zip(&areas).for_each(|(covered, &area)| {
                *covered = if area > 0.0 { *covered / area } else { 0.0 }
            });
        } else {
            matrix.all().for_each(|(row, _, weight)| fractions[row] += weight);
        }
        Coverage { areas, fractions }
    });
    (both.remove(0), both.remove(0))
}

/// Ocean models repeat cells as a halo around their grid. Keeps one of each, if possible not on the border, where the
/// values may be unset. False if there are no copies.
fn leave_out_copies(
    grid: &Grid,
    outlines: &mut Outlines,
    notes: &mut Notes,
    workers: &Workers,
) -> Result<bool> {
    let used = (0..grid.len()).filter(|&id| grid.is_active(id) && outlines.get(id).area > 0.0);
    let (mut ids, points) = (Vec::from_iter(used), grid.points(workers)?);
    ids.sort_by_key(|&id| {
        grid.rows.map(|[nx, ny]| {
            u8::from([0, nx - 1].contains(&(id % nx))) + u8::from(id / nx == ny - 1)
        })
    });
    let (points, tolerances): (Vec<_>, Vec<_>) = ids
        .iter()
        .map(|&id| (points[id], 1e-2 * outlines.get(id).area / outlines.bounds(id).size()))
        .collect();
    let firsts = merge_coincident(&points, &tolerances, workers);
    let is_copy = |&(id, first): &(usize, usize)| {
        id != first && (outlines.get(id).area / outlines.get(first).area - 1.0).abs() < 0.01
    };
    let copies: Vec<_> = ids
        .iter()
        .zip(firsts)
        .map(|(&id, first)| (id, ids[first as usize]))
        .filter(is_copy)
        .collect();
    copies.iter().for_each(|&(id, _)| outlines.leave_out(id));
    if !copies.is_empty() {
        notes.inform(format!(
            "{} cells of {} repeat others, as in a halo, and are left out",
            copies.len(),
            grid.name
        ));
    }
    Ok(!copies.is_empty())
}

/// The fraction of each destination cell that each source cell covers.
fn overlaps(inputs: WeightInputs, from: &Outlines, to: &Outlines, workers: &Workers) -> Matrix {
    let WeightInputs { source, destination, .. } = inputs;
    let bounds = |id| if source.is_active(id) { from.bounds(id) } else { Bounds::EMPTY };
    let search =
        Search { tree: BoxTree::new(source.len(), bounds, workers), destination, from, to };
    let chunk = (destination.len() / 64).clamp(1, 256);
    Matrix::stacked(workers.map_chunks("overlapping cells", destination.len(), chunk, |rows| {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has these instructions.
            return unsafe { search.rows_with_avx2(rows) };
        }
        search.rows(rows)
    }))
}

struct Search<'a> {
    tree: BoxTree,
    destination: &'a Grid,
    from: &'a Outlines,
    to: &'a Outlines,
}

impl Search<'_> {
    /// Wider vectors do the same operations in the same order, so the weights keep their bits.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn rows_with_avx2(&self, rows: Range<usize>) -> Matrix {
        self.rows(rows)
    }

    #[inline(always)]
    fn rows(&self, rows: Range<usize>) -> Matrix {
        let Self { tree, destination, from, to } = self;
        let (mut part, mut clipper) =
            (Matrix::with_room(rows.len(), 12 * rows.len()), Clipper::default());
        let (mut near, mut entries) = (Vec::new(), Vec::new());
        for row in rows {
            let (cell, corners) = to.with_corners(row);
            if destination.is_active(row) && !corners.is_empty() {
                clipper.set_destination(destination.surface, corners, cell.is_convex);
                tree.find(&to.bounds(row), &mut near);
                for &id in &near {
                    let (other, corners) = from.with_corners(id as usize);
                    let shared =
                        clipper.overlap(destination.surface, corners, other.area, |_, _| ());
                    if shared > SLIVER * cell.area.min(other.area) {
                        entries.push((id, shared / cell.area));
                    }
                }
                entries.sort_unstable_by_key(|&(id, _)| id);
            }
            if only_touches(&cell, &entries, from) {
                entries.clear();
            }
            part.push_row(entries.drain(..));
        }
        part
    }
}

/// Whether the overlaps are negligible both for the destination cell and for each source cell.
fn only_touches(cell: &Outline, entries: &[(u32, f64)], from: &Outlines) -> bool {
    let matters_to_source =
        |&(id, weight): &(u32, f64)| weight * cell.area > LEAST_COVER * from.get(id as usize).area;
    let cover: f64 = entries.iter().map(|(_, weight)| weight).sum();
    cover < LEAST_COVER && !entries.iter().any(matters_to_source)
}

/// The cell areas in a grid's file, checked where they are used, or else the computed ones.
fn given_areas(grid: &Grid, computed: &Coverage) -> Result<Vec<f64>> {
    let Some(areas) = &grid.areas else {
        warning!("{} has no areas, so those of its corners are used", grid.name);
        return Ok(computed.areas.clone());
    };
    let is_valid = |id: usize| areas[id] > 0.0 && areas[id].is_finite();
    if let Some(id) = (0..grid.len()).find(|&id| computed.fractions[id] > 0.0 && !is_valid(id)) {
        let problem = format!("{} has the area {}", grid.label(id), areas[id]);
        return Err(grid.error(problem + ". Correct it, or leave out --user_areas"));
    }
    Ok(areas.clone())
}
