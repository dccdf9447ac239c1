//! Geometry on the unit sphere and in a plane. Both use 3D Cartesian points.

use serde::{Deserialize, Serialize};

pub type Point = [f64; 3];
/// Longitude and latitude in degrees, or x and y.
pub type Place = [f64; 2];

#[inline(always)]
pub fn plus(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline(always)]
pub fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub fn times(a: Point, factor: f64) -> Point {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

#[inline(always)]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
pub fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline(always)]
pub fn distance(a: Point, b: Point) -> f64 {
    length(minus(a, b))
}

/// The sine and cosine of degrees: exact at multiples of 90, and equal after a whole turn.
pub fn sin_cos(degrees: f64) -> (f64, f64) {
    let quarter = (degrees / 90.0 + 0.5 + 1024.0) as i32 - 1024;
    let (sin, cos) = (degrees - 90.0 * f64::from(quarter)).to_radians().sin_cos();
    [(sin, cos), (cos, -sin), (-sin, -cos), (-cos, sin)][(quarter & 3) as usize]
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Surface {
    /// Edges are great circles.
    #[default]
    Sphere,
    Plane,
}

impl Surface {
    /// Whether coordinates are valid. A latitude may be a little past 90, as in single precision.
    pub fn is_in_range(self, [x, y]: Place) -> bool {
        match self {
            Self::Sphere => x.abs() <= 1080.0 && y.abs() <= 90.0001,
            Self::Plane => x.abs() < 1e15 && y.abs() < 1e15,
        }
    }

    #[inline]
    pub fn to_point(self, place: Place) -> Point {
        self.to_point_by(place, sin_cos)
    }

    /// As [`Self::to_point`], for a caller that has a quicker way to [`sin_cos`].
    #[inline(always)]
    pub fn to_point_by(self, [x, y]: Place, mut sin_cos: impl FnMut(f64) -> (f64, f64)) -> Point {
        if self == Self::Plane {
            return [x, y, 0.0];
        }
        let ((sin_lon, cos_lon), (sin_lat, cos_lat)) = (sin_cos(x), sin_cos(y.clamp(-90.0, 90.0)));
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    }

    pub fn to_point_or_nan(self, place: Place) -> Point {
        if self.is_in_range(place) { self.to_point(place) } else { [f64::NAN; 3] }
    }

    /// The inverse of [`Self::to_point`]. On the sphere, the point need not have length 1.
    pub fn to_place(self, [x, y, z]: Point) -> Place {
        match self {
            Self::Sphere => [y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees()],
            Self::Plane => [x, y],
        }
    }

    pub fn centroid(self, points: impl Iterator<Item = Point>) -> Point {
        let (sum, count) =
            points.fold(([0.0; 3], 0.0), |(sum, count), point| (plus(sum, point), count + 1.0));
        times(sum, 1.0 / if self == Self::Sphere { length(sum) } else { count })
    }

    /// The upward unit normal of the surface at `point`.
    #[inline(always)]
    pub fn normal(self, point: Point) -> Point {
        if self == Self::Sphere { point } else { [0.0, 0.0, 1.0] }
    }

    /// The normal of an edge from `start`. Its dot product is positive with points to the left.
    #[inline(always)]
    pub fn left_of(self, start: Point, edge: Point) -> Point {
        cross(self.normal(start), edge)
    }

    /// Returns the projection of points onto the tangent plane at `centre`, which is its origin.
    pub fn projection_at(self, centre: Point) -> impl Fn(Point) -> [f64; 2] + Copy {
        let up = self.normal(centre);
        let first = cross(if up[1].abs() < 0.7 { [0.0, 1.0, 0.0] } else { [0.0, 0.0, 1.0] }, up);
        let first = times(first, 1.0 / length(first));
        let second = cross(up, first);
        move |point| [first, second].map(|axis| dot(axis, minus(point, centre)))
    }

    /// The area of the polygon with corners at `origin` plus each offset; negative if clockwise.
    /// Offsets keep the digits that a small cell far from 0 would lose. Corners need not have
    /// length 1.
    #[inline(always)]
    pub fn area(self, origin: Point, offsets: &[Point]) -> f64 {
        let [first, second, rest @ ..] = offsets else { return 0.0 };
        let apex = self.normal(plus(origin, *first));
        let volume = |b: Point, c: Point| dot(apex, cross(minus(b, *first), minus(c, *first)));
        if self == Self::Plane {
            return 0.5 * offsets[1..].windows(2).map(|pair| volume(pair[0], pair[1])).sum::<f64>();
        }
        let corner = |offset: Point| (offset, plus(origin, offset), length(plus(origin, offset)));
        let (apex_length, mut previous, mut sum) = (length(apex), corner(*second), 0.0);
        for &offset in rest {
            // The solid angle of a triangle, after Van Oosterom and Strackee.
            let (next @ (_, c, c_length), (last, b, b_length)) = (corner(offset), previous);
            let denominator = (apex_length * b_length + dot(apex, b)) * c_length
                + dot(apex, c) * b_length
                + dot(b, c) * apex_length;
            let numerator = volume(last, offset);
            let tangent = numerator / denominator;
            sum += match denominator > 0.0 && tangent.abs() < 1e-3 {
                true => tangent * (1.0 - tangent * tangent * (1.0 / 3.0 - 0.2 * tangent * tangent)),
                false => numerator.atan2(denominator),
            };
            previous = next;
        }
        2.0 * sum
    }
}

/// A bounding box along the three axes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    pub fn at(point: Point) -> Self {
        Self { low: point, high: point }
    }

    /// The box around a cell with these corners, widened for the cell's bulge on the sphere.
    #[inline]
    pub fn around(surface: Surface, corners: impl Iterator<Item = Point>) -> Self {
        let tight = Self::union_of(corners.map(Self::at));
        let half = 0.5 * tight.size();
        let bulge = || 1.0 - (1.0 - half * half).max(0.0).sqrt() + 1e-15;
        if surface == Surface::Sphere && !tight.is_empty() { tight.widened(bulge()) } else { tight }
    }

    #[inline]
    pub fn union_of(boxes: impl IntoIterator<Item = Self>) -> Self {
        boxes.into_iter().fold(Self::EMPTY, Self::union)
    }

    pub fn is_empty(&self) -> bool {
        self.low[0] > self.high[0]
    }

    pub fn size(&self) -> f64 {
        distance(self.low, self.high)
    }

    pub fn widened(self, margin: f64) -> Self {
        Self { low: minus(self.low, [margin; 3]), high: plus(self.high, [margin; 3]) }
    }

    #[inline(always)]
    fn union(mut self, other: Self) -> Self {
        for axis in 0..3 {
            let (low, high) = (other.low[axis], other.high[axis]);
            self.low[axis] = if low < self.low[axis] { low } else { self.low[axis] };
            self.high[axis] = if high > self.high[axis] { high } else { self.high[axis] };
        }
        self
    }

    #[inline(always)]
    pub fn intersects(&self, other: &Self) -> bool {
        (0..3).fold(true, |all, axis| {
            all & (self.low[axis] <= other.high[axis]) & (other.low[axis] <= self.high[axis])
        })
    }

    #[inline(always)]
    pub fn squared_distance(&self, point: Point) -> f64 {
        let gap = std::array::from_fn(|axis| {
            (self.low[axis] - point[axis]).max(point[axis] - self.high[axis]).max(0.0)
        });
        dot(gap, gap)
    }
}
