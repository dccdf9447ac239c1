//! Recognising coordinate variables by their CF attributes, and reading them in one unit.

use netcdf_reader::NcVariable;

use super::field::GridVariable;
use super::variables::{check_count, read_sized};
use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes};
use crate::regrid::systems::US_SURVEY_FOOT;
use crate::regrid::{Grid, Place, Surface};

/// The index of each axis in a [`Place`].
pub const X: usize = 0;
pub const Y: usize = 1;

/// The variables with the x (or longitude) and the y (or latitude) of some places.
pub type Pair<'a> = [&'a NcVariable; 2];

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Degrees,
    Radians,
    /// A unit of length, with the number of metres in it.
    Metres(f64),
}

fn lowercase_text(variable: &NcVariable, attribute: &str) -> String {
    variable.text(attribute).unwrap_or_default().to_lowercase()
}

/// [`X`] for a true longitude, and [`Y`] for a true latitude.
pub fn geographic_axis(variable: &NcVariable) -> Option<usize> {
    let (units, standard_name) =
        (lowercase_text(variable, "units"), lowercase_text(variable, "standard_name"));
    if standard_name.starts_with("grid_") {
        return None;
    }
    let direction = units.strip_prefix("degree").map(|it| it.trim_start_matches(['s', '_', ' ']));
    let is_axis = |name: &str, towards: &str| {
        let by_attribute = standard_name == name || lowercase_text(variable, "long_name") == name;
        let by_name = [name, &name[..3]].contains(&&*variable.name.to_lowercase());
        let by_units = direction.is_some_and(|it| [towards, &towards[..1], name].contains(&it));
        by_attribute || by_units || (by_name && (units.is_empty() || direction.is_some()))
    };
    if is_axis("longitude", "east") { Some(X) } else { is_axis("latitude", "north").then_some(Y) }
}

/// [`X`] or [`Y`] for a projected coordinate in a unit of length.
pub fn projected_axis(variable: &NcVariable) -> Option<usize> {
    let axis = ["x", "y"].iter().position(|axis| {
        lowercase_text(variable, "standard_name") == format!("projection_{axis}_coordinate")
            || lowercase_text(variable, "axis") == *axis
            || variable.name.eq_ignore_ascii_case(axis)
    });
    axis.filter(|_| matches!(Unit::of(variable), Some(Unit::Metres(_))))
}

impl Unit {
    /// The unit of a coordinate variable, if we know it. Without any sign of degrees, it is metres.
    pub fn of(variable: &NcVariable) -> Option<Self> {
        match &*lowercase_text(variable, "units") {
            units if units.starts_with("deg") => Some(Self::Degrees),
            units if units.starts_with("rad") => Some(Self::Radians),
            "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => {
                Some(Self::Metres(1000.0))
            }
            "m" | "meter" | "meters" | "metre" | "metres" => Some(Self::Metres(1.0)),
            "ft" | "foot" | "feet" => Some(Self::Metres(0.3048)),
            "us_survey_foot" | "us_survey_feet" | "us survey foot" | "ftus" | "us-ft" => {
                Some(Self::Metres(US_SURVEY_FOOT))
            }
            _ if geographic_axis(variable).is_some() => Some(Self::Degrees),
            "" | "1" => Some(Self::Metres(1.0)),
            _ => None,
        }
    }

    pub fn required(file: &Dataset, variable: &NcVariable) -> Result<Self> {
        Self::of(variable).ok_or_else(|| {
            let units = lowercase_text(variable, "units");
            let remedy = "Give coordinates in degrees, radians, m or km";
            file.error_about(variable, format_args!("is in {}. {remedy}", Quoted(&units)))
        })
    }

    /// The unit in a format whose coordinates are in degrees unless they say otherwise.
    pub fn or_degrees(file: &Dataset, variable: &NcVariable) -> Result<Self> {
        variable.text("units").map_or(Ok(Self::Degrees), |_| Self::required(file, variable))
    }

    pub fn surface(self) -> Surface {
        if matches!(self, Self::Metres(_)) { Surface::Plane } else { Surface::Sphere }
    }

    /// Records in a grid that its coordinates are in this unit, which is that of the variable `x`.
    pub fn apply_to(self, grid: Grid, x: &NcVariable) -> Grid {
        let has_unit = !matches!(&*lowercase_text(x, "units"), "" | "1");
        Grid {
            has_unit,
            metres: if let Self::Metres(metres) = self { metres } else { 1.0 },
            ..grid
        }
    }

    /// Reads `count` coordinates, as degrees if this unit is an angle and else in this unit. A
    /// variable without units, as bounds often are, is taken to be in this unit.
    pub fn read(self, file: &Dataset, variable: &NcVariable, count: usize) -> Result<Vec<f64>> {
        let factor = self.factor_for(file, variable)?;
        Ok(read_sized(file, variable, count)?.into_iter().map(|value| value * factor).collect())
    }

    /// The factor that brings the values of `variable` to what [`Self::read`] gives.
    fn factor_for(self, file: &Dataset, variable: &NcVariable) -> Result<f64> {
        let has_units = !lowercase_text(variable, "units").is_empty();
        let own = if has_units { Self::required(file, variable)? } else { self };
        match (own, self) {
            (Self::Metres(own), Self::Metres(wanted)) => Ok(own / wanted),
            (Self::Radians, Self::Degrees | Self::Radians) => Ok(1f64.to_degrees()),
            (Self::Degrees, Self::Degrees | Self::Radians) => Ok(1.0),
            _ => Err(file.error(format_args!(
                "its grid mixes degrees and metres, in {}. Correct the units",
                Quoted(&variable.name)
            ))),
        }
    }

    /// Reads the places of one time, of coordinates that have a first dimension of times.
    pub fn places_at(self, file: &Dataset, pair: Pair, time: usize) -> Result<Vec<Place>> {
        let [xs, ys] = pair.map(|variable| -> Result<Vec<f64>> {
            let dimensions: Vec<_> =
                variable.dimensions[1..].iter().map(|it| it.name.clone()).collect();
            let values = GridVariable::of(variable, &dimensions)
                .map_or(Ok(Vec::new()), |it| it.read(file, time))?;
            self.factor_for(file, variable)
                .map(|factor| values.into_iter().map(|it| it * factor).collect())
        });
        Ok(xs?.into_iter().zip(ys?).map(Place::from).collect())
    }

    /// Reads `count` places, without holding a whole list of x or y beside them.
    pub fn places(self, file: &Dataset, [x, y]: Pair, count: usize) -> Result<Vec<Place>> {
        let (factor, mut places) = (self.factor_for(file, x)?, Vec::<Place>::new());
        check_count(file, x, count)?;
        file.visit_unpacked(x, |xs| {
            places.reserve_exact(count - places.len());
            places.extend(xs.iter().map(|x| [x * factor, 0.0]));
        })?;
        let (factor, mut rest) = (self.factor_for(file, y)?, places.iter_mut());
        check_count(file, y, count)?;
        file.visit_unpacked(y, |ys| {
            ys.iter().zip(rest.by_ref()).for_each(|(y, place)| place[Y] = y * factor)
        })?;
        Ok(places)
    }
}
