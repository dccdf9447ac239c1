//! Bilinear weights for ESMF's line type `greatcircle`, which measures a position in an element by angles.

use crate::regrid::geometry::{Point, cross, dot, length, minus, times};

fn unit(vector: Point) -> Point {
    times(vector, 1.0 / length(vector))
}

/// The angle through which `from` turns about the unit vector `axis` to reach `to`.
fn turn(axis: Point, from: Point, to: Point) -> f64 {
    let [from, to] = [from, to].map(|it| minus(it, times(axis, dot(it, axis))));
    dot(cross(from, to), axis).atan2(dot(from, to))
}

/// The normal of the great circle through two points.
fn normal(a: Point, b: Point) -> Point {
    unit(cross(a, minus(b, a)))
}

/// The weight of each corner. None for an element with corners that coincide.
pub fn weights(corners: &[Point], point: Point) -> Option<[f64; 4]> {
    let weights = match *corners {
        [a, b, c, d] => {
            // The great circles of two opposite sides meet in an axis, about which one turns into the other.
            let fraction = |a, b, c, d| {
                let axis = unit(cross(normal(a, b), normal(c, d)));
                turn(axis, a, point) / turn(axis, a, c)
            };
            let (s, t) = (fraction(d, a, b, c), fraction(a, b, c, d));
            [(1.0 - s) * (1.0 - t), s * (1.0 - t), s * t, (1.0 - s) * t]
        }
        [a, b, c] => {
            // A corner weighs as the point's angle above the opposite side, relative to its own.
            let height = |corner, from, to| {
                let axis = unit(cross(normal(from, to), corner));
                turn(axis, cross(axis, normal(from, to)), point)
                    / turn(axis, cross(axis, normal(from, to)), corner)
            };
            let heights = [height(a, b, c), height(b, c, a), height(c, a, b), 0.0];
            heights.map(|it| it / heights.iter().sum::<f64>())
        }
        _ => return None,
    };
    weights.iter().all(|it| (-1e-6..=1.0 + 1e-6).contains(it)).then_some(weights)
}
