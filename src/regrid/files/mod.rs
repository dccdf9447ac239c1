//! Grids and weights in NetCDF files.

mod choice;
mod coordinates;
mod field;
pub mod grid_mapping;
mod gridspec;
mod mesh;
pub mod remap;
mod remap_grid;
mod remap_source;
mod scrip;
mod variables;
pub mod weight_file;
pub mod weight_output;

use std::path::Path;

pub use choice::{GridSelection, GridType};
use field::GridVariable;
pub use mesh::{read_net_crs, read_net_surface, read_partition};
pub use variables::is_set;
use variables::required;

use super::{Cells, Grid, Surface};
use crate::error::Result;
use crate::netcdf::{Dataset, HasAttributes, value_count};

fn detect(file: &Dataset, choice: &GridSelection) -> GridType {
    // A file with a mesh may also hold variables on a structured grid.
    let is_beside_mesh =
        choice.variable_in(file).is_some_and(|it| it.text("mesh").is_none() && it.ndim() > 2);
    if file.variable("grid_center_lat").is_some() {
        GridType::Scrip
    } else if file.variable("nodeCoords").is_some() {
        GridType::Esmf
    } else if mesh::has_mesh(file) && !is_beside_mesh {
        GridType::Ugrid
    } else {
        GridType::Gridspec
    }
}

pub fn read(path: &Path, choice: &GridSelection) -> Result<Grid> {
    read_grid(&Dataset::open(path)?, choice)
}

pub fn read_grid(file: &Dataset, choice: &GridSelection) -> Result<Grid> {
    let mut grid = read_as_chosen(file, choice)?;
    let is_unknown =
        choice.prefers_plane && grid.coordinates.is_some() && grid.projection().is_err();
    let Some(crs) = choice.other_crs.as_ref().filter(|_| is_unknown) else { return Ok(grid) };
    let in_degrees =
        read_as_chosen(file, &GridSelection { prefers_plane: false, ..choice.clone() }).ok();
    let Some(in_degrees) =
        in_degrees.filter(|it| it.surface == Surface::Sphere && it.len() == grid.len())
    else {
        return Ok(grid);
    };
    grid.adopt_crs(Some(crs.clone()));
    Ok(if grid.lies_at(&in_degrees) { grid } else { in_degrees })
}

fn read_as_chosen(file: &Dataset, choice: &GridSelection) -> Result<Grid> {
    let mut grid = match choice.kind.unwrap_or_else(|| detect(file, choice)) {
        GridType::Scrip => scrip::read(file)?,
        GridType::Gridspec => gridspec::read(file, choice)?,
        GridType::Esmf => mesh::read_esmf(file, choice)?,
        GridType::Ugrid => mesh::read_ugrid(file, choice)?,
    };
    grid.name = file.name();
    if let Some(variable) = choice.variable_in(file)
        && GridVariable::of(variable, &grid.dimensions).is_some_and(|it| !it.axes.is_sorted())
    {
        grid.transpose();
    }
    if grid.places.is_empty() {
        return Err(file.error("its grid is empty. Check that it is the right file"));
    } else if let Some(name) = &choice.masked_by {
        let values = first_field(file, name, &grid.dimensions, grid.len())?;
        grid.keep_only(|_, id| !values[id].is_nan());
    }
    let unplaced: Vec<_> = (0..grid.len()).filter(|&id| !has_coordinates(&grid, id)).collect();
    unplaced.iter().for_each(|&id| grid.places[id] = [f64::NAN; 2]);
    grid.unplaced = grid.keep_only(|_, id| unplaced.binary_search(&id).is_err());
    grid.adopt_crs(grid_mapping::read(file, choice.variable_in(file), &grid));
    Ok(grid)
}

/// Ocean models that leave out blocks of land fill their coordinates with 0 or -1.
fn has_coordinates(grid: &Grid, id: usize) -> bool {
    let place @ [x, y] = grid.places[id];
    let is_repeated = |[nx, _]: [usize; 2]| {
        [id.wrapping_sub(1), id + 1, id.wrapping_sub(nx), id + nx]
            .iter()
            .any(|&other| grid.places.get(other) == Some(&place))
    };
    let is_missing = x.is_nan()
        || y.is_nan()
        || x == y && (x == 0.0 || x == -1.0) && grid.rows.is_some_and(is_repeated);
    let has_corners =
        |cells: &Cells| cells.corners(id).any(|corner| corner != place && !corner[0].is_nan());
    !is_missing || grid.cells.as_ref().is_some_and(has_corners)
}

/// If `grid` is in degrees and `masked` is planar, replaces `grid` by what `read_projected` gives,
/// since a CF file may hold projected coordinates beside its degrees.
pub fn match_plane(grid: &mut Grid, masked: &Grid, read_projected: impl Fn() -> Option<Grid>) {
    let is_mixed = grid.surface == Surface::Sphere && masked.surface == Surface::Plane;
    if is_mixed && let Some(projected) = read_projected() {
        *grid = projected;
    }
}

/// Reads the first time and layer of a variable that serves as a mask. The grid is found among its
/// dimensions by their names, or else by its `count` of places.
fn first_field(
    file: &Dataset,
    name: &str,
    dimensions: &[String],
    count: usize,
) -> Result<Vec<f64>> {
    let variable = required(file, name, "the mask")?;
    let on_grid =
        GridVariable::of(variable, dimensions).or_else(|| GridVariable::last_of(variable, count));
    let first = on_grid.filter(|it| it.field_count() > 0).map(|it| it.read(file, 0));
    let problem = "has no field on the grid, so it cannot mask it. Check its name and location";
    let values = first.transpose()?.filter(|values| values.len() == count);
    values.ok_or_else(|| file.error_about(variable, problem))
}

/// Reads the mask variable `name`, in the order that the variable `masked` has its dimensions.
pub fn read_named_mask(path: &Path, name: &str, masked: &str, count: usize) -> Result<Vec<bool>> {
    let file = Dataset::open(path)?;
    let (mask, masked) =
        (required(&file, name, "the mask")?, required(&file, masked, "regridding")?);
    let shared = masked.dimensions.iter().filter(|dimension| mask.dimensions.contains(dimension));
    let shared: Vec<_> = shared.map(|dimension| dimension.name.clone()).collect();
    let dimensions = if value_count(mask) == count { &shared[..] } else { &[] };
    Ok(first_field(&file, name, dimensions, count)?.into_iter().map(is_set).collect())
}
