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
    /// For each pole that was added, the active places in the row around it.
    pub pole_rows: Vec<Vec<usize>>,
}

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
            if let Pole::Nearest(count) = options.pole
                && count > nx
            {
                return Err(grid.error(format_args!("its rows have {nx} points, so a pole cannot take the mean of {count}. Give --pole at most that")));
            }
            elements.add_cap(grid, 0..nx, options.pole);
            elements.add_cap(grid, (ny - 1) * nx..ny * nx, options.pole);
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
        let merged = self.merge_nodes(cells, &nodes, workers);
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

    /// For each node, the first that coincides with it: a file may list each cell's corners anew.
    fn merge_nodes(&self, cells: &Cells, nodes: &[Point], workers: &Workers) -> Vec<u32> {
        let mut shortest_edges = vec![f64::INFINITY; nodes.len()];
        for (id, &centre) in self.points.iter().enumerate() {
            let (ring, noise) = (cells.polygons.nodes_of(id), 1e-12 * length(centre));
            let edges = ring.clone().zip(ring.clone().cycle().skip(1));
            let lengths = edges.map(|(a, b)| distance(nodes[a], nodes[b]));
            let shortest = lengths.filter(|&edge| edge > noise).fold(f64::INFINITY, f64::min);
            ring.for_each(|node| shortest_edges[node] = shortest_edges[node].min(shortest));
        }
        let tolerance = |edge: f64| if edge.is_finite() { 1e-3 * edge } else { 0.0 };
        merge_coincident(nodes, &Vec::from_iter(shortest_edges.into_iter().map(tolerance)), workers)
    }

    /// Adds the elements between the first or last row of a global grid and its pole.
    fn add_cap(&mut self, grid: &Grid, row: Range<usize>, pole: Pole) {
        let ring = &self.points[row.clone()];
        let (centre, count) = (self.surface.centroid(ring.iter().copied()), row.len());
        // A row at the pole leaves no hole, and one on a great circle has no pole.
        let is_round_a_pole =
            length(ring.iter().copied().fold([0.0; 3], plus)) > 1e-6 * count as f64;
        if !is_round_a_pole || ring.iter().all(|&point| distance(point, centre) < 1e-12) {
            return;
        }
        let at = |index: usize| (row.start + index % count) as u32;
        match pole {
            Pole::None => {}
            Pole::Teeth => {
                let alternate = |step| if step % 2 == 1 { step / 2 + 1 } else { count - step / 2 };
                let zigzag: Vec<_> = (0..count).map(alternate).map(at).collect();
                zigzag.windows(3).for_each(|triangle| self.add(grid, triangle));
            }
            Pole::All | Pole::Nearest(_) => {
                let apex = self.points.len() as u32;
                self.points.push(centre);
                (0..count).for_each(|index| self.add(grid, &[at(index), at(index + 1), apex]));
                self.pole_rows.push(row.filter(|&id| grid.is_active(id)).collect());
            }
        }
    }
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
