//! Clipping one cell to another.

use crate::regrid::geometry::{Point, Surface, dot, minus, plus, times};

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
pub struct Clipper {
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
    pub fn set_destination(&mut self, surface: Surface, corners: &[Point], is_convex: bool) {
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
    ///
    /// `visit` gets each part of the overlap, as offsets from the destination's first corner, and its sign.
    #[inline(always)]
    pub fn overlap(
        &mut self,
        surface: Surface,
        corners: &[Point],
        area: f64,
        mut visit: impl FnMut(&[Point], f64),
    ) -> f64 {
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
            visit(&self.ring, sign);
            let is_whole = self.cutting.is_empty();
            sum += sign * if is_whole { area } else { surface.area(self.origin, &self.ring) };
        }
        sum
    }
}
