//! NetCDF-4, which is HDF5 with conventions for dimensions.

mod conversion;
mod definitions;
mod fixed_index;
mod groups;
mod patches;
mod values;

pub use conversion::ClassicFile;
pub use groups::open;
pub use values::Values;
