//! The dimensions, variables and attributes of a file that is to be written.

use std::collections::HashSet;

use netcdf_reader::NcType;

use super::attributes::Attributes;
use crate::error::Quoted;

#[derive(Clone)]
pub struct Schema {
    pub dimensions: Vec<Dimension>,
    pub attributes: Attributes,
    pub variables: Vec<Variable>,
}

#[derive(Clone)]
pub struct Dimension {
    pub name: String,
    /// None for the unlimited dimension, which counts the records.
    pub length: Option<usize>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    /// Indices into [`Schema::dimensions`].
    pub dimensions: Vec<usize>,
    pub attributes: Attributes,
    pub kind: NcType,
    /// The contents of a variable without records, if already known: a multiple of 4 big-endian bytes.
    pub contents: Option<Vec<u8>>,
}

impl Schema {
    pub fn new(attributes: Attributes) -> Self {
        Self { dimensions: Vec::new(), attributes, variables: Vec::new() }
    }

    /// Adds a dimension, and returns its index.
    pub fn add_dimension(&mut self, name: &str, length: Option<usize>) -> usize {
        self.dimensions.push(Dimension { name: name.to_owned(), length });
        self.dimensions.len() - 1
    }

    pub fn find_or_add_dimension(&mut self, name: &str, length: Option<usize>) -> usize {
        let found = self.dimensions.iter().position(|dimension| dimension.name == name);
        found.unwrap_or_else(|| self.add_dimension(name, length))
    }

    /// `name`, or else the first of `name_2`, `name_3`, ... that no dimension or variable has.
    pub fn unused_name(&self, name: &str) -> String {
        let is_taken = |name: &String| {
            self.dimensions.iter().any(|dimension| dimension.name == *name)
                || self.variables.iter().any(|variable| variable.name == *name)
        };
        let numbered = (2..).map(|count| format!("{name}_{count}"));
        let mut names = [name.to_owned()].into_iter().chain(numbered);
        names.find(|name| !is_taken(name)).unwrap_or_default()
    }

    /// Adds a variable, and returns its index.
    pub fn add(
        &mut self,
        name: &str,
        kind: NcType,
        dimensions: &[usize],
        attributes: Attributes,
    ) -> usize {
        let (name, dimensions) = (name.to_owned(), dimensions.to_vec());
        self.variables.push(Variable { name, dimensions, attributes, kind, contents: None });
        self.variables.len() - 1
    }

    /// Refuses what would make a file that does not open.
    pub(super) fn check(&self) -> Result<(), String> {
        let mut names = HashSet::new();
        if let Some(empty) = self.dimensions.iter().find(|it| it.length == Some(0)) {
            Err(format!("its dimension {} would be empty. Check the inputs", Quoted(&empty.name)))
        } else if let Some(second) = self.variables.iter().find(|it| !names.insert(&it.name)) {
            Err(format!(
                "two of its variables would be called {}. Rename one",
                Quoted(&second.name)
            ))
        } else {
            Ok(())
        }
    }

    pub(super) fn has_records(&self, variable: &Variable) -> bool {
        variable.dimensions.first().is_some_and(|&id| self.dimensions[id].length.is_none())
    }

    /// The number of values in one record of a record variable, or in the whole of any other.
    pub(super) fn width(&self, variable: &Variable) -> usize {
        variable.dimensions.iter().filter_map(|&id| self.dimensions[id].length).product()
    }

    /// The width of each record variable, in order.
    pub(super) fn widths(&self) -> Vec<usize> {
        let in_records = self.variables.iter().filter(|variable| self.has_records(variable));
        in_records.map(|variable| self.width(variable)).collect()
    }
}
