//! Regridding weights as ESMF makes them, and applying them to fields.
//!
//! A *place* is where a grid has one value: the centre of a cell, or a node. A [`Place`] holds its
//! two coordinates, and a *point* is the same position in 3D Cartesian coordinates. A place is
//! *active* unless it is masked. A *piece* is the part of a grid that one rank of a model has.

mod accuracy;
mod box_tree;
mod cache;
mod crop;
mod crs;
mod derived_cells;
pub mod files;
mod geometry;
mod global_grid;
mod grid;
mod matrix;
mod methods;
mod notes;
mod options;
mod outlines;
mod piece;
mod systems;
mod thumbnail;
mod tree;
mod weights;
mod weights_command;
mod workers;

pub use cache::WeightQuery;
pub use crop::{Crop, LocatedPiece, Window};
pub use crs::Crs;
pub use derived_cells::axis_product;
pub use files::remap::Remapping;
pub use geometry::{Bounds, Place, Surface};
pub use global_grid::{GlobalGrid, Owner};
pub use grid::{Cells, Grid, Polygons};
pub use matrix::Matrix;
pub use methods::{compute_weights, prepare_grids};
pub use notes::Notes;
pub use options::{Extrapolation, Method, Options, Pole};
pub use piece::{Cell, Mesh, Piece};
pub use thumbnail::MapFrame;
pub use weights::{Coverage, MissingRule, WeightInputs, Weights};
pub use weights_command::{GridFile, WeightRequest};
pub use workers::Workers;
