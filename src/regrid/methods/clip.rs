//! Clipping one cell to another.

use wide::{CmpGt, CmpLt, f64x4};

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

    /// Whether any corner is inside, and whether any is outside.
    #[inline(always)]
    fn sides_of(self, corners: &[Point]) -> (bool, bool) {
        corners.iter().fold((false, false), |(inside, outside), &corner| {
            let depth = self.depth(corner);
            (inside | (depth > 0.0), outside | (depth < 0.0))
        })
    }

    /// As [`Self::sides_of`], for the x, the y and the z of four corners.
    #[inline(always)]
    fn sides_of_four(&self, corners: &[f64x4; 3]) -> (bool, bool) {
        let term = |axis: usize| (corners[axis] - self.on_edge[axis]) * self.inward[axis];
        let depths = term(0) + term(1) + term(2);
        (depths.cmp_gt(f64x4::ZERO).any(), depths.cmp_lt(f64x4::ZERO).any())
    }

    /// One step of Sutherland and Hodgman's algorithm: puts the inner part of `ring` in `clipped`, which has room for
    /// twice as many points, and returns their number. A point is written even if it is not kept, since that costs less
    /// than a branch that cannot be predicted. So the edges that cross are only noted at first, in `crossings`.
    #[inline(always)]
    fn clip(&self, ring: &[Point], clipped: &mut [Point], crossings: &mut [Crossing]) -> usize {
        let Some(last) = ring.last() else { return 0 };
        let (mut last_depth, mut count, mut crossed) = (self.depth(*last), 0, 0);
        for (corner, point) in ring.iter().enumerate() {
            let depth = self.depth(*point);
            let crosses = usize::from(depth * last_depth < 0.0);
            crossings[crossed] =
                Crossing { corner: corner as u32, slot: count as u32, depths: [last_depth, depth] };
            clipped[count + crosses] = *point;
            (crossed, count, last_depth) =
                (crossed + crosses, count + crosses + usize::from(depth >= 0.0), depth);
        }
        for &Crossing { corner, slot, depths: [from_depth, to_depth] } in &crossings[..crossed] {
            let (from, to) = (
                *ring.get((corner as usize).wrapping_sub(1)).unwrap_or(last),
                ring[corner as usize],
            );
            clipped[slot as usize] =
                plus(from, times(minus(to, from), from_depth / (from_depth - to_depth)));
        }
        count
    }
}

/// An edge that crosses a side: the corner at which it ends, and where the crossing goes in the clipped ring.
#[derive(Clone, Copy, Default)]
struct Crossing {
    corner: u32,
    slot: u32,
    depths: [f64; 2],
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
    cutting: Vec<usize>,
    ring: Vec<Point>,
    clipped: Vec<Point>,
    crossings: Vec<Crossing>,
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
        self.cutting.resize(self.cutting.len().max(corners.len()), 0);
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
        let few = match corners {
            [a, b, c] => Some([offset(a), offset(b), offset(c), offset(c)]),
            [a, b, c, d] => Some([offset(a), offset(b), offset(c), offset(d)]),
            _ => None,
        };
        let along = |[a, b, c, d]: &[Point; 4], axis: usize| {
            f64x4::from([a[axis], b[axis], c[axis], d[axis]])
        };
        let by_axis = few.as_ref().map(|few| [along(few, 0), along(few, 1), along(few, 2)]);
        for &(count, sign) in &self.pieces {
            if few.is_none() {
                self.ring.clear();
                self.ring.extend(corners.iter().map(offset));
            }
            let (own_sides, mut cuts, mut is_apart) =
                (sides.split_off(..count).unwrap_or_default(), 0, false);
            for (index, side) in own_sides.iter().enumerate() {
                let (any_inside, any_outside) = match &by_axis {
                    Some(by_axis) => side.sides_of_four(by_axis),
                    None => side.sides_of(&self.ring),
                };
                self.cutting[cuts] = index;
                (cuts, is_apart) = (cuts + usize::from(any_outside), is_apart | !any_inside);
                if count > 4 && is_apart {
                    break;
                }
            }
            if is_apart {
                continue;
            }
            let (mut ring, mut clipped, mut length) =
                (&mut self.ring, &mut self.clipped, corners.len());
            if let Some(few) = &few {
                make_room(ring, 4)[..4].copy_from_slice(few);
            }
            for &side in &self.cutting[..cuts] {
                length = own_sides[side].clip(
                    &ring[..length],
                    make_room(clipped, 2 * length),
                    make_room(&mut self.crossings, length),
                );
                (ring, clipped) = (clipped, ring);
            }
            visit(&ring[..length], sign);
            sum += sign * if cuts == 0 { area } else { surface.area(origin, &ring[..length]) };
        }
        sum
    }
}

#[inline(always)]
fn make_room<T: Clone + Default>(buffer: &mut Vec<T>, count: usize) -> &mut [T] {
    if buffer.len() < count {
        buffer.resize(count, T::default());
    }
    buffer
}
