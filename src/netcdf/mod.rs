//! Reading NetCDF files, and writing ones that grow by records of doubles. Knows nothing of the runner.
//!
//! No libnetcdf is used: kernels bring their own, and two in one process clash.

mod classic;
mod dataset;
mod hdf5;
mod mapping;
mod packing;
mod records;

pub use dataset::{Attributed, Dataset, MOST_VALUES, holds_numbers, is_netcdf, shape_of};
pub use packing::Packing;
pub use records::{FILL, RecordFile, Word};

/// Names and texts.
pub type Attributes = Vec<(&'static str, String)>;

#[derive(Clone)]
pub struct Schema {
    pub dimensions: Vec<Dimension>,
    pub attributes: Attributes,
    pub variables: Vec<Variable>,
}

#[derive(Clone)]
pub struct Dimension {
    pub name: String,
    /// None for the one that counts records.
    pub length: Option<usize>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    /// Positions in [`Schema::dimensions`].
    pub dimensions: Vec<usize>,
    pub attributes: Attributes,
    /// The bytes of a fixed text variable, whose count is a multiple of 4. Without, it has doubles
    /// in every record.
    pub text: Option<Vec<u8>>,
}

impl Schema {
    /// The doubles that a variable has in a record.
    fn width(&self, variable: &Variable) -> usize {
        variable.dimensions.iter().filter_map(|&id| self.dimensions[id].length).product()
    }

    /// Those of each record variable, in order.
    fn widths(&self) -> Vec<usize> {
        let in_records = self.variables.iter().filter(|variable| variable.text.is_none());
        in_records.map(|variable| self.width(variable)).collect()
    }
}
