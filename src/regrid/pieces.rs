//! One grid from the pieces that a model's ranks have of it.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::geometry::{Bounds, Place, Point, Surface};
use super::grid::{Cells, Grid, MOST_PLACES, Polygons};
use super::tree::{Tree, first_twins};
use super::workers::Workers;
use crate::error::{Error, Result};

#[derive(Clone, Serialize, Deserialize)]
pub enum Mesh {
    /// For this reason.
    Unknown(String),
    /// The whole grid of this variable.
    File(PathBuf, String),
    Axes(Vec<f64>, Vec<f64>),
    Points(Vec<Place>),
    /// With their centres, if the model has its own.
    Faces(Cells, Option<Vec<Place>>),
    Nodes(Cells),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Piece {
    pub mesh: Mesh,
    /// Of its places.
    pub count: usize,
    /// The variable has further values, which are not on the grid.
    pub has_tail: bool,
    pub rows: Option<[usize; 2]>,
    pub surface: Option<Surface>,
    /// Each of these is empty, or has something for each place: its number in the whole grid, from 0.
    pub numbers: Vec<u32>,
    /// False for a ghost.
    pub is_owned: Vec<bool>,
    pub mask: Vec<bool>,
}

impl Piece {
    pub fn new(mesh: Mesh, count: usize) -> Self {
        Self {
            mesh,
            count,
            has_tail: false,
            rows: None,
            surface: None,
            numbers: Vec::new(),
            is_owned: Vec::new(),
            mask: Vec::new(),
        }
    }

    pub fn takes_part(&self, place: usize) -> bool {
        self.mask.get(place).is_none_or(|&takes_part| takes_part)
    }

    pub fn could_be_in_degrees(&self) -> bool {
        let fits = |place: Place| place[0].abs() <= 720.0 && Surface::Sphere.holds(place);
        match &self.mesh {
            Mesh::Axes(xs, ys) => {
                xs.iter().all(|&x| fits([x, 0.0])) && ys.iter().all(|&y| fits([0.0, y]))
            }
            Mesh::Points(places)
            | Mesh::Faces(Cells { nodes: places, .. }, _)
            | Mesh::Nodes(Cells { nodes: places, .. }) => places.iter().all(|&place| fits(place)),
            Mesh::Unknown(_) | Mesh::File(..) => true,
        }
    }

    fn grid(&self, surface: Surface) -> Result<Grid> {
        let grid = match self.mesh.clone() {
            Mesh::Axes(xs, ys) => return Ok(Grid::of_axes(surface, &xs, &ys)),
            Mesh::Points(places) => Grid::of_places(surface, places),
            Mesh::Faces(cells, centres) => Grid::of_cells(surface, cells, centres),
            Mesh::Nodes(cells) => Grid::of_nodes(surface, cells),
            Mesh::Unknown(reason) => {
                return Err(Error::invalid(format!("{reason}. Name a grid file in <regrid>")));
            }
            Mesh::File(..) => return Err(Error::invalid("its grid is in a file")),
        };
        Ok(Grid { rows: self.rows, ..grid })
    }
}

pub struct Assembly {
    pub grid: Grid,
    /// By piece: where each of its places is in the grid.
    pub ids: Vec<Vec<u32>>,
    /// By place of the grid: the piece whose copy counts, and the place there.
    pub owners: Vec<Option<(u32, u32)>>,
}

/// A place that several pieces have counts once: that of its owner, else an unmasked one, else one that
/// is on fewer rims of a piece in rows, else the first.
fn owners(pieces: &[Piece], ids: &[Vec<u32>], count: usize) -> Vec<Option<(u32, u32)>> {
    let demerits = |(piece, place): (u32, u32)| {
        let (piece, place) = (&pieces[piece as usize], place as usize);
        let is_at_end = |index: usize, count: usize| u8::from(index == 0 || index + 1 == count);
        let rims = piece.rows.map(|[nx, ny]| is_at_end(place % nx, nx) + is_at_end(place / nx, ny));
        (piece.is_owned.get(place) == Some(&false), !piece.takes_part(place), rims)
    };
    let mut owners = vec![None; count];
    for (piece, ids) in (0..).zip(ids) {
        for (place, &id) in (0..).zip(ids) {
            let owner = &mut owners[id as usize];
            if owner.is_none_or(|best| demerits((piece, place)) < demerits(best)) {
                *owner = Some((piece, place));
            }
        }
    }
    owners
}

impl Assembly {
    fn new(mut grid: Grid, pieces: &[Piece], ids: Vec<Vec<u32>>) -> Self {
        let owners = owners(pieces, &ids, grid.len());
        let takes_part = |id: usize| {
            owners[id]
                .is_some_and(|(piece, place)| pieces[piece as usize].takes_part(place as usize))
        };
        grid.mask = (0..grid.len()).map(|id| grid.takes_part(id) && takes_part(id)).collect();
        Self { grid, ids, owners }
    }

    /// From the models' own coordinates.
    pub fn of(pieces: &[Piece], surface: Surface, workers: &Workers) -> Result<Self> {
        let axes = pieces
            .iter()
            .map(|piece| if let Mesh::Axes(xs, ys) = &piece.mesh { Some([xs, ys]) } else { None });
        match (pieces, axes.collect::<Option<Vec<_>>>()) {
            ([only], _) => {
                Ok(Self::new(only.grid(surface)?, pieces, vec![(0..only.count as u32).collect()]))
            }
            (_, Some(axes)) => Self::of_axes(pieces, &axes, surface),
            _ => Self::of_union(pieces, surface, workers),
        }
    }

    fn of_axes(pieces: &[Piece], axes: &[[&Vec<f64>; 2]], surface: Surface) -> Result<Self> {
        let [(xs, columns), (ys, rows)] =
            [0, 1].map(|axis| merged_axis(axes.iter().map(|pair| &pair[axis][..]).collect()));
        let count: usize = pieces.iter().map(|piece| piece.count).sum();
        if xs.len().saturating_mul(ys.len()) > MOST_PLACES.min(100 * count) {
            return Err(Error::invalid(
                "the axes of its partitions are not parts of one grid. Check their origins and spacings",
            ));
        }
        let nx = xs.len() as u32;
        let ids = columns.iter().zip(&rows).map(|(columns, rows)| {
            rows.iter()
                .flat_map(|row| columns.iter().map(move |column| row * nx + column))
                .collect()
        });
        Ok(Self::new(Grid::of_axes(surface, &xs, &ys), pieces, ids.collect()))
    }

    fn of_union(pieces: &[Piece], surface: Surface, workers: &Workers) -> Result<Self> {
        let mut grids =
            pieces.iter().map(|piece| piece.grid(surface)).collect::<Result<Vec<_>>>()?;
        grids.iter_mut().filter(|grid| grid.rows.is_some()).for_each(Grid::derive_cells);
        let ids = match pieces.iter().all(|piece| piece.numbers.len() == piece.count) {
            true => by_number(pieces),
            false => by_place(&grids, workers),
        };
        let count = ids.iter().flatten().max().map_or(0, |&last| last as usize + 1);
        let copies: Vec<_> = owners(pieces, &ids, count)
            .into_iter()
            .flatten()
            .map(|(piece, place)| (&grids[piece as usize], place as usize))
            .collect();
        let mut grid = Grid::of_places(
            surface,
            copies.iter().map(|&(grid, place)| grid.places[place]).collect(),
        );
        if grids.iter().all(|grid| grid.cells.is_some()) {
            let mut whole = Cells::default();
            for (cells, place) in
                copies.iter().filter_map(|&(grid, place)| Some((grid.cells.as_ref()?, place)))
            {
                let first = whole.nodes.len() as u32;
                whole.nodes.extend(cells.corners(place));
                whole.polygons.push(first..whole.nodes.len() as u32);
            }
            (grid.cells, grid.has_derived_cells) = (Some(whole), grids[0].has_derived_cells);
        } else if grids.iter().all(|grid| grid.faces.is_some()) {
            let faces = grids.iter().zip(&ids).flat_map(|(grid, ids)| {
                grid.faces
                    .iter()
                    .flat_map(Polygons::iter)
                    .map(|face| face.iter().map(|&node| ids[node as usize]).collect::<Vec<_>>())
            });
            let mut seen = HashSet::new();
            grid.faces =
                Some(faces.filter(|face| seen.insert(BTreeSet::from_iter(face.clone()))).collect());
        }
        Ok(Self::new(grid, pieces, ids))
    }

    /// On a grid from a file. Places are found by the models' coordinates where those match it, since
    /// a model may renumber its cells. Otherwise they are in the file's order.
    pub fn on(grid: Grid, pieces: &[Piece], workers: &Workers) -> Result<Self> {
        let (count, total) = (grid.len(), pieces.iter().map(|piece| piece.count).sum::<usize>());
        let is_numbered = |piece: &Piece| {
            piece.numbers.len() == piece.count
                && piece.numbers.iter().all(|&id| (id as usize) < count)
        };
        let ids = if let Some(ids) = matched(&grid, pieces, workers) {
            ids
        } else if pieces.iter().all(is_numbered) {
            pieces.iter().map(|piece| piece.numbers.clone()).collect()
        } else if pieces.iter().all(|piece| piece.count == count) {
            vec![(0..count as u32).collect(); pieces.len()]
        } else if total == count {
            log::warn!(
                "the partitions tell no coordinates that match {}, so they are taken to have its cells in turn",
                grid.name
            );
            let mut all = 0..count as u32;
            pieces.iter().map(|piece| all.by_ref().take(piece.count).collect()).collect()
        } else {
            return Err(Error::invalid(format!(
                "it has {total} values, and {} has {count} places. Name the model's own grid",
                grid.name
            )));
        };
        Ok(Self::new(grid, pieces, ids))
    }
}

/// The values of all, in the direction of the first, and where each one's are among them.
fn merged_axis(axes: Vec<&[f64]>) -> (Vec<f64>, Vec<Vec<u32>>) {
    let gaps = || axes.iter().flat_map(|axis| axis.windows(2).map(|pair| pair[1] - pair[0]));
    let sign = gaps().next().map_or(1.0, f64::signum);
    let close = 1e-6 * gaps().map(f64::abs).reduce(f64::min).unwrap_or(0.0);
    let mut all: Vec<_> = axes.concat();
    all.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
    all.dedup_by(|later, earlier| (*later - *earlier).abs() <= close);
    let index = |value: &f64| {
        all.partition_point(|other| sign * other < sign * value - close).min(all.len() - 1) as u32
    };
    let indices = axes.iter().map(|axis| axis.iter().map(index).collect()).collect();
    (all, indices)
}

fn by_number(pieces: &[Piece]) -> Vec<Vec<u32>> {
    let mut all: Vec<_> = pieces.iter().flat_map(|piece| piece.numbers.clone()).collect();
    all.sort_unstable();
    all.dedup();
    pieces
        .iter()
        .map(|piece| {
            piece
                .numbers
                .iter()
                .map(|number| all.partition_point(|other| other < number) as u32)
                .collect()
        })
        .collect()
}

fn points_of(grid: &Grid) -> Vec<Point> {
    grid.places.iter().map(|&place| grid.surface.lift(place)).collect()
}

/// Places of different pieces that coincide are one.
fn by_place(grids: &[Grid], workers: &Workers) -> Vec<Vec<u32>> {
    let points: Vec<_> = grids.iter().flat_map(points_of).collect();
    let spacing = points.iter().copied().map(Bounds::at).fold(Bounds::EMPTY, Bounds::with).size()
        / (points.len() as f64).sqrt();
    let (twins, mut ids, mut count) =
        (first_twins(&points, |_| 1e-7 * spacing, workers), Vec::<u32>::new(), 0);
    let mut number = |grid: &Grid| {
        let first = ids.len();
        for &twin in &twins[first..first + grid.len()] {
            let is_new = twin as usize >= first;
            ids.push(if is_new { count } else { ids[twin as usize] });
            count += u32::from(is_new);
        }
        ids[first..].to_vec()
    };
    grids.iter().map(&mut number).collect()
}

/// None unless each piece has coordinates, and each of its places lies close to another one of `grid`.
fn matched(grid: &Grid, pieces: &[Piece], workers: &Workers) -> Option<Vec<Vec<u32>>> {
    let own: Vec<_> =
        pieces.iter().map(|piece| piece.grid(grid.surface).ok()).collect::<Option<_>>()?;
    let points = points_of(grid);
    let tree = Tree::of_points(&points, |id| grid.surface.holds(grid.places[id]), workers);
    let find = |point: Point| {
        let (id, gap) = tree.nearest(point, None)?;
        (gap == 0.0 || tree.nearest(points[id], Some(0.0)).is_none_or(|(_, spacing)| gap < spacing))
            .then_some(id as u32)
    };
    let of_piece = |own: &Grid| {
        let ids: Vec<_> = points_of(own).into_iter().map(find).collect::<Option<_>>()?;
        (ids.iter().collect::<HashSet<_>>().len() == ids.len()).then_some(ids)
    };
    let ids: Vec<_> = own.iter().map(of_piece).collect::<Option<_>>()?;
    (ids.iter().flatten().collect::<HashSet<_>>().len() == grid.len()).then_some(ids)
}
