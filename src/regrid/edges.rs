//! Cells for places that come without any.

use super::geometry::{Place, Point, Surface, distance, minus, times};
use super::grid::{Cells, Grid, Polygons};

/// Whether the last place of each row is a neighbour of the first, so that the rows go round the sphere.
pub fn wraps_round(grid: &Grid) -> bool {
    let Some([nx, ny]) = grid.rows.filter(|&[nx, _]| nx >= 3 && grid.surface == Surface::Sphere)
    else {
        return false;
    };
    let gaps = |a: usize, b: usize| -> f64 {
        let point = |row: usize, column: usize| grid.surface.lift(grid.places[row * nx + column]);
        (0..ny)
            .map(|row| distance(point(row, a), point(row, b)))
            .filter(|gap| gap.is_finite())
            .sum()
    };
    gaps(nx - 1, 0) < 1.5 * gaps(0, 1).max(gaps(nx - 2, nx - 1))
}

/// Halfway between the values of an axis, and as far beyond its ends.
fn edges_of(axis: &[f64]) -> Option<Vec<f64>> {
    let (&[first, second, ..], &[.., before_last, last]) = (axis, axis) else { return None };
    let inner = axis.windows(2).map(|pair| pair[0].midpoint(pair[1]));
    Some(
        [first - (second - first) / 2.0]
            .into_iter()
            .chain(inner)
            .chain([last + (last - before_last) / 2.0])
            .collect(),
    )
}

pub fn crossings(xs: &[f64], ys: &[f64]) -> Vec<Place> {
    ys.iter().flat_map(|&y| xs.iter().map(move |&x| [x, y])).collect()
}

impl Grid {
    /// With a place wherever the two axes cross, and x running fastest.
    pub fn of_axes(surface: Surface, xs: &[f64], ys: &[f64]) -> Self {
        let mut grid = Self {
            rows: Some([xs.len(), ys.len()]),
            ..Self::of_places(surface, crossings(xs, ys))
        };
        let (mut xs, is_global) = (xs.to_vec(), wraps_round(&grid));
        if surface == Surface::Sphere {
            (1..xs.len())
                .for_each(|next| xs[next] -= 360.0 * ((xs[next] - xs[next - 1]) / 360.0).round());
        }
        let Some((mut x_edges, mut y_edges)) = edges_of(&xs).zip(edges_of(ys)) else { return grid };
        if is_global {
            let turn = 360f64.copysign(xs[1] - xs[0]);
            x_edges[0] = xs[0].midpoint(xs[xs.len() - 1] - turn);
            x_edges[xs.len()] = x_edges[0] + turn;
        }
        for (edge, centre) in [(0, ys[0]), (ys.len(), ys[ys.len() - 1])] {
            // The last row of a Gaussian grid is a little more than half a step from its pole.
            let reach = y_edges[edge].abs()
                + if is_global { 0.9 * (y_edges[edge] - centre).abs() } else { 0.0 };
            if surface == Surface::Sphere && reach >= 90.0 {
                y_edges[edge] = 90f64.copysign(y_edges[edge]);
            }
        }
        let polygons = Polygons::quadrilaterals([x_edges.len(), y_edges.len()]);
        (grid.cells, grid.has_derived_cells) =
            (Some(Cells { nodes: crossings(&x_edges, &y_edges), polygons }), true);
        grid
    }

    /// Gives it cells if it has none, and its places are in rows or on a mesh.
    pub fn derive_cells(&mut self) {
        if self.cells.is_none() {
            self.cells = self.cells_between_rows().or_else(|| self.cells_around_nodes());
            self.has_derived_cells = self.cells.is_some();
        }
    }

    fn cells_between_rows(&self) -> Option<Cells> {
        let [nx, ny] = self.rows.filter(|rows| rows.iter().all(|&count| count > 1))?;
        let (surface, is_global) = (self.surface, wraps_round(self));
        let points: Vec<_> = self.places.iter().map(|&place| surface.lift(place)).collect();
        let beyond = |edge: Point, inner: Point| minus(times(edge, 2.0), inner);
        // These count from a row and a column before the first.
        let in_row = |row: usize, column: usize| {
            let row = &points[row * nx..][..nx];
            match column {
                _ if is_global => row[(column + nx - 1) % nx],
                0 => beyond(row[0], row[1]),
                _ if column > nx => beyond(row[nx - 1], row[nx - 2]),
                _ => row[column - 1],
            }
        };
        let point = |row: usize, column: usize| match row {
            0 => beyond(in_row(0, column), in_row(1, column)),
            _ if row > ny => beyond(in_row(ny - 1, column), in_row(ny - 2, column)),
            _ => in_row(row - 1, column),
        };
        let node = |row, column| {
            let around = [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter();
            surface.lower(surface.middle(around.map(|(up, right)| point(row + up, column + right))))
        };
        let nodes =
            (0..=ny).flat_map(|row| (0..=nx).map(move |column| node(row, column))).collect();
        Some(Cells { nodes, polygons: Polygons::quadrilaterals([nx + 1, ny + 1]) })
    }

    /// A node gets, of each face, the part between it, the middles of two edges and the face's own.
    fn cells_around_nodes(&self) -> Option<Cells> {
        let (faces, surface) = (self.faces.as_ref()?, self.surface);
        let (mut nodes, mut parts) = (self.places.clone(), vec![Vec::new(); self.len()]);
        let mut middle = |of: &[u32]| {
            nodes.push(surface.lower(
                surface.middle(of.iter().map(|&node| surface.lift(self.places[node as usize]))),
            ));
            nodes.len() as u32 - 1
        };
        for face in faces.iter().flat_map(|face| face.split(|&node| node == Polygons::BREAK)) {
            let mut face = face.to_vec();
            face.dedup();
            let (centre, count) = (middle(&face), face.len());
            let edges: Vec<_> =
                (0..count).map(|side| middle(&[face[side], face[(side + 1) % count]])).collect();
            for (side, &node) in face.iter().enumerate() {
                parts[node as usize].extend([
                    Polygons::BREAK,
                    node,
                    edges[side],
                    centre,
                    edges[(side + count - 1) % count],
                ]);
            }
        }
        Some(Cells {
            nodes,
            polygons: parts.into_iter().map(|corners| corners.into_iter().skip(1)).collect(),
        })
    }
}
