//! The part of a grid that one rank of a model has, as the model describes it.

use std::collections::HashMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::crs::Crs;
use super::geometry::{Place, Surface};
use super::grid::{Cells, Grid, MOST_PLACES};
use crate::error::{Error, Result};

/// What a model can tell of the geometry of its piece.
#[derive(Clone, Serialize, Deserialize)]
pub enum Mesh {
    /// The model cannot tell its grid, for this reason.
    Unknown(String),
    /// The grid is that of the variable with this name in this NetCDF file.
    File(PathBuf, String),
    Axes(Vec<f64>, Vec<f64>),
    Points(Vec<Place>),
    /// Values are on the faces of a mesh. The list holds their centres, if the model gives any.
    Faces(Cells, Option<Vec<Place>>),
    Nodes(Cells),
}

/// Where a value lies, in a model that leaves out or reorders the places of its mesh.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cell {
    pub layer: u32,
    /// The place in the mesh.
    pub in_layer: u32,
}

impl Cell {
    /// The positions of the first layers among values that come layer by layer, for a message.
    pub fn describe_layers(cells: &[Option<Self>]) -> String {
        const MOST_SHOWN: usize = 12;
        let (layer, mut end) = (|cell: &Option<Self>| cell.map(|it| it.layer + 1), 0);
        let runs = cells.chunk_by(|a, b| layer(a) == layer(b)).filter_map(|run| {
            end += run.len();
            Some(format!("layer {} is {}:{}", layer(&run[0])?, end - run.len(), end - 1))
        });
        let mut runs: Vec<_> = runs.take(MOST_SHOWN + 1).collect();
        runs.iter_mut().skip(MOST_SHOWN).for_each(|run| *run = "and so on".into());
        runs.join(", ")
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Piece {
    pub mesh: Mesh,
    /// The number of values in the piece.
    pub count: usize,
    /// The cell of each value, or none for one that is not in use. Empty if value `n` is at place `n` of the mesh.
    pub cells: Vec<Option<Cell>>,
    /// The number of layers that the values are spread over.
    pub layers: usize,
    /// The variable has further values, which are not on the grid.
    pub has_tail: bool,
    pub rows: Option<[usize; 2]>,
    pub surface: Option<Surface>,
    pub crs: Option<Crs>,
    /// The coordinates are metres, whatever the unit of their system.
    pub is_in_metres: bool,
    /// The index of each place in the global grid. Empty if the model does not tell.
    pub numbers: Vec<u32>,
    /// False for each ghost place, which another rank owns. Empty if the model does not tell.
    pub is_owned: Vec<bool>,
    /// True for each active place. Empty if none is masked.
    pub mask: Vec<bool>,
}

impl Piece {
    pub fn new(mesh: Mesh, count: usize) -> Self {
        Self {
            mesh,
            count,
            cells: Vec::new(),
            layers: 1,
            has_tail: false,
            rows: None,
            surface: None,
            crs: None,
            is_in_metres: false,
            numbers: Vec::new(),
            is_owned: Vec::new(),
            mask: Vec::new(),
        }
    }

    /// Whether its parts fit each other, as those of a piece from a damaged process may not.
    pub fn is_consistent(&self) -> bool {
        let places = match &self.mesh {
            Mesh::Unknown(_) | Mesh::File(..) => Some(self.count),
            Mesh::Axes(xs, ys) => xs.len().checked_mul(ys.len()),
            Mesh::Points(places) => Some(places.len()),
            Mesh::Nodes(cells) => cells.is_consistent().then_some(cells.nodes.len()),
            Mesh::Faces(cells, centres) => {
                let count = cells.is_consistent().then(|| cells.polygons.len());
                count.filter(|&count| centres.as_ref().is_none_or(|centres| centres.len() == count))
            }
        };
        let Some(places) = places.filter(|&places| places.max(self.count) <= MOST_PLACES) else {
            return false;
        };
        let is_inside = |cell: &Cell| {
            (cell.in_layer as usize) < places
                && (self.layers == 1 || (cell.layer as usize) < self.layers)
        };
        [self.cells.len(), self.numbers.len(), self.is_owned.len(), self.mask.len()]
            .iter()
            .all(|&it| it == 0 || it == self.count)
            && places == self.place_count()
            && (1..=MOST_PLACES / places.max(1)).contains(&self.layers)
            && self.rows.is_none_or(|[nx, ny]| nx.checked_mul(ny) == Some(places))
            && self.cells.iter().flatten().all(is_inside)
            && self.numbers.iter().all(|&number| (number as usize) < MOST_PLACES)
    }

    pub fn is_active(&self, value: usize) -> bool {
        self.mask.get(value).is_none_or(|&is_active| is_active) && self.place_of(value).is_some()
    }

    /// The place in the mesh of a value.
    pub fn place_of(&self, value: usize) -> Option<usize> {
        self.cells.get(value).map_or(Some(value), |cell| cell.map(|cell| cell.in_layer as usize))
    }

    /// The number of places in the mesh.
    pub fn place_count(&self) -> usize {
        match &self.mesh {
            Mesh::Faces(faces, _) if !self.cells.is_empty() => faces.polygons.len(),
            _ => self.count,
        }
    }

    /// The first two values that lie at one place of the mesh and, if it `counts_layers`, in one layer.
    pub fn shared_cell(&self, counts_layers: bool) -> Option<[usize; 2]> {
        let mut seen = HashMap::new();
        self.cells.iter().enumerate().filter(|&(value, _)| self.is_active(value)).find_map(
            |(value, &cell)| {
                let cell = cell
                    .map(|cell| Cell { layer: if counts_layers { cell.layer } else { 0 }, ..cell });
                seen.insert(cell, value).map(|first| [first, value])
            },
        )
    }

    /// Keeps only these values, of a piece that has [`cells`](Self::cells).
    pub fn select(&mut self, values: impl Iterator<Item = usize>) {
        let kept = values.map(|value| (self.cells[value], self.is_active(value)));
        (self.cells, self.mask) = kept.collect();
        self.count = self.cells.len();
    }

    pub fn could_be_in_degrees(&self) -> bool {
        let fits = |place: Place| place[0].abs() <= 720.0 && Surface::Sphere.is_in_range(place);
        match &self.mesh {
            Mesh::Axes(xs, ys) => {
                xs.iter().all(|&x| fits([x, 0.0])) && ys.iter().all(|&y| fits([0.0, y]))
            }
            Mesh::Points(places)
            | Mesh::Faces(Cells { nodes: places, .. }, _)
            | Mesh::Nodes(Cells { nodes: places, .. }) => places.iter().all(|&place| fits(place)),
            Mesh::Unknown(_) | Mesh::File(..) => true,
        }
    }

    pub(super) fn grid(&self, surface: Surface) -> Result<Grid> {
        let in_rows = |grid| Ok(Grid { rows: self.rows, ..grid });
        match self.mesh.clone() {
            Mesh::Axes(xs, ys) => Ok(Grid::of_axes(surface, &xs, &ys)),
            Mesh::Points(places) => in_rows(Grid::of_places(surface, places)),
            Mesh::Faces(cells, centres) => in_rows(Grid::of_cells(surface, cells, centres)),
            Mesh::Nodes(cells) => in_rows(Grid::of_nodes(surface, cells)),
            // A reason that names an element has a remedy of its own.
            Mesh::Unknown(why) if why.contains(" with <") => Err(Error::invalid(why)),
            Mesh::Unknown(why) => Err(Error::invalid(why + ". Name a grid file in <regrid>")),
            Mesh::File(..) => Err(Error::invalid("its grid is in a file")),
        }
    }
}
