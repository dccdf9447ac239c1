//! Which coordinate system a grid is in, and whether two grids are in the same.

use super::Grid;
use super::crs::{Crs, Projection};
use super::geometry::{Place, Surface, distance};
use super::notes::Notes;
use crate::error::{Error, Result};

/// The mean radius of the earth in metres.
pub const EARTH_RADIUS: f64 = 6_371_007.2;
/// Two definitions that put a grid within this many metres of each other are one system. Files round their parameters.
const SAME_PLACE: f64 = 0.5;
pub const US_SURVEY_FOOT: f64 = 1200.0 / 3937.0;

const HOW_TO_GIVE: &str =
    "Give it with <crs>, with sourceCrs or targetCrs in <regrid>, or with --src_crs or --dst_crs";

/// The name for files of a unit with this many metres.
pub fn unit_name(metres: f64) -> Option<&'static str> {
    let names = [(1.0, "m"), (1000.0, "km"), (0.3048, "ft"), (US_SURVEY_FOOT, "US_survey_foot")];
    names.into_iter().find(|(own, _)| (own / metres - 1.0).abs() < 1e-9).map(|(_, name)| name)
}

impl Grid {
    /// Takes the system that the grid's file or model tells, unless that is not for coordinates of this kind.
    pub fn adopt_crs(&mut self, crs: Option<Crs>) {
        let projection = crs.as_ref().and_then(|crs| crs.projection().ok());
        if crs.is_none()
            || projection.as_ref().map_or(Surface::Plane, Projection::surface) != self.surface
        {
            return;
        }
        // Files say "ft" for the US survey foot too.
        let own_unit = projection
            .map(|it| it.metres)
            .filter(|it| !self.has_unit || (it / self.metres - 1.0).abs() < 1e-5);
        (self.crs, self.metres) = (crs, own_unit.unwrap_or(self.metres));
        if unit_name(self.metres).is_none() {
            self.convert_to_metres();
        }
    }

    /// Takes the system that the user has given, whatever the grid tells.
    pub fn impose_crs(&mut self, crs: &Crs, notes: &mut Notes) -> Result<()> {
        let projection =
            crs.projection().map_err(|problem| self.error(format_args!("{crs} {problem}")))?;
        if projection.surface() == Surface::Sphere && !self.has_unit && self.metres == 1.0 {
            self.surface = Surface::Sphere;
        } else if projection.surface() != self.surface {
            let kind = if self.surface == Surface::Sphere { "degrees" } else { "lengths" };
            return Err(self.error(format_args!(
                "its coordinates are {kind}, and those of {crs} are not. Correct the system"
            )));
        }
        if let Some(own) = &self.crs
            && own.projection().is_ok_and(|own| !self.stays_in_place(&own, &projection))
        {
            notes.warn(format!(
                "{} says that it is in {own}, and is taken to be in {crs}",
                self.name
            ));
        }
        self.adopt_crs(Some(crs.clone()));
        Ok(())
    }

    /// Degrees without a system are those of WGS 84.
    pub(super) fn projection(&self) -> Result<Projection> {
        match (&self.crs, self.surface) {
            (Some(crs), _) => crs.projection().map_err(|problem| {
                self.error(format_args!("its coordinate system {crs} {problem}"))
            }),
            (None, Surface::Sphere) => Ok(Projection::wgs84()),
            (None, Surface::Plane) => {
                Err(self.error(format_args!("it tells no coordinate system. {HOW_TO_GIVE}")))
            }
        }
    }

    pub(super) fn in_metres(&self, place: Place) -> Place {
        if self.surface == Surface::Plane { place.map(|it| it * self.metres) } else { place }
    }

    /// Whether some of the grid's places have the same coordinates in both systems.
    fn stays_in_place(&self, own: &Projection, other: &Projection) -> bool {
        let scale = if self.surface == Surface::Sphere { EARTH_RADIUS } else { 1.0 };
        let places = (0..self.len()).filter(|&id| self.is_active(id)).step_by(self.len() / 7 + 1);
        let is_on_earth = |place: &Place| !own.transform(*place, own)[0].is_nan();
        let stays = |place| {
            let [here, there] =
                [place, own.transform(place, other)].map(|it| self.surface.to_point_or_nan(it));
            distance(here, there) * scale < SAME_PLACE
        };
        own.surface() == other.surface()
            && places.map(|id| self.in_metres(self.places[id])).filter(is_on_earth).all(stays)
    }

    /// Whether some of the grid's places are those of the same grid `in_degrees`, whose datum is seldom told.
    pub(super) fn lies_at(&self, in_degrees: &Self) -> bool {
        const MOST_DATUM_SHIFT: f64 = 1000.0;
        let Ok(own) = self.projection() else { return false };
        let mut ids =
            (0..self.len()).filter(|&id| in_degrees.is_active(id)).step_by(self.len() / 7 + 1);
        ids.all(|id| {
            let moved = own.transform(self.in_metres(self.places[id]), &Projection::wgs84());
            let [here, there] =
                [moved, in_degrees.places[id]].map(|it| Surface::Sphere.to_point_or_nan(it));
            distance(here, there) * EARTH_RADIUS < MOST_DATUM_SHIFT
        })
    }

    /// The factor that brings a plane's coordinates to the unit of its system, or else to metres, and that unit's name.
    pub fn unit_for_output(&self) -> (f64, &'static str) {
        let metres =
            self.crs.as_ref().and_then(|crs| crs.projection().ok()).map_or(1.0, |it| it.metres);
        match unit_name(metres) {
            _ if self.surface == Surface::Sphere => (1.0, "degrees"),
            Some(name) => (self.metres / metres, name),
            None => (self.metres, "m"),
        }
    }
}

/// Whether the coordinates of two grids must be transformed before they can be compared.
pub fn are_different(source: &Grid, destination: &Grid) -> bool {
    source.surface != destination.surface
        || source.crs != destination.crs
            && matches!((source.projection(), destination.projection()), (Ok(own), Ok(other)) if !source.stays_in_place(&own, &other))
}

/// Refuses two grids that cannot be brought into one system, and warns where one has to be assumed.
pub fn check(source: &Grid, destination: &Grid, notes: &mut Notes) -> Result<()> {
    let both = [source, destination];
    if let Some(plane) = both.iter().find(|it| it.surface == Surface::Plane && it.crs.is_none())
        && let Some(sphere) = both.iter().find(|it| it.surface == Surface::Sphere)
    {
        return Err(Error::invalid(format!(
            "{} is on the sphere, in degrees, and {} is planar, in metres. They cannot be mixed without the coordinate \
             system of the second. {HOW_TO_GIVE}",
            sphere.name, plane.name
        )));
    } else if are_different(source, destination) {
        for grid in both {
            if let (true, Some(crs)) = (grid.projection()?.lacks_datum, &grid.crs) {
                notes.warn(format!(
                    "the coordinate system of {}, {crs}, gives no datum shift, so its places may be off by hundreds of \
                     metres. Give an EPSG code, or a PROJ string with +towgs84",
                    grid.name
                ));
            }
        }
    } else if source.crs != destination.crs {
        let has_two_codes = matches!(both.map(|it| it.crs.as_ref().and_then(Crs::code)), [Some(a), Some(b)] if a != b);
        match both.iter().find_map(|it| it.projection().err()) {
            Some(error) if has_two_codes => return Err(error),
            Some(error) => notes.warn(format!(
                "{} and {} are taken to be in one system: {error}",
                source.name, destination.name
            )),
            None => {}
        }
    }
    Ok(())
}
