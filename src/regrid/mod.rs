//! Weights between grids, as ESMF makes them, and applying those. Knows nothing of the runner.

mod cache;
mod edges;
pub mod files;
mod geometry;
mod grid;
mod matrix;
mod methods;
mod outlines;
mod picture;
mod pieces;
mod rule;
mod tools;
mod tree;
mod workers;

pub use cache::Wish;
pub use edges::crossings;
pub use geometry::{Place, Surface};
pub use grid::{Cells, Grid, Polygons};
pub use matrix::Matrix;
pub use methods::{reconcile, weights};
pub use picture::Frame;
pub use pieces::{Assembly, Mesh, Piece};
pub use rule::Rule;
pub use tools::{GridFile, Remapping, WeightRequest};
pub use workers::Workers;

/// How weights are made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// In the element of source points around each destination point.
    #[default]
    Bilinear,
    /// By polynomials of degree 2 around that element's corners.
    Patch,
    /// By the areas that cells share.
    Conserve,
    /// Each destination takes its nearest source.
    NearestSource,
    /// Each source goes to its nearest destination.
    NearestDestination,
}

/// What fills the hole beyond the last row of a global source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pole {
    /// A point with the mean of that row.
    #[default]
    All,
    /// Nothing.
    None,
    /// Triangles between the points of that row.
    Teeth,
    /// A point with the mean of as many of the row as are nearest to the destination.
    Nearest(usize),
}

/// All that weights depend on, apart from the grids.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Of the weights.
    pub method: Method,
    /// For `Bilinear` and `Patch`.
    pub pole: Pole,
    /// Its rows do not go round the sphere, even if they seem to.
    pub is_source_regional: bool,
    /// A cell without an area is left out.
    pub ignores_degenerate: bool,
    /// Conserves with the areas in the grid files.
    pub uses_given_areas: bool,
    /// ESMF's `fracarea`.
    pub divides_by_fraction: bool,
}

/// By cell.
#[derive(Clone, Default)]
pub struct Shares {
    /// 0 unless the weights conserve.
    pub areas: Vec<f64>,
    /// The part that takes part.
    pub fractions: Vec<f64>,
}

pub struct Weights {
    pub matrix: Matrix,
    pub source: Shares,
    pub destination: Shares,
    pub rule: Rule,
}

impl Weights {
    pub fn interpolating(matrix: Matrix, sources: usize) -> Self {
        let fractions =
            (0..matrix.rows()).map(|row| f64::from(u8::from(matrix.is_mapped(row)))).collect();
        Self {
            source: Shares { areas: vec![0.0; sources], fractions: vec![0.0; sources] },
            destination: Shares { areas: vec![0.0; matrix.rows()], fractions },
            matrix,
            rule: Rule::Interpolating,
        }
    }

    pub fn partly_covered(&self) -> impl Iterator<Item = usize> {
        (0..self.matrix.rows()).filter(|&row| {
            self.matrix.is_mapped(row) && self.destination.fractions[row] < 1.0 - 1e-6
        })
    }

    /// What is wrong if some of `destination` gets no value. A degenerate cell was ignored on request.
    pub fn unmapped(&self, destination: &Grid, source_name: &str) -> Option<String> {
        let is_ignored =
            |row: usize| self.rule != Rule::Interpolating && self.destination.areas[row] == 0.0;
        let mut unmapped = (0..destination.len()).filter(|&row| {
            destination.takes_part(row) && !self.matrix.is_mapped(row) && !is_ignored(row)
        });
        let (first, more) = (unmapped.next()?, unmapped.count());
        let others = if more > 0 { format!(", and {more} more,") } else { String::new() };
        Some(format!(
            "in {}, {}{others} is not covered by {source_name}",
            destination.name,
            destination.label(first)
        ))
    }
}
