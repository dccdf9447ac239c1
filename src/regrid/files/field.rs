//! A variable as a stack of fields on a grid, one for each time and layer.

use netcdf_reader::NcVariable;

use crate::error::Result;
use crate::netcdf::{Dataset, Packing, shape_of};

pub struct GridVariable<'a> {
    pub variable: &'a NcVariable,
    /// The indices of the grid's dimensions among the variable's, in the grid's order.
    pub axes: Vec<usize>,
    shape: Vec<usize>,
}

impl<'a> GridVariable<'a> {
    /// Finds the grid's dimensions by name. None unless the variable has them all.
    pub fn of(variable: &'a NcVariable, dimensions: &[String]) -> Option<Self> {
        let axis_of = |name: &String| variable.dimensions.iter().position(|it| it.name == *name);
        let axes: Vec<_> = dimensions.iter().map(axis_of).collect::<Option<_>>()?;
        (!axes.is_empty()).then(|| Self { variable, axes, shape: shape_of(variable) })
    }

    /// Takes the last one or two dimensions for the grid's, if they hold `count` values.
    pub fn last_of(variable: &'a NcVariable, count: usize) -> Option<Self> {
        let shape = shape_of(variable);
        let first = (shape.len().saturating_sub(2)..shape.len())
            .rfind(|&first| shape[first..].iter().product::<usize>() == count)?;
        Some(Self { variable, axes: (first..shape.len()).collect(), shape })
    }

    /// The indices of the dimensions that are not the grid's, such as time and layer.
    pub fn other_axes(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.shape.len()).filter(|axis| !self.axes.contains(axis))
    }

    pub fn field_count(&self) -> usize {
        self.other_axes().fold(1, |count, axis| count.saturating_mul(self.shape[axis]))
    }

    /// Reads the field with this number, in the grid's order. A missing value is NaN.
    pub fn read(&self, file: &Dataset, mut field: usize) -> Result<Vec<f64>> {
        let mut ranges: Vec<_> = self.shape.iter().map(|&length| 0..length).collect();
        for axis in self.other_axes().rev() {
            let index = field % self.shape[axis];
            (ranges[axis], field) = (index..index + 1, field / self.shape[axis]);
        }
        let mut values = file.read_part(self.variable, &ranges)?;
        Packing::of(self.variable).unpack(&mut values);
        Ok(match self.axes[..] {
            [y, x] if x < y => transposed(&values, self.shape[y]),
            _ => values,
        })
    }
}

/// Transposes a matrix that is stored as rows of this width.
pub fn transposed<T: Copy>(values: &[T], width: usize) -> Vec<T> {
    (0..width).flat_map(|column| values.iter().skip(column).step_by(width)).copied().collect()
}
