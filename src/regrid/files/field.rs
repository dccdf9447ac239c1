//! A variable as a stack of fields on a grid, one for each time and layer.

use netcdf_reader::NcVariable;

use crate::error::Result;
use crate::netcdf::{Dataset, Packing, shape_of};

pub struct Horizontal<'a> {
    pub variable: &'a NcVariable,
    /// The places of the grid's dimensions among the variable's, in the grid's order.
    pub axes: Vec<usize>,
    shape: Vec<usize>,
}

impl<'a> Horizontal<'a> {
    /// None unless the variable has all these dimensions.
    pub fn of(variable: &'a NcVariable, dimensions: &[String]) -> Option<Self> {
        let place = |name: &String| {
            variable.dimensions.iter().position(|dimension| dimension.name == *name)
        };
        let axes: Vec<_> = dimensions.iter().map(place).collect::<Option<_>>()?;
        (!axes.is_empty()).then(|| Self { variable, axes, shape: shape_of(variable) })
    }

    /// By its last one or two dimensions, if they have so many values.
    pub fn last_of(variable: &'a NcVariable, count: usize) -> Option<Self> {
        let shape = shape_of(variable);
        let first = (shape.len().saturating_sub(2)..shape.len())
            .rfind(|&first| shape[first..].iter().product::<usize>() == count)?;
        Some(Self { variable, axes: (first..shape.len()).collect(), shape })
    }

    /// The places of its other dimensions.
    pub fn others(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.shape.len()).filter(|axis| !self.axes.contains(axis))
    }

    pub fn fields(&self) -> usize {
        self.others().fold(1, |count, axis| count.saturating_mul(self.shape[axis]))
    }

    /// In the grid's order. A missing value is NaN.
    pub fn read(&self, file: &Dataset, mut field: usize) -> Result<Vec<f64>> {
        let mut ranges: Vec<_> = self.shape.iter().map(|&length| 0..length).collect();
        for axis in self.others().rev() {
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

/// `values` has rows of this width.
pub fn transposed<T: Copy>(values: &[T], width: usize) -> Vec<T> {
    (0..width).flat_map(|column| values.iter().skip(column).step_by(width)).copied().collect()
}
