//! Second-order conservative weights. The field in a source cell is its value plus a gradient, which is fitted to the
//! cells that share a corner with it. The gradient turns about the centroid of the covered part of the cell, so it adds
//! nothing to the integral.

use super::clip::Clipper;
use super::elements::merge_nodes;
use super::shape::Flat;
use crate::regrid::geometry::{Point, Surface, length, minus, plus, times};
use crate::regrid::outlines::Outlines;
use crate::regrid::{Grid, Matrix, Workers};

/// Of the cells at one corner, such as a pole, about this many count as neighbours, spread evenly.
const MOST_AT_CORNER: usize = 12;

/// The sum of area times position over a polygon, whose corners are given, like that position, as offsets from `origin`.
fn moment(surface: Surface, origin: Point, offsets: &[Point]) -> Point {
    let on_surface = |offset: Point| match surface {
        Surface::Sphere => {
            minus(times(plus(origin, offset), 1.0 / length(plus(origin, offset))), origin)
        }
        Surface::Plane => offset,
    };
    let triangles =
        offsets.windows(2).skip(1).map(|pair| [offsets[0], pair[0], pair[1]].map(on_surface));
    triangles.fold([0.0; 3], |sum, it @ [a, b, c]| {
        plus(sum, times(plus(a, plus(b, c)), surface.area(origin, &it) / 3.0))
    })
}

fn centroid(surface: Surface, origin: Point, moment: Point, area: f64) -> Point {
    surface.centroid([plus(origin, times(moment, 1.0 / area))].into_iter())
}

/// The gradient as weights of the differences with the neighbours at these offsets, by least squares. Where they lie on
/// a line, it is along that line.
fn gradient_weights(offsets: &[Flat]) -> impl Iterator<Item = Flat> {
    let closeness =
        |&[x, y]: &Flat| Some(1.0 / (x * x + y * y)).filter(|it| it.is_finite()).unwrap_or(0.0);
    let sum =
        |a: usize, b: usize| offsets.iter().map(|it| it[a] * it[b] * closeness(it)).sum::<f64>();
    let (xx, xy, yy) = (sum(0, 0), sum(0, 1), sum(1, 1));
    let (determinant, trace) = (xx * yy - xy * xy, xx + yy);
    offsets.iter().map(move |offset @ &[x, y]| match determinant > 1e-6 * trace * trace {
        true => [yy * x - xy * y, xx * y - xy * x].map(|it| it * closeness(offset) / determinant),
        false => [x, y].map(|it| it * closeness(offset) / trace.max(1.0)),
    })
}

/// For each source cell, its neighbours and their weights in its gradient, in the tangent plane at its centroid.
fn gradients(
    grid: &Grid,
    from: &Outlines,
    centroids: &[Point],
    workers: &Workers,
) -> Vec<Vec<(u32, Flat)>> {
    let Some(cells) = &grid.cells else { return Vec::new() };
    let nodes = workers.map("placing points", cells.nodes.len(), |node| {
        grid.surface.to_point_or_nan(cells.nodes[node])
    });
    let merged = merge_nodes(cells, &nodes, workers);
    let cells_at = cells.polygons.by_node(nodes.len(), |node| merged[node] as usize);
    let is_used = |id: usize| grid.is_active(id) && !from.with_corners(id).1.is_empty();
    workers.map("fitting gradients", grid.len(), |id| {
        let rings = cells
            .polygons
            .nodes_of(id)
            .filter(|_| is_used(id))
            .map(|node| cells_at.get(merged[node] as usize));
        let around = rings.flat_map(|ring| {
            let (own, count) = (
                ring.partition_point(|&other| (other as usize) < id),
                ring.len().min(MOST_AT_CORNER),
            );
            (1..count).map(move |step| {
                ring[(own + (2 * step * ring.len() + count) / (2 * count)) % ring.len()]
            })
        });
        let mut neighbours: Vec<_> =
            around.filter(|&other| other as usize != id && is_used(other as usize)).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        let project = grid.surface.projection_at(centroids[id]);
        let offsets: Vec<_> =
            neighbours.iter().map(|&other| project(centroids[other as usize])).collect();
        neighbours.into_iter().zip(gradient_weights(&offsets)).collect()
    })
}

/// Adds the terms of the gradients to first-order weights. The integral is that with these `areas` of the destinations.
pub fn add_gradients(
    first_order: &Matrix,
    source: &Grid,
    from: &Outlines,
    to: &Outlines,
    areas: &[f64],
    workers: &Workers,
) -> Matrix {
    let surface = source.surface;
    let centroids = workers.map("placing points", source.len(), |id| {
        let (cell, corners @ &[origin, ..]) = from.with_corners(id) else { return [f64::NAN; 3] };
        let offsets: Vec<_> = corners.iter().map(|&corner| minus(corner, origin)).collect();
        centroid(surface, origin, moment(surface, origin, &offsets), cell.area)
    });
    // For each weight, the centroid of its overlap, relative to that of its source cell.
    let offsets = workers.map("overlapping cells", first_order.rows(), |row| {
        let ((cell, corners), mut clipper) = (to.with_corners(row), Clipper::default());
        if first_order.is_mapped(row) {
            clipper.set_destination(surface, corners, cell.is_convex);
        }
        Vec::from_iter(first_order.row(row).map(|(id, _)| {
            let ((other, own), mut sum) = (from.with_corners(id as usize), [0.0; 3]);
            let add = |ring: &[Point], sign| {
                sum = plus(sum, times(moment(surface, corners[0], ring), sign))
            };
            let area = clipper.overlap(surface, own, other.area, add);
            surface.projection_at(centroids[id as usize])(centroid(surface, corners[0], sum, area))
        }))
    });
    let mut covered = vec![(0.0, [0.0; 2]); source.len()];
    for ((row, id, weight), [x, y]) in first_order.all().zip(offsets.iter().flatten()) {
        let (area, (total, sum)) = (weight * areas[row], &mut covered[id]);
        (*total, *sum) = (*total + area, [sum[0] + area * x, sum[1] + area * y]);
    }
    let gradients = gradients(source, from, &centroids, workers);
    Matrix::stacked(workers.map_chunks("adding gradients", first_order.rows(), 1024, |rows| {
        let (mut part, mut entries) = (Matrix::default(), Vec::new());
        for row in rows {
            for ((id, weight), offset) in first_order.row(row).zip(&offsets[row]) {
                let (total, sum) = covered[id as usize];
                let arm = [0, 1].map(|axis| weight * (offset[axis] - sum[axis] / total));
                let terms = gradients[id as usize]
                    .iter()
                    .map(|&(other, [x, y])| (other, arm[0] * x + arm[1] * y));
                entries.push((id, weight - terms.clone().map(|(_, term)| term).sum::<f64>()));
                entries.extend(terms);
            }
            part.push_summed(&mut entries, 0.0);
        }
        part
    }))
}
