//! Flat triangles and quadrilaterals: where the origin lies in one, and cutting larger polygons up.

pub type Flat = [f64; 2];

/// How far outside an element a point may be, as a part of its size.
const TOLERANCE: f64 = 1e-10;

fn wedge(a: Flat, b: Flat) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

fn from(a: Flat, b: Flat) -> Flat {
    [b[0] - a[0], b[1] - a[1]]
}

fn turn(a: Flat, b: Flat, c: Flat) -> f64 {
    wedge(from(a, b), from(a, c))
}

/// The weight of each corner at the origin. None if that is outside.
pub fn weights_at_origin(corners: &[Flat]) -> Option<[f64; 4]> {
    let &[a, b, c, d] = corners else {
        let [first, second, third] = in_triangle(corners.try_into().ok()?)?;
        return Some([first, second, third, 0.0]);
    };
    let area = wedge(from(a, c), from(b, d));
    let is_convex_at = |corner: usize| {
        turn(corners[(corner + 3) % 4], corners[corner], corners[(corner + 1) % 4]) / area > -1e-9
    };
    if let Some(dent) = (0..4).find(|&corner| !is_convex_at(corner)) {
        return [[0, 1, 2], [2, 3, 0]].into_iter().find_map(|triangle: [usize; 3]| {
            let (ids, mut weights) = (triangle.map(|corner| (dent + corner) % 4), [0.0; 4]);
            ids.into_iter()
                .zip(in_triangle(ids.map(|id| corners[id]))?)
                .for_each(|(id, weight)| weights[id] = weight);
            Some(weights)
        });
    }
    (0..4)
        .all(|side| wedge(corners[side], corners[(side + 1) % 4]) / area >= -TOLERANCE)
        .then_some(())?;
    // Newton's method, on a + s u + t v + s t w = 0.
    let (u, v, w) = (from(a, b), from(a, d), from(from(a, b), from(d, c)));
    let (mut s, mut t) = (0.5, 0.5);
    for _ in 0..60 {
        let miss = [0, 1].map(|axis| a[axis] + s * u[axis] + t * v[axis] + s * t * w[axis]);
        let (by_s, by_t) =
            ([0, 1].map(|axis| u[axis] + t * w[axis]), [0, 1].map(|axis| v[axis] + s * w[axis]));
        let slope = wedge(by_s, by_t);
        if (slope / area).abs() < 1e-13 {
            break;
        }
        let step = [wedge(miss, by_t) / slope, wedge(by_s, miss) / slope];
        (s, t) = ((s - step[0]).clamp(0.0, 1.0), (t - step[1]).clamp(0.0, 1.0));
        if step[0].abs() + step[1].abs() < 1e-13 {
            break;
        }
    }
    Some([(1.0 - s) * (1.0 - t), s * (1.0 - t), s * t, (1.0 - s) * t])
}

fn in_triangle([a, b, c]: [Flat; 3]) -> Option<[f64; 3]> {
    let parts = [wedge(b, c), wedge(c, a), wedge(a, b)];
    let (area, longest) = (
        parts.iter().sum::<f64>(),
        [from(a, b), from(a, c)].iter().map(|it| it[0] * it[0] + it[1] * it[1]).fold(0.0, f64::max),
    );
    Some(parts.map(|part| part / area)).filter(|weights| {
        area.abs() > 1e-12 * longest && weights.iter().all(|&it| it >= -TOLERANCE)
    })
}

/// Cuts off the plumpest ear each time. One that crosses itself may have none, and then loses any corner.
pub fn triangulate(corners: &[Flat]) -> Vec<[usize; 3]> {
    // Searching all ears takes time with the cube of the corners, as at a pole where a row of cells meets.
    const MOST_EARS: usize = 12;
    let sign = (2..corners.len())
        .map(|it| turn(corners[0], corners[it - 1], corners[it]))
        .sum::<f64>()
        .signum();
    let (mut left, mut triangles, mut start) =
        ((0..corners.len()).collect::<Vec<_>>(), Vec::new(), 0);
    while left.len() > 2 {
        let ear = |tip: usize| [left.len() - 1, 0, 1].map(|step| left[(tip + step) % left.len()]);
        let plumpness = |tip: usize| {
            let (ids, [a, b, c]) = (ear(tip), ear(tip).map(|id| corners[id]));
            let holds = |point: Flat| {
                [(a, b), (b, c), (c, a)].iter().all(|&(p, q)| sign * turn(p, q, point) > 0.0)
            };
            let squares: f64 =
                [from(a, b), from(b, c), from(c, a)].iter().flatten().map(|part| part * part).sum();
            // Rounded, so that noise does not choose among equal ears.
            let plumpness = (1e6 * sign * turn(a, b, c) / squares).ceil() as i64;
            (plumpness > 0 && !left.iter().any(|id| !ids.contains(id) && holds(corners[*id])))
                .then_some((plumpness, tip))
        };
        let tips = (0..left.len()).map(|step| (start + step) % left.len());
        let (_, tip) = tips.filter_map(plumpness).take(MOST_EARS).max().unwrap_or((0, 0));
        triangles.push(ear(tip));
        left.remove(tip);
        start = if left.len() > MOST_EARS { tip + 1 } else { 0 };
    }
    triangles
}
