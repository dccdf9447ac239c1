//! The grid of a variable, for regridding. Of three dimensions, the last two count.

use super::binding::Function::{self, *};
use super::instance::{About, Instance, c_name};
use crate::error::{Error, Quoted, Result};
use crate::regrid::{Cells, Mesh, Piece, Place, Polygons, crossings};

impl Instance {
    /// `count` is the number of values that are regridded.
    pub fn piece(&self, name: &str, count: usize) -> Result<Piece> {
        let name = c_name(name);
        let grid = self.int(VarGrid, About::Name(&name))?;
        let location = self.text(VarLocation, About::Name(&name)).unwrap_or_default();
        let (kind, values) = (self.text(GridType, About::Grid(grid))?, |function: Function| {
            self.grid_values(function, grid)
        });
        let places = || -> Result<Vec<Place>> {
            Ok(values(GridX)?.into_iter().zip(values(GridY)?).map(Place::from).collect())
        };
        if location == "edge" {
            return Err(Error::invalid("its values are on edges, which cannot be regridded"));
        } else if !matches!(
            &*kind,
            "uniform_rectilinear" | "rectilinear" | "structured_quadrilateral"
        ) {
            let nodes = places().map_err(|error| {
                error.at(format_args!("its grid is of the type {}", Quoted(&kind)))
            })?;
            let faces = if kind == "unstructured" {
                self.size(FaceCount, About::Grid(grid)).unwrap_or(0)
            } else {
                0
            };
            if faces == 0 {
                return Ok(Piece::new(Mesh::Points(nodes.clone()), nodes.len()));
            }
            let polygons = faces_of(&values(NodesPerFace)?, &values(FaceNodes)?, nodes.len())?;
            let is_on_faces = location == "face" || (location.is_empty() && count == faces);
            let cells = Cells { nodes, polygons };
            return Ok(if is_on_faces {
                Piece::new(Mesh::Faces(cells, None), faces)
            } else {
                Piece::new(Mesh::Nodes(cells.clone()), cells.nodes.len())
            });
        }
        let last_two = |function| match values(function)?[..] {
            [.., y, x] => Ok([x, y]),
            _ => Err(Error::invalid("its grid has fewer than two dimensions")),
        };
        let rows @ [nx, ny] = last_two(GridShape)?.map(|length| length as usize);
        let is_on_faces = nx > 1 && ny > 1 && count == (nx - 1) * (ny - 1);
        if !is_on_faces && count != nx * ny {
            return Ok(Piece::new(Mesh::Points(Vec::new()), nx * ny));
        }
        let mesh = match &*kind {
            "uniform_rectilinear" => {
                let (origin, spacing) = (last_two(GridOrigin)?, last_two(GridSpacing)?);
                let [xs, ys] = [0, 1].map(|axis| {
                    (0..rows[axis])
                        .map(|index| origin[axis] + index as f64 * spacing[axis])
                        .collect()
                });
                Mesh::Axes(xs, ys)
            }
            "rectilinear" => Mesh::Axes(values(GridX)?, values(GridY)?),
            _ => Mesh::Points(
                places()?
                    .get(..count.max(nx * ny))
                    .ok_or_else(|| Error::invalid("its grid has fewer nodes than its shape"))?
                    .to_vec(),
            ),
        };
        let nodes = match mesh {
            Mesh::Axes(xs, ys) if is_on_faces => crossings(&xs, &ys),
            Mesh::Points(nodes) if is_on_faces => nodes,
            mesh => return Ok(Piece { rows: Some(rows), ..Piece::new(mesh, count) }),
        };
        let cells = Cells { nodes, polygons: Polygons::quadrilaterals(rows) };
        Ok(Piece { rows: Some([nx - 1, ny - 1]), ..Piece::new(Mesh::Faces(cells, None), count) })
    }
}

fn faces_of(lengths: &[f64], mut corners: &[f64], nodes: usize) -> Result<Polygons> {
    if let Some(stray) = corners.iter().find(|&&node| !(0.0..nodes as f64).contains(&node)) {
        return Err(Error::invalid(format!(
            "a face of its grid has the node {stray}, and there are {nodes}, counted from 0"
        )));
    }
    let face = |&length: &f64| {
        corners.split_off(..length as usize).unwrap_or_default().iter().map(|&node| node as u32)
    };
    Ok(lengths.iter().map(face).collect())
}
