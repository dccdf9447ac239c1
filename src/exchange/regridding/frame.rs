//! The surface, coordinate system and unit of the grid at one end of a `<regrid>`.

use serde::{Deserialize, Serialize};

use crate::config::{Ends, Regrid, Side};
use crate::error::Result;
use crate::regrid::files::GridSelection;
use crate::regrid::{Crs, Grid, Notes, Piece, Surface};

/// What the model and the configuration say about a grid's coordinates.
#[derive(Clone, Serialize, Deserialize)]
pub struct Frame {
    stated_surface: Option<Surface>,
    could_be_in_degrees: bool,
    is_in_metres: bool,
    told: Option<Crs>,
    given: Option<Crs>,
}

impl Frame {
    /// `of_component` is its `<crs>`, which is not for a grid file that the `<regrid>` names unless that tells none.
    pub fn of(piece: &Piece, regrid: &Regrid, side: Side, of_component: Option<&Crs>) -> Self {
        let is_from_file = regrid.grid_files[side].is_some();
        let (for_model, for_file) =
            if is_from_file { (None, of_component) } else { (of_component, None) };
        let (told, given) = (
            for_file.or(piece.crs.as_ref()).cloned(),
            regrid.systems[side].as_ref().or(for_model).cloned(),
        );
        let of_system = given.as_ref().or(told.as_ref()).and_then(Crs::surface);
        Self {
            stated_surface: piece.surface.or(of_system).or(regrid.surface),
            could_be_in_degrees: piece.could_be_in_degrees(),
            is_in_metres: piece.is_in_metres,
            told,
            given,
        }
    }

    /// Adds what another piece of the same grid says.
    pub fn merge(&mut self, other: Self) {
        self.could_be_in_degrees &= other.could_be_in_degrees;
    }

    /// Sphere or plane, if the model, the configuration or the size of the coordinates shows it.
    pub fn surface(&self) -> Option<Surface> {
        self.stated_surface.or((!self.could_be_in_degrees).then_some(Surface::Plane))
    }

    /// The system of a grid whose file, if it has one, tells `of_file`.
    pub fn crs<'a>(&'a self, of_file: Option<&'a Crs>) -> Option<&'a Crs> {
        self.given.as_ref().or(of_file).or(self.told.as_ref())
    }

    /// Which coordinates to take from a file that has two kinds, given what is known of the other grid.
    pub fn selection(&self, other: Option<Surface>, other_crs: Option<&Crs>) -> GridSelection {
        GridSelection {
            prefers_plane: self.given.as_ref().and_then(Crs::surface).or(other)
                == Some(Surface::Plane),
            other_crs: other_crs.cloned().filter(|_| self.crs(None).is_none()),
            ..GridSelection::default()
        }
    }

    /// Whether the user gives another system than the model tells, which only its places can show to be the same.
    pub fn is_overruled(&self) -> bool {
        self.told.as_ref().zip(self.given.as_ref()).is_some_and(|(told, given)| told != given)
    }

    /// Gives the grid its system. One that `is_from_model` has no unit yet.
    pub fn apply(&self, grid: &mut Grid, is_from_model: bool, notes: &mut Notes) -> Result<()> {
        if is_from_model {
            grid.has_unit = self.is_in_metres;
        }
        if grid.crs.is_none() {
            grid.adopt_crs(self.told.clone());
        }
        self.given.iter().try_for_each(|crs| grid.impose_crs(crs, notes))
    }
}

/// Coordinates that may be degrees or metres follow the other grid.
pub fn surfaces(
    known: Ends<Option<Surface>>,
    labels: Ends<&str>,
    notes: &mut Notes,
) -> Ends<Surface> {
    let fallback = known.source.or(known.target).unwrap_or_else(|| {
        notes.inform(format!(
            "{} and {} are taken to be in metres. If they are in degrees, give <regrid> coordinates=\"degrees\"",
            labels.source, labels.target
        ));
        Surface::Plane
    });
    Ends::from_fn(|side| known[side].unwrap_or(fallback))
}
