//! Deriving cell bounds for a grid that gives only its centres or nodes.

use super::geometry::{Place, Point, Surface, distance, minus, times};
use super::grid::{Cells, Grid, Polygons};

/// The sum over the rows of the distances between two columns.
fn gap_between(grid: &Grid, [nx, ny]: [usize; 2], a: usize, b: usize) -> f64 {
    let point = |id: usize| grid.surface.to_point(grid.places[id]);
    (0..ny)
        .map(|row| distance(point(row * nx + a), point(row * nx + b)))
        .filter(|gap| gap.is_finite())
        .sum()
}

/// Whether the grid is periodic in longitude: the last place of each row neighbours the first.
pub fn is_periodic(grid: &Grid) -> bool {
    let (Surface::Sphere, Some(rows @ [nx @ (3..), _])) = (grid.surface, grid.rows) else {
        return false;
    };
    let gap = |a, b| gap_between(grid, rows, a, b);
    gap(nx - 1, 0) < 1.5 * gap(0, 1).max(gap(nx - 2, nx - 1))
}

/// Whether a periodic grid's first and last cells share an edge. With a halo, the last column repeats the second.
fn closes_without_halo(grid: &Grid) -> bool {
    let has_halo = |rows @ [nx, _]: [usize; 2]| {
        gap_between(grid, rows, nx - 1, 1) < 0.1 * gap_between(grid, rows, 0, 1)
    };
    is_periodic(grid) && !grid.rows.is_some_and(has_halo)
}

/// Gives a place without coordinates those that continue its row or column, so that its neighbours get their cells.
fn continue_rows(points: &mut [Point], nx: usize) {
    for _ in 0..2 {
        let known = points.to_vec();
        for id in (0..known.len()).filter(|&id| known[id][0].is_nan()) {
            let at = |right: isize, up: isize| {
                let column = (id % nx).checked_add_signed(right).filter(|&it| it < nx)?;
                known
                    .get((id / nx).checked_add_signed(up)? * nx + column)
                    .copied()
                    .filter(|it| !it[0].is_nan())
            };
            let continued =
                |(right, up)| Some(minus(times(at(right, up)?, 2.0), at(2 * right, 2 * up)?));
            points[id] = [(1, 0), (-1, 0), (0, 1), (0, -1)]
                .into_iter()
                .find_map(continued)
                .unwrap_or(known[id]);
        }
    }
}

/// The cell edges along an axis: halfway between its values, and half a step beyond its ends.
fn edges_of(axis: &[f64]) -> Option<Vec<f64>> {
    let (&[first, second, ..], &[.., before_last, last]) = (axis, axis) else { return None };
    let inner = axis.windows(2).map(|pair| pair[0].midpoint(pair[1]));
    let (start, end) = (first - (second - first) / 2.0, last + (last - before_last) / 2.0);
    Some([start].into_iter().chain(inner).chain([end]).collect())
}

/// Every combination of an x and a y, with x running fastest.
pub fn axis_product(xs: &[f64], ys: &[f64]) -> Vec<Place> {
    ys.iter().flat_map(|&y| xs.iter().map(move |&x| [x, y])).collect()
}

impl Grid {
    /// A rectilinear grid on two axes, with x running fastest and with derived cells.
    pub fn of_axes(surface: Surface, xs: &[f64], ys: &[f64]) -> Self {
        let mut grid = Self::of_places(surface, axis_product(xs, ys));
        grid.rows = Some([xs.len(), ys.len()]);
        let (mut xs, is_global) = (xs.to_vec(), is_periodic(&grid));
        if surface == Surface::Sphere {
            // Removes jumps of 360 degrees, so that midpoints lie between their neighbours.
            for next in 1..xs.len() {
                xs[next] -= 360.0 * ((xs[next] - xs[next - 1]) / 360.0).round();
            }
        }
        let Some((mut x_edges, mut y_edges)) = edges_of(&xs).zip(edges_of(ys)) else { return grid };
        if closes_without_halo(&grid) {
            let turn = 360f64.copysign(xs[1] - xs[0]);
            x_edges[0] = xs[0].midpoint(xs[xs.len() - 1] - turn);
            x_edges[xs.len()] = x_edges[0] + turn;
        }
        for (edge, centre) in [(0, ys[0]), (ys.len(), ys[ys.len() - 1])] {
            // The last row of a Gaussian grid is a little more than half a step from its pole.
            let margin = if is_global { 0.9 * (y_edges[edge] - centre).abs() } else { 0.0 };
            if surface == Surface::Sphere && y_edges[edge].abs() + margin >= 90.0 {
                y_edges[edge] = 90f64.copysign(y_edges[edge]);
            }
        }
        let polygons = Polygons::quadrilaterals([x_edges.len(), y_edges.len()]);
        grid.cells = Some(Cells { nodes: axis_product(&x_edges, &y_edges), polygons });
        grid.has_derived_cells = true;
        grid
    }

    /// Derives cells for a grid without any, if its places are in rows or are the nodes of a mesh.
    pub fn derive_cells(&mut self) {
        if self.cells.is_none() {
            self.cells = self.cells_between_rows().or_else(|| self.cells_around_nodes());
            self.has_derived_cells = self.cells.is_some();
            let has_corners = |grid: &Self, id| {
                grid.cells.iter().all(|it| it.corners(id).all(|[x, _]| !x.is_nan()))
            };
            if !self.mask.is_empty() {
                self.unplaced += self.keep_only(has_corners);
            }
        }
    }

    /// For a curvilinear grid: each corner is the mean of the four centres around it.
    fn cells_between_rows(&self) -> Option<Cells> {
        let [nx, ny] = self.rows.filter(|rows| rows.iter().all(|&count| count > 1))?;
        let (surface, is_global) = (self.surface, is_periodic(self));
        let period = if closes_without_halo(self) { nx } else { nx - 2 };
        let mut points: Vec<_> =
            self.places.iter().map(|&place| surface.to_point_or_nan(place)).collect();
        continue_rows(&mut points, nx);
        let extrapolate = |edge: Point, inner: Point| minus(times(edge, 2.0), inner);
        // These two index the grid with one extrapolated row and column added on each side.
        let in_row = |row: usize, column: usize| {
            let row = &points[row * nx..][..nx];
            match column {
                _ if is_global => row[(column + period - 1) % period],
                0 => extrapolate(row[0], row[1]),
                _ if column > nx => extrapolate(row[nx - 1], row[nx - 2]),
                _ => row[column - 1],
            }
        };
        let point = |row: usize, column: usize| match row {
            0 => extrapolate(in_row(0, column), in_row(1, column)),
            _ if row > ny => extrapolate(in_row(ny - 1, column), in_row(ny - 2, column)),
            _ => in_row(row - 1, column),
        };
        let node = |row, column| {
            let around = [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter();
            let centres = around.map(|(up, right)| point(row + up, column + right));
            surface.to_place(surface.centroid(centres))
        };
        let nodes =
            (0..=ny).flat_map(|row| (0..=nx).map(move |column| node(row, column))).collect();
        Some(Cells { nodes, polygons: Polygons::quadrilaterals([nx + 1, ny + 1]) })
    }

    /// The dual mesh: a node gets, of each face, the part between itself, the midpoints of its two
    /// edges and the face's centre.
    fn cells_around_nodes(&self) -> Option<Cells> {
        let (faces, surface) = (self.faces.as_ref()?, self.surface);
        let (mut nodes, mut parts) = (self.places.clone(), vec![Vec::new(); self.len()]);
        let mut add_centroid = |of: &[u32]| {
            let points = of.iter().map(|&node| surface.to_point(self.places[node as usize]));
            nodes.push(surface.to_place(surface.centroid(points)));
            nodes.len() as u32 - 1
        };
        for face in faces.iter().flat_map(|face| face.split(|&node| node == Polygons::BREAK)) {
            let mut face = face.to_vec();
            face.dedup();
            let (centre, count) = (add_centroid(&face), face.len());
            let midpoint = |side: usize| add_centroid(&[face[side], face[(side + 1) % count]]);
            let edges: Vec<_> = (0..count).map(midpoint).collect();
            for (side, &node) in face.iter().enumerate() {
                let (next, previous) = (edges[side], edges[(side + count - 1) % count]);
                parts[node as usize].extend([Polygons::BREAK, node, next, centre, previous]);
            }
        }
        let polygons = parts.into_iter().map(|corners| corners.into_iter().skip(1)).collect();
        Some(Cells { nodes, polygons })
    }
}
