//! A grid's cells, checked and made ready for clipping: counter-clockwise, without repeated corners.

use super::geometry::{Bounds, Point, Surface, distance, dot, length, minus, plus};
use super::grid::{Cells, Grid, Polygons};
use super::workers::Workers;
use crate::error::Result;

/// Of one cell. Looking for edges that cross takes time with the square of this.
const MOST_CORNERS: usize = 20_000;
const BATCH: usize = 2048;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    OutOfRange,
    Degenerate,
    Crossing,
    HalfCircle,
    TooManyCorners,
}

#[derive(Clone, Copy)]
pub struct Outline {
    pub bounds: Bounds,
    pub area: f64,
    pub is_convex: bool,
    corners: (u32, u32),
}

struct Batch {
    outlines: Vec<Outline>,
    points: Vec<Point>,
}

/// A cell that is masked and flawed, or degenerate and ignored, has no corners.
pub struct Outlines(Vec<Batch>);

impl Outlines {
    pub fn of(grid: &Grid, ignores_degenerate: bool, workers: &Workers) -> Result<Self> {
        let cells = grid.cells.as_ref().ok_or_else(|| {
            grid.fault("it has points and no cells, so nothing can be conserved. Give it bounds, or use another method")
        })?;
        let batches = workers.runs("checking cells", grid.len(), BATCH, |run| {
            let mut batch = Batch {
                outlines: Vec::with_capacity(run.len()),
                points: Vec::with_capacity(4 * run.len()),
            };
            let mut tracer = Tracer {
                surface: grid.surface,
                cells,
                lifted: [([f64::NAN; 2], [0.0; 3]); 8],
                next: 0,
                offsets: Vec::new(),
            };
            for id in run {
                let first = batch.points.len();
                let (area, is_convex) = match tracer.trace(id, &mut batch.points) {
                    Ok(found) => found,
                    Err(flaw)
                        if grid.takes_part(id)
                            && !(ignores_degenerate && flaw == Flaw::Degenerate) =>
                    {
                        return Err(grid.fault(describe(grid, cells, id, flaw)));
                    }
                    Err(_) => {
                        batch.points.truncate(first);
                        (0.0, true)
                    }
                };
                let bounds = Bounds::around(grid.surface, batch.points[first..].iter().copied());
                batch.outlines.push(Outline {
                    bounds,
                    area,
                    is_convex,
                    corners: (first as u32, batch.points.len() as u32),
                });
            }
            Ok(batch)
        });
        batches.into_iter().collect::<Result<_>>().map(Self)
    }

    /// The parts of a cell are joined by edges that are walked both ways, and so enclose nothing.
    #[inline]
    pub fn get(&self, id: usize) -> (&Outline, &[Point]) {
        let batch = &self.0[id / BATCH];
        let outline = &batch.outlines[id % BATCH];
        (outline, &batch.points[outline.corners.0 as usize..outline.corners.1 as usize])
    }

    pub fn areas(&self) -> Vec<f64> {
        self.0.iter().flat_map(|batch| &batch.outlines).map(|outline| outline.area).collect()
    }
}

#[cold]
fn describe(grid: &Grid, cells: &Cells, id: usize, flaw: Flaw) -> String {
    let mut corners: Vec<_> =
        cells.corners(id).take(9).map(|[x, y]| format!("({x}, {y})")).collect();
    corners.iter_mut().skip(8).for_each(|more| *more = "...".into());
    let problem = match flaw {
        Flaw::OutOfRange => format!("is out of range. {}", grid.range_advice()),
        Flaw::Degenerate => "is degenerate: it has no area. Correct it or mask it; dimr-run weights can also --ignore_degenerate".into(),
        Flaw::Crossing => "crosses itself. List its corners in order, or mask it".into(),
        Flaw::HalfCircle => "has an edge of 180 degrees, which could go either way. Split the cell".into(),
        Flaw::TooManyCorners => format!("has more than the limit of {MOST_CORNERS} corners. Simplify it"),
    };
    format!("cell {} of {}, with the corners {}, {problem}", id + 1, grid.len(), corners.join(" "))
}

struct Tracer<'a> {
    surface: Surface,
    cells: &'a Cells,
    /// The last few corners, since neighbours share them and sines are slow.
    lifted: [([f64; 2], Point); 8],
    next: usize,
    offsets: Vec<Point>,
}

impl Tracer<'_> {
    #[inline]
    fn lift(&mut self, node: u32) -> std::result::Result<Point, Flaw> {
        let place = self.cells.nodes[node as usize];
        if let Some(&(_, point)) = self.lifted.iter().find(|(known, _)| *known == place) {
            return Ok(point);
        } else if !self.surface.holds(place) {
            return Err(Flaw::OutOfRange);
        }
        self.next = (self.next + 1) % self.lifted.len();
        self.lifted[self.next] = (place, self.surface.lift(place));
        Ok(self.lifted[self.next].1)
    }

    /// Adds the cell's corners to `points`, and gives its area and whether it is convex.
    fn trace(
        &mut self,
        id: usize,
        points: &mut Vec<Point>,
    ) -> std::result::Result<(f64, bool), Flaw> {
        let (cells, first, mut whole) = (self.cells, points.len(), None);
        if cells.polygons.get(id).len() > MOST_CORNERS {
            return Err(Flaw::TooManyCorners);
        }
        let tolerance = if self.surface == Surface::Sphere { 1e-15 } else { 0.0 };
        let is_same = |a: Point, b: Point| minus(a, b).iter().all(|gap| gap.abs() <= tolerance);
        for part in cells.polygons.get(id).split(|&node| node == Polygons::BREAK) {
            let start = points.len();
            for &node in part {
                let point = self.lift(node)?;
                if points[start..].last().is_none_or(|&last| !is_same(last, point)) {
                    points.push(point);
                }
            }
            while points.len() > start + 1 && is_same(points[start], points[points.len() - 1]) {
                points.pop();
            }
            let (area, is_convex) = self.orient(&mut points[start..])?;
            whole = Some(whole.map_or((area, is_convex), |(sum, _)| (sum + area, false)));
            if start > first {
                points.extend([points[start], points[first]]);
            } else if part.len() < cells.polygons.get(id).len() {
                points.push(points[first]);
            }
        }
        whole.ok_or(Flaw::Degenerate)
    }

    fn orient(&mut self, ring: &mut [Point]) -> std::result::Result<(f64, bool), Flaw> {
        let (surface, count) = (self.surface, ring.len());
        let &mut [origin, second, _, ..] = ring else { return Err(Flaw::Degenerate) };
        self.offsets.clear();
        self.offsets.extend(ring.iter().map(|&point| minus(point, origin)));
        let (area, reach) = (
            surface.area(origin, &self.offsets),
            self.offsets.iter().map(|&it| dot(it, it)).fold(0.0, f64::max),
        );
        let next = |corner: usize| if corner + 1 == count { 0 } else { corner + 1 };
        if surface == Surface::Sphere
            && reach > 0.9
            && (0..count).any(|it| length(plus(ring[it], ring[next(it)])) < 1e-9)
        {
            return Err(Flaw::HalfCircle);
        }
        let side = |from: Point, to: Point, point: Point| {
            area.signum() * dot(surface.left_of(from, minus(to, from)), minus(point, from))
        };
        let turns_one_way =
            (0..count).all(|it| side(ring[it], ring[next(it)], ring[next(next(it))]) > 0.0);
        // A star also turns one way only, but goes round twice.
        let is_convex = turns_one_way
            && (count < 5
                || (2..count).all(|it| {
                    side(origin, second, ring[it]) > 0.0
                        && side(origin, ring[it - 1], ring[it]) > 0.0
                }));
        if !is_convex && crosses_itself(surface, ring) {
            return Err(Flaw::Crossing);
        } else if area.abs() <= 1e-13 * reach {
            return Err(Flaw::Degenerate);
        } else if area < 0.0 {
            ring.reverse();
        }
        Ok((area.abs(), is_convex))
    }
}

/// Edges that only touch do not count.
fn crosses_itself(surface: Surface, ring: &[Point]) -> bool {
    let edge = |side: usize| [ring[side], ring[(side + 1) % ring.len()]];
    let sides = |[from, to]: [Point; 2], ends: [Point; 2]| {
        let (left, noise) = (
            surface.left_of(from, minus(to, from)),
            1e-9 * distance(from, to) * distance(ends[0], ends[1]),
        );
        ends.map(|end| dot(left, minus(end, from)))
            .map(|side| if side.abs() > noise { side.signum() } else { 0.0 })
    };
    // With any other signs, two great circles meet on the far side of the sphere.
    let cross = |a, b| {
        matches!(
            (sides(a, b), sides(b, a)),
            ([1.0, -1.0], [-1.0, 1.0]) | ([-1.0, 1.0], [1.0, -1.0])
        )
    };
    (0..ring.len())
        .any(|first| (first + 2..ring.len()).any(|second| cross(edge(first), edge(second))))
}
