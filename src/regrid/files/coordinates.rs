//! What a variable of coordinates says about itself.

use netcdf_reader::NcVariable;

use super::check_count;
use crate::error::{Quoted, Result};
use crate::netcdf::{Attributed, Dataset};
use crate::regrid::{Grid, Place, Surface};

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Degrees,
    Radians,
    /// So many.
    Metres(f64),
}

fn lower(variable: &NcVariable, attribute: &str) -> String {
    variable.text(attribute).unwrap_or_default().to_lowercase()
}

/// 0 for a longitude and 1 for a latitude.
pub fn geographic_axis(variable: &NcVariable) -> Option<usize> {
    let units = lower(variable, "units");
    let direction =
        units.strip_prefix("degree").map(|rest| rest.trim_start_matches(['s', '_', ' ']));
    let is_rotated = lower(variable, "standard_name").starts_with("grid_");
    [("longitude", ["east", "e"]), ("latitude", ["north", "n"])].iter().position(
        |(name, directions)| {
            let is_named = ["standard_name", "long_name"]
                .iter()
                .any(|attribute| lower(variable, attribute) == *name);
            let is_called = [*name, &name[..3]].contains(&&*variable.name.to_lowercase())
                && (units.is_empty() || direction.is_some());
            !is_rotated
                && (is_named
                    || is_called
                    || direction.is_some_and(|direction| directions.contains(&direction)))
        },
    )
}

/// 0 for x and 1 for y.
pub fn projected_axis(variable: &NcVariable) -> Option<usize> {
    let axis = ["x", "y"].iter().position(|axis| {
        lower(variable, "standard_name") == format!("projection_{axis}_coordinate")
            || lower(variable, "axis") == *axis
            || variable.name.eq_ignore_ascii_case(axis)
    });
    axis.filter(|_| matches!(Unit::of(variable), Some(Unit::Metres(_))))
}

impl Unit {
    /// Coordinates that say nothing are metres.
    pub fn of(variable: &NcVariable) -> Option<Self> {
        match &*lower(variable, "units") {
            units if units.starts_with("deg") => Some(Self::Degrees),
            units if units.starts_with("rad") => Some(Self::Radians),
            "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => {
                Some(Self::Metres(1000.0))
            }
            "m" | "meter" | "meters" | "metre" | "metres" => Some(Self::Metres(1.0)),
            "ft" | "foot" | "feet" => Some(Self::Metres(0.3048)),
            _ if geographic_axis(variable).is_some() => Some(Self::Degrees),
            "" | "1" => Some(Self::Metres(1.0)),
            _ => None,
        }
    }

    pub fn required(file: &Dataset, variable: &NcVariable) -> Result<Self> {
        Self::of(variable).ok_or_else(|| {
            let (name, units) = (Quoted(&variable.name), lower(variable, "units"));
            file.fault(format_args!(
                "{name} is in {}. Give coordinates in degrees, radians, m or km",
                Quoted(&units)
            ))
        })
    }

    pub fn surface(self) -> Surface {
        if matches!(self, Self::Metres(_)) { Surface::Plane } else { Surface::Sphere }
    }

    pub fn mark(self, grid: Grid) -> Grid {
        Grid { metres: if let Self::Metres(metres) = self { metres } else { 1.0 }, ..grid }
    }

    /// So many values, in degrees or else in this unit. Bounds often say nothing, and are in it too.
    pub fn read(self, file: &Dataset, variable: &NcVariable, count: usize) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        self.visit(file, variable, count, |part| values.extend_from_slice(part)).map(|()| values)
    }

    fn visit(
        self,
        file: &Dataset,
        variable: &NcVariable,
        count: usize,
        mut visit: impl FnMut(&[f64]),
    ) -> Result<()> {
        let own = if lower(variable, "units").is_empty() {
            self
        } else {
            Self::required(file, variable)?
        };
        let factor = match (own, self) {
            (Self::Metres(own), Self::Metres(wanted)) => own / wanted,
            (Self::Radians, Self::Degrees | Self::Radians) => 1f64.to_degrees(),
            (Self::Degrees, Self::Degrees | Self::Radians) => 1.0,
            _ => {
                return Err(file.fault(format_args!(
                    "its grid mixes degrees and metres, in {}. Correct the units",
                    Quoted(&variable.name)
                )));
            }
        };
        check_count(file, variable, count)?;
        file.visit_unpacked(variable, |values| {
            values.iter_mut().for_each(|value| *value *= factor);
            visit(values);
        })
    }

    pub fn places(
        self,
        file: &Dataset,
        [x, y]: [&NcVariable; 2],
        count: usize,
    ) -> Result<Vec<Place>> {
        let mut places = Vec::<Place>::new();
        self.visit(file, x, count, |xs| {
            places.reserve_exact(count - places.len());
            places.extend(xs.iter().map(|&x| [x, 0.0]));
        })?;
        let mut rest = places.iter_mut();
        self.visit(file, y, count, |ys| {
            ys.iter().zip(rest.by_ref()).for_each(|(&y, place)| place[1] = y)
        })?;
        Ok(places)
    }
}
