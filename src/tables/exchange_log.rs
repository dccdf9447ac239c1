//! What sets an exchange log, ours or DIMR's, apart from another NetCDF file.

use std::collections::HashMap;

use netcdf_reader::NcVariable;

use super::table::Column;
use crate::netcdf::{Dataset, HasAttributes};

pub fn is_log(file: &Dataset) -> bool {
    file.variable("time_offset").is_some() && file.variable("item1_values").is_some()
}

/// Names each column after its item's source. Of several items with one source, the first unaltered
/// one gets the name, and none does if all are altered.
pub fn name_by_sources<'a>(
    columns: &mut [Column],
    variables: impl Iterator<Item = &'a NcVariable>,
) {
    let mut by_source = HashMap::<_, Vec<_>>::new();
    for (id, variable) in variables.enumerate() {
        columns[id].alterations = variable.text("altered_by").unwrap_or_default();
        let before_arrow = || Some(variable.text("long_name")?.split_once(" -> ")?.0.to_owned());
        if let Some(source) = variable.text("source_name").or_else(before_arrow) {
            by_source.entry(source).or_default().push(id);
        }
    }
    for (source, ids) in by_source {
        let unaltered = ids.iter().find(|&&id| columns[id].alterations.is_empty());
        if let Some(&id) = unaltered.or(ids.first().filter(|_| ids.len() == 1)) {
            columns[id].names.insert(0, source);
        }
    }
}
