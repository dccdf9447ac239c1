//! The triangles and quadrilaterals between a source's places, in which values are interpolated.

use std::ops::Range;

use super::shape::triangulate;
use crate::error::Result;
use crate::regrid::edges::wraps_round;
use crate::regrid::geometry::{Point, Surface, distance, length, plus};
use crate::regrid::grid::{Cells, Polygons};
use crate::regrid::tree::first_twins;
use crate::regrid::{Grid, Options, Pole, Workers};

pub struct Elements {
    pub surface: Surface,
    /// The source's places, and then the poles that were added.
    pub points: Vec<Point>,
    /// None has a masked corner.
    pub polygons: Polygons,
    /// Those from here on fill the holes at the poles.
    pub first_cap: usize,
    /// The row of places around each pole that was added.
    pub pole_rows: Vec<Range<usize>>,
}

impl Elements {
    pub fn of(grid: &Grid, options: &Options, workers: &Workers) -> Result<Self> {
        let mut elements = Self {
            surface: grid.surface,
            points: grid.points(workers)?,
            polygons: Polygons::default(),
            first_cap: 0,
            pole_rows: Vec::new(),
        };
        let rows = grid.rows.filter(|rows| rows.iter().all(|&count| count > 1));
        let is_global = !options.is_source_regional && wraps_round(grid);
        match (rows, &grid.faces, &grid.cells) {
            (Some([nx, ny]), ..) => {
                for (row, column) in (1..ny).flat_map(|row| (0..nx - usize::from(!is_global)).map(move |column| (row, column))) {
                    let (below, above, right) = ((row - 1) * nx, row * nx, (column + 1) % nx);
                    elements.add(grid, &[below + column, below + right, above + right, above + column].map(|it| it as u32));
                }
            }
            (_, Some(faces), _) => {
                faces.iter().flat_map(|face| face.split(|&node| node == Polygons::BREAK)).for_each(|part| elements.add(grid, part));
            }
            (.., Some(cells)) => elements.add_around_corners(grid, cells, workers),
            _ => return Err(grid.fault("it has loose points, with nothing between them to interpolate in. Use a nearest method")),
        }
        elements.first_cap = elements.polygons.len();
        if let Some([nx, ny]) = rows.filter(|_| is_global) {
            if let Pole::Nearest(count) = options.pole
                && count > nx
            {
                return Err(grid.fault(format_args!("its rows have {nx} points, so a pole cannot take the mean of {count}. Give --pole at most that")));
            }
            [0..nx, (ny - 1) * nx..ny * nx]
                .into_iter()
                .for_each(|row| elements.add_cap(grid, row, options.pole));
        }
        Ok(elements)
    }

    fn add(&mut self, grid: &Grid, corners: &[u32]) {
        let mut add = |corners: &[u32]| {
            if corners.iter().all(|&corner| grid.takes_part(corner as usize)) {
                self.polygons.push(corners.iter().copied());
            }
        };
        if corners.len() > 4 {
            let points = corners.iter().map(|&corner| self.points[corner as usize]);
            let flat: Vec<_> =
                points.clone().map(self.surface.view_from(self.surface.middle(points))).collect();
            triangulate(&flat)
                .into_iter()
                .for_each(|triangle| add(&triangle.map(|corner| corners[corner])));
        } else if corners.len() > 2 {
            add(corners);
        }
    }

    /// Joins the centres of the cells that share a corner. Files need not say which corners are one.
    fn add_around_corners(&mut self, grid: &Grid, cells: &Cells, workers: &Workers) {
        let lift = |node: usize| {
            if grid.surface.holds(cells.nodes[node]) {
                grid.surface.lift(cells.nodes[node])
            } else {
                [f64::NAN; 3]
            }
        };
        let nodes = workers.map("placing points", cells.nodes.len(), lift);
        let mut shortest_edges = vec![f64::INFINITY; nodes.len()];
        for id in 0..grid.len() {
            let (ring, noise) = (cells.polygons.nodes_of(id), 1e-12 * length(self.points[id]));
            let edges = ring
                .clone()
                .zip(ring.clone().cycle().skip(1))
                .map(|(a, b)| distance(nodes[a], nodes[b]));
            let shortest = edges.filter(|&edge| edge > noise).fold(f64::INFINITY, f64::min);
            ring.for_each(|node| shortest_edges[node] = shortest_edges[node].min(shortest));
        }
        let twins = first_twins(
            &nodes,
            |node| if shortest_edges[node].is_finite() { 1e-3 * shortest_edges[node] } else { 0.0 },
            workers,
        );
        let around = cells.polygons.by_node(nodes.len(), |node| twins[node] as usize);
        for (own, ring) in around.iter().enumerate().filter(|(_, ring)| ring.len() > 2) {
            let view = self.surface.view_from(nodes[own]);
            // By the edge at which each cell begins, going round. The centre of a concave cell may lie anywhere.
            let bearing = |id: u32| {
                let corners: Vec<_> = cells
                    .polygons
                    .nodes_of(id as usize)
                    .map(|it| (twins[it] as usize == own, view(nodes[it])))
                    .collect();
                let edges = || corners.iter().zip(corners.iter().cycle().skip(1));
                let is_clockwise =
                    edges().map(|((_, a), (_, b))| a[0] * b[1] - a[1] * b[0]).sum::<f64>() < 0.0;
                let leaving = edges()
                    .map(|(a, b)| if is_clockwise { (b, a) } else { (a, b) })
                    .find(|(from, to)| from.0 && !to.0);
                leaving.map_or(0.0, |(_, (_, [x, y]))| y.atan2(*x))
            };
            let mut ring: Vec<_> = ring.iter().map(|&id| (bearing(id), id)).collect();
            ring.sort_by(|a, b| a.0.total_cmp(&b.0));
            self.add(grid, &ring.into_iter().map(|(_, id)| id).collect::<Vec<_>>());
        }
    }

    fn add_cap(&mut self, grid: &Grid, row: Range<usize>, pole: Pole) {
        let ring = &self.points[row.clone()];
        let (middle, count) = (self.surface.middle(ring.iter().copied()), row.len());
        // A row at the pole leaves no hole, and one on a great circle has no pole.
        let is_round_a_pole =
            length(ring.iter().copied().fold([0.0; 3], plus)) > 1e-6 * count as f64;
        if !is_round_a_pole || ring.iter().all(|&point| distance(point, middle) < 1e-12) {
            return;
        }
        let at = |index: usize| (row.start + index % count) as u32;
        match pole {
            Pole::None => {}
            Pole::Teeth => {
                let zigzag: Vec<_> = (0..count)
                    .map(|step| at(if step % 2 == 1 { step / 2 + 1 } else { count - step / 2 }))
                    .collect();
                zigzag.windows(3).for_each(|triangle| self.add(grid, triangle));
            }
            Pole::All | Pole::Nearest(_) => {
                self.points.push(middle);
                (0..count).for_each(|index| {
                    self.add(grid, &[at(index), at(index + 1), self.points.len() as u32 - 1])
                });
                self.pole_rows.push(row);
            }
        }
    }
}
