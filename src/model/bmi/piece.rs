//! The grid of a variable as the regridder takes it. Of three dimensions, the last two count.

use super::binding::Function::{self, *};
use crate::error::{Error, Quoted, Result};
use crate::regrid::{Cells, Mesh, Piece, Place, Polygons, axis_product};

/// Gives the answer of a grid function.
type Values<'a> = &'a dyn Fn(Function) -> Result<Vec<f64>>;

fn nodes(values: Values) -> Result<Vec<Place>> {
    Ok(values(GridX)?.into_iter().zip(values(GridY)?).map(Place::from).collect())
}

/// For any type that has no rows. Without faces, it is a set of points.
pub fn unstructured(kind: &str, faces: usize, is_on_faces: bool, values: Values) -> Result<Piece> {
    let of_type = |error: Error| error.at(format_args!("its grid is of the type {}", Quoted(kind)));
    let nodes = nodes(values).map_err(of_type)?;
    let node_count = nodes.len();
    if faces == 0 {
        return Ok(Piece::new(Mesh::Points(nodes), node_count));
    }
    let polygons = faces_of(&values(NodesPerFace)?, &values(FaceNodes)?, node_count)?;
    let cells = Cells { nodes, polygons };
    Ok(match is_on_faces {
        true => Piece::new(Mesh::Faces(cells, None), faces),
        false => Piece::new(Mesh::Nodes(cells), node_count),
    })
}

/// `count` is the number of values, which shows whether they are on the nodes or between them.
pub fn structured(kind: &str, count: usize, values: Values) -> Result<Piece> {
    let last_two = |function| match values(function)?[..] {
        [.., y, x] => Ok([x, y]),
        _ => Err(Error::invalid("its grid has fewer than two dimensions")),
    };
    let rows @ [nx, ny] = last_two(GridShape)?.map(|length| length as usize);
    let is_on_faces = nx > 1 && ny > 1 && count == (nx - 1) * (ny - 1);
    if !is_on_faces && count != nx * ny {
        return Ok(Piece::new(Mesh::Points(Vec::new()), nx * ny));
    }
    let mesh = match kind {
        "uniform_rectilinear" => {
            let ([x, y], [dx, dy]) = (last_two(GridOrigin)?, last_two(GridSpacing)?);
            let axis =
                |first: f64, step, count| (0..count).map(|i| first + i as f64 * step).collect();
            Mesh::Axes(axis(x, dx, nx), axis(y, dy, ny))
        }
        "rectilinear" => Mesh::Axes(values(GridX)?, values(GridY)?),
        _ => match nodes(values)?.get(..nx * ny) {
            Some(nodes) => Mesh::Points(nodes.to_vec()),
            None => return Err(Error::invalid("its grid has fewer nodes than its shape")),
        },
    };
    let nodes = match mesh {
        Mesh::Axes(xs, ys) if is_on_faces => axis_product(&xs, &ys),
        Mesh::Points(nodes) if is_on_faces => nodes,
        mesh => return Ok(Piece { rows: Some(rows), ..Piece::new(mesh, count) }),
    };
    let cells = Cells { nodes, polygons: Polygons::quadrilaterals(rows) };
    Ok(Piece { rows: Some([nx - 1, ny - 1]), ..Piece::new(Mesh::Faces(cells, None), count) })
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
