//! What the NetCDF library gets wrong about a NetCDF-4 file, found by looking at it as HDF5.

use std::collections::HashMap;
use std::sync::Arc;

use hdf5_reader::messages::datatype::StringSize;
use hdf5_reader::{Dataset, Datatype, Hdf5File};
use netcdf_reader::{FileStorage, NcAttrValue, NcAttribute, NcVariable};

use super::fixed_index::FixedIndex;

/// Gives the variables of a group the text attributes that the library has dropped. Returns a reader for each
/// variable whose values it would misread.
pub fn apply(
    storage: Arc<FileStorage>,
    group: &str,
    variables: &mut [NcVariable],
) -> netcdf_reader::Result<HashMap<String, FixedIndex>> {
    let file = Arc::new(Hdf5File::from_storage(storage)?);
    let group = if group.is_empty() { file.root_group() } else { file.group(group) }?;
    let one_by_one = |_| variables.iter().filter_map(|it| group.dataset(&it.name).ok()).collect();
    let datasets: Vec<_> = group.datasets().unwrap_or_else(one_by_one);
    let by_name: HashMap<_, _> = datasets.iter().map(|it| (it.name(), it)).collect();
    let mut misread = HashMap::new();
    for variable in variables {
        let Some(dataset) = by_name.get(&*variable.name) else { continue };
        variable.attributes.extend(texts_in_latin_1(dataset));
        misread.extend(FixedIndex::of(&file, dataset)?.map(|index| (variable.name.clone(), index)));
    }
    Ok(misread)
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
