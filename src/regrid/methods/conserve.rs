//! First-order conservative weights: the areas that cells have in common.

use crate::error::Result;
use crate::regrid::geometry::{Bounds, Point, Surface, dot, minus, plus, times};
use crate::regrid::outlines::Outlines;
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, Options, Rule, Shares, Weights, Workers};

/// An overlap of less than this part of the smaller cell comes from the rounding of a shared edge.
const SLIVER: f64 = 5e-13;
/// A destination that is covered less than this only touches the source.
const LEAST_COVER: f64 = 1e-9;

/// A half of the surface: a point on its edge, and the direction into it.
type Side = (Point, Point);

#[inline(always)]
fn depth_in((anchor, inward): Side, point: Point) -> f64 {
    dot(inward, minus(point, anchor))
}

/// Cuts cells to one destination cell. All points are offsets from that cell's first corner.
struct Clipper {
    surface: Surface,
    origin: Point,
    sides: Vec<Side>,
    /// Convex pieces that add up to the cell: how many sides each has, and its sign.
    pieces: Vec<(usize, f64)>,
    /// The sides that pass through the cell that is being cut.
    cutting: Vec<Side>,
    ring: Vec<Point>,
    spare: Vec<Point>,
}

impl Clipper {
    fn aim_at(&mut self, corners: &[Point], is_convex: bool) {
        self.origin = corners[0];
        self.sides.clear();
        self.pieces.clear();
        if is_convex {
            return self.add_piece(corners, 1.0);
        }
        // Of a fan of triangles, those that run clockwise take away what the others cover in excess.
        for pair in corners[1..].windows(2) {
            let area = self.surface.area(
                self.origin,
                &[[0.0; 3], minus(pair[0], self.origin), minus(pair[1], self.origin)],
            );
            if area > 0.0 {
                self.add_piece(&[self.origin, pair[0], pair[1]], 1.0);
            } else if area < 0.0 {
                self.add_piece(&[self.origin, pair[1], pair[0]], -1.0);
            }
        }
    }

    fn add_piece(&mut self, corners: &[Point], sign: f64) {
        let edges = corners.iter().zip(corners.iter().cycle().skip(1));
        self.sides.extend(edges.map(|(&from, &to)| {
            (minus(from, self.origin), self.surface.left_of(from, minus(to, from)))
        }));
        self.pieces.push((corners.len(), sign));
    }

    /// The cell may be concave: what clipping leaves of it outside is walked both ways.
    fn overlap(&mut self, corners: &[Point], area: f64) -> f64 {
        let (mut sum, mut sides) = (0.0, &self.sides[..]);
        'pieces: for &(count, sign) in &self.pieces {
            self.cutting.clear();
            for &side in sides.split_off(..count).unwrap_or_default() {
                let depths =
                    corners.iter().map(|&corner| depth_in(side, minus(corner, self.origin)));
                match depths.fold((false, false), |(any_in, any_out), depth| {
                    (any_in | (depth > 0.0), any_out | (depth < 0.0))
                }) {
                    (false, _) => continue 'pieces,
                    (true, false) => {}
                    (true, true) => self.cutting.push(side),
                }
            }
            let is_whole = self.cutting.is_empty();
            self.ring.clear();
            self.ring.extend(corners.iter().map(|&corner| minus(corner, self.origin)));
            for &side in &self.cutting {
                let depth = |point| depth_in(side, point);
                self.spare.clear();
                let Some(mut last) = self.ring.last().copied() else { continue 'pieces };
                let mut last_depth = depth(last);
                for &point in &self.ring {
                    let point_depth = depth(point);
                    if point_depth * last_depth < 0.0 {
                        self.spare.push(plus(
                            last,
                            times(minus(point, last), last_depth / (last_depth - point_depth)),
                        ));
                    }
                    if point_depth >= 0.0 {
                        self.spare.push(point);
                    }
                    (last, last_depth) = (point, point_depth);
                }
                std::mem::swap(&mut self.ring, &mut self.spare);
            }
            sum += sign * if is_whole { area } else { self.surface.area(self.origin, &self.ring) };
        }
        sum
    }
}

pub fn weights(
    source: &Grid,
    destination: &Grid,
    options: &Options,
    workers: &Workers,
) -> Result<Weights> {
    let from = Outlines::of(source, options.ignores_degenerate, workers)?;
    let to = Outlines::of(destination, options.ignores_degenerate, workers)?;
    let tree = Tree::new(
        source.len(),
        |id| if source.takes_part(id) { from.get(id).0.bounds } else { Bounds::EMPTY },
        workers,
    );
    let run = (destination.len() / 64).clamp(1, 256);
    let parts = workers.runs("overlapping cells", destination.len(), run, |rows| {
        let mut clipper = Clipper {
            surface: source.surface,
            origin: [0.0; 3],
            sides: Vec::new(),
            pieces: Vec::new(),
            cutting: Vec::new(),
            ring: Vec::new(),
            spare: Vec::new(),
        };
        let (mut part, mut near, mut entries) = (Matrix::default(), Vec::new(), Vec::new());
        for row in rows {
            let (cell, corners) = to.get(row);
            if destination.takes_part(row) && !corners.is_empty() {
                clipper.aim_at(corners, cell.is_convex);
                tree.find(&cell.bounds, &mut near);
                entries.extend(near.iter().filter_map(|&id| {
                    let (other, corners) = from.get(id as usize);
                    let shared = clipper.overlap(corners, other.area);
                    (shared > SLIVER * cell.area.min(other.area)).then(|| (id, shared / cell.area))
                }));
            }
            let is_small_source = |&(id, weight): &(u32, f64)| {
                weight * cell.area > LEAST_COVER * from.get(id as usize).0.area
            };
            if entries.iter().map(|(_, weight)| weight).sum::<f64>() < LEAST_COVER
                && !entries.iter().any(is_small_source)
            {
                entries.clear();
            }
            part.push_row(entries.drain(..));
        }
        part
    });
    let mut matrix = Matrix::stacked(parts);
    let [mut a, mut b] = [from, to]
        .map(|outlines| outlines.areas())
        .map(|areas| Shares { fractions: vec![0.0; areas.len()], areas });
    for (row, column, weight) in matrix.all() {
        a.fractions[column] += weight * b.areas[row] / a.areas[column];
        b.fractions[row] += weight;
    }
    if options.uses_given_areas {
        let (given_a, given_b) = (given_areas(source, &a)?, given_areas(destination, &b)?);
        matrix.scale(|row, column| {
            (given_a[column] / a.areas[column]) * (b.areas[row] / given_b[row])
        });
        (a.areas, b.areas) = (given_a, given_b);
    }
    if options.divides_by_fraction {
        matrix.scale(|row, _| 1.0 / b.fractions[row]);
    }
    let rule = if options.divides_by_fraction { Rule::Averaging } else { Rule::Conserving };
    Ok(Weights { matrix, source: a, destination: b, rule })
}

fn given_areas(grid: &Grid, own: &Shares) -> Result<Vec<f64>> {
    let Some(areas) = &grid.areas else {
        log::warn!("{} has no areas, so those of its corners are used", grid.name);
        return Ok(own.areas.clone());
    };
    match (0..grid.len())
        .find(|&id| own.fractions[id] > 0.0 && !(areas[id] > 0.0 && areas[id].is_finite()))
    {
        Some(id) => Err(grid.fault(format_args!(
            "{} has the area {}. Correct it, or leave out --user_areas",
            grid.label(id),
            areas[id]
        ))),
        None => Ok(areas.clone()),
    }
}
