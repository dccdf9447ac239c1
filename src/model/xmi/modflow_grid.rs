//! The grid of a MODFLOW model, from the variables of its DIS or DISV package. Its grid functions give
//! neither origin nor rotation.

use super::exports::Exports;
use crate::error::{Error, Result};
use crate::memory;
use crate::regrid::{Cell, Cells, Grid, Mesh, Piece, Place, Polygons, Surface, axis_product};

/// The cells that a model solves for. IDOMAIN leaves the others out of its arrays.
pub struct Nodes {
    /// Layers, rows and columns for DIS, and layers and cells for DISV.
    shape: Vec<usize>,
    /// For each node, its position among all cells. None if every cell is a node.
    positions: Option<Vec<f64>>,
}

impl Nodes {
    pub fn read(exports: &Exports, model: &str) -> Result<Self> {
        let values = |name| exports.doubles(&format!("{model}/DIS/{name}"));
        let shape: Vec<_> = values("MSHAPE")?.into_iter().map(|length| length as usize).collect();
        if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
            return Err(Error::invalid("its grid is neither DIS nor DISV"));
        }
        let count = values("NODES")?.first().map_or(0, |&count| count as usize);
        // NODEUSER holds junk unless cells have been left out.
        let is_reduced = count < shape.iter().product();
        Ok(Self { positions: is_reduced.then(|| values("NODEUSER")).transpose()?, shape })
    }

    pub fn per_layer(&self) -> usize {
        self.shape[1..].iter().product()
    }

    pub fn len(&self) -> usize {
        self.positions.as_ref().map_or(self.shape.iter().product(), Vec::len)
    }

    fn cell_at(&self, position: usize) -> Cell {
        let (layer, in_layer) = (position / self.per_layer(), position % self.per_layer());
        Cell { layer: layer as u32, in_layer: in_layer as u32 }
    }

    fn cell_of(&self, node: usize) -> Option<Cell> {
        let position = match &self.positions {
            Some(positions) => (*positions.get(node)? as usize).checked_sub(1)?,
            None => node,
        };
        Some(self.cell_at(position)).filter(|cell| (cell.layer as usize) < self.shape[0])
    }

    pub fn all(&self) -> impl Iterator<Item = Cell> {
        (0..self.len()).map(|node| self.cell_of(node).unwrap_or_default())
    }

    /// The cell of each value of a variable that is no stress. None if it is not on the grid.
    pub fn cells_of(&self, count: usize) -> Option<Vec<Option<Cell>>> {
        if count == self.len() {
            return Some((0..count).map(|node| self.cell_of(node)).collect());
        }
        let is_whole = count == self.per_layer() || count == self.shape[0] * self.per_layer();
        is_whole.then(|| (0..count).map(|position| Some(self.cell_at(position))).collect())
    }

    /// The cell of each entry of a stress package.
    pub fn cells_of_entries(
        &self,
        nodes: impl Iterator<Item = Option<usize>>,
    ) -> Vec<Option<Cell>> {
        nodes.map(|node| self.cell_of(node?)).collect()
    }

    /// One line for `inspect`.
    pub fn describe(&self) -> String {
        let (kind, size) = match self.shape[1..] {
            [rows, columns] => ("DIS", format!("{rows} rows from the north by {columns} columns")),
            _ => ("DISV", format!("{} cells", self.per_layer())),
        };
        let cells: Vec<_> = self.all().map(Some).collect();
        format!(
            "{kind}, {size}; {} are active, of which {}",
            self.len(),
            Cell::describe_layers(&cells)
        )
    }
}

/// A whole layer in metres, with the cell of each value. `is_stress` values have layers only if they must.
pub fn piece(
    exports: &Exports,
    model: &str,
    nodes: &Nodes,
    cells: Vec<Option<Cell>>,
    is_stress: bool,
) -> Result<Piece> {
    memory::ensure_room(Grid::bytes_for(nodes.per_layer(), 4 * nodes.per_layer()), "its grid")?;
    let values = |name: &str| exports.doubles(&format!("{model}/DIS/{name}"));
    let scalar = |name| values(name).map(|it| it.first().copied().unwrap_or_default());
    let (mut mesh, rows) = match nodes.shape[1..] {
        [rows, columns] => (structured(&values("DELR")?, &values("DELC")?), Some([columns, rows])),
        _ => (by_vertices(&values("VERTICES")?, &values("IAVERT")?, &values("JAVERT")?)?, None),
    };
    if mesh.polygons.len() != nodes.per_layer() {
        return Err(Error::invalid("the cells of its grid do not fit its shape"));
    }
    let mut centres = mesh.centroids(Surface::Plane);
    if rows.is_none() {
        for (cell, centre) in nodes.all().zip(values("XC")?.into_iter().zip(values("YC")?)) {
            centres[cell.in_layer as usize] = centre.into();
        }
    }
    let metres = match scalar("LENUNI").unwrap_or(0.0) {
        1.0 => 0.3048,
        3.0 => 0.01,
        _ => 1.0,
    };
    let (east, north) = (scalar("XORIGIN")?, scalar("YORIGIN")?);
    let (sine, cosine) = scalar("ANGROT")?.to_radians().sin_cos();
    for place @ &mut [x, y] in mesh.nodes.iter_mut().chain(&mut centres) {
        *place =
            [east + x * cosine - y * sine, north + x * sine + y * cosine].map(|it| it * metres);
    }
    let (count, mesh) = (cells.len(), Mesh::Faces(mesh, Some(centres)));
    let mut piece = Piece { rows, surface: Some(Surface::Plane), cells, ..Piece::new(mesh, count) };
    piece.is_in_metres = scalar("LENUNI").is_ok_and(|unit| unit != 0.0);
    let is_flat = if is_stress {
        piece.shared_cell(false).is_none()
    } else {
        count <= nodes.per_layer() && count != nodes.len()
    };
    piece.layers = if is_flat { 1 } else { nodes.shape[0] };
    Ok(piece)
}

/// The first row is the northern one, and the origin is the corner in the south-west.
fn structured(widths: &[f64], heights: &[f64]) -> Cells {
    fn edges<'a>(lengths: impl Iterator<Item = &'a f64>) -> Vec<f64> {
        let sums = lengths.scan(0.0, |sum, length| {
            *sum += length;
            Some(*sum)
        });
        [0.0].into_iter().chain(sums).collect()
    }
    let (xs, mut ys) = (edges(widths.iter()), edges(heights.iter().rev()));
    ys.reverse();
    Cells {
        nodes: axis_product(&xs, &ys),
        polygons: Polygons::quadrilaterals([xs.len(), ys.len()]),
    }
}

/// `starts` and `corners` count from 1, and each cell ends with its first corner again.
fn by_vertices(vertices: &[f64], starts: &[f64], corners: &[f64]) -> Result<Cells> {
    let nodes: Vec<Place> = vertices.as_chunks().0.to_vec();
    let polygon = |span: &[f64]| {
        let ring =
            corners.get((span[0] as usize).checked_sub(1)?..(span[1] as usize).checked_sub(1)?)?;
        let open = if ring.len() > 1 && ring.first() == ring.last() {
            &ring[..ring.len() - 1]
        } else {
            ring
        };
        let is_valid = open.iter().all(|corner| (1.0..=nodes.len() as f64).contains(corner));
        is_valid.then(|| open.iter().map(|&corner| corner as u32 - 1))
    };
    let polygons: Option<Polygons> = starts.windows(2).map(polygon).collect();
    let polygons =
        polygons.ok_or_else(|| Error::invalid("a cell of its grid has an unknown vertex"))?;
    Ok(Cells { nodes, polygons })
}
