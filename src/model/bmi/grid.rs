//! A model's grid, of any of BMI's types.

use super::binding::{About, Binding, Function, Request};
use super::instance::Instance;
use super::piece;
use crate::error::{Error, Result};
use crate::memory;
use crate::model::caller::c_name;
use crate::model::traits::Grids;
use crate::regrid::Piece;
use crate::values::{NumberType, bytes_of};

impl<B: Binding + ?Sized> Instance<B> {
    /// The type and the number of the values that a grid function gives.
    fn grid_extent(&self, function: Function, grid: i32) -> Result<(NumberType, usize)> {
        let size = |function| self.size(function, About::Grid(grid));
        Ok(match function {
            Function::GridShape => (NumberType::Int, size(Function::GridRank)?),
            Function::GridSpacing | Function::GridOrigin => {
                (NumberType::Double, size(Function::GridRank)?)
            }
            Function::GridX | Function::GridY | Function::GridZ => {
                let count = match &*self.text(Function::GridType, About::Grid(grid))? {
                    "rectilinear" | "uniform_rectilinear" => {
                        let shape = self.grid_values(Function::GridShape, grid)?;
                        let axis = function as usize - Function::GridX as usize;
                        let length = shape.iter().rev().nth(axis);
                        *length.ok_or_else(|| Error::invalid("the grid has no such axis"))? as usize
                    }
                    "unstructured" => size(Function::NodeCount)?,
                    _ => size(Function::GridSize)?,
                };
                (NumberType::Double, count)
            }
            Function::EdgeNodes => (NumberType::Int, 2 * size(Function::EdgeCount)?),
            Function::NodesPerFace => (NumberType::Int, size(Function::FaceCount)?),
            Function::FaceEdges | Function::FaceNodes => (
                NumberType::Int,
                self.grid_values(Function::NodesPerFace, grid)?.iter().sum::<f64>() as usize,
            ),
            _ => (NumberType::Int, 1),
        })
    }

    /// What a grid function writes, for any but `get_grid_type`.
    pub fn grid_bytes(&self, function: Function, grid: i32) -> Result<(NumberType, Vec<u8>)> {
        let (number_type, count) = self.grid_extent(function, grid)?;
        // Fortran writes one item even for a rank of 0.
        let mut words: Vec<u64> = memory::zeros(count.saturating_add(1), "its grid")?;
        let request = Request::new(function, About::Grid(grid), words.as_mut_ptr());
        // SAFETY: there is room for as many values as the model has said.
        unsafe { self.ask(&Request { count, number_type, ..request }) }?;
        memory::ensure_room(size_of_val(&*words), "its grid")?;
        Ok((number_type, bytes_of(&mut words, count * number_type.bytes()).to_vec()))
    }

    pub fn grid_values(&self, function: Function, grid: i32) -> Result<Vec<f64>> {
        let (number_type, bytes) = self.grid_bytes(function, grid)?;
        Ok(number_type.reals(&bytes).collect())
    }
}

impl<B: Binding> Grids for Instance<B> {
    fn piece(&self, name: &str, count: usize, _part: Option<usize>) -> Result<Piece> {
        let name = c_name(name);
        let grid = self.int(Function::VarGrid, About::Name(&name))?;
        let location = self.text(Function::VarLocation, About::Name(&name)).unwrap_or_default();
        let kind = self.text(Function::GridType, About::Grid(grid))?;
        let values = |function| self.grid_values(function, grid);
        if location == "edge" {
            return Err(Error::invalid("its values are on edges, which cannot be regridded"));
        }
        match &*kind {
            "uniform_rectilinear" | "rectilinear" | "structured_quadrilateral" => {
                piece::structured(&kind, count, &values)
            }
            "unstructured" => {
                let faces = self.size(Function::FaceCount, About::Grid(grid)).unwrap_or(0);
                let is_on_faces = location == "face" || (location.is_empty() && count == faces);
                piece::unstructured(&kind, faces, is_on_faces, &values)
            }
            _ => piece::unstructured(&kind, 0, false, &values),
        }
    }

    fn answer_bmi(&self, name: &str, function: &str) -> Option<Result<Vec<u8>>> {
        let function = Function::ALL.into_iter().find(|known| known.name() == function)?;
        let (name, c_string) = (c_name(name), |text| Ok(c_name(text).into_bytes_with_nul()));
        if function == Function::VarLocation {
            return self.text(function, About::Name(&name)).ok().map(c_string);
        }
        let grid = self.int(Function::VarGrid, About::Name(&name)).ok()?;
        let kind = self.text(Function::GridType, About::Grid(grid)).ok()?;
        Some(match function {
            Function::GridType => c_string(kind),
            _ => self.grid_bytes(function, grid).map(|(_, bytes)| bytes),
        })
    }
}
