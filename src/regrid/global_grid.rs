//! Joining the pieces of a grid that a model's ranks have into one global grid.

use std::collections::{BTreeSet, HashSet};

use super::geometry::{Bounds, Point, Surface};
use super::grid::{Cells, Grid, MOST_PLACES, Polygons};
use super::piece::{Mesh, Piece};
use super::tree::{Tree, merge_coincident};
use super::workers::Workers;
use crate::error::{Error, Result};

/// The copy of a global place that counts, where several pieces have one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub piece: u32,
    /// The index of the place in that piece.
    pub place: u32,
}

/// A whole grid, and how the pieces map onto it.
pub struct GlobalGrid {
    pub grid: Grid,
    /// For each piece, the index in `grid` of each of its values. It is 0 for one that has no cell.
    pub ids: Vec<Vec<u32>>,
    /// The owner of each place of `grid`, or None if no piece has that place.
    pub owners: Vec<Option<Owner>>,
}

/// Chooses the owner of each global place. It prefers a copy that is no ghost, then an unmasked
/// one, then one on fewer borders of a structured piece, and then the first.
fn owners(pieces: &[Piece], ids: &[Vec<u32>], count: usize) -> Vec<Option<Owner>> {
    let penalty = |Owner { piece, place }| {
        let (piece, place) = (&pieces[piece as usize], place as usize);
        let is_at_end = |index: usize, count: usize| u8::from(index == 0 || index + 1 == count);
        let rows = piece.rows.zip(piece.place_of(place));
        let borders = rows.map(|([nx, ny], at)| is_at_end(at % nx, nx) + is_at_end(at / nx, ny));
        (piece.is_owned.get(place) == Some(&false), !piece.is_active(place), borders)
    };
    let mut owners = vec![None; count];
    for (piece, ids) in (0..).zip(ids) {
        for (place, &id) in (0..).zip(ids) {
            let (owner, copy) = (&mut owners[id as usize], Owner { piece, place });
            if owner.is_none_or(|best| penalty(copy) < penalty(best)) {
                *owner = Some(copy);
            }
        }
    }
    owners
}

impl GlobalGrid {
    fn new(mut grid: Grid, pieces: &[Piece], ids: Vec<Vec<u32>>) -> Self {
        let owners = owners(pieces, &ids, grid.len());
        let is_unmasked = |it: Owner| pieces[it.piece as usize].is_active(it.place as usize);
        let is_active = |id: usize| grid.is_active(id) && owners[id].is_some_and(is_unmasked);
        grid.mask = (0..grid.len()).map(is_active).collect();
        Self { grid, ids, owners }
    }

    /// A list of `count` positions without any geometry, of which each piece has those in its `ids`.
    pub fn of_positions(count: usize, pieces: &[Piece], ids: Vec<Vec<u32>>) -> Self {
        Self::new(Grid::of_places(Surface::Plane, vec![[0.0; 2]; count]), pieces, ids)
    }

    /// Joins the pieces by the coordinates that the model gives.
    pub fn from_pieces(pieces: &[Piece], surface: Surface, workers: &Workers) -> Result<Self> {
        let axes = pieces.iter().map(|piece| match &piece.mesh {
            Mesh::Axes(xs, ys) => Some([xs, ys]),
            _ => None,
        });
        match (pieces, axes.collect::<Option<Vec<_>>>()) {
            ([only], _) => Ok(Self::new(only.grid(surface)?, pieces, vec![own_places(only)])),
            (_, Some(axes)) => Self::of_axes(pieces, &axes, surface),
            _ => Self::of_union(pieces, surface, workers),
        }
    }

    fn of_axes(pieces: &[Piece], axes: &[[&Vec<f64>; 2]], surface: Surface) -> Result<Self> {
        let [(xs, columns), (ys, rows)] =
            [0, 1].map(|axis| merged_axis(axes.iter().map(|pair| &pair[axis][..]).collect()));
        let count: usize = pieces.iter().map(|piece| piece.count).sum();
        if xs.len().saturating_mul(ys.len()) > MOST_PLACES.min(100 * count) {
            let problem = "the axes of its partitions are not parts of one grid";
            return Err(Error::invalid(format!("{problem}. Check their origins and spacings")));
        }
        let nx = xs.len() as u32;
        let ids = columns.iter().zip(&rows).map(|(columns, rows)| {
            let row_ids = |row| columns.iter().map(move |column| row * nx + column);
            rows.iter().flat_map(row_ids).collect()
        });
        Ok(Self::new(Grid::of_axes(surface, &xs, &ys), pieces, ids.collect()))
    }

    fn of_union(pieces: &[Piece], surface: Surface, workers: &Workers) -> Result<Self> {
        let mut grids =
            pieces.iter().map(|piece| piece.grid(surface)).collect::<Result<Vec<_>>>()?;
        grids.iter_mut().filter(|grid| grid.rows.is_some()).for_each(Grid::derive_cells);
        let ids = match pieces.iter().all(|piece| piece.numbers.len() == piece.count) {
            true => ids_by_number(pieces),
            false => ids_by_position(&grids, workers),
        };
        let count = ids.iter().flatten().max().map_or(0, |&last| last as usize + 1);
        let owners: Vec<_> = owners(pieces, &ids, count).into_iter().flatten().collect();
        let places = owners.iter().map(|it| grids[it.piece as usize].places[it.place as usize]);
        let mut grid = Grid::of_places(surface, places.collect());
        if grids.iter().all(|grid| grid.cells.is_some()) {
            grid.cells = Some(joined_cells(&grids, &owners));
            grid.has_derived_cells = grids[0].has_derived_cells;
        } else if grids.iter().all(|grid| grid.faces.is_some()) {
            grid.faces = Some(joined_faces(&grids, &ids));
        }
        let of_values = |(piece, ids): (&Piece, &Vec<u32>)| {
            own_places(piece).into_iter().map(|place| ids[place as usize]).collect()
        };
        Ok(Self::new(grid, pieces, pieces.iter().zip(&ids).map(of_values).collect()))
    }

    /// Whether the values of a piece lie at the places of a file's grid, in the same order. None if its
    /// coordinates do not match that grid at all.
    pub fn is_in_order(grid: &Grid, piece: &Piece, workers: &Workers) -> Option<bool> {
        let ids = ids_in_grid(grid, std::slice::from_ref(piece), workers)?;
        let is_right =
            |(value, &id): (usize, &u32)| value == id as usize || piece.place_of(value).is_none();
        Some(ids[0].iter().enumerate().all(is_right))
    }

    /// Maps the pieces onto a grid from a file. Places are found by the model's coordinates if
    /// those match it, since a model may renumber its cells; else by global number, or in the
    /// file's order. `label` names the variable.
    pub fn from_file(grid: Grid, pieces: &[Piece], label: &str, workers: &Workers) -> Result<Self> {
        let (count, total) = (grid.len(), pieces.iter().map(|piece| piece.count).sum::<usize>());
        let fits = |numbers: &[u32]| numbers.iter().all(|&id| (id as usize) < count);
        let is_numbered = |it: &Piece| it.numbers.len() == it.count && fits(&it.numbers);
        let has_no_mesh = matches!(pieces[0].mesh, Mesh::Unknown(_));
        let ids = if let Some(ids) = ids_in_grid(&grid, pieces, workers) {
            ids
        } else if pieces.iter().all(is_numbered) && (total >= count || !has_no_mesh) {
            if has_no_mesh {
                warn_of_order(&grid, &pieces[0], label);
            }
            pieces.iter().map(|piece| piece.numbers.clone()).collect()
        } else if pieces.iter().all(|piece| piece.count == count) {
            warn_of_order(&grid, &pieces[0], label);
            vec![(0..count as u32).collect(); pieces.len()]
        } else if pieces.iter().all(|piece| piece.place_count() == count) {
            warn_of_order(&grid, &pieces[0], label);
            pieces.iter().map(own_places).collect()
        } else if total == count {
            let outcome = "they are taken to have its cells in turn";
            warning!("the partitions tell no coordinates that match {}, so {outcome}", grid.name);
            let mut all = 0..count as u32;
            pieces.iter().map(|piece| all.by_ref().take(piece.count).collect()).collect()
        } else {
            let problem = format!("it has {total} values, and {} has {count} places", grid.name);
            return Err(Error::invalid(problem + ". Name the model's own grid"));
        };
        Ok(Self::new(grid, pieces, ids))
    }
}

/// The place in its own mesh of each value of a piece, and 0 for one that has none.
fn own_places(piece: &Piece) -> Vec<u32> {
    (0..piece.count).map(|value| piece.place_of(value).unwrap_or(0) as u32).collect()
}

fn warn_of_order(grid: &Grid, piece: &Piece, label: &str) {
    let reason = match &piece.mesh {
        Mesh::File(path, _) if path.display().to_string() == grid.name => return,
        Mesh::File(..) => "it has a grid of its own",
        Mesh::Unknown(_) => "it tells no coordinates",
        _ => "its own coordinates do not match",
    };
    warning!(
        "the values of {label} are taken to be in the order of {}, which cannot be checked: {reason}. Make \
         sure that both begin in the same corner, and run the same way",
        grid.name
    );
}

/// The cell of each global place, taken from its owner.
fn joined_cells(grids: &[Grid], owners: &[Owner]) -> Cells {
    let mut joined = Cells::default();
    for owner in owners {
        let (cells, first) = (&grids[owner.piece as usize].cells, joined.nodes.len() as u32);
        joined.nodes.extend(cells.iter().flat_map(|cells| cells.corners(owner.place as usize)));
        joined.polygons.push(first..joined.nodes.len() as u32);
    }
    joined
}

/// The faces of all pieces in global node numbers. A face that several pieces have is kept once.
fn joined_faces(grids: &[Grid], ids: &[Vec<u32>]) -> Polygons {
    let faces = grids.iter().zip(ids).flat_map(|(grid, ids)| {
        let faces = grid.faces.iter().flat_map(Polygons::iter);
        faces.map(|face| face.iter().map(|&node| ids[node as usize]).collect::<Vec<_>>())
    });
    let mut seen = HashSet::new();
    faces.filter(|face| seen.insert(BTreeSet::from_iter(face.clone()))).collect()
}

/// Merges the pieces' axes into one. Returns it, and the indices in it of each piece's values.
fn merged_axis(axes: Vec<&[f64]>) -> (Vec<f64>, Vec<Vec<u32>>) {
    let gaps = || axes.iter().flat_map(|axis| axis.windows(2).map(|pair| pair[1] - pair[0]));
    let sign = gaps().next().map_or(1.0, f64::signum);
    let tolerance = 1e-6 * gaps().map(f64::abs).reduce(f64::min).unwrap_or(0.0);
    let mut all: Vec<_> = axes.concat();
    all.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
    all.dedup_by(|later, earlier| (*later - *earlier).abs() <= tolerance);
    let position = |value: f64| all.partition_point(|it| sign * it < sign * value - tolerance);
    let index = |&value: &f64| position(value).min(all.len() - 1) as u32;
    let indices = axes.iter().map(|axis| axis.iter().map(index).collect()).collect();
    (all, indices)
}

/// Numbers the global places by the model's own global numbers, with any gaps closed.
fn ids_by_number(pieces: &[Piece]) -> Vec<Vec<u32>> {
    let mut all: Vec<_> = pieces.iter().flat_map(|piece| piece.numbers.clone()).collect();
    all.sort_unstable();
    all.dedup();
    let index = |number: &u32| all.partition_point(|other| other < number) as u32;
    pieces.iter().map(|piece| piece.numbers.iter().map(index).collect()).collect()
}

fn points_of(grid: &Grid) -> Vec<Point> {
    grid.places.iter().map(|&place| grid.surface.to_point(place)).collect()
}

/// Numbers the global places by position: places of different pieces that coincide are one.
fn ids_by_position(grids: &[Grid], workers: &Workers) -> Vec<Vec<u32>> {
    let points: Vec<_> = grids.iter().flat_map(points_of).collect();
    let extent = Bounds::union_of(points.iter().copied().map(Bounds::at)).size();
    let spacing = extent / (points.len() as f64).sqrt();
    let firsts = merge_coincident(&points, &vec![1e-7 * spacing; points.len()], workers);
    let (mut ids, mut count) = (Vec::<u32>::new(), 0);
    let mut number = |grid: &Grid| {
        let first = ids.len();
        for &original in &firsts[first..first + grid.len()] {
            let is_new = original as usize >= first;
            ids.push(if is_new { count } else { ids[original as usize] });
            count += u32::from(is_new);
        }
        ids[first..].to_vec()
    };
    grids.iter().map(&mut number).collect()
}

/// Finds each piece's values in `grid` by their coordinates. None unless each lies close to a place
/// of its own there, and all of `grid` is used, apart from the cells that a model leaves out.
fn ids_in_grid(grid: &Grid, pieces: &[Piece], workers: &Workers) -> Option<Vec<Vec<u32>>> {
    let own: Vec<_> =
        pieces.iter().map(|piece| piece.grid(grid.surface).ok()).collect::<Option<_>>()?;
    let points = Vec::from_iter(grid.places.iter().map(|&it| grid.surface.to_point_or_nan(it)));
    let tree = Tree::of_points(&points, &[], workers);
    let find = |point: Point| {
        let (id, gap) = tree.nearest(point, None)?;
        (gap == 0.0 || tree.nearest(points[id], Some(0.0)).is_none_or(|(_, spacing)| gap < spacing))
            .then_some(id as u32)
    };
    let (mut all, mut used) = (Vec::new(), HashSet::new());
    for (piece, own) in pieces.iter().zip(&own) {
        // A model that knows that it is on a plane gives metres.
        let scale = if piece.surface == Some(Surface::Plane) { grid.metres } else { 1.0 };
        let (mut ids, mut seen) = (vec![0; piece.count], HashSet::new());
        for (value, id) in ids.iter_mut().enumerate() {
            let Some(place) = piece.place_of(value) else { continue };
            let point = grid.surface.to_point(own.places.get(place)?.map(|it| it / scale));
            *id = find(point).filter(|&id| seen.insert(id))?;
        }
        used.extend(seen);
        all.push(ids);
    }
    let has_whole_mesh =
        |piece: &Piece| !piece.cells.is_empty() && piece.place_count() == grid.len();
    (used.len() == grid.len() || pieces.iter().all(has_whole_mesh)).then_some(all)
}
