//! Reading a SCRIP grid, which lists the centre and the corners of each cell.

use super::coordinates::{Pair, Unit};
use super::variables::{check_size, read_areas, read_if_present, read_mask, required};
use crate::error::Result;
use crate::netcdf::{Dataset, HasAttributes, shape_of, value_count};
use crate::regrid::{Cells, Grid, Place, Polygons};

/// Makes a cell of every `width` nodes. Missing nodes at the end of a cell are padding.
pub fn padded_cells(nodes: Vec<Place>, width: usize) -> Cells {
    let is_padding = |[x, y]: &Place| x.is_nan() && y.is_nan();
    let count = nodes.len() / width.max(1);
    let corners = |first: usize| {
        let padding = nodes[first..][..width].iter().rev().take_while(|it| is_padding(it)).count();
        first as u32..(first + width - padding) as u32
    };
    let polygons = match nodes.iter().skip(width.max(1) - 1).step_by(width.max(1)).any(is_padding) {
        false => Polygons::uniform(count, width),
        true => (0..count).map(|id| corners(id * width)).collect(),
    };
    Cells { nodes, polygons }
}

/// Reads a grid from a list of centres and a table of corners, which weight files have too. The
/// corners are read only if `wants_corners` accepts their number per cell.
pub fn read_cells(
    file: &Dataset,
    centres @ [x, _]: Pair,
    corners: Option<Pair>,
    wants_corners: impl Fn(usize) -> bool,
) -> Result<Grid> {
    let (unit, count) = (Unit::or_degrees(file, x)?, value_count(x));
    let width = corners.and_then(|[x, _]| shape_of(x).pop()).unwrap_or(0);
    check_size(file, count, width)?;
    let mut grid =
        unit.apply_to(Grid::of_places(unit.surface(), unit.places(file, centres, count)?), x);
    if let Some(corners) = corners.filter(|_| wants_corners(width)) {
        // ESMF leaves the corners of nodes unwritten.
        let cells = padded_cells(unit.places(file, corners, count * width)?, width);
        grid.cells = Some(cells).filter(|it| it.polygons.iter().any(|corners| !corners.is_empty()));
    }
    Ok(grid)
}

/// `[nx, ny]`, if `grid_dims` describes a structured grid with `count` cells.
pub fn rows_of(grid_dims: &[f64], count: usize) -> Option<[usize; 2]> {
    let &[nx, ny] = grid_dims else { return None };
    (nx >= 1.0 && nx * ny == count as f64).then_some([nx as usize, ny as usize])
}

pub fn read(file: &Dataset) -> Result<Grid> {
    let pair = |kind: &str| -> Result<_> {
        let axis = |name: &str| required(file, &format!("grid_{kind}_{name}"), "a SCRIP grid");
        Ok([axis("lon")?, axis("lat")?])
    };
    let centres @ [lon, _] = pair("center")?;
    // A longitude beyond 2 pi cannot be in radians.
    let shows_degrees = |lon: &f64| (7.0..=720.0).contains(&lon.abs());
    if lon.text("units").is_none() && !file.read_unpacked(lon)?.iter().any(shows_degrees) {
        let message = "grid_center_lon has no units. Say whether it is in degrees or radians";
        return Err(file.error(message));
    }
    let mut grid = read_cells(file, centres, pair("corner").ok(), |width| width > 0)?;
    let count = grid.len();
    let dims = read_if_present(file, "grid_dims")?;
    // D-Waves lists its nodes, and gives the numbers of cells between them.
    grid.rows = rows_of(&dims, count)
        .or_else(|| rows_of(&Vec::from_iter(dims.iter().map(|it| it + 1.0)), count));
    if dims.len() > 1 && grid.rows.is_none() {
        let message = format!("grid_dims is {dims:?}, and there are {count} cells. Correct it");
        return Err(file.error(message));
    }
    grid.mask = read_mask(file, "grid_imask", count)?;
    grid.areas = read_areas(file, "grid_area", count)?;
    grid.dimensions = lon.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    Ok(grid)
}
