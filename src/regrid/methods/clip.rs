//! Clipping one cell to another.

use crate::regrid::geometry::{Point, Surface, dot, minus, plus, times};

/// All that lies on the inner side of one edge of a convex polygon.
#[derive(Clone, Copy, Default)]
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

    /// Whether any corner is inside, and whether any is outside.
    #[inline(always)]
    fn sides_of(self, corners: &[Point]) -> (bool, bool) {
        corners.iter().fold((false, false), |(inside, outside), &corner| {
            let depth = self.depth(corner);
            (inside | (depth > 0.0), outside | (depth < 0.0))
        })
    }

    /// One step of Sutherland and Hodgman's algorithm: puts the inner part of `ring` in `clipped`, which has room for
    /// twice as many points, and returns their number. A point is written even if it is not kept, since that costs less
    /// than a branch that cannot be predicted.
    #[inline(always)]
    fn clip(self, ring: &[Point], clipped: &mut [Point]) -> usize {
        let Some(mut last) = ring.last().copied() else { return 0 };
        let (mut last_depth, mut count) = (self.depth(last), 0);
        for &point in ring {
            let depth = self.depth(point);
            clipped[count] =
                plus(last, times(minus(point, last), last_depth / (last_depth - depth)));
            count += usize::from(depth * last_depth < 0.0);
            clipped[count] = point;
            count += usize::from(depth >= 0.0);
            (last, last_depth) = (point, depth);
        }
        count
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
        self.cutting.resize(self.cutting.len().max(corners.len()), HalfPlane::default());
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
        let origin = self.origin;
        let offset = |corner: &Point| minus(*corner, origin);
        // With a fixed number of corners, the compiler tests them all at once.
        let few: Option<[Point; 4]> = matches!(corners.len(), 3 | 4)
            .then(|| [0, 1, 2, corners.len() - 1].map(|at| offset(&corners[at])));
        for &(count, sign) in &self.pieces {
            if few.is_none() {
                self.ring.clear();
                self.ring.extend(corners.iter().map(offset));
            }
            let (mut cuts, mut is_apart) = (0, false);
            for &side in sides.split_off(..count).unwrap_or_default() {
                let (any_inside, any_outside) = match &few {
                    Some(few) => side.sides_of(few),
                    None => side.sides_of(&self.ring),
                };
                self.cutting[cuts] = side;
                (cuts, is_apart) = (cuts + usize::from(any_outside), is_apart | !any_inside);
                if is_apart && count > 4 {
                    break;
                }
            }
            if is_apart {
                continue;
            } else if let Some(few) = &few {
                make_room(&mut self.ring, 4)[..4].copy_from_slice(few);
            }
            let mut length = corners.len();
            for side in &self.cutting[..cuts] {
                length = side.clip(&self.ring[..length], make_room(&mut self.clipped, 2 * length));
                std::mem::swap(&mut self.ring, &mut self.clipped);
            }
            visit(&self.ring[..length], sign);
            sum += sign * if cuts == 0 { area } else { surface.area(origin, &self.ring[..length]) };
        }
        sum
    }
}

#[inline(always)]
fn make_room(buffer: &mut Vec<Point>, count: usize) -> &mut [Point] {
    if buffer.len() < count {
        buffer.resize(count, [0.0; 3]);
    }
    buffer
}
