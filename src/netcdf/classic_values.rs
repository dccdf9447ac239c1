//! Reading the variables of a classic file.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use netcdf_reader::{
    FileStorage, NcAttribute, NcFile, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable, Result,
};

use super::dataset::{Header, shape_of};
use super::opening::open_classic;

pub struct ClassicValues {
    file: NcFile,
    /// The name in the file of each variable that we know by another.
    stored_names: HashMap<String, String>,
}

/// Some writers count the NUL that ends a string in C as a part of a name.
fn trim(name: &mut String) {
    name.truncate(name.trim_end_matches('\0').len());
}

fn trim_all(attributes: &mut [NcAttribute]) {
    attributes.iter_mut().for_each(|attribute| trim(&mut attribute.name));
}

impl ClassicValues {
    pub fn open(storage: &Arc<FileStorage>) -> Result<(Header, Self)> {
        let file = open_classic(storage)?;
        let (mut attributes, mut variables) =
            (file.global_attributes()?.to_vec(), file.variables()?.to_vec());
        let mut stored_names = HashMap::new();
        trim_all(&mut attributes);
        for variable in &mut variables {
            if variable.name.ends_with('\0') {
                let stored = variable.name.clone();
                trim(&mut variable.name);
                stored_names.insert(variable.name.clone(), stored);
            }
            variable.dimensions.iter_mut().for_each(|dimension| trim(&mut dimension.name));
            trim_all(&mut variable.attributes);
        }
        let header =
            Header { attributes, main_count: variables.len(), variables, groups: Vec::new() };
        Ok((header, Self { file, stored_names }))
    }

    fn name_of<'a>(&'a self, variable: &'a NcVariable) -> &'a str {
        self.stored_names.get(&variable.name).unwrap_or(&variable.name)
    }

    /// Reads one range of each dimension, in C order.
    pub fn read(&self, variable: &NcVariable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let selections = ranges.iter().map(|range| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        });
        let slice = NcSliceInfo { selections: selections.collect() };
        let array = self.file.read_variable_slice_as_f64(self.name_of(variable), &slice)?;
        Ok(match array.is_standard_layout() {
            true => array.into_raw_vec_and_offset().0,
            false => array.iter().copied().collect(),
        })
    }

    /// Reads all values as big-endian bytes. None for a type whose values a double holds exactly.
    pub fn read_stored(&self, variable: &NcVariable) -> Result<Option<Vec<u8>>> {
        let (name, width) = (self.name_of(variable), shape_of(variable).pop().unwrap_or(1));
        let padded =
            |text: String| text.into_bytes().into_iter().chain(std::iter::repeat(0)).take(width);
        Ok(Some(match variable.dtype {
            NcType::Char => {
                self.file.read_variable_as_strings(name)?.into_iter().flat_map(padded).collect()
            }
            NcType::Int64 => self
                .file
                .read_variable::<i64>(name)?
                .iter()
                .flat_map(|it| it.to_be_bytes())
                .collect(),
            NcType::UInt64 => self
                .file
                .read_variable::<u64>(name)?
                .iter()
                .flat_map(|it| it.to_be_bytes())
                .collect(),
            _ => return Ok(None),
        }))
    }
}
