//! A grid's cells, checked and made ready for clipping: counter-clockwise, without repeated corners.

use std::ops::Range;

use super::geometry::{Bounds, Place, Point, Surface, distance, dot, length, minus, plus};
use super::grid::{Cells, Grid, Polygons};
use super::notes::Notes;
use super::workers::Workers;
use crate::error::Result;

/// The limit on the corners of one cell, since looking for crossing edges takes quadratic time.
const MOST_CORNERS: usize = 20_000;
const BATCH: usize = 2048;

#[derive(Clone, Copy, PartialEq)]
enum Defect {
    OutOfRange,
    Degenerate,
    Crossing,
    HalfCircle,
    TooManyCorners,
}

type Checked<T> = std::result::Result<T, Defect>;

pub struct Outline {
    pub bounds: Bounds,
    pub area: f64,
    pub is_convex: bool,
    /// Where its corners are in the points of its batch.
    corners: Range<u32>,
}

/// The outlines of [`BATCH`] cells in a row, which one thread builds.
struct Batch {
    outlines: Vec<Outline>,
    points: Vec<Point>,
    /// The active cells that cross themselves.
    crossing: Vec<usize>,
}

/// The outlines of all cells. A defective cell that is masked or ignored has no corners.
pub struct Outlines(Vec<Batch>);

impl Outlines {
    pub fn of(grid: &Grid, ignores_degenerate: bool, workers: &Workers) -> Result<Self> {
        let cells = grid.cells.as_ref().ok_or_else(|| {
            grid.error("it has points and no cells, so nothing can be conserved. Give it bounds, or use another method")
        })?;
        let build = |ids| Batch::of(grid, cells, ids, ignores_degenerate);
        let batches = workers.map_chunks("checking cells", grid.len(), BATCH, build);
        batches.into_iter().collect::<Result<_>>().map(Self)
    }

    #[inline]
    pub fn get(&self, id: usize) -> &Outline {
        &self.0[id / BATCH].outlines[id % BATCH]
    }

    /// An outline and its corners. The parts of a cell are joined by edges that run both ways.
    #[inline]
    pub fn with_corners(&self, id: usize) -> (&Outline, &[Point]) {
        let (outline, points) = (self.get(id), &self.0[id / BATCH].points);
        (outline, &points[outline.corners.start as usize..outline.corners.end as usize])
    }

    pub fn areas(&self) -> Vec<f64> {
        self.0.iter().flat_map(|batch| &batch.outlines).map(|outline| outline.area).collect()
    }

    /// Keeps a cell from being found. It keeps its area.
    pub fn leave_out(&mut self, id: usize) {
        self.0[id / BATCH].outlines[id % BATCH].bounds = Bounds::EMPTY;
    }

    /// Warns of the cells that cross themselves and were ignored.
    pub fn note_crossing(&self, grid: &Grid, notes: &mut Notes) {
        let mut crossing = self.0.iter().flat_map(|batch| &batch.crossing);
        if let Some(&first) = crossing.next() {
            let (count, first) = (1 + crossing.count(), grid.label(first));
            notes.warn(format!(
                "{count} cells of {} cross themselves, and are left out. The first is {first}",
                grid.name
            ));
        }
    }
}

impl Batch {
    fn of(grid: &Grid, cells: &Cells, ids: Range<usize>, ignores_degenerate: bool) -> Result<Self> {
        let mut outlines = Vec::with_capacity(ids.len());
        let mut points = Vec::with_capacity(4 * ids.len());
        let (surface, recent) = (grid.surface, [([f64::NAN; 2], [0.0; 3]); 8]);
        let mut builder = OutlineBuilder { surface, cells, recent, next: 0, offsets: Vec::new() };
        let is_ignored =
            |defect| ignores_degenerate && matches!(defect, Defect::Degenerate | Defect::Crossing);
        let mut crossing = Vec::new();
        for id in ids {
            let first = points.len();
            let (area, is_convex) = match builder.add_cell(id, &mut points) {
                Ok(found) => found,
                Err(defect) if !grid.is_active(id) || is_ignored(defect) => {
                    points.truncate(first);
                    crossing
                        .extend((defect == Defect::Crossing && grid.is_active(id)).then_some(id));
                    (0.0, true)
                }
                Err(defect) => return Err(grid.error(describe(grid, cells, id, defect))),
            };
            let bounds = Bounds::around(surface, points[first..].iter().copied());
            let corners = first as u32..points.len() as u32;
            outlines.push(Outline { bounds, area, is_convex, corners });
        }
        Ok(Self { outlines, points, crossing })
    }
}

#[cold]
fn describe(grid: &Grid, cells: &Cells, id: usize, defect: Defect) -> String {
    let mut corners: Vec<_> =
        cells.corners(id).take(9).map(|[x, y]| format!("({x}, {y})")).collect();
    corners.iter_mut().skip(8).for_each(|more| *more = "...".into());
    let problem = match defect {
        Defect::OutOfRange => format!("is out of range. {}", grid.range_advice()),
        Defect::Degenerate => "is degenerate: it has no area. Correct it or mask it; dimr-run weights can also --ignore_degenerate".into(),
        Defect::Crossing => "crosses itself. List its corners in order, or mask it; dimr-run weights can also --ignore_degenerate".into(),
        Defect::HalfCircle => "has an edge of 180 degrees, which could go either way. Split the cell".into(),
        Defect::TooManyCorners => format!("has more than the limit of {MOST_CORNERS} corners. Simplify it"),
    };
    format!("cell {} of {}, with the corners {}, {problem}", id + 1, grid.len(), corners.join(" "))
}

struct OutlineBuilder<'a> {
    surface: Surface,
    cells: &'a Cells,
    /// The last few corners and their points, since neighbours share corners and sines are slow.
    recent: [(Place, Point); 8],
    next: usize,
    offsets: Vec<Point>,
}

impl OutlineBuilder<'_> {
    #[inline]
    fn point_of(&mut self, node: u32) -> Checked<Point> {
        let place = self.cells.nodes[node as usize];
        if let Some(&(_, point)) = self.recent.iter().find(|(known, _)| *known == place) {
            return Ok(point);
        } else if !self.surface.is_in_range(place) {
            return Err(Defect::OutOfRange);
        }
        self.next = (self.next + 1) % self.recent.len();
        let point = self.surface.to_point(place);
        self.recent[self.next] = (place, point);
        Ok(point)
    }

    /// Adds the cell's corners to `points`, and gives its area and whether it is convex.
    fn add_cell(&mut self, id: usize, points: &mut Vec<Point>) -> Checked<(f64, bool)> {
        let (cells, first, mut whole) = (self.cells, points.len(), None);
        if cells.polygons.get(id).len() > MOST_CORNERS {
            return Err(Defect::TooManyCorners);
        }
        let tolerance = if self.surface == Surface::Sphere { 1e-15 } else { 0.0 };
        let is_same = |a: Point, b: Point| minus(a, b).iter().all(|gap| gap.abs() <= tolerance);
        for part in cells.polygons.get(id).split(|&node| node == Polygons::BREAK) {
            let start = points.len();
            for &node in part {
                let point = self.point_of(node)?;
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
        whole.ok_or(Defect::Degenerate)
    }

    /// Checks a ring and makes it counter-clockwise. Returns its area and whether it is convex.
    fn orient(&mut self, ring: &mut [Point]) -> Checked<(f64, bool)> {
        let (surface, count) = (self.surface, ring.len());
        let &mut [origin, second, _, ..] = ring else { return Err(Defect::Degenerate) };
        self.offsets.clear();
        self.offsets.extend(ring.iter().map(|&point| minus(point, origin)));
        let area = surface.area(origin, &self.offsets);
        let squared_size =
            self.offsets.iter().map(|&offset| dot(offset, offset)).fold(0.0, f64::max);
        let next = |corner: usize| if corner + 1 == count { 0 } else { corner + 1 };
        let joins_antipodes = |corner: usize| length(plus(ring[corner], ring[next(corner)])) < 1e-9;
        if surface == Surface::Sphere && squared_size > 0.9 && (0..count).any(joins_antipodes) {
            return Err(Defect::HalfCircle);
        }
        let side = |from: Point, to: Point, point: Point| {
            area.signum() * dot(surface.left_of(from, minus(to, from)), minus(point, from))
        };
        let turns_one_way =
            (0..count).all(|it| side(ring[it], ring[next(it)], ring[next(next(it))]) > 0.0);
        // A star also turns one way only, but goes round twice.
        let is_ahead = |from: Point, it: usize| side(origin, from, ring[it]) > 0.0;
        let goes_round_once =
            || (2..count).all(|it| is_ahead(second, it) && is_ahead(ring[it - 1], it));
        let is_convex = turns_one_way && (count < 5 || goes_round_once());
        if !is_convex && crosses_itself(surface, ring) {
            return Err(Defect::Crossing);
        } else if area.abs() <= 1e-13 * squared_size {
            return Err(Defect::Degenerate);
        } else if area < 0.0 {
            ring.reverse();
        }
        Ok((area.abs(), is_convex))
    }
}

/// Whether any two edges of a ring cross. Edges that only touch do not count.
fn crosses_itself(surface: Surface, ring: &[Point]) -> bool {
    let edge = |side: usize| [ring[side], ring[(side + 1) % ring.len()]];
    let sides = |[from, to]: [Point; 2], ends: [Point; 2]| {
        let left = surface.left_of(from, minus(to, from));
        let noise = 1e-9 * distance(from, to) * distance(ends[0], ends[1]);
        ends.map(|end| dot(left, minus(end, from)))
            .map(|side| if side.abs() > noise { side.signum() } else { 0.0 })
    };
    // With any other signs, two great circles meet on the far side of the sphere.
    let cross = |a, b| match sides(a, b) {
        [1.0, -1.0] => sides(b, a) == [-1.0, 1.0],
        [-1.0, 1.0] => sides(b, a) == [1.0, -1.0],
        _ => false,
    };
    (0..ring.len())
        .any(|first| (first + 2..ring.len()).any(|second| cross(edge(first), edge(second))))
}
