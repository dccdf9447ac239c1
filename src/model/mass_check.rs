//! ngen's mass check. A model may offer four unlisted totals, of which the first is the sum of the others.

use std::ffi::CStr;

use super::clocked::Calls;
use crate::call;
use crate::config::{Component, Source};
use crate::error::{Quoted, Result};
use crate::text::number;
use crate::time::Dated;

const TOTALS: [&CStr; 4] =
    [c"ngen::mass_in", c"ngen::mass_out", c"ngen::mass_stored", c"ngen::mass_leaked"];
/// The default tolerance, as a part of the largest total.
const RELATIVE_TOLERANCE: f64 = 1e-9;

#[derive(Clone, Copy)]
pub struct MassCheck {
    /// In the model's unit.
    tolerance: Option<f64>,
}

impl MassCheck {
    /// A component without instances is checked only on request, since asking for an unknown name harms some models.
    pub fn of(component: &Component, source: &Source) -> Result<Option<Self>> {
        let Some(setting) = component.settings.iter().find(|it| it.key == "mass_tolerance") else {
            return Ok(component.is_instance.then_some(Self { tolerance: None }));
        };
        match (setting.value.trim(), number(setting.value.trim())) {
            ("none", _) => Ok(None),
            ("default", _) => Ok(Some(Self { tolerance: None })),
            (_, tolerance @ Some(0.0..)) => Ok(Some(Self { tolerance })),
            (other, _) => {
                let message = format!(
                    "mass_tolerance is {}. Write an amount, default or none",
                    Quoted(other)
                );
                Err(source.invalid(setting.position, message))
            }
        }
    }

    /// Some models answer for any name, so the totals must have a unit that a made-up name does not get.
    pub fn is_offered_by(model: &impl Calls) -> bool {
        let units = model.units(TOTALS[0]);
        !units.is_empty()
            && TOTALS[1..].iter().all(|name| model.units(name) == units)
            && model.units(c"ngen::mass_none") != units
            && TOTALS.iter().all(|name| call::guard(|| model.unlisted_double(name)).is_ok())
    }

    /// Warns if the model, which has reached the master's `time`, fails the check. True if it passes.
    #[inline(never)]
    pub fn passes(self, model: &impl Calls, time: f64) -> Result<bool> {
        let mut totals = [0.0; 4];
        for (total, name) in totals.iter_mut().zip(TOTALS) {
            *total = model.unlisted_double(name)?;
        }
        let amount = totals[0] - totals[1] - totals[2] - totals[3];
        let largest = totals.iter().fold(0.0, |largest: f64, total| largest.max(total.abs()));
        let passes = amount.abs() <= self.tolerance.unwrap_or(RELATIVE_TOLERANCE * largest);
        if !passes {
            warning!(
                "component {} fails its mass check at model time {}: in - out - stored - leaked is {amount:e} {}. If \
                 that is acceptable, give a larger amount in the setting mass_tolerance",
                model.caller().component(),
                Dated(time, call::epoch()),
                model.units(TOTALS[0]).escape_debug()
            );
        }
        Ok(passes)
    }
}
