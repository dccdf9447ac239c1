//! CF coordinates: two axes, or a pair for each cell, with or without bounds.

use netcdf_reader::NcVariable;

use super::coordinates::{Unit, geographic_axis, projected_axis};
use super::field::transposed;
use super::scrip::padded_cells;
use super::{Choice, check_size, required};
use crate::error::{Quoted, Result};
use crate::netcdf::{Attributed, Dataset, holds_numbers, shape_of};
use crate::regrid::{Grid, Place, Surface};

type Pair<'a> = [&'a NcVariable; 2];

/// Some models give their coordinates a time of length 1.
fn dimensions_of(variable: &NcVariable) -> Vec<String> {
    let skipped = usize::from(variable.ndim() == 3 && variable.dimensions[0].size == 1);
    variable.dimensions[skipped..].iter().map(|dimension| dimension.name.clone()).collect()
}

fn bounds_of<'a>(file: &'a Dataset, variable: &NcVariable) -> Option<&'a NcVariable> {
    file.variable(&variable.text("bounds")?)
}

fn find<'a>(
    file: &'a Dataset,
    of: Option<&NcVariable>,
    axis_of: fn(&NcVariable) -> Option<usize>,
) -> Option<Pair<'a>> {
    let bounds: Vec<_> =
        file.variables().iter().filter_map(|variable| variable.text("bounds")).collect();
    let named = of.and_then(|variable| variable.text("coordinates")).unwrap_or_default();
    let candidates = |axis| {
        let fits = |it: &&NcVariable| {
            let is_shared = |name: &String| {
                of.is_none_or(|of| of.dimensions.iter().any(|own| own.name == *name))
            };
            let dimensions = dimensions_of(it);
            holds_numbers(it)
                && (1..=2).contains(&dimensions.len())
                && dimensions.iter().all(is_shared)
                && !bounds.contains(&it.name)
        };
        let mut found: Vec<_> =
            file.variables().iter().filter(|it| axis_of(it) == Some(axis)).filter(fits).collect();
        found.sort_by_key(|it| {
            (
                !named.split(' ').any(|name| name == it.name),
                bounds_of(file, it).is_none(),
                !it.is_coordinate_variable(),
            )
        });
        found
    };
    let (xs, ys) = (candidates(0), candidates(1));
    let same = |x: &NcVariable| ys.iter().find(|y| dimensions_of(x) == dimensions_of(y));
    let crossing = |x: &NcVariable| ys.iter().find(|y| x.ndim() == 1 && y.ndim() == 1);
    let pair = xs.iter().find_map(|&x| Some([x, *same(x).or(crossing(x))?]))?;
    if of.is_none() && xs.len() > 1 && ys.len() > 1 {
        let [x, y] = pair.map(|variable| Quoted(&variable.name));
        log::warn!("{} has several grids; that of {x} and {y} is used", file.name());
    }
    Some(pair)
}

fn rotated_axis(variable: &NcVariable) -> Option<usize> {
    ["grid_longitude", "grid_latitude"]
        .iter()
        .position(|name| variable.text("standard_name").as_deref() == Some(name))
}

/// Turns the coordinates of a grid with a rotated pole into true ones.
fn unrotate(file: &Dataset, mut grid: Grid) -> Result<Grid> {
    let pole = |it: &NcVariable| {
        let turn = it.number("north_pole_grid_longitude").unwrap_or(0.0);
        Some((
            it.number("grid_north_pole_longitude")?,
            it.number("grid_north_pole_latitude")?,
            turn,
        ))
    };
    let (lon, lat, turn) = file.variables().iter().find_map(pole).ok_or_else(|| {
        file.fault("its coordinates are rotated, and it names no pole. Add a grid mapping, or true longitudes and latitudes")
    })?;
    let (sin, cos) = lat.to_radians().sin_cos();
    for place in grid.cells.iter_mut().flat_map(|cells| &mut cells.nodes).chain(&mut grid.places) {
        let [x, y, z] = Surface::Sphere.lift([place[0] - turn, place[1]]);
        let [east, north] = Surface::Sphere.lower([z * cos - x * sin, -y, z * sin + x * cos]);
        *place = [east + lon, north];
    }
    Ok(grid)
}

pub fn read(file: &Dataset, choice: &Choice) -> Result<Grid> {
    let of = choice.variable.as_deref().and_then(|name| file.variable(name));
    let is_tiled = |it: &&NcVariable| {
        geographic_axis(it).is_some()
            && it.ndim() == 3
            && it.dimensions[0].size == 6
            && it.dimensions[1].size == it.dimensions[2].size
    };
    if let Some(tiled) =
        file.variables().iter().find(is_tiled).filter(|_| choice.coordinates.is_none())
    {
        return Err(file.fault(format_args!(
            "{} is a cubed sphere in six tiles. Give its grid as SCRIP or UGRID",
            Quoted(&tiled.name)
        )));
    }
    let mut searches = [geographic_axis, rotated_axis, projected_axis];
    searches.rotate_right(usize::from(choice.prefers_plane));
    let pair @ [x, y] = match &choice.coordinates {
        Some([x, y]) => [required(file, x, "a coordinate")?, required(file, y, "a coordinate")?],
        None => searches.into_iter().find_map(|axis_of| find(file, of, axis_of)).ok_or_else(|| {
            file.fault("there is no grid here. It takes SCRIP, an ESMF or UGRID mesh, or coordinates with units such as degrees_east")
        })?,
    };
    let (unit, bounds) =
        (Unit::required(file, x)?, bounds_of(file, x).zip(bounds_of(file, y)).map(Pair::from));
    let mut grid = match (&dimensions_of(x)[..], &dimensions_of(y)[..]) {
        ([along_x], [along_y]) if along_x != along_y => Grid {
            dimensions: vec![along_y.clone(), along_x.clone()],
            ..of_axes(file, unit, pair, bounds)?
        },
        (own @ ([_] | [_, _]), other) if own == other => {
            Grid { dimensions: own.to_vec(), ..of_pairs(file, unit, pair, bounds)? }
        }
        _ => {
            return Err(file.fault(format_args!(
                "{} and {} do not make a grid. Check their dimensions",
                Quoted(&x.name),
                Quoted(&y.name)
            )));
        }
    };
    if rotated_axis(x).is_some() {
        grid = unrotate(file, grid)?;
    }
    Ok(unit.mark(grid))
}

fn of_axes(file: &Dataset, unit: Unit, [x, y]: Pair, bounds: Option<Pair>) -> Result<Grid> {
    let [nx, ny] = [x, y].map(|axis| shape_of(axis)[0]);
    check_size(file, nx.saturating_mul(ny), 4)?;
    let mut grid =
        Grid::of_axes(unit.surface(), &unit.read(file, x, nx)?, &unit.read(file, y, ny)?);
    if let Some([x, y]) = bounds {
        let (xs, ys) = (unit.read(file, x, 2 * nx)?, unit.read(file, y, 2 * ny)?);
        let corners =
            |x: &[f64], y: &[f64]| [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]];
        let nodes = ys.chunks(2).flat_map(|y| xs.chunks(2).flat_map(move |x| corners(x, y)));
        (grid.cells, grid.has_derived_cells) = (Some(padded_cells(nodes.collect(), 4)), false);
    }
    Ok(grid)
}

fn of_pairs(file: &Dataset, unit: Unit, pair: Pair, bounds: Option<Pair>) -> Result<Grid> {
    let (shape, count) = (shape_of(pair[0]), pair[0].num_elements().unwrap_or(u64::MAX) as usize);
    let is_corner = |dimension: &&netcdf_reader::NcDimension| {
        pair[0].dimensions.iter().all(|own| own.name != dimension.name)
    };
    let corners = bounds.and_then(|[x, _]| x.dimensions.iter().find(is_corner));
    let width = corners.map_or(0, |dimension| dimension.size as usize);
    check_size(file, count, width)?;
    let mut grid = Grid::of_places(unit.surface(), unit.places(file, pair, count)?);
    grid.rows = if let [.., ny, nx] = shape[..] { Some([nx, ny]) } else { None };
    if let Some(bounds) = bounds.filter(|_| width > 2) {
        let nodes: Vec<Place> = unit.places(file, bounds, count * width)?;
        let are_corners_first = corners == bounds[0].dimensions.first();
        grid.cells = Some(padded_cells(
            if are_corners_first { transposed(&nodes, count) } else { nodes },
            width,
        ));
    }
    Ok(grid)
}
