//! A model's grid, of any of BMI's types.

use super::binding::Function;
use super::instance::{About, Instance};
use crate::error::{Error, Result};
use crate::values::NumberType;

impl Instance {
    /// The type and the number of the values that a grid function gives.
    pub fn grid_extent(&self, function: Function, grid: i32) -> Result<(NumberType, usize)> {
        let size = |function| self.size(function, About::Grid(grid));
        Ok(match function {
            Function::GridShape => (NumberType::Int, size(Function::GridRank)?),
            Function::GridSpacing | Function::GridOrigin => {
                (NumberType::Double, size(Function::GridRank)?)
            }
            Function::GridX | Function::GridY | Function::GridZ => {
                match &*self.text(Function::GridType, About::Grid(grid))? {
                    "rectilinear" | "uniform_rectilinear" => {
                        let shape = self.grid_values(Function::GridShape, grid)?;
                        let length =
                            shape.iter().rev().nth(function as usize - Function::GridX as usize);
                        (
                            NumberType::Double,
                            *length.ok_or_else(|| Error::invalid("the grid has no such axis"))?
                                as usize,
                        )
                    }
                    "unstructured" => (NumberType::Double, size(Function::NodeCount)?),
                    _ => (NumberType::Double, size(Function::GridSize)?),
                }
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

    /// For the grid functions that give an array.
    pub fn grid_values(&self, function: Function, grid: i32) -> Result<Vec<f64>> {
        let (number_type, count) = self.grid_extent(function, grid)?;
        // Fortran writes one item even for a rank of 0.
        let mut words: Vec<u64> = crate::memory::zeros(count.saturating_add(1), "its grid")?;
        // SAFETY: there is room for as many values as the model has said.
        unsafe {
            self.call(function, About::Grid(grid), words.as_mut_ptr().cast(), count, number_type)
        }?;
        let bytes = crate::values::bytes_of(&mut words, count * number_type.bytes());
        Ok((0..count).map(|index| number_type.read(bytes, index).real()).collect())
    }

    /// One line about a grid. What it gets wrong goes to `breaches`.
    pub fn survey_grid(&self, grid: i32, breaches: &mut Vec<String>) -> Result<String> {
        use Function::*;
        let about = About::Grid(grid);
        let kind = self.text(GridType, about)?;
        if kind == "scalar" {
            return Ok(kind);
        }
        let (rank, size) = (self.size(GridRank, about)?, self.size(GridSize, about)?);
        let axes = &[GridX, GridY, GridZ][..rank.min(3)];
        let due = match &*kind {
            "uniform_rectilinear" => vec![GridShape, GridSpacing, GridOrigin],
            "rectilinear" | "structured_quadrilateral" => [&[GridShape], axes].concat(),
            "unstructured" => [axes, &[EdgeNodes, NodesPerFace, FaceNodes, FaceEdges]].concat(),
            "points" | "vector" => axes.to_vec(),
            _ => return Err(Error::invalid(format!("its type {kind:?} is none of BMI's"))),
        };
        let mut line = format!("{kind}, rank {rank}, {size} nodes");
        for function in due {
            let name = function.name().trim_start_matches("get_grid_").replace('_', " ");
            let values = match self.grid_values(function, grid) {
                Ok(values) => values,
                Err(_) if matches!(&*kind, "points" | "vector") => continue,
                Err(_) => {
                    breaches.push(format!("grid {grid} gives no {name}"));
                    continue;
                }
            };
            let (low, high) =
                values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| {
                    (low.min(v), high.max(v))
                });
            let bound = match function {
                EdgeNodes | FaceNodes => self.size(NodeCount, about)?,
                FaceEdges => self.size(EdgeCount, about)?,
                _ => 0,
            };
            match function {
                GridShape if values.iter().product::<f64>() != size as f64 => {
                    breaches.push(format!("grid {grid} has shape {values:?} and size {size}"))
                }
                GridShape | GridSpacing | GridOrigin => {
                    line += &format!(", {name} {values:?}").replace(".0,", ",").replace(".0]", "]")
                }
                GridX | GridY | GridZ if !values.is_empty() => {
                    line += &format!(", {name} {low} to {high}")
                }
                NodesPerFace => line += &format!(", {} faces", values.len()),
                _ if low < 0.0 || high >= bound as f64 => breaches.push(format!(
                    "the {name} of grid {grid} run from {low} to {high}, not within 0 to {}",
                    bound.saturating_sub(1)
                )),
                _ => {}
            }
        }
        Ok(line)
    }
}
