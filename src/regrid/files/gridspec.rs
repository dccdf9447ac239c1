//! Reading a grid from CF coordinates (ESMF's GRIDSPEC): two axes, or an x and a y per cell.

use netcdf_reader::NcVariable;

use super::choice::GridSelection;
use super::coordinates::{Pair, Unit, X, Y, geographic_axis, projected_axis};
use super::field::transposed;
use super::scrip::padded_cells;
use super::variables::{check_size, required};
use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, holds_numbers, shape_of, value_count};
use crate::regrid::{Grid, Surface};

/// Tells whether a variable is the [`X`] or the [`Y`] of one kind of coordinates.
type AxisOf = fn(&NcVariable) -> Option<usize>;

/// The number of times for which a coordinate is repeated, as WRF and others do.
fn time_count(variable: &NcVariable) -> Option<usize> {
    let [first, _, _] = &variable.dimensions[..] else { return None };
    let is_time =
        first.size == 1 || first.is_unlimited || first.name.to_lowercase().starts_with("time");
    (is_time && first.size > 0).then_some(first.size as usize)
}

/// The names of a coordinate's dimensions, without any time.
fn dimensions_of(variable: &NcVariable) -> Vec<String> {
    let skipped = usize::from(time_count(variable).is_some());
    variable.dimensions[skipped..].iter().map(|dimension| dimension.name.clone()).collect()
}

fn bounds_of<'a>(file: &'a Dataset, variable: &NcVariable) -> Option<&'a NcVariable> {
    file.variable(&variable.text("bounds")?)
}

/// The variables that may be a coordinate of `data`, or of any variable, the likeliest first.
fn candidates<'a>(file: &'a Dataset, data: Option<&NcVariable>) -> Vec<&'a NcVariable> {
    let bounds: Vec<_> = file.variables().iter().filter_map(|it| it.text("bounds")).collect();
    let listed = data.and_then(|data| data.text("coordinates")).unwrap_or_default();
    let is_in_data =
        |name: &String| data.is_none_or(|data| data.dimensions.iter().any(|it| it.name == *name));
    let fits = |variable: &&NcVariable| {
        let dimensions = dimensions_of(variable);
        let has_shape = (1..=2).contains(&dimensions.len()) && dimensions.iter().all(is_in_data);
        has_shape && holds_numbers(variable) && !bounds.contains(&variable.name)
    };
    let mut found: Vec<_> = file.variables().iter().filter(fits).collect();
    found.sort_by_key(|variable| {
        let is_listed = listed.split(' ').any(|name| name == variable.name);
        (!is_listed, bounds_of(file, variable).is_none(), !variable.is_coordinate_variable())
    });
    found
}

/// The likeliest x and y of one kind that make a grid together.
fn find_pair<'a>(file: &'a Dataset, choice: &GridSelection, axis_of: AxisOf) -> Option<Pair<'a>> {
    let data = choice.variable_in(file);
    let all = candidates(file, data).into_iter();
    let [xs, ys] =
        [X, Y].map(|axis| Vec::from_iter(all.clone().filter(|it| axis_of(it) == Some(axis))));
    let same = |x: &NcVariable| ys.iter().find(|y| dimensions_of(x) == dimensions_of(y));
    let crossing = |x: &NcVariable| ys.iter().find(|y| x.ndim() == 1 && y.ndim() == 1);
    let pair = xs.iter().find_map(|&x| Some([x, *same(x).or(crossing(x))?]))?;
    if data.is_none() && !choice.is_quiet && xs.len() > 1 && ys.len() > 1 {
        let [x, y] = pair.map(|variable| Quoted(&variable.name));
        warning!("{} has several grids; that of {x} and {y} is used", file.name());
    }
    Some(pair)
}

fn rotated_axis(variable: &NcVariable) -> Option<usize> {
    let standard_name = variable.text("standard_name")?;
    ["grid_longitude", "grid_latitude"].iter().position(|&name| name == standard_name)
}

/// Turns the coordinates of a grid with a rotated pole into true ones.
fn unrotate(file: &Dataset, mut grid: Grid) -> Result<Grid> {
    let pole = file.variables().iter().find_map(|mapping| {
        let turn = mapping.number("north_pole_grid_longitude").unwrap_or(0.0);
        let lon = mapping.number("grid_north_pole_longitude")?;
        Some((lon, mapping.number("grid_north_pole_latitude")?, turn))
    });
    let (lon, lat, turn) = pole.ok_or_else(|| {
        file.error("its coordinates are rotated, and it names no pole. Add a grid mapping, or true longitudes and latitudes")
    })?;
    let (sin, cos) = lat.to_radians().sin_cos();
    for place in grid.cells.iter_mut().flat_map(|cells| &mut cells.nodes).chain(&mut grid.places) {
        let [x, y, z] = Surface::Sphere.to_point([place[0] - turn, place[1]]);
        let [east, north] = Surface::Sphere.to_place([z * cos - x * sin, -y, z * sin + x * cos]);
        *place = [east + lon, north];
    }
    Ok(grid)
}

/// The coordinate variables that the user has named, or else the likeliest in the file.
fn coordinates<'a>(file: &'a Dataset, choice: &GridSelection) -> Result<Pair<'a>> {
    if let Some([x, y]) = &choice.coordinates {
        return Ok([required(file, x, "a coordinate")?, required(file, y, "a coordinate")?]);
    }
    let has_six_tiles = |it: &&NcVariable| {
        time_count(it).is_none() && matches!(shape_of(it)[..], [6, ny, nx] if ny == nx)
    };
    let mut geographic = file.variables().iter().filter(|it| geographic_axis(it).is_some());
    if let Some(tiled) = geographic.find(has_six_tiles) {
        let problem = "is a cubed sphere in six tiles. Give its grid as SCRIP or UGRID";
        return Err(file.error_about(tiled, problem));
    }
    let kinds: [AxisOf; 3] = match choice.prefers_plane {
        true => [projected_axis, geographic_axis, rotated_axis],
        false => [geographic_axis, rotated_axis, projected_axis],
    };
    kinds.into_iter().find_map(|kind| find_pair(file, choice, kind)).ok_or_else(|| {
        file.error("there is no grid here. It takes SCRIP, an ESMF or UGRID mesh, or coordinates with units such as degrees_east")
    })
}

pub fn read(file: &Dataset, choice: &GridSelection) -> Result<Grid> {
    let pair @ [x, y] = coordinates(file, choice)?;
    let unit = Unit::required(file, x)?;
    let bounds = bounds_of(file, x).zip(bounds_of(file, y)).map(Pair::from);
    let mut grid = match (&dimensions_of(x)[..], &dimensions_of(y)[..]) {
        ([along_x], [along_y]) if along_x != along_y => Grid {
            dimensions: vec![along_y.clone(), along_x.clone()],
            ..read_axes(file, unit, pair, bounds)?
        },
        (own @ ([_] | [_, _]), other) if own == other => {
            Grid { dimensions: own.to_vec(), ..read_per_cell(file, unit, pair, bounds)? }
        }
        _ => {
            let problem =
                format!("and {} do not make a grid. Check their dimensions", Quoted(&y.name));
            return Err(file.error_about(x, problem));
        }
    };
    if rotated_axis(x).is_some() {
        grid = unrotate(file, grid)?;
    }
    Ok(Grid { coordinates: Some(pair.map(|it| it.name.clone())), ..unit.apply_to(grid, x) })
}

fn read_axes(file: &Dataset, unit: Unit, [x, y]: Pair, bounds: Option<Pair>) -> Result<Grid> {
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

/// Reads a curvilinear or unstructured grid, which has an x and a y for each cell.
fn read_per_cell(file: &Dataset, unit: Unit, [x, y]: Pair, bounds: Option<Pair>) -> Result<Grid> {
    let bounds_dimensions = bounds.map_or(&[][..], |[x_bounds, _]| &x_bounds.dimensions);
    let is_of_cells = |name: &String| x.dimensions.iter().any(|own| own.name == *name);
    let corner_axis = bounds_dimensions.iter().position(|it| !is_of_cells(&it.name));
    let width = corner_axis.map_or(0, |axis| bounds_dimensions[axis].size as usize);
    let times = time_count(x).unwrap_or(1);
    let count = value_count(x) / times;
    check_size(file, count, width)?;
    let places = if times > 1 {
        unit.places_at(file, [x, y], 0)?
    } else {
        unit.places(file, [x, y], count)?
    };
    let is_same = |(a, b): (&f64, &f64)| a.to_bits() == b.to_bits();
    if times > 1
        && !places
            .as_flattened()
            .iter()
            .zip(unit.places_at(file, [x, y], times - 1)?.as_flattened())
            .all(is_same)
    {
        return Err(file.error_about(
            x,
            "changes with time, as in a moving nest. Regrid each time on its own",
        ));
    }
    let mut grid = Grid::of_places(unit.surface(), places);
    grid.rows = if let [.., ny, nx] = shape_of(x)[..] { Some([nx, ny]) } else { None };
    if let Some(bounds) = bounds.filter(|_| width > 2) {
        let nodes = unit.places(file, bounds, count * width)?;
        let nodes = if corner_axis == Some(0) { transposed(&nodes, count) } else { nodes };
        grid.cells = Some(padded_cells(nodes, width));
    }
    Ok(grid)
}
