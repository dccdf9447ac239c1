//! Reading the values of one variable of a NetCDF-4 file.

use std::ops::Range;
use std::sync::Arc;

use hdf5_reader::error::{Error, Result};
use hdf5_reader::{Dataset, Hdf5File, SliceInfo, SliceInfoElem};
use netcdf_reader::{NcType, NcVariable};

use super::fixed_index::FixedIndex;

pub struct Values {
    dataset: Dataset,
    /// Our own reader, if the library would misread the variable.
    fixed_index: Option<FixedIndex>,
}

impl Values {
    pub fn of(file: &Arc<Hdf5File>, dataset: Dataset) -> Result<Self> {
        Ok(Self { fixed_index: FixedIndex::of(file, &dataset)?, dataset })
    }

    /// A variable may be shorter than its unlimited dimension, and then ends in fill values.
    fn padded(&self, variable: &NcVariable) -> Result<Dataset> {
        self.dataset.clone().with_padded_shape(&variable.shape())
    }

    /// Reads one range of each dimension, in C order. No range is empty.
    pub fn read(&self, variable: &NcVariable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        if let Some(index) = &self.fixed_index {
            return index.read(ranges);
        }
        let selections = ranges.iter().map(|range| SliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        });
        let (dataset, slice) =
            (self.padded(variable)?, SliceInfo { selections: selections.collect() });
        macro_rules! as_type {
            ($type:ty) => {
                dataset.read_slice::<$type>(&slice)?.mapv(|value| value as f64)
            };
        }
        let array = match variable.dtype {
            NcType::Double => dataset.read_slice::<f64>(&slice)?,
            NcType::Float => as_type!(f32),
            NcType::Int64 => as_type!(i64),
            NcType::Int => as_type!(i32),
            NcType::Short => as_type!(i16),
            NcType::Byte => as_type!(i8),
            NcType::UInt64 => as_type!(u64),
            NcType::UInt => as_type!(u32),
            NcType::UShort => as_type!(u16),
            NcType::UByte => as_type!(u8),
            _ => return Err(Error::InvalidData(format!("{} has no numbers", variable.name))),
        };
        Ok(match array.is_standard_layout() {
            true => array.into_raw_vec_and_offset().0,
            false => array.iter().copied().collect(),
        })
    }

    pub fn read_strings(&self) -> Result<Vec<String>> {
        self.dataset.read_strings()
    }

    /// Reads all values as big-endian bytes. None if they can be read only as doubles.
    pub fn read_stored(&self, variable: &NcVariable) -> Result<Option<Vec<u8>>> {
        if self.fixed_index.is_some() {
            return Ok(None);
        }
        let mut bytes = self.padded(variable)?.read_native_bytes()?;
        if cfg!(target_endian = "little") {
            bytes.chunks_exact_mut(self.dataset.raw_element_size()?).for_each(<[u8]>::reverse);
        }
        Ok(Some(bytes))
    }
}
