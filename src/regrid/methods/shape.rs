//! Shape functions of triangles and quadrilaterals in a plane, and triangulating larger polygons.

pub type Flat = [f64; 2];

/// How far outside an element a point may be, as a part of its size.
const TOLERANCE: f64 = 1e-10;

/// The cross product of two vectors in a plane.
pub fn wedge(a: Flat, b: Flat) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

fn vector(a: Flat, b: Flat) -> Flat {
    [b[0] - a[0], b[1] - a[1]]
}

/// Twice the area of a triangle, which is positive if it runs counter-clockwise.
fn turn(a: Flat, b: Flat, c: Flat) -> f64 {
    wedge(vector(a, b), vector(a, c))
}

/// The weight of each corner of an element at the origin. None if the origin is outside it.
pub fn weights_at_origin(corners: &[Flat]) -> Option<[f64; 4]> {
    let &[a, b, c, d] = corners else {
        let [first, second, third] = in_triangle(corners.try_into().ok()?)?;
        return Some([first, second, third, 0.0]);
    };
    let area = wedge(vector(a, c), vector(b, d));
    let at = |corner: usize| corners[corner % 4];
    let is_convex_at = |corner| turn(at(corner + 3), at(corner), at(corner + 1)) / area > -1e-9;
    if let Some(concave) = (0..4).find(|&corner| !is_convex_at(corner)) {
        // A concave quadrilateral is cut into two triangles at its inward corner.
        return [[0, 1, 2], [2, 3, 0]].into_iter().find_map(|triangle: [usize; 3]| {
            let (ids, mut weights) = (triangle.map(|corner| (concave + corner) % 4), [0.0; 4]);
            let own = in_triangle(ids.map(|id| corners[id]))?;
            ids.into_iter().zip(own).for_each(|(id, weight)| weights[id] = weight);
            Some(weights)
        });
    }
    let is_inside = |side: usize| wedge(at(side), at(side + 1)) / area >= -TOLERANCE;
    (0..4).all(is_inside).then(|| in_convex_quadrilateral([a, b, c, d], area))
}

/// Finds the bilinear coordinates of the origin by Newton's method on a + s u + t v + s t w = 0.
fn in_convex_quadrilateral([a, b, c, d]: [Flat; 4], area: f64) -> [f64; 4] {
    let (u, v, w) = (vector(a, b), vector(a, d), vector(vector(a, b), vector(d, c)));
    let (mut s, mut t) = (0.5, 0.5);
    for _ in 0..60 {
        let residual = [0, 1].map(|axis| a[axis] + s * u[axis] + t * v[axis] + s * t * w[axis]);
        let (by_s, by_t) =
            ([0, 1].map(|axis| u[axis] + t * w[axis]), [0, 1].map(|axis| v[axis] + s * w[axis]));
        let jacobian = wedge(by_s, by_t);
        if (jacobian / area).abs() < 1e-13 {
            break;
        }
        let step = [wedge(residual, by_t) / jacobian, wedge(by_s, residual) / jacobian];
        (s, t) = ((s - step[0]).clamp(0.0, 1.0), (t - step[1]).clamp(0.0, 1.0));
        if step[0].abs() + step[1].abs() < 1e-13 {
            break;
        }
    }
    [(1.0 - s) * (1.0 - t), s * (1.0 - t), s * t, (1.0 - s) * t]
}

fn in_triangle([a, b, c]: [Flat; 3]) -> Option<[f64; 3]> {
    let parts = [wedge(b, c), wedge(c, a), wedge(a, b)];
    let area: f64 = parts.iter().sum();
    let longest =
        [vector(a, b), vector(a, c)].map(|[x, y]| x * x + y * y).into_iter().fold(0.0, f64::max);
    let weights = parts.map(|part| part / area);
    let is_inside = area.abs() > 1e-12 * longest && weights.iter().all(|&it| it >= -TOLERANCE);
    is_inside.then_some(weights)
}

/// Triangulates by ear clipping, taking the best-shaped ear each time. A polygon that crosses
/// itself may have no ear, and then loses its first corner.
pub fn triangulate(corners: &[Flat]) -> Vec<[usize; 3]> {
    // Comparing all ears takes cubic time, too long at a pole where a whole row of cells meets.
    const MOST_EARS: usize = 12;
    let fan = (2..corners.len()).map(|it| turn(corners[0], corners[it - 1], corners[it]));
    let sign = fan.sum::<f64>().signum();
    let (mut left, mut triangles, mut start) =
        ((0..corners.len()).collect::<Vec<_>>(), Vec::new(), 0);
    while left.len() > 2 {
        let ear = |tip: usize| [left.len() - 1, 0, 1].map(|step| left[(tip + step) % left.len()]);
        let quality = |tip: usize| {
            let (ids, [a, b, c]) = (ear(tip), ear(tip).map(|id| corners[id]));
            let contains = |point: Flat| {
                [(a, b), (b, c), (c, a)].iter().all(|&(p, q)| sign * turn(p, q, point) > 0.0)
            };
            let sides = [vector(a, b), vector(b, c), vector(c, a)];
            let squares: f64 = sides.as_flattened().iter().map(|part| part * part).sum();
            // Rounded, so that noise does not choose among equal ears.
            let quality = (1e6 * sign * turn(a, b, c) / squares).ceil() as i64;
            (quality > 0 && !left.iter().any(|id| !ids.contains(id) && contains(corners[*id])))
                .then_some((quality, tip))
        };
        let tips = (0..left.len()).map(|step| (start + step) % left.len());
        let (_, tip) = tips.filter_map(quality).take(MOST_EARS).max().unwrap_or((0, 0));
        triangles.push(ear(tip));
        left.remove(tip);
        start = if left.len() > MOST_EARS { tip + 1 } else { 0 };
    }
    triangles
}
