//! The choices of how weights are made, which follow those of `ESMF_RegridWeightGen`.

/// How weights are made. The command line has ESMF's names for these, without help texts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Method {
    /// Interpolates in the triangle or quadrilateral of source points around each destination.
    #[default]
    #[value(help = None)]
    Bilinear,
    /// Blends polynomials of degree 2, fitted around the corners of that element.
    #[value(help = None)]
    Patch,
    /// First-order conservative: weighs by the areas in which cells overlap.
    #[value(help = None)]
    Conserve,
    /// Each destination takes its nearest source.
    #[value(name = "neareststod", help = None)]
    NearestSource,
    /// Each source goes to its nearest destination.
    #[value(name = "nearestdtos", help = None)]
    NearestDestination,
}

/// How to interpolate between the last row of a global source grid and the pole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pole {
    /// Adds a point at the pole, with the mean of that row.
    #[default]
    All,
    /// Leaves that area unmapped.
    None,
    /// Fills it with triangles between the points of that row.
    Teeth,
    /// Adds a point at the pole, with the mean of this many of the row, nearest to the destination.
    Nearest(usize),
}

/// All that weights depend on, apart from the grids. Its `Debug` text is hashed into the
/// fingerprint of a weight file, so renaming a field or a variant outdates users' stored weights.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The regridding method.
    pub method: Method,
    /// The treatment of the poles, for `Bilinear` and `Patch`.
    pub pole: Pole,
    /// The source is not periodic in longitude, even if it seems to be.
    pub is_source_regional: bool,
    /// A cell without an area is left out, and is no error.
    pub ignores_degenerate: bool,
    /// Conserves with the areas in the grid files.
    pub uses_given_areas: bool,
    /// ESMF's `fracarea`: weights are divided by the covered fraction of their destination cell.
    pub divides_by_fraction: bool,
}
