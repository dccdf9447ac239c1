//! The triangles and quadrilaterals between a source's places, in which values are interpolated.

use std::ops::Range;

use super::shape::{Flat, triangulate, wedge};
use crate::error::Result;
use crate::regrid::derived_cells::is_periodic;
use crate::regrid::geometry::{Point, Surface, distance, length, plus};
use crate::regrid::grid::{Cells, Polygons};
use crate::regrid::tree::merge_coincident;
use crate::regrid::{Grid, Options, Pole, Workers};

#[derive(Default)]
pub struct Elements {
    pub surface: Surface,
    /// The source's places, and then the poles that were added.
    pub points: Vec<Point>,
    /// The elements, as indices into `points`. Those with a masked corner are left out.
    pub polygons: Polygons,
    /// The index of the first element of the polar caps, which come last.
    pub first_cap: usize,
    pub caps: Vec<Cap>,
    /// The first or last rows that lie on a pole.
    pub rows_on_poles: Vec<Range<usize>>,
}

/// The elements between the first or last row of a global grid and its pole.
pub struct Cap {
    pub elements: Range<usize>,
    /// The places of that row, in the order of the elements.
    pub ring: Vec<u32>,
    /// The pole is several rows away, as for a source that covers only a band of latitudes.
    pub is_wide: bool,
}

/// A pole that is more than this many rows beyond the last is far from the source.
const WIDE_CAP: f64 = 3.0;

impl Elements {
    pub fn of(grid: &Grid, options: &Options, workers: &Workers) -> Result<Self> {
        let points = grid.points(workers)?;
        let mut elements = Self { surface: grid.surface, points, ..Self::default() };
        let rows = grid.rows.filter(|rows| rows.iter().all(|&count| count > 1));
        let is_global = !options.is_source_regional && is_periodic(grid);
        match (rows, &grid.faces, &grid.cells) {
            (Some([nx, ny]), ..) => {
                let columns = if is_global { nx } else { nx - 1 };
                for (row, column) in (1..ny).flat_map(|row| (0..columns).map(move |it| (row, it))) {
                    let (below, above, right) = ((row - 1) * nx, row * nx, (column + 1) % nx);
                    let corners = [below + column, below + right, above + right, above + column];
                    elements.add(grid, &corners.map(|corner| corner as u32));
                }
            }
            (_, Some(faces), _) => {
                let parts = faces.iter().flat_map(|it| it.split(|&node| node == Polygons::BREAK));
                parts.for_each(|part| elements.add(grid, part));
            }
            (.., Some(cells)) => elements.add_around_corners(grid, cells, workers),
            _ => return Err(grid.error("it has loose points, with nothing between them to interpolate in. Use a nearest method")),
        }
        elements.first_cap = elements.polygons.len();
        if let Some([nx, ny]) = rows.filter(|_| is_global) {
            if let Some(Pole::Nearest(count)) = options.pole
                && count > nx
            {
                return Err(grid.error(format_args!("its rows have {nx} points, so a pole cannot take the mean of {count}. Give --pole at most that")));
            }
            elements.add_cap(grid, 0..nx, nx, options);
            elements.add_cap(grid, (ny - 1) * nx..ny * nx, (ny - 2) * nx, options);
        }
        for row in rows.into_iter().flat_map(|[nx, ny]| [0..nx, (ny - 1) * nx..ny * nx]) {
            if grid.surface == Surface::Sphere
                && grid.places[row.clone()].iter().all(|[_, y]| y.abs() >= 90.0)
            {
                elements.rows_on_poles.push(row);
            }
        }
        Ok(elements)
    }

    /// Adds a polygon as one element, or as triangles if it has more than four corners.
    fn add(&mut self, grid: &Grid, corners: &[u32]) {
        let mut add = |corners: &[u32]| {
            if corners.iter().all(|&corner| grid.is_active(corner as usize)) {
                self.polygons.push(corners.iter().copied());
            }
        };
        if corners.len() > 4 {
            let points = corners.iter().map(|&corner| self.points[corner as usize]);
            let project = self.surface.projection_at(self.surface.centroid(points.clone()));
            for triangle in triangulate(&points.map(project).collect::<Vec<_>>()) {
                add(&triangle.map(|corner| corners[corner]));
            }
        } else if corners.len() > 2 {
            add(corners);
        }
    }

    /// Adds the dual mesh of an unstructured grid: joins the centres of the cells at each corner.
    fn add_around_corners(&mut self, grid: &Grid, cells: &Cells, workers: &Workers) {
        let point = |node: usize| grid.surface.to_point_or_nan(cells.nodes[node]);
        let nodes = workers.map("placing points", cells.nodes.len(), point);
        let merged = merge_nodes(cells, &nodes, workers);
        let cells_at = cells.polygons.by_node(nodes.len(), |node| merged[node] as usize);
        for (node, ring) in cells_at.iter().enumerate().filter(|(_, ring)| ring.len() > 2) {
            let project = self.surface.projection_at(nodes[node]);
            let corner =
                |it: usize| Corner { at: project(nodes[it]), is_hub: merged[it] as usize == node };
            let bearing_of = |id: u32| bearing(cells.polygons.nodes_of(id as usize).map(corner));
            let mut ring: Vec<_> = ring.iter().map(|&id| (bearing_of(id), id)).collect();
            ring.sort_by(|(a, _), (b, _)| a.total_cmp(b));
            self.add(grid, &ring.into_iter().map(|(_, id)| id).collect::<Vec<_>>());
        }
    }

    /// Adds the elements between the first or last row of a global grid and its pole. `next_row` is the start of the row beside it.
    fn add_cap(&mut self, grid: &Grid, row: Range<usize>, next_row: usize, options: &Options) {
        let ring = &self.points[row.clone()];
        let (centre, count) = (self.surface.centroid(ring.iter().copied()), row.len());
        // A row at the pole leaves no hole, and one on a great circle has no pole.
        let is_round_a_pole =
            length(ring.iter().copied().fold([0.0; 3], plus)) > 1e-6 * count as f64;
        if !is_round_a_pole || ring.iter().all(|&point| distance(point, centre) < 1e-12) {
            return;
        }
        let gaps = |others: &mut dyn Iterator<Item = Point>| {
            ring.iter().zip(others).map(|(&a, b)| distance(a, b)).sum::<f64>()
        };
        let is_wide = gaps(&mut std::iter::repeat(centre))
            > WIDE_CAP * gaps(&mut self.points[next_row..].iter().copied());
        // ESMF goes round from the first place: forwards along the first row, and backwards along the last.
        let is_forwards = row.start == 0;
        let at = |step: usize| {
            (row.start + if is_forwards { step } else { count - step } % count) as u32
        };
        let (ring, first) = (Vec::from_iter((0..count).map(at)), self.polygons.len());
        match options.pole.unwrap_or_default() {
            _ if is_wide && options.is_source_cropped => return,
            Pole::None => return,
            Pole::Teeth => {
                let alternate = |step: usize| {
                    ring[if step.is_multiple_of(2) { step / 2 } else { count - 1 - step / 2 }]
                };
                Vec::from_iter((0..count).map(alternate))
                    .windows(3)
                    .for_each(|triangle| self.add(grid, triangle));
            }
            Pole::All | Pole::Nearest(_) => {
                let apex = self.points.len() as u32;
                self.points.push(centre);
                (0..count).for_each(|step| self.add(grid, &[at(step), at(step + 1), apex]));
            }
        }
        self.caps.push(Cap { elements: first..self.polygons.len(), ring, is_wide });
    }
}

/// For each node, the first that coincides with it: a file may list each cell's corners anew.
pub fn merge_nodes(cells: &Cells, nodes: &[Point], workers: &Workers) -> Vec<u32> {
    let mut shortest_edges = vec![f64::INFINITY; nodes.len()];
    for id in 0..cells.polygons.len() {
        let ring = cells.polygons.nodes_of(id);
        let edges = ring.clone().zip(ring.clone().cycle().skip(1));
        let lengths = edges.map(|(a, b)| (distance(nodes[a], nodes[b]), 1e-12 * length(nodes[a])));
        let shortest = lengths
            .filter(|(edge, noise)| edge > noise)
            .fold(f64::INFINITY, |least, (edge, _)| least.min(edge));
        ring.for_each(|node| shortest_edges[node] = shortest_edges[node].min(shortest));
    }
    let tolerance = |edge: f64| if edge.is_finite() { 1e-3 * edge } else { 0.0 };
    merge_coincident(nodes, &Vec::from_iter(shortest_edges.into_iter().map(tolerance)), workers)
}

/// A corner of a cell, projected around a node that several cells share, the hub.
struct Corner {
    at: Flat,
    is_hub: bool,
}

/// The direction of the edge by which a cell, taken counter-clockwise, leaves the hub. This orders
/// the cells around it. Their centres would not, since that of a concave cell may lie anywhere.
fn bearing(corners: impl Iterator<Item = Corner>) -> f64 {
    let corners: Vec<_> = corners.collect();
    let edges = || corners.iter().zip(corners.iter().cycle().skip(1));
    let is_clockwise = edges().map(|(a, b)| wedge(a.at, b.at)).sum::<f64>() < 0.0;
    let mut edges = edges().map(|(a, b)| if is_clockwise { (b, a) } else { (a, b) });
    let leaving = edges.find(|(from, to)| from.is_hub && !to.is_hub);
    leaving.map_or(0.0, |(_, &Corner { at: [x, y], .. })| y.atan2(x))
}
