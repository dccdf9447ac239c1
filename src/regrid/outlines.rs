//! A grid's cells, checked and made ready for clipping: counter-clockwise, without repeated corners.

use super::geometry::{Bounds, Point, Surface, distance, dot, length, minus, plus, sin_cos};
use super::grid::{Cells, Grid, Polygons};
use super::notes::Notes;
use super::workers::Workers;
use crate::error::Result;

/// The limit on the corners of one cell, since looking for crossing edges takes quadratic time.
const MOST_CORNERS: usize = 20_000;
const BATCH: usize = 8192;
const KNOWN_ANGLES: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Defect {
    OutOfRange,
    Degenerate,
    Crossing,
    HalfCircle,
    TooManyCorners,
}

type Checked<T> = std::result::Result<T, Defect>;

#[derive(Clone, Copy)]
pub struct Outline {
    pub area: f64,
    pub is_convex: bool,
}

/// Where the corners of a cell begin, their number, and 1 if it is convex.
type Span = [u32; 3];

/// The outlines of all cells. A defective cell that is masked or ignored has no corners. The lists are of plain numbers,
/// which are allocated without being written first.
pub struct Outlines {
    surface: Surface,
    areas: Vec<f64>,
    spans: Vec<Span>,
    points: Vec<Point>,
    /// The active cells that cross themselves.
    crossing: Vec<usize>,
}

/// The part of the outlines that one thread fills.
struct Batch<'a> {
    first_cell: usize,
    first_point: usize,
    areas: &'a mut [f64],
    spans: &'a mut [Span],
    points: &'a mut [Point],
}

impl Outlines {
    pub fn of(grid: &Grid, ignores_degenerate: bool, workers: &Workers) -> Result<Self> {
        let cells = grid.cells.as_ref().ok_or_else(|| {
            grid.error("it has points and no cells, so nothing can be conserved. Give it bounds, or use another method")
        })?;
        // Each break between two parts takes up to three points, for the edges that join them.
        let room = |first: usize| {
            let corners = cells.polygons.corners_of(first..grid.len().min(first + BATCH));
            corners.len() + 2 * corners.iter().filter(|&&node| node == Polygons::BREAK).count()
        };
        let rooms: Vec<_> = (0..grid.len()).step_by(BATCH).map(room).collect();
        let (mut areas, mut spans) = (vec![0.0; grid.len()], vec![[0; 3]; grid.len()]);
        let mut points = vec![[0.0; 3]; rooms.iter().sum()];
        let (mut rest, mut end) = (&mut points[..], 0);
        let batches =
            areas.chunks_mut(BATCH).zip(spans.chunks_mut(BATCH)).zip(rooms).enumerate().map(
                |(index, ((areas, spans), room))| {
                    end += room;
                    Batch {
                        first_cell: index * BATCH,
                        first_point: end - room,
                        areas,
                        spans,
                        points: rest.split_off_mut(..room).unwrap_or_default(),
                    }
                },
            );
        workers.begin("checking cells", grid.len());
        let crossing = workers.each(batches, |batch| {
            batch.fill(grid, cells, ignores_degenerate).inspect(|_| workers.advance(BATCH))
        });
        let crossing = crossing.into_iter().collect::<Result<Vec<_>>>()?.concat();
        Ok(Self { surface: grid.surface, areas, spans, points, crossing })
    }

    #[inline(always)]
    pub fn get(&self, id: usize) -> Outline {
        Outline { area: self.areas[id], is_convex: self.spans[id][2] == 1 }
    }

    /// An outline and its corners. The parts of a cell are joined by edges that run both ways.
    #[inline(always)]
    pub fn with_corners(&self, id: usize) -> (Outline, &[Point]) {
        let [start, count, _] = self.spans[id];
        (self.get(id), &self.points[start as usize..][..count as usize])
    }

    #[inline]
    pub fn bounds(&self, id: usize) -> Bounds {
        Bounds::around(self.surface, self.with_corners(id).1.iter().copied())
    }

    pub fn areas(&self) -> Vec<f64> {
        self.areas.clone()
    }

    /// Takes a cell's corners away. It keeps its area.
    pub fn leave_out(&mut self, id: usize) {
        self.spans[id] = [0; 3];
    }

    /// Warns of the cells that cross themselves and were ignored.
    pub fn note_crossing(&self, grid: &Grid, notes: &mut Notes) {
        let mut crossing = self.crossing.iter();
        if let Some(&first) = crossing.next() {
            let (count, first) = (1 + crossing.count(), grid.label(first));
            notes.warn(format!(
                "{count} cells of {} cross themselves, and are left out. The first is {first}",
                grid.name
            ));
        }
    }
}

impl Batch<'_> {
    /// Returns the active cells that cross themselves.
    fn fill(self, grid: &Grid, cells: &Cells, ignores_degenerate: bool) -> Result<Vec<usize>> {
        let (surface, known) = (grid.surface, vec![(f64::NAN.to_bits(), (0.0, 0.0)); KNOWN_ANGLES]);
        let mut builder = OutlineBuilder { surface, cells, known, offsets: Vec::new() };
        let is_ignored =
            |defect| ignores_degenerate && matches!(defect, Defect::Degenerate | Defect::Crossing);
        let (mut crossing, mut points, mut end) = (Vec::new(), Vec::new(), 0);
        for ((area, span), id) in self.areas.iter_mut().zip(self.spans).zip(self.first_cell..) {
            points.clear();
            match builder.add_cell(id, &mut points) {
                Ok((own_area, is_convex)) => {
                    (*area, *span) = (
                        own_area,
                        [(self.first_point + end) as u32, points.len() as u32, is_convex.into()],
                    );
                    self.points[end..][..points.len()].copy_from_slice(&points);
                    end += points.len();
                }
                Err(_) if !grid.is_active(id) => {}
                Err(defect) if is_ignored(defect) => {
                    crossing.extend((defect == Defect::Crossing).then_some(id))
                }
                Err(defect) => return Err(grid.error(describe(grid, cells, id, defect))),
            }
        }
        Ok(crossing)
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
    /// The bits of recent angles, with their sine and cosine, by a hash. Neighbours share corners, and sines are slow.
    known: Vec<(u64, (f64, f64))>,
    offsets: Vec<Point>,
}

impl OutlineBuilder<'_> {
    #[inline(always)]
    fn point_of(&mut self, node: u32) -> Checked<Point> {
        let place = self.cells.nodes[node as usize];
        let recall = |degrees: f64| {
            let hash = degrees.to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15)
                >> (u64::BITS - KNOWN_ANGLES.ilog2());
            let known = &mut self.known[hash as usize];
            if known.0 != degrees.to_bits() {
                *known = (degrees.to_bits(), sin_cos(degrees));
            }
            known.1
        };
        self.surface
            .is_in_range(place)
            .then(|| self.surface.to_point_by(place, recall))
            .ok_or(Defect::OutOfRange)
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
        // The compiler unrolls the loops for the usual numbers of corners.
        match ring.len() {
            3 => orient(self.surface, &mut ring[..3], &mut [[0.0; 3]; 3]),
            4 => orient(self.surface, &mut ring[..4], &mut [[0.0; 3]; 4]),
            count => {
                self.offsets.resize(count, [0.0; 3]);
                orient(self.surface, ring, &mut self.offsets)
            }
        }
    }
}

/// `offsets` has as many points as `ring`, to work in.
#[inline(always)]
fn orient(surface: Surface, ring: &mut [Point], offsets: &mut [Point]) -> Checked<(f64, bool)> {
    let count = ring.len();
    let &mut [origin, second, _, ..] = ring else { return Err(Defect::Degenerate) };
    let mut squared_size = 0.0;
    for (offset, &point) in offsets.iter_mut().zip(&*ring) {
        *offset = minus(point, origin);
        squared_size =
            if dot(*offset, *offset) > squared_size { dot(*offset, *offset) } else { squared_size };
    }
    let area = surface.area(origin, offsets);
    let next = |corner: usize| if corner + 1 == count { 0 } else { corner + 1 };
    let joins_antipodes = |corner: usize| length(plus(ring[corner], ring[next(corner)])) < 1e-9;
    if surface == Surface::Sphere && squared_size > 0.9 && (0..count).any(joins_antipodes) {
        return Err(Defect::HalfCircle);
    }
    let sign = area.signum();
    let side = |from: Point, to: Point, point: Point| {
        sign * dot(surface.left_of(from, minus(to, from)), minus(point, from))
    };
    let mut turns_one_way = true;
    for corner in 0..count {
        turns_one_way &= side(ring[corner], ring[next(corner)], ring[next(next(corner))]) > 0.0;
    }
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
