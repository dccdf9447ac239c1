//! The part of a piece that lies near a region, which is all that the rank with that region needs of it.

use serde::{Deserialize, Serialize};

use super::geometry::{Bounds, Place, Point, Surface, distance};
use super::methods::ToWgs84;
use super::systems::EARTH_RADIUS;
use super::{Cells, Grid, Mesh, Piece, Polygons};
use crate::error::Result;

/// A part of a piece, and the position in that piece of each of its values.
#[derive(Serialize, Deserialize)]
pub struct Crop {
    pub piece: Piece,
    pub positions: Vec<u32>,
}

/// Ranges of x and y, as a flat box. All pieces on axes are cropped to the same, so that they still make a rectangle.
pub type Window = Bounds;

/// A piece with the position of each place, in the space in which it is compared with another grid.
pub struct LocatedPiece {
    piece: Piece,
    points: Vec<Point>,
    /// No cell is wider than this, and no two neighbours are further apart.
    pub spacing: f64,
}

/// The greatest width of a cell or an element, in the grid's own space.
fn spacing_of(grid: &Grid) -> f64 {
    let point = |place: Place| grid.surface.to_point_or_nan(place);
    let width = |places: &mut dyn Iterator<Item = Place>| {
        Bounds::union_of(places.map(point).map(Bounds::at))
    };
    let largest = |all: &mut dyn Iterator<Item = Bounds>| {
        all.filter(|it| !it.is_empty()).map(|it| it.size()).fold(0.0, f64::max)
    };
    let active = (0..grid.len()).filter(|&id| grid.is_active(id));
    match (&grid.cells, grid.rows, &grid.faces) {
        (Some(cells), ..) => largest(&mut active.map(|id| width(&mut cells.corners(id)))),
        (_, Some([nx, _]), _) => {
            let around = |id: usize| [id, id + usize::from(id % nx + 1 < nx), id + nx].into_iter();
            largest(
                &mut active
                    .map(|id| width(&mut around(id).filter_map(|it| grid.places.get(it).copied()))),
            )
        }
        (.., Some(faces)) => largest(
            &mut (0..faces.len())
                .map(|id| width(&mut faces.nodes_of(id).map(|it| grid.places[it]))),
        ),
        _ => {
            largest(&mut [width(&mut grid.places.iter().copied())].into_iter())
                / (grid.len() as f64).sqrt()
        }
    }
}

impl LocatedPiece {
    /// `frame` is a grid without places, which has the piece's surface, system and unit. If the other grid's system may
    /// differ, both are `on_earth`.
    pub fn new(piece: Piece, frame: &Grid, on_earth: bool) -> Result<Self> {
        let grid = Grid { mask: piece.mask.clone(), ..piece.grid(frame.surface)? };
        let mover = on_earth.then(|| ToWgs84::of(frame)).transpose()?;
        let point = |&place: &Place| match &mover {
            Some(mover) => Surface::Sphere.to_point_or_nan(mover.place(place)),
            None => frame.surface.to_point_or_nan(frame.in_metres(place)),
        };
        let scale = match frame.surface {
            // No usual map shrinks lengths by a third.
            Surface::Plane if on_earth => 1.5 * frame.metres / EARTH_RADIUS,
            Surface::Plane => frame.metres,
            Surface::Sphere => 1.0,
        };
        Ok(Self {
            points: grid.places.iter().map(point).collect(),
            spacing: scale * spacing_of(&grid),
            piece,
        })
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::union_of(self.points.iter().copied().map(Bounds::at))
    }

    /// The distance between a place of this piece and one of another.
    pub fn distance(&self, place: usize, other: &Self, other_place: usize) -> f64 {
        distance(self.points[place], other.points[other_place])
    }

    fn inside(&self, region: &Bounds) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(|&id| region.intersects(&Bounds::at(self.points[id])))
    }

    /// The window around the places in a region, which has several of each axis. It is empty for a piece without axes.
    pub fn window(&self, region: &Bounds) -> Window {
        let Mesh::Axes(xs, ys) = &self.piece.mesh else { return Bounds::EMPTY };
        let steps = xs.windows(2).chain(ys.windows(2)).map(|pair| (pair[1] - pair[0]).abs());
        let places =
            self.inside(region).map(|id| Bounds::at([xs[id % xs.len()], ys[id / xs.len()], 0.0]));
        Bounds::union_of(places).widened(2.5 * steps.fold(0.0, f64::max))
    }

    /// None if nothing of the piece is needed there.
    pub fn crop(&self, region: &Bounds, window: &Window) -> Option<Crop> {
        let piece = &self.piece;
        let rectangle = |nx: usize, columns: &[usize], rows: &[usize]| {
            Vec::from_iter(
                rows.iter().flat_map(|row| columns.iter().map(move |column| row * nx + column)),
            )
        };
        if let Mesh::Axes(xs, ys) = &piece.mesh {
            let within = |values: &[f64], axis: usize| {
                Vec::from_iter(
                    (0..values.len())
                        .filter(|&at| (window.low[axis]..=window.high[axis]).contains(&values[at])),
                )
            };
            // A piece beside the window still has a part of one of its axes.
            let (columns, rows) = (within(xs, 0), within(ys, 1));
            let (mesh, ids) = (
                Mesh::Axes(pick(xs, &columns), pick(ys, &rows)),
                rectangle(xs.len(), &columns, &rows),
            );
            let shape = piece.rows.map(|_| [columns.len(), rows.len()]).filter(|_| !ids.is_empty());
            return (columns.len() + rows.len() > 0).then(|| self.part(mesh, shape, &ids));
        }
        let (mut ids, mut shape) = (Vec::from_iter(self.inside(region)), None);
        ids.first()?;
        if let Some([nx, ny]) = piece.rows {
            let span = |of: &dyn Fn(usize) -> usize, count: usize| {
                let (low, high) = ids
                    .iter()
                    .fold((count, 0), |(low, high), &id| (of(id).min(low), of(id).max(high)));
                Vec::from_iter(low.saturating_sub(2)..count.min(high + 3))
            };
            let (columns, rows) = (span(&|id| id % nx, nx), span(&|id| id / nx, ny));
            (ids, shape) = (rectangle(nx, &columns, &rows), Some([columns.len(), rows.len()]));
        }
        let mesh = match &piece.mesh {
            Mesh::Faces(cells, centres) => Mesh::Faces(
                some_faces(cells, &ids, Vec::new()).0,
                centres.as_ref().map(|it| pick(it, &ids)),
            ),
            Mesh::Nodes(cells) => {
                let is_kept = |node: usize| ids.binary_search(&node).is_ok();
                let has_place = |&face: &usize| match shape {
                    Some(_) => cells.polygons.nodes_of(face).all(is_kept),
                    None => cells.polygons.nodes_of(face).any(is_kept),
                };
                let faces = Vec::from_iter((0..cells.polygons.len()).filter(has_place));
                let kept;
                (kept, ids) = some_faces(cells, &faces, ids);
                Mesh::Nodes(kept)
            }
            Mesh::Points(places) => Mesh::Points(pick(places, &ids)),
            _ => return None,
        };
        Some(self.part(mesh, shape, &ids))
    }

    fn part(&self, mesh: Mesh, rows: Option<[usize; 2]>, ids: &[usize]) -> Crop {
        let Piece { numbers, is_owned, mask, .. } = &self.piece;
        let (numbers, is_owned, mask) = (pick(numbers, ids), pick(is_owned, ids), pick(mask, ids));
        let piece = Piece { rows, numbers, is_owned, mask, ..Piece::new(mesh, ids.len()) };
        Crop { piece, positions: ids.iter().map(|&id| id as u32).collect() }
    }
}

/// An empty list stays empty.
fn pick<T: Copy>(all: &[T], ids: &[usize]) -> Vec<T> {
    ids.iter().filter_map(|&id| all.get(id).copied()).collect()
}

/// These faces, with their nodes and with `nodes` too. Also gives the old number of each node.
fn some_faces(cells: &Cells, faces: &[usize], mut nodes: Vec<usize>) -> (Cells, Vec<usize>) {
    nodes.extend(faces.iter().flat_map(|&face| cells.polygons.nodes_of(face)));
    nodes.sort_unstable();
    nodes.dedup();
    let renamed =
        |&node: &u32| nodes.binary_search(&(node as usize)).map_or(Polygons::BREAK, |at| at as u32);
    let polygons = faces.iter().map(|&face| cells.polygons.get(face).iter().map(renamed)).collect();
    (Cells { nodes: pick(&cells.nodes, &nodes), polygons }, nodes)
}
