//! Weights for the destinations that a method has left unmapped.

use super::elements::Elements;
use crate::error::Result;
use crate::memory;
use crate::regrid::geometry::{Point, Surface, dot, minus};
use crate::regrid::tree::Tree;
use crate::regrid::{Extrapolation, Grid, Matrix, Notes, Options, Pole, WeightInputs, Workers};

/// For each destination, its weights as `(source, weight)`.
type Rows = Vec<Vec<(u32, f64)>>;

pub fn fill(
    matrix: Matrix,
    how: Extrapolation,
    inputs: WeightInputs,
    notes: &mut Notes,
    workers: &Workers,
) -> Result<Matrix> {
    let WeightInputs { source, destination, options } = inputs;
    memory::ensure_room(
        16 * matrix.entries() + 200 * (source.len() + destination.len()),
        "extrapolating",
    )?;
    let mut rows: Rows = (0..matrix.rows()).map(|row| matrix.row(row).collect()).collect();
    match how {
        Extrapolation::NearestSource => from_sources(&mut rows, inputs, 1, 0.0, workers),
        Extrapolation::InverseDistance { count, exponent } => {
            from_sources(&mut rows, inputs, count, exponent, workers)
        }
        Extrapolation::Creep { levels, fills_rest } => {
            creep(&mut rows, destination, levels, options, workers)?;
            if fills_rest {
                from_destinations(&mut rows, destination, workers);
            }
        }
    }
    let count =
        (0..rows.len()).filter(|&row| !rows[row].is_empty() && !matrix.is_mapped(row)).count();
    notes.inform(format!("{count} places of {} get extrapolated values", destination.name));
    let mut filled = Matrix::default();
    rows.iter_mut().for_each(|entries| filled.push_summed(entries, 0.0));
    Ok(filled)
}

/// On a regular grid many places are equally near, and rounding picks among them. These points are rounded as ESMF's.
fn points_of(grid: &Grid) -> Vec<Point> {
    let point = |&[x, y]: &[f64; 2]| {
        let (longitude, colatitude) = (x.to_radians(), (90.0 - y).to_radians());
        match grid.surface {
            Surface::Sphere => [
                longitude.cos() * colatitude.sin(),
                longitude.sin() * colatitude.sin(),
                colatitude.cos(),
            ],
            Surface::Plane => [x, y, 0.0],
        }
    };
    grid.places.iter().map(point).collect()
}

/// Finds the nearest of some places of a grid.
struct Neighbours<'a> {
    grid: &'a Grid,
    points: Vec<Point>,
    tree: Tree,
}

impl<'a> Neighbours<'a> {
    fn new(grid: &'a Grid, mask: &[bool], workers: &Workers) -> Self {
        let points = points_of(grid);
        Self { grid, tree: Tree::of_points(&points, mask, workers), points }
    }

    /// The nearest places and their distances. Of two equally near, ESMF takes the first in its file. A model's places
    /// have no order that all partitionings share, so their coordinates decide.
    fn nearest(&self, point: Point, count: usize) -> Vec<(u32, f64)> {
        let key = |&id: &u32| {
            let (gap, [x, y]) =
                (minus(self.points[id as usize], point), self.grid.places[id as usize]);
            (dot(gap, gap), if self.grid.dimensions.is_empty() { [y, x] } else { [0.0; 2] }, id)
        };
        let mut keys: Vec<_> = self.tree.nearest_few(point, count).iter().map(key).collect();
        keys.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        keys.into_iter().take(count).map(|(squared, _, id)| (id, squared.sqrt())).collect()
    }
}

fn unmapped(rows: &Rows, destination: &Grid) -> Vec<usize> {
    (0..rows.len()).filter(|&row| rows[row].is_empty() && destination.is_active(row)).collect()
}

fn from_sources(
    rows: &mut Rows,
    inputs: WeightInputs,
    count: usize,
    exponent: f64,
    workers: &Workers,
) {
    let (sources, points) = (
        Neighbours::new(inputs.source, &inputs.source.mask, workers),
        points_of(inputs.destination),
    );
    let wanted = unmapped(rows, inputs.destination);
    let found = workers.map("extrapolating", wanted.len(), |index| {
        let mut entries = sources.nearest(points[wanted[index]], count);
        // Distances are taken relative to the least, so that no power overflows.
        let least = entries.first().map_or(0.0, |&(_, gap)| gap);
        entries.iter_mut().for_each(|(_, it)| {
            *it = if *it == least { 1.0 } else { (least / *it).powf(exponent) }
        });
        let total: f64 = entries.iter().map(|(_, weight)| weight).sum();
        entries.into_iter().map(|(id, weight)| (id, weight / total)).collect()
    });
    wanted.into_iter().zip(found).for_each(|(row, entries)| rows[row] = entries);
}

fn from_destinations(rows: &mut Rows, destination: &Grid, workers: &Workers) {
    let mapped = Neighbours::new(
        destination,
        &Vec::from_iter(rows.iter().map(|it| !it.is_empty())),
        workers,
    );
    for row in unmapped(rows, destination) {
        if let Some(&(donor, _)) = mapped.nearest(mapped.points[row], 1).first() {
            rows[row] = rows[donor as usize].clone();
        }
    }
}

/// On each level, an unmapped place gets the mean of its neighbours that have got a value on the level before.
fn creep(
    rows: &mut Rows,
    destination: &Grid,
    levels: usize,
    options: &Options,
    workers: &Workers,
) -> Result<()> {
    if levels == 0 {
        return Ok(());
    }
    let mut whole = Grid { mask: Vec::new(), ..destination.clone() };
    whole.keep_only(|grid, id| grid.surface.is_in_range(grid.places[id]));
    let options = Options {
        pole: Some(Pole::None),
        is_source_regional: options.is_destination_regional,
        ..*options
    };
    let elements = Elements::of(&whole, &options, workers)?.polygons;
    let elements_at = elements.by_node(rows.len(), |node| node);
    let mut front: Vec<_> =
        (0..rows.len() as u32).filter(|&row| !rows[row as usize].is_empty()).collect();
    for _ in 0..levels {
        let mut gifts = Vec::new();
        for &donor in &front {
            for corners in
                elements_at.get(donor as usize).iter().map(|&id| elements.get(id as usize))
            {
                let at = corners.iter().position(|&corner| corner == donor).unwrap_or(0);
                let beside =
                    [1, corners.len() - 1].map(|step| corners[(at + step) % corners.len()]);
                let is_open = |&row: &u32| {
                    rows[row as usize].is_empty() && destination.is_active(row as usize)
                };
                gifts.extend(beside.into_iter().filter(is_open).map(|row| (row, donor)));
            }
        }
        gifts.sort_unstable();
        gifts.dedup();
        let entries: usize = gifts.iter().map(|&(_, donor)| rows[donor as usize].len()).sum();
        memory::ensure_room(32 * entries, "extrapolating")?;
        front.clear();
        for same in gifts.chunk_by(|a, b| a.0 == b.0) {
            let given = same.iter().flat_map(|&(_, donor)| &rows[donor as usize]);
            let (mut entries, mut summed) =
                (given.map(|&(id, it)| (id, it / same.len() as f64)).collect(), Matrix::default());
            summed.push_summed(&mut entries, 0.0);
            rows[same[0].0 as usize] = summed.row(0).collect();
            front.push(same[0].0);
        }
        if front.is_empty() {
            break;
        }
    }
    Ok(())
}
