//! Reading NetCDF files, and writing them whole or record by record.
//!
//! No libnetcdf is used: kernels bring their own, and two in one process clash.

mod attributes;
mod classic;
mod classic_values;
mod dataset;
mod hdf5;
mod mmap;
mod opening;
mod output;
mod packing;
mod records;
mod schema;

pub use attributes::{Attributes, HasAttributes, texts};
pub use dataset::{Dataset, MOST_VALUES, holds_numbers, is_netcdf, shape_of, value_count};
pub use output::{FileFormat, Output};
pub use packing::{FILL, Packing};
pub use records::{RawF64, RecordFile, open_empty};
pub use schema::{Schema, Variable};
