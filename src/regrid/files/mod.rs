//! Grids and weights in NetCDF files.

mod coordinates;
mod field;
mod gridspec;
mod mesh;
pub mod remap;
mod scrip;
pub mod weight_file;

use std::path::Path;

pub use field::Horizontal;
pub use mesh::{partition_of, surface_of_net};
use netcdf_reader::NcVariable;

use super::grid::{MOST_CORNERS, MOST_PLACES};
use super::{Grid, Surface};
use crate::error::{Quoted, Result, near};
use crate::memory;
use crate::netcdf::{Attributed, Dataset};

/// Of a grid file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GridType {
    /// Centres and corners of each cell.
    Scrip,
    /// CF coordinates.
    Gridspec,
    /// ESMF's unstructured mesh.
    Esmf,
    /// UGRID, or an older net file of D-Flow FM.
    Ugrid,
}

/// Which grid to take from a file, and how.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// By default it is detected.
    pub kind: Option<GridType>,
    /// The topology variable of a UGRID mesh.
    pub mesh: Option<String>,
    /// A mesh has its values on its nodes, not its faces.
    pub is_on_nodes: bool,
    /// Places where this variable's first field is missing are masked.
    pub masked_by: Option<String>,
    /// The names of x and y in a CF file that has several.
    pub coordinates: Option<[String; 2]>,
    /// The grid is that of this variable.
    pub variable: Option<String>,
    /// In a CF file with projected coordinates and degrees too, take the projected ones.
    pub prefers_plane: bool,
}

fn detect(file: &Dataset, choice: &Choice) -> GridType {
    let variable = choice.variable.as_deref().and_then(|name| file.variable(name));
    let is_beside_mesh = variable.is_some_and(|it| it.text("mesh").is_none() && it.ndim() > 2);
    if file.variable("grid_center_lat").is_some() {
        GridType::Scrip
    } else if file.variable("nodeCoords").is_some() {
        GridType::Esmf
    } else if (mesh::has_topology(file) || file.variable("NetNode_x").is_some()) && !is_beside_mesh
    {
        GridType::Ugrid
    } else {
        GridType::Gridspec
    }
}

pub fn read(path: &Path, choice: &Choice) -> Result<Grid> {
    grid_in(&Dataset::open(path)?, choice)
}

pub fn grid_in(file: &Dataset, choice: &Choice) -> Result<Grid> {
    let mut grid = match choice.kind.unwrap_or_else(|| detect(file, choice)) {
        GridType::Scrip => scrip::read(file)?,
        GridType::Gridspec => gridspec::read(file, choice)?,
        GridType::Esmf => mesh::read_esmf(file, choice)?,
        GridType::Ugrid => mesh::read_ugrid(file, choice)?,
    };
    grid.name = file.name();
    if let Some(variable) = choice.variable.as_deref().and_then(|name| file.variable(name))
        && Horizontal::of(variable, &grid.dimensions).is_some_and(|it| !it.axes.is_sorted())
    {
        grid.transpose();
    }
    if grid.places.is_empty() {
        return Err(file.fault("its grid is empty. Check that it is the right file"));
    } else if let Some(name) = &choice.masked_by {
        let values = first_field(file, name, &grid.dimensions, grid.len())?;
        grid.mask = (0..grid.len()).map(|id| grid.takes_part(id) && !values[id].is_nan()).collect();
    }
    Ok(grid)
}

/// If one is planar and the other has projected coordinates beside its degrees, takes those from `read`.
pub fn on_one_surface(read: impl Fn(usize) -> Option<Grid>, mut grids: [Grid; 2]) -> [Grid; 2] {
    if grids[0].surface != grids[1].surface {
        let on_sphere = usize::from(grids[1].surface == Surface::Sphere);
        if let Some(grid) = read(on_sphere) {
            grids[on_sphere] = grid;
        }
    }
    grids
}

/// Of a variable that masks a grid with these dimensions, or else with so many places.
fn first_field(
    file: &Dataset,
    name: &str,
    dimensions: &[String],
    count: usize,
) -> Result<Vec<f64>> {
    let variable = required(file, name, "the mask")?;
    let horizontal =
        Horizontal::of(variable, dimensions).or_else(|| Horizontal::last_of(variable, count));
    let values = horizontal.filter(|it| it.fields() > 0).map(|it| it.read(file, 0)).transpose()?;
    values.filter(|values| values.len() == count).ok_or_else(|| {
        file.fault(format_args!(
            "{} has no field on the grid, so it cannot mask it. Check its name and location",
            Quoted(name)
        ))
    })
}

/// Where the variable `name` is not 0, in the order of the last dimensions of the variable `masked`.
pub fn mask_in(path: &Path, name: &str, masked: &str, count: usize) -> Result<Vec<bool>> {
    let file = Dataset::open(path)?;
    let (own, other) = (required(&file, name, "the mask")?, required(&file, masked, "regridding")?);
    let shared =
        other.dimensions.iter().filter(|it| own.dimensions.contains(it)).map(|it| it.name.clone());
    let shared: Vec<_> = shared.collect();
    let dimensions = if own.num_elements().ok() == Some(count as u64) { &shared[..] } else { &[] };
    Ok(first_field(&file, name, dimensions, count)?.into_iter().map(is_set).collect())
}

pub fn is_set(mask: f64) -> bool {
    mask != 0.0 && !mask.is_nan()
}

fn required<'a>(file: &'a Dataset, name: &str, purpose: &str) -> Result<&'a NcVariable> {
    file.variable(name).ok_or_else(|| {
        let remedy = match near(name, file.variables().iter().map(|variable| &*variable.name)) {
            Some(near) => format!("Did you mean {}?", Quoted(near)),
            None => "Check that it is the right file, and its type".to_owned(),
        };
        file.fault(format_args!("there is no variable {}, for {purpose}. {remedy}", Quoted(name)))
    })
}

/// All values, which must be so many. A missing one is NaN.
fn sized(file: &Dataset, variable: &NcVariable, count: usize) -> Result<Vec<f64>> {
    check_count(file, variable, count).and_then(|()| file.read_unpacked(variable))
}

fn check_count(file: &Dataset, variable: &NcVariable, count: usize) -> Result<()> {
    match variable.num_elements().unwrap_or(u64::MAX) {
        own if own == count as u64 => Ok(()),
        own => Err(file.fault(format_args!(
            "{} has {own} values, where the grid needs {count}. Correct the file",
            Quoted(&variable.name)
        ))),
    }
}

/// Against the limits of a grid, and against the memory that there is.
fn check_size(file: &Dataset, places: usize, corners_each: usize) -> Result<()> {
    if places > MOST_PLACES || places.saturating_mul(corners_each) > MOST_CORNERS {
        return Err(file.fault(format_args!(
            "its grid is past the limit of {MOST_PLACES} cells with {MOST_CORNERS} corners"
        )));
    }
    memory::ensure_room(
        Grid::bytes_for(places, places * corners_each),
        format_args!("a grid of {places} places"),
    )
    .map_err(|error| error.at(file.name()))
}

/// From a variable that is 0 where a place is masked, if the file has it.
fn mask_from(file: &Dataset, name: &str, count: usize) -> Result<Vec<bool>> {
    let values = file.variable(name).map(|variable| sized(file, variable, count)).transpose()?;
    Ok(values.unwrap_or_default().into_iter().map(is_set).collect())
}

/// In square radians, or in the square of a plane's unit, if the file has them.
fn areas_from(file: &Dataset, name: &str, count: usize) -> Result<Option<Vec<f64>>> {
    let Some(variable) = file.variable(name) else { return Ok(None) };
    let is_in_degrees = variable.text("units").is_some_and(|units| units.contains("deg"));
    let factor = if is_in_degrees { 1f64.to_radians().powi(2) } else { 1.0 };
    Ok(Some(sized(file, variable, count)?.into_iter().map(|area| area * factor).collect()))
}
