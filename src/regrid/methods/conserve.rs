//! First-order conservative weights: the areas that cells have in common.

use crate::error::Result;
use crate::regrid::geometry::{Bounds, Point, Surface, dot, minus, plus, times};
use crate::regrid::outlines::{Outline, Outlines};
use crate::regrid::tree::Tree;
use crate::regrid::{Coverage, Grid, Matrix, MissingRule, WeightInputs, Weights, Workers};

/// An overlap below this fraction of the smaller cell is a rounding error along a shared edge.
const SLIVER: f64 = 5e-13;
/// A destination cell of which a smaller fraction is covered only touches the source grid.
const LEAST_COVER: f64 = 1e-9;

/// All that lies on the inner side of one edge of a convex polygon.
#[derive(Clone, Copy)]
struct HalfPlane {
    on_edge: Point,
    inward: Point,
}

impl HalfPlane {
    /// Positive for a point inside, and negative for one outside.
    #[inline(always)]
    fn depth(self, point: Point) -> f64 {
        dot(self.inward, minus(point, self.on_edge))
    }

    /// One step of Sutherland and Hodgman's algorithm: puts the inner part of `ring` in `clipped`.
    #[inline(always)]
    fn clip(self, ring: &[Point], clipped: &mut Vec<Point>) {
        clipped.clear();
        let Some(mut last) = ring.last().copied() else { return };
        let mut last_depth = self.depth(last);
        for &point in ring {
            let depth = self.depth(point);
            if depth * last_depth < 0.0 {
                let to_edge = times(minus(point, last), last_depth / (last_depth - depth));
                clipped.push(plus(last, to_edge));
            }
            if depth >= 0.0 {
                clipped.push(point);
            }
            (last, last_depth) = (point, depth);
        }
    }
}

/// Clips source cells to one destination cell. Its points are offsets from that cell's first corner.
#[derive(Default)]
struct Clipper {
    origin: Point,
    /// The edges of all pieces, in order.
    sides: Vec<HalfPlane>,
    /// The convex pieces that add up to the destination cell, as `(number of sides, sign)`.
    pieces: Vec<(usize, f64)>,
    /// Buffers: the sides that cut through the source cell, and that cell before and after a cut.
    cutting: Vec<HalfPlane>,
    ring: Vec<Point>,
    clipped: Vec<Point>,
}

impl Clipper {
    fn set_destination(&mut self, surface: Surface, corners: &[Point], is_convex: bool) {
        self.origin = corners[0];
        self.sides.clear();
        self.pieces.clear();
        if is_convex {
            return self.add_piece(surface, corners, 1.0);
        }
        // A concave cell is a fan of triangles, of which the clockwise ones count negatively.
        for pair in corners[1..].windows(2) {
            let offsets = [[0.0; 3], minus(pair[0], self.origin), minus(pair[1], self.origin)];
            let area = surface.area(self.origin, &offsets);
            if area > 0.0 {
                self.add_piece(surface, &[self.origin, pair[0], pair[1]], 1.0);
            } else if area < 0.0 {
                self.add_piece(surface, &[self.origin, pair[1], pair[0]], -1.0);
            }
        }
    }

    fn add_piece(&mut self, surface: Surface, corners: &[Point], sign: f64) {
        let edges = corners.iter().zip(corners.iter().cycle().skip(1));
        self.sides.extend(edges.map(|(&from, &to)| HalfPlane {
            on_edge: minus(from, self.origin),
            inward: surface.left_of(from, minus(to, from)),
        }));
        self.pieces.push((corners.len(), sign));
    }

    /// The area that a source cell shares with the destination cell. The source cell may be
    /// concave: clipping then leaves edges that run both ways, which enclose no area.
    fn overlap(&mut self, surface: Surface, corners: &[Point], area: f64) -> f64 {
        let (mut sum, mut sides) = (0.0, &self.sides[..]);
        let offsets = corners.iter().map(|&corner| minus(corner, self.origin));
        'pieces: for &(count, sign) in &self.pieces {
            self.cutting.clear();
            for &side in sides.split_off(..count).unwrap_or_default() {
                let (mut any_inside, mut any_outside) = (false, false);
                for depth in offsets.clone().map(|offset| side.depth(offset)) {
                    any_inside |= depth > 0.0;
                    any_outside |= depth < 0.0;
                }
                if !any_inside {
                    continue 'pieces;
                } else if any_outside {
                    self.cutting.push(side);
                }
            }
            self.ring.clear();
            self.ring.extend(offsets.clone());
            for side in &self.cutting {
                side.clip(&self.ring, &mut self.clipped);
                std::mem::swap(&mut self.ring, &mut self.clipped);
            }
            let is_whole = self.cutting.is_empty();
            sum += sign * if is_whole { area } else { surface.area(self.origin, &self.ring) };
        }
        sum
    }
}

pub fn weights(inputs: WeightInputs, workers: &Workers) -> Result<Weights> {
    let from = Outlines::of(inputs.source, inputs.options.ignores_degenerate, workers)?;
    let to = Outlines::of(inputs.destination, inputs.options.ignores_degenerate, workers)?;
    let mut matrix = overlaps(inputs, &from, &to, workers);
    let uncovered = |areas: Vec<f64>| Coverage { fractions: vec![0.0; areas.len()], areas };
    let (mut source, mut destination) = (uncovered(from.into_areas()), uncovered(to.into_areas()));
    for (row, column, weight) in matrix.all() {
        source.fractions[column] += weight * destination.areas[row] / source.areas[column];
        destination.fractions[row] += weight;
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
    Ok(Weights { matrix, source, destination, rule })
}

/// The fraction of each destination cell that each source cell covers.
fn overlaps(inputs: WeightInputs, from: &Outlines, to: &Outlines, workers: &Workers) -> Matrix {
    let WeightInputs { source, destination, .. } = inputs;
    let bounds = |id| if source.is_active(id) { from.get(id).bounds } else { Bounds::EMPTY };
    let (tree, surface) = (Tree::new(source.len(), bounds, workers), source.surface);
    let chunk = (destination.len() / 64).clamp(1, 256);
    Matrix::stacked(workers.map_chunks("overlapping cells", destination.len(), chunk, |rows| {
        let (mut part, mut clipper) = (Matrix::default(), Clipper::default());
        let (mut near, mut entries) = (Vec::new(), Vec::new());
        for row in rows {
            let (cell, corners) = to.with_corners(row);
            if destination.is_active(row) && !corners.is_empty() {
                clipper.set_destination(surface, corners, cell.is_convex);
                tree.find(&cell.bounds, &mut near);
                entries.extend(near.iter().filter_map(|&id| {
                    let (other, corners) = from.with_corners(id as usize);
                    let shared = clipper.overlap(surface, corners, other.area);
                    (shared > SLIVER * cell.area.min(other.area)).then(|| (id, shared / cell.area))
                }));
            }
            if only_touches(cell, &entries, from) {
                entries.clear();
            }
            part.push_row(entries.drain(..));
        }
        part
    }))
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
