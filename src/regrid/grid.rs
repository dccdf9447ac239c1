//! Where a field's values are, whichever file or model told it.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::geometry::{Place, Point, Surface};
use super::workers::Workers;
use crate::error::{Error, Result};

/// Places in a grid, and corners of all its cells together. Both are counted in 32 bits.
pub const MOST_PLACES: usize = 1 << 28;
pub const MOST_CORNERS: usize = 1 << 31;

/// Lists of nodes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Polygons {
    starts: Vec<u32>,
    corners: Vec<u32>,
}

impl Default for Polygons {
    fn default() -> Self {
        Self { starts: vec![0], corners: Vec::new() }
    }
}

impl Polygons {
    /// Stands between the parts of a cell that has several.
    pub const BREAK: u32 = u32::MAX;

    /// Each has the next `corners` nodes.
    pub fn uniform(count: usize, corners: usize) -> Self {
        Self {
            starts: (0..=count).map(|id| (id * corners) as u32).collect(),
            corners: (0..(count * corners) as u32).collect(),
        }
    }

    /// Between `nx` by `ny` nodes, of which x runs fastest.
    pub fn quadrilaterals([nx, ny]: [usize; 2]) -> Self {
        let firsts = (1..ny).flat_map(|row| (1..nx).map(move |column| (row - 1) * nx + column - 1));
        firsts
            .map(|first| [first, first + 1, first + nx + 1, first + nx].map(|node| node as u32))
            .collect()
    }

    pub fn push(&mut self, corners: impl IntoIterator<Item = u32>) {
        self.corners.extend(corners);
        self.starts.push(self.corners.len() as u32);
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn get(&self, id: usize) -> &[u32] {
        &self.corners[self.starts[id] as usize..self.starts[id + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.len()).map(|id| self.get(id))
    }

    /// The most corners that any has.
    pub fn widest(&self) -> usize {
        self.iter().map(<[u32]>::len).max().unwrap_or(0)
    }

    /// Without the breaks.
    pub fn nodes_of(&self, id: usize) -> impl Iterator<Item = usize> + Clone {
        self.get(id).iter().filter(|&&node| node != Self::BREAK).map(|&node| node as usize)
    }

    /// For each of `count` nodes, the polygons that have it, once `rename` has given it its number.
    pub fn by_node(&self, count: usize, rename: impl Fn(usize) -> usize) -> Self {
        let pairs =
            (0..self.len()).flat_map(|id| self.nodes_of(id).map(move |node| (node, id as u32)));
        let mut pairs: Vec<_> = pairs.map(|(node, id)| (rename(node) as u32, id)).collect();
        pairs.sort_unstable();
        pairs.dedup();
        let mut starts = vec![0; count + 1];
        pairs.iter().for_each(|&(node, _)| starts[node as usize + 1] += 1);
        (0..count).for_each(|node| starts[node + 1] += starts[node]);
        Self { starts, corners: pairs.into_iter().map(|(_, id)| id).collect() }
    }
}

impl<C: IntoIterator<Item = u32>> FromIterator<C> for Polygons {
    fn from_iter<I: IntoIterator<Item = C>>(all: I) -> Self {
        let mut polygons = Self::default();
        all.into_iter().for_each(|corners| polygons.push(corners));
        polygons
    }
}

/// One around each place.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cells {
    pub nodes: Vec<Place>,
    pub polygons: Polygons,
}

impl Cells {
    pub fn corners(&self, id: usize) -> impl Iterator<Item = Place> + Clone {
        self.polygons.nodes_of(id).map(|node| self.nodes[node])
    }

    pub fn middles(&self, surface: Surface) -> Vec<Place> {
        let middle = |id| {
            let mut corners: Vec<_> = self.corners(id).map(|corner| surface.lift(corner)).collect();
            corners.dedup();
            corners.truncate(
                corners.len() - usize::from(corners.len() > 1 && corners.first() == corners.last()),
            );
            surface.lower(surface.middle(corners.into_iter()))
        };
        (0..self.polygons.len()).map(middle).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Grid {
    /// Its file or its component, for a message.
    pub name: String,
    pub surface: Surface,
    /// In one unit of a plane's coordinates.
    pub metres: f64,
    /// Where the values are.
    pub places: Vec<Place>,
    /// For places in rows: how many a row has, and how many rows there are.
    pub rows: Option<[usize; 2]>,
    pub cells: Option<Cells>,
    /// The file has no bounds, so they were put halfway between the places.
    pub has_derived_cells: bool,
    /// If the places are the nodes of a mesh: its faces.
    pub faces: Option<Polygons>,
    /// True where a place takes part. Empty if all do.
    pub mask: Vec<bool>,
    /// Those that its file gives.
    pub areas: Option<Vec<f64>>,
    /// In a file: the dimensions of a field, slowest first.
    pub dimensions: Vec<String>,
}

impl Grid {
    /// The most memory that it takes to build one with so many places, and corners in all.
    pub fn bytes_for(places: usize, corners: usize) -> usize {
        48 * places + 24 * corners
    }

    pub fn of_places(surface: Surface, places: Vec<Place>) -> Self {
        Self {
            name: String::new(),
            surface,
            metres: 1.0,
            places,
            rows: None,
            cells: None,
            has_derived_cells: false,
            faces: None,
            mask: Vec::new(),
            areas: None,
            dimensions: Vec::new(),
        }
    }

    /// Without `centres`, the values are at the mean of each cell's corners.
    pub fn of_cells(surface: Surface, cells: Cells, centres: Option<Vec<Place>>) -> Self {
        let places = centres.unwrap_or_else(|| cells.middles(surface));
        Self { cells: Some(cells), ..Self::of_places(surface, places) }
    }

    pub fn of_nodes(surface: Surface, Cells { nodes, polygons }: Cells) -> Self {
        Self { faces: Some(polygons), ..Self::of_places(surface, nodes) }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline]
    pub fn takes_part(&self, id: usize) -> bool {
        self.mask.get(id).is_none_or(|&takes_part| takes_part)
    }

    /// As files have them: the last is repeated. A place without a cell is its own corner.
    #[inline]
    pub fn padded_corners(&self, id: usize, width: usize) -> impl Iterator<Item = Place> {
        let (nodes, corners) = self
            .cells
            .as_ref()
            .map_or((&[][..], &[][..]), |cells| (&cells.nodes[..], cells.polygons.get(id)));
        let mut last = self.places[id];
        (0..width).map(move |corner| {
            last = corners
                .get(corner)
                .and_then(|&node| nodes.get(node as usize))
                .copied()
                .unwrap_or(last);
            last
        })
    }

    pub fn fault(&self, message: impl Display) -> Error {
        Error::invalid(message.to_string()).at(&self.name)
    }

    /// For a message. It counts from 1, as weight files do.
    pub fn label(&self, id: usize) -> String {
        let (kind, [x, y]) = (if self.faces.is_some() { "node" } else { "cell" }, self.places[id]);
        format!("{kind} {} of {} at ({x}, {y})", id + 1, self.len())
    }

    pub fn range_advice(&self) -> &'static str {
        match self.surface {
            Surface::Sphere => {
                "Latitudes run from -90 to 90. If these are metres, the grid cannot be mixed with one in degrees"
            }
            Surface::Plane => "Give it finite coordinates, or mask it",
        }
    }

    /// A masked place may be anywhere, and is then nowhere.
    pub fn points(&self, workers: &Workers) -> Result<Vec<Point>> {
        let is_sound = |id: usize| self.surface.holds(self.places[id]);
        if let Some(id) = (0..self.len()).find(|&id| self.takes_part(id) && !is_sound(id)) {
            return Err(self.fault(format_args!(
                "{} is out of range. {}",
                self.label(id),
                self.range_advice()
            )));
        }
        let point =
            |id| if is_sound(id) { self.surface.lift(self.places[id]) } else { [f64::NAN; 3] };
        Ok(workers.map("placing points", self.len(), point))
    }

    /// Lets its columns run fastest, for a variable that has them so.
    pub fn transpose(&mut self) {
        let Some([nx, ny]) = self.rows else { return };
        let order: Vec<_> =
            (0..nx).flat_map(|column| (0..ny).map(move |row| row * nx + column)).collect();
        self.places = order.iter().map(|&id| self.places[id]).collect();
        self.mask = order.iter().map(|&id| self.takes_part(id)).collect();
        if let Some(Cells { polygons, .. }) = &mut self.cells {
            *polygons = order.iter().map(|&id| polygons.get(id).to_vec()).collect();
        }
        // Rows that go round the sphere would now be columns. Its cells still tell its neighbours.
        self.rows =
            Some([ny, nx]).filter(|_| self.surface == Surface::Plane || self.cells.is_none());
        self.dimensions.reverse();
    }

    /// Makes the unit of a plane a metre.
    pub fn in_metres(&mut self) {
        let factor = std::mem::replace(&mut self.metres, 1.0);
        let nodes = self.cells.iter_mut().flat_map(|cells| &mut cells.nodes);
        nodes.chain(&mut self.places).flatten().for_each(|coordinate| *coordinate *= factor);
        self.areas.iter_mut().flatten().for_each(|area| *area *= factor * factor);
    }
}
