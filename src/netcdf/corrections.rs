//! What the NetCDF library gets wrong about a NetCDF-4 file, found by looking at it as HDF5.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::datatype::StringSize;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{Dataset, Datatype, Hdf5File};
use netcdf_reader::{FileStorage, NcAttrValue, NcAttribute, NcVariable};

/// Gives the variables of a group the text attributes that the library has dropped. Returns the names of
/// the variables whose values it would misread.
pub fn apply(
    storage: Arc<FileStorage>,
    group: &str,
    variables: &mut [NcVariable],
) -> netcdf_reader::Result<HashSet<String>> {
    let file = Hdf5File::from_storage(storage)?;
    let group = if group.is_empty() { file.root_group() } else { file.group(group) }?;
    let one_by_one = |_| variables.iter().filter_map(|it| group.dataset(&it.name).ok()).collect();
    let datasets: Vec<_> = group.datasets().unwrap_or_else(one_by_one);
    let by_name: HashMap<_, _> = datasets.iter().map(|it| (it.name(), it)).collect();
    let mut misread = HashSet::new();
    for variable in variables {
        let Some(dataset) = by_name.get(&*variable.name) else { continue };
        variable.attributes.extend(texts_in_latin_1(dataset));
        if is_misread(&file, dataset)? {
            misread.insert(variable.name.clone());
        }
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

/// Two indexes of HDF5 1.10 number the chunks by the variable's largest possible shape, and the library
/// numbers them by its present shape.
fn is_misread(file: &Hdf5File, dataset: &Dataset) -> netcdf_reader::Result<bool> {
    let Some((largest, chunk)) = dataset.max_dims().zip(dataset.chunks()) else { return Ok(false) };
    let counts_differ = |((now, most), length): ((&u64, &u64), u32)| {
        now.div_ceil(length.max(1).into()) != most.div_ceil(length.max(1).into())
    };
    if !dataset.shape().iter().zip(largest).zip(chunk).skip(1).any(counts_differ) {
        return Ok(false);
    }
    Ok(file.get_or_parse_header(dataset.address())?.messages.iter().any(|message| {
        let HdfMessage::DataLayout(message) = message else { return false };
        let DataLayout::Chunked { chunk_indexing, .. } = &message.layout else { return false };
        matches!(chunk_indexing, Some(ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit))
    }))
}
