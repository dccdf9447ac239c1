//! A grid: its places, cells and mask, whether they come from a file or from a model.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::crs::Crs;
use super::geometry::{Place, Point, Surface};
use super::workers::Workers;
use crate::error::{Error, Result};

/// The limits on a grid's places, and on the corners of all its cells. Both are indexed by `u32`.
pub const MOST_PLACES: usize = 1 << 28;
pub const MOST_CORNERS: usize = 1 << 31;

/// The node numbers of each polygon, stored end to end.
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
    /// Separates the parts of a polygon that has several, in place of a node number.
    pub const BREAK: u32 = u32::MAX;

    /// `count` polygons of `corners` nodes each, which use the nodes in order and share none.
    pub fn uniform(count: usize, corners: usize) -> Self {
        let starts = (0..=count).map(|id| (id * corners) as u32).collect();
        Self { starts, corners: (0..(count * corners) as u32).collect() }
    }

    /// The quadrilaterals between `nx` by `ny` nodes, of which x runs fastest.
    pub fn quadrilaterals([nx, ny]: [usize; 2]) -> Self {
        let firsts = (1..ny).flat_map(|row| (1..nx).map(move |column| (row - 1) * nx + column - 1));
        let corners = |first| [first, first + 1, first + nx + 1, first + nx];
        firsts.map(|first: usize| corners(first).map(|node| node as u32)).collect()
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

    /// The node numbers of several polygons, end to end.
    pub fn corners_of(&self, ids: std::ops::Range<usize>) -> &[u32] {
        &self.corners[self.starts[ids.start] as usize..self.starts[ids.end] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.len()).map(|id| self.get(id))
    }

    /// The nodes of one polygon, without any [`Self::BREAK`].
    pub fn nodes_of(&self, id: usize) -> impl Iterator<Item = usize> + Clone {
        self.get(id).iter().filter(|&&node| node != Self::BREAK).map(|&node| node as usize)
    }

    /// The inverse table: for each of `count` nodes, as `rename` numbers them, its polygons.
    pub fn by_node(&self, count: usize, rename: impl Fn(usize) -> usize) -> Self {
        let mut pairs = Vec::new();
        for id in 0..self.len() {
            pairs.extend(self.nodes_of(id).map(|node| (rename(node) as u32, id as u32)));
        }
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

/// The cells of a grid, or the faces of a mesh: polygons, and the nodes that they refer to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cells {
    pub nodes: Vec<Place>,
    pub polygons: Polygons,
}

impl Cells {
    /// Whether every polygon lies within the list of corners, and every corner is a node.
    pub fn is_consistent(&self) -> bool {
        let Polygons { starts, corners } = &self.polygons;
        starts.is_sorted()
            && starts.last().is_some_and(|&end| end as usize <= corners.len())
            && corners
                .iter()
                .all(|&node| node == Polygons::BREAK || (node as usize) < self.nodes.len())
    }

    pub fn corners(&self, id: usize) -> impl Iterator<Item = Place> + Clone {
        self.polygons.nodes_of(id).map(|node| self.nodes[node])
    }

    /// The mean of each cell's corners, with a repeated corner counted once.
    pub fn centroids(&self, surface: Surface) -> Vec<Place> {
        let centroid = |id| {
            let mut corners: Vec<_> =
                self.corners(id).map(|corner| surface.to_point(corner)).collect();
            corners.dedup();
            if corners.len() > 1 && corners.first() == corners.last() {
                corners.pop();
            }
            surface.to_place(surface.centroid(corners.into_iter()))
        };
        (0..self.polygons.len()).map(centroid).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Grid {
    /// The grid's file or component, for messages.
    pub name: String,
    pub surface: Surface,
    /// The number of metres in one unit of a plane's coordinates.
    pub metres: f64,
    /// Its file or model states that unit. Otherwise the unit is that of its coordinate system.
    pub has_unit: bool,
    pub crs: Option<Crs>,
    /// Where the values are.
    pub places: Vec<Place>,
    /// `[nx, ny]` for a structured grid, which has `ny` rows of `nx` places.
    pub rows: Option<[usize; 2]>,
    pub cells: Option<Cells>,
    /// True if the cells were not given, and their edges were put halfway between the places.
    pub has_derived_cells: bool,
    /// If the places are the nodes of a mesh: its faces.
    pub faces: Option<Polygons>,
    /// True for each active place. Empty if none is masked.
    pub mask: Vec<bool>,
    /// The cell areas that the grid's file gives.
    pub areas: Option<Vec<f64>>,
    /// The names of a field's dimensions in the grid's file, slowest first.
    pub dimensions: Vec<String>,
    /// The names of its x and y in a CF file.
    pub coordinates: Option<[String; 2]>,
    /// How many places are masked only because the file gives no coordinates for them.
    pub unplaced: usize,
}

impl Grid {
    /// The most memory that building a grid takes, given its places and the corners of all cells.
    pub fn bytes_for(places: usize, corners: usize) -> usize {
        48 * places + 24 * corners
    }

    pub fn of_places(surface: Surface, places: Vec<Place>) -> Self {
        Self { surface, metres: 1.0, places, ..Self::default() }
    }

    /// Without `centres`, the values are at the mean of each cell's corners.
    pub fn of_cells(surface: Surface, cells: Cells, centres: Option<Vec<Place>>) -> Self {
        let places = centres.unwrap_or_else(|| cells.centroids(surface));
        Self { cells: Some(cells), ..Self::of_places(surface, places) }
    }

    pub fn of_nodes(surface: Surface, Cells { nodes, polygons }: Cells) -> Self {
        Self { faces: Some(polygons), ..Self::of_places(surface, nodes) }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline]
    pub fn is_active(&self, id: usize) -> bool {
        self.mask.get(id).is_none_or(|&is_active| is_active)
    }

    /// Masks the places for which this is false, and returns how many of those were active.
    pub fn keep_only(&mut self, is_kept: impl Fn(&Self, usize) -> bool) -> usize {
        let count = (0..self.len()).filter(|&id| self.is_active(id) && !is_kept(self, id)).count();
        if count > 0 {
            self.mask = (0..self.len()).map(|id| self.is_active(id) && is_kept(self, id)).collect();
        }
        count
    }

    /// The most corners that any cell has. None for a grid without cells.
    pub fn most_corners(&self) -> Option<usize> {
        Some(self.cells.as_ref()?.polygons.iter().map(<[u32]>::len).max().unwrap_or(0))
    }

    /// A cell's corners, padded to `width` by repeating the last. Without a cell, the place itself.
    #[inline]
    pub fn padded_corners(&self, id: usize, width: usize) -> impl Iterator<Item = Place> {
        let (nodes, corners) = match &self.cells {
            Some(cells) => (&cells.nodes[..], cells.polygons.get(id)),
            None => (&[][..], &[][..]),
        };
        let mut last = self.places[id];
        (0..width).map(move |corner| {
            last = *corners.get(corner).and_then(|&node| nodes.get(node as usize)).unwrap_or(&last);
            last
        })
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::invalid(message.to_string()).at(&self.name)
    }

    /// Names a place in a message. It counts from 1, as weight files do.
    pub fn label(&self, id: usize) -> String {
        let (kind, [x, y]) = (if self.faces.is_some() { "node" } else { "cell" }, self.places[id]);
        format!("{kind} {} of {} at ({x}, {y})", id + 1, self.len())
    }

    pub fn range_advice(&self) -> &'static str {
        match self.surface {
            Surface::Sphere => {
                "Latitudes run from -90 to 90. If these are metres, give the file units that say so"
            }
            Surface::Plane => "Give it finite coordinates, or mask it",
        }
    }

    /// The point of each place. One that is out of range is an error, or NaN if it is masked.
    pub fn points(&self, workers: &Workers) -> Result<Vec<Point>> {
        let is_valid = |id: usize| self.surface.is_in_range(self.places[id]);
        if let Some(id) = (0..self.len()).find(|&id| self.is_active(id) && !is_valid(id)) {
            let (place, advice) = (self.label(id), self.range_advice());
            return Err(self.error(format_args!("{place} is out of range. {advice}")));
        }
        let point = |id: usize| self.surface.to_point_or_nan(self.places[id]);
        Ok(workers.map("placing points", self.len(), point))
    }

    /// Reorders a structured grid so that y runs fastest, for a variable that is stored that way.
    pub fn transpose(&mut self) {
        let Some([nx, ny]) = self.rows else { return };
        let order: Vec<_> =
            (0..nx).flat_map(|column| (0..ny).map(move |row| row * nx + column)).collect();
        self.places = order.iter().map(|&id| self.places[id]).collect();
        self.mask = order.iter().map(|&id| self.is_active(id)).collect();
        if let Some(Cells { polygons, .. }) = &mut self.cells {
            *polygons = order.iter().map(|&id| polygons.get(id).to_vec()).collect();
        }
        // Only rows can be periodic, so a spherical grid with cells is now treated as unstructured.
        self.rows =
            Some([ny, nx]).filter(|_| self.surface == Surface::Plane || self.cells.is_none());
        self.dimensions.reverse();
    }

    /// Converts a plane's coordinates and areas to metres.
    pub fn convert_to_metres(&mut self) {
        let factor = std::mem::replace(&mut self.metres, 1.0);
        self.has_unit = true;
        let nodes = self.cells.iter_mut().flat_map(|cells| &mut cells.nodes);
        nodes.chain(&mut self.places).flatten().for_each(|coordinate| *coordinate *= factor);
        self.areas.iter_mut().flatten().for_each(|area| *area *= factor * factor);
    }
}
