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
    /// Second-order conservative: as `Conserve`, with a gradient in each source cell.
    #[value(name = "conserve2nd", help = None)]
    Conserve2nd,
    /// Each destination takes its nearest source.
    #[value(name = "neareststod", help = None)]
    NearestSource,
    /// Each source goes to its nearest destination.
    #[value(name = "nearestdtos", help = None)]
    NearestDestination,
}

impl Method {
    /// Whether it keeps the integral, and so needs cells.
    pub fn conserves(self) -> bool {
        matches!(self, Self::Conserve | Self::Conserve2nd)
    }

    /// Whether it works in the elements between the source's places.
    pub fn interpolates(self) -> bool {
        matches!(self, Self::Bilinear | Self::Patch)
    }
}

/// What a destination gets if the method leaves it unmapped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extrapolation {
    /// The nearest source.
    NearestSource,
    /// The mean of the nearest sources, weighted by a power of one over their distance.
    InverseDistance {
        /// How many sources.
        count: usize,
        /// That power.
        exponent: f64,
    },
    /// The mean of its neighbours that have a value, ring after ring.
    Creep {
        /// How many rings.
        levels: usize,
        /// What is left after them gets the value of the nearest destination that has one.
        fills_rest: bool,
    },
}

impl Extrapolation {
    /// With ESMF's defaults.
    pub const INVERSE_DISTANCE: Self = Self::InverseDistance { count: 8, exponent: 2.0 };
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
    /// Adds a point at the pole, with the mean of this many of the row, around the destination.
    Nearest(usize),
}

impl std::str::FromStr for Pole {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = text
            .parse::<std::num::NonZeroUsize>()
            .or(Err("give all, none, teeth or a number above 0"));
        match text {
            "all" => Ok(Self::All),
            "none" => Ok(Self::None),
            "teeth" => Ok(Self::Teeth),
            _ => Ok(Self::Nearest(count?.get())),
        }
    }
}

/// All that weights depend on, apart from the grids.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The regridding method.
    pub method: Method,
    /// The treatment of the poles, for `Bilinear` and `Patch`. By default it is `All`, with a warning if they are far away.
    pub pole: Option<Pole>,
    /// The source is not periodic in longitude, even if it seems to be.
    pub is_source_regional: bool,
    /// A cell without an area is left out, and is no error.
    pub ignores_degenerate: bool,
    /// Conserves with the areas in the grid files.
    pub uses_given_areas: bool,
    /// ESMF's `fracarea`: weights are divided by the covered fraction of their destination cell.
    pub divides_by_fraction: bool,
    /// For a method that does not conserve.
    pub extrapolation: Option<Extrapolation>,
    /// The destination is not periodic, which matters only for creeping.
    pub is_destination_regional: bool,
    /// Positions within an element are measured in angles, and not along straight lines.
    pub follows_great_circles: bool,
    /// The source is a part of a larger grid, so a row that is far from its pole need not be the last.
    pub is_source_cropped: bool,
}

impl Options {
    pub(super) fn creeps(&self) -> bool {
        matches!(self.extrapolation, Some(Extrapolation::Creep { .. }))
    }

    /// What the fingerprint of a weight file takes from the options. Changing this text outdates users' stored weights.
    pub(super) fn fingerprint_text(&self) -> String {
        let Self {
            method,
            is_source_regional,
            ignores_degenerate,
            uses_given_areas,
            divides_by_fraction,
            ..
        } = self;
        let (pole, later) =
            (self.pole.unwrap_or_default(), (self.extrapolation, self.follows_great_circles));
        let later = if later == (None, false) { String::new() } else { format!(" {later:?}") };
        format!(
            "Options {{ method: {method:?}, pole: {pole:?}, is_source_regional: {is_source_regional}, ignores_degenerate: \
             {ignores_degenerate}, uses_given_areas: {uses_given_areas}, divides_by_fraction: {divides_by_fraction} }}{later}"
        )
    }
}
