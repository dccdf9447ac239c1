//! The ids of the stations or catchments in a NetCDF file.

use std::path::{Path, PathBuf};

use netcdf_reader::{NcType, NcVariable};

use super::axis;
use crate::error::{Error, Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, is_netcdf};
use crate::values::TextList;

/// The ids along the first dimension of a variable, apart from time. None if it has none, or if these are
/// not NetCDF files. All files must have the same.
pub fn read_ids(files: &[PathBuf], name: &str) -> Result<Option<TextList>> {
    let Some((first, others)) = files.split_first() else { return Ok(None) };
    let ids = ids_in(first, name)?;
    for path in others.iter().filter(|_| ids.is_some()) {
        if ids_in(path, name)? != ids {
            let problem = format!(
                "its ids are not those of {}, in that order. Make the files alike",
                first.display()
            );
            return Err(Error::invalid(problem).at(path.display()));
        }
    }
    Ok(ids)
}

fn ids_in(path: &Path, name: &str) -> Result<Option<TextList>> {
    let Some(file) = is_netcdf(path).then(|| Dataset::open(path)).transpose()? else {
        return Ok(None);
    };
    let all = || file.variables().iter().chain(file.variables_in_groups());
    let has_standard_name =
        |it: &&NcVariable| it.text("standard_name").is_some_and(|own| own == name);
    let variable = all().find(|it| it.name == name).or_else(|| all().find(has_standard_name));
    let time = axis::time_variable(&file)?.dimensions.last().map(|dimension| &dimension.name);
    let dimension = variable.and_then(|it| it.dimensions.iter().find(|it| Some(&it.name) != time));
    let Some(dimension) = dimension else { return Ok(None) };
    let ranked = all().filter_map(|it| Some((likelihood(it, &dimension.name)?, it)));
    let Some((_, holder)) = ranked.min_by_key(|(rank, _)| *rank) else { return Ok(None) };
    let ids: TextList = file.read_texts(holder)?.iter().map(|id| id.trim()).collect();
    let positions = ids.positions();
    match ids.iter().zip(0..).find(|(id, position)| positions[id] != *position) {
        Some((id, _)) => {
            Err(file.error_about(holder, format_args!("has the id {} twice. Keep one", Quoted(id))))
        }
        None => Ok(Some(ids.clone())),
    }
}

/// How likely a variable is to hold the ids of a dimension, with 0 for the most likely. None if it does not.
fn likelihood(variable: &NcVariable, dimension: &str) -> Option<u8> {
    let is_text = matches!(variable.dtype, NcType::Char | NcType::String);
    let rank = 1 + usize::from(variable.dtype == NcType::Char);
    if variable.ndim() != rank || variable.dimensions[0].name != dimension {
        return None;
    }
    let name = variable.name.rsplit('/').next().unwrap_or_default().to_lowercase();
    let signs = [
        variable.text("cf_role").is_some_and(|role| role == "timeseries_id"),
        name == "id" || name == "ids",
        is_text && variable.name == dimension,
        name.ends_with("_id") || name.ends_with("-id"),
    ];
    signs.into_iter().position(|sign| sign).map(|position| position as u8)
}
