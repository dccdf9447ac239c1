//! Reading NetCDF files, and writing them whole or record by record. Knows nothing of the runner.
//!
//! No libnetcdf is used: kernels bring their own, and two in one process clash.

mod classic;
mod dataset;
mod hdf5;
mod mapping;
mod output;
mod packing;
mod records;

pub use dataset::{Attributed, Dataset, MOST_VALUES, holds_numbers, is_netcdf, shape_of};
use netcdf_reader::{NcAttrValue, NcType};
pub use output::{FileFormat, Output};
pub use packing::Packing;
pub use records::{FILL, RecordFile, Word};

pub type Attributes = Vec<(String, NcAttrValue)>;

/// Without those that are empty.
pub fn texts<T: Into<String>>(pairs: impl IntoIterator<Item = (&'static str, T)>) -> Attributes {
    let pairs = pairs
        .into_iter()
        .map(|(name, text)| (name, text.into()))
        .filter(|(_, text)| !text.is_empty());
    pairs.map(|(name, text)| (name.to_owned(), NcAttrValue::Chars(text))).collect()
}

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
    pub kind: NcType,
    /// The bytes of a fixed text variable, if they are known from the start. Their count is a multiple of 4.
    pub text: Option<Vec<u8>>,
}

impl Schema {
    pub fn new(attributes: Attributes) -> Self {
        Self { dimensions: Vec::new(), attributes, variables: Vec::new() }
    }

    /// Adds it, unless there is one of this name.
    pub fn dimension(&mut self, name: &str, length: Option<usize>) -> usize {
        self.dimensions.iter().position(|dimension| dimension.name == name).unwrap_or_else(|| {
            self.dimensions.push(Dimension { name: name.to_owned(), length });
            self.dimensions.len() - 1
        })
    }

    /// Under this name, or a like one if that is taken.
    pub fn new_dimension(&mut self, name: &str, length: usize) -> usize {
        self.dimension(&self.free_name(name), Some(length))
    }

    pub fn free_name(&self, name: &str) -> String {
        let taken = self
            .dimensions
            .iter()
            .map(|it| &it.name)
            .chain(self.variables.iter().map(|it| &it.name));
        let mut names =
            (1..).map(|count| if count == 1 { name.to_owned() } else { format!("{name}_{count}") });
        names.find(|name| !taken.clone().any(|other| other == name)).unwrap_or_default()
    }

    pub fn add(
        &mut self,
        name: &str,
        kind: NcType,
        dimensions: &[usize],
        attributes: Attributes,
    ) -> usize {
        self.variables.push(Variable {
            name: name.to_owned(),
            dimensions: dimensions.to_vec(),
            attributes,
            kind,
            text: None,
        });
        self.variables.len() - 1
    }

    fn has_records(&self, variable: &Variable) -> bool {
        variable.dimensions.first().is_some_and(|&id| self.dimensions[id].length.is_none())
    }

    /// The values that a variable has in a record, or else in all.
    fn width(&self, variable: &Variable) -> usize {
        variable.dimensions.iter().filter_map(|&id| self.dimensions[id].length).product()
    }

    /// Those of each record variable, in order.
    fn widths(&self) -> Vec<usize> {
        let in_records = self.variables.iter().filter(|variable| self.has_records(variable));
        in_records.map(|variable| self.width(variable)).collect()
    }
}
