//! Opening a NetCDF-4 file, and listing the variables of its groups.

use std::collections::HashMap;
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::messages::datatype::StringSize;
use hdf5_reader::{Dataset, Datatype, Hdf5File};
use netcdf_reader::nc4::dimensions::extract_dimensions_from_datasets;
use netcdf_reader::nc4::groups::build_root_group;
use netcdf_reader::{
    FileStorage, NcAttrValue, NcAttribute, NcGroup, NcMetadataMode, NcVariable, Result,
};

use super::definitions::NOT_A_COORDINATE;
use super::patches::Patched;
use super::values::Values;
use crate::netcdf::dataset::Header;
use crate::netcdf::opening;

/// Leaves out what the library cannot describe, where it would else refuse the file.
const MODE: NcMetadataMode = NcMetadataMode::Lossy;

/// Returns the header, and a reader for each variable by its `data_offset`.
pub fn open(storage: Arc<FileStorage>) -> Result<(Header, HashMap<u64, Values>)> {
    let storage = Arc::new(Patched::new(storage)?);
    let file = Hdf5File::from_storage_with_options(storage.clone(), opening::hdf5_options())?;
    let (mut contents, mut group) = (build_root_group(&file, MODE)?, file.root_group()?);
    let mut attributes = std::mem::take(&mut contents.attributes);
    attributes.retain(is_usable);
    // Some products, such as GPM IMERG, keep everything in one group.
    while contents.variables.is_empty() && contents.groups.len() == 1 {
        contents = contents.groups.remove(0);
        group = group.group(&contents.name)?;
    }
    let groups = contents.groups.iter().map(|it| it.name.clone()).collect();
    let main_count = contents.variables.len();
    let mut listing =
        Listing { file: Arc::new(file), variables: Vec::new(), readers: HashMap::new() };
    listing.add(&group, contents, "", HashMap::new())?;
    storage.end_metadata();
    Ok((Header { attributes, variables: listing.variables, main_count, groups }, listing.readers))
}

struct Listing {
    file: Arc<Hdf5File>,
    variables: Vec<NcVariable>,
    readers: HashMap<u64, Values>,
}

impl Listing {
    /// Adds the variables of a group, and then those of the groups in it. `prefix` comes before the names of
    /// its variables and of its own dimensions. `full_names` has the dimensions that it inherits.
    fn add(
        &mut self,
        group: &Group,
        contents: NcGroup,
        prefix: &str,
        mut full_names: HashMap<String, String>,
    ) -> Result<()> {
        let datasets = group.datasets()?;
        if !prefix.is_empty() {
            for dimension in extract_dimensions_from_datasets(&datasets, MODE)?.0 {
                full_names.insert(dimension.name.clone(), format!("{prefix}{}", dimension.name));
            }
        }
        let by_address: HashMap<_, _> = datasets.iter().map(|it| (it.address(), it)).collect();
        for mut variable in contents.variables {
            // The library gives a variable the address of its dataset as `data_offset`.
            let dataset = by_address[&variable.data_offset];
            let name = variable.name.strip_prefix(NOT_A_COORDINATE).unwrap_or(&variable.name);
            variable.name = format!("{prefix}{name}");
            for dimension in &mut variable.dimensions {
                if let Some(full_name) = full_names.get(&dimension.name) {
                    dimension.name.clone_from(full_name);
                }
            }
            variable.attributes.retain(is_usable);
            variable.attributes.extend(texts_in_latin_1(dataset));
            self.readers.insert(variable.data_offset, Values::of(&self.file, dataset.clone())?);
            self.variables.push(variable);
        }
        for inner in contents.groups {
            let (group, prefix) = (group.group(&inner.name)?, format!("{prefix}{}/", inner.name));
            self.add(&group, inner, &prefix, full_names.clone())?;
        }
        Ok(())
    }
}

/// Whether an attribute holds text or numbers.
fn is_usable(attribute: &NcAttribute) -> bool {
    !matches!(attribute.value, NcAttrValue::UserDefined { .. })
        || attribute.value.as_f64_vec().is_some()
}

/// The library leaves out text that is not UTF-8, such as `°C` from an older program.
fn texts_in_latin_1(dataset: &Dataset) -> impl Iterator<Item = NcAttribute> {
    dataset.attributes().into_iter().filter_map(|attribute| {
        let is_text =
            matches!(attribute.datatype, Datatype::String { size: StringSize::Fixed(_), .. });
        (is_text && str::from_utf8(&attribute.raw_data).is_err()).then(|| {
            let text = encoding_rs::WINDOWS_1252.decode_without_bom_handling(&attribute.raw_data).0;
            NcAttribute {
                name: attribute.name,
                value: NcAttrValue::Chars(text.trim_end_matches('\0').into()),
            }
        })
    })
}
