//! Finding, checking and reading the variables of a grid file or a weight file.

use netcdf_reader::NcVariable;

use crate::error::{Quoted, Result, near};
use crate::netcdf::{Dataset, HasAttributes, value_count};
use crate::regrid::grid::{Grid, MOST_CORNERS, MOST_PLACES};

/// Whether a value of a mask variable marks its place as active.
pub fn is_set(mask: f64) -> bool {
    mask != 0.0 && !mask.is_nan()
}

/// Finds a variable, or says that `purpose` needs it.
pub fn required<'a>(file: &'a Dataset, name: &str, purpose: &str) -> Result<&'a NcVariable> {
    file.variable(name).ok_or_else(|| {
        let remedy = match near(name, file.variables().iter().map(|variable| &*variable.name)) {
            Some(near) => format!("Did you mean {}?", Quoted(near)),
            None => "Check that it is the right file, and its type".to_owned(),
        };
        file.error(format_args!("there is no variable {}, for {purpose}. {remedy}", Quoted(name)))
    })
}

pub fn read_if_present(file: &Dataset, name: &str) -> Result<Vec<f64>> {
    file.variable(name).map_or(Ok(Vec::new()), |variable| file.read_unpacked(variable))
}

/// Reads a variable that must have `count` values. A missing value is NaN.
pub fn read_sized(file: &Dataset, variable: &NcVariable, count: usize) -> Result<Vec<f64>> {
    check_count(file, variable, count).and_then(|()| file.read_unpacked(variable))
}

pub fn check_count(file: &Dataset, variable: &NcVariable, count: usize) -> Result<()> {
    let own = value_count(variable);
    let problem = format_args!("has {own} values, where the grid needs {count}. Correct the file");
    if own == count { Ok(()) } else { Err(file.error_about(variable, problem)) }
}

/// Checks the size of a grid against our limits and against the available memory.
pub fn check_size(file: &Dataset, places: usize, corners_each: usize) -> Result<()> {
    if places > MOST_PLACES || places.saturating_mul(corners_each) > MOST_CORNERS {
        return Err(file.error(format_args!(
            "its grid is past the limit of {MOST_PLACES} cells with {MOST_CORNERS} corners"
        )));
    }
    let bytes = Grid::bytes_for(places, places * corners_each);
    file.ensure_room(bytes, format_args!("a grid of {places} places"))
}

/// Reads a mask, in which 0 means masked. The result is empty if the file has no such variable.
pub fn read_mask(file: &Dataset, name: &str, count: usize) -> Result<Vec<bool>> {
    let Some(variable) = file.variable(name) else { return Ok(Vec::new()) };
    Ok(read_sized(file, variable, count)?.into_iter().map(is_set).collect())
}

/// Reads cell areas, if the file has them: in square radians, or in the square of a plane's unit.
pub fn read_areas(file: &Dataset, name: &str, count: usize) -> Result<Option<Vec<f64>>> {
    let Some(variable) = file.variable(name) else { return Ok(None) };
    let is_in_degrees = variable.text("units").is_some_and(|units| units.contains("deg"));
    let factor = if is_in_degrees { 1f64.to_radians().powi(2) } else { 1.0 };
    Ok(Some(read_sized(file, variable, count)?.into_iter().map(|area| area * factor).collect()))
}
