//! Which grid to read from a file.

use netcdf_reader::NcVariable;

use crate::netcdf::Dataset;
use crate::regrid::Crs;

/// The format of a grid file. The command line has ESMF's names for these, without help texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum GridType {
    /// Centres and corners of each cell.
    #[value(name = "SCRIP", help = None)]
    Scrip,
    /// CF coordinates.
    #[value(name = "GRIDSPEC", alias = "CFGRID", help = None)]
    Gridspec,
    /// ESMF's unstructured mesh.
    #[value(name = "ESMF", alias = "ESMFMESH", help = None)]
    Esmf,
    /// UGRID, or an older net file of D-Flow FM.
    #[value(name = "UGRID", help = None)]
    Ugrid,
}

/// Which grid to take from a file, and how.
#[derive(Clone, Debug, Default)]
pub struct GridSelection {
    /// The file's format, or None to detect it.
    pub kind: Option<GridType>,
    /// The topology variable of a UGRID mesh.
    pub mesh: Option<String>,
    /// A mesh has its values on its nodes, not its faces.
    pub is_on_nodes: bool,
    /// Places where this variable's first field is missing are masked.
    pub masked_by: Option<String>,
    /// The names of x and y in a CF file that has several.
    pub coordinates: Option<[String; 2]>,
    /// Reads the grid that this variable is on.
    pub variable: Option<String>,
    /// In a CF file with projected coordinates and degrees too, take the projected ones.
    pub prefers_plane: bool,
    /// The system of the other grid. Projected coordinates that tell none are preferred only if they are in this one.
    pub other_crs: Option<Crs>,
    /// Gives no warning if there are several grids.
    pub is_quiet: bool,
}

impl GridSelection {
    pub(super) fn variable_in<'a>(&self, file: &'a Dataset) -> Option<&'a NcVariable> {
        file.variable(self.variable.as_deref()?)
    }
}
