//! The arithmetic on an item's values: units, then `<scale>`, then `<offset>`, then the limits.

use std::ops::RangeInclusive;

use crate::units::Converter;

pub struct Conversion {
    pub converter: Option<Converter>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    /// `<minimum>` and `<maximum>`.
    pub limits: Option<RangeInclusive<f64>>,
}

impl Conversion {
    pub fn is_identity(&self) -> bool {
        self.converter.is_none()
            && self.scale.is_none()
            && self.offset.is_none()
            && self.limits.is_none()
    }

    /// What it multiplies by, if that is all it does to a value within its limits.
    pub fn factor(&self) -> Option<f64> {
        let factor = self.converter.as_ref().map_or(Some(1.0), Converter::factor)?;
        self.offset.is_none().then_some(factor * self.scale.unwrap_or(1.0))
    }

    #[inline(always)]
    pub fn apply(&self, values: &mut [f64]) {
        if let Some(converter) = &self.converter {
            converter.apply(values);
        }
        if self.scale.is_some() || self.offset.is_some() {
            // Adding -0 changes no value, not even the sign of a zero.
            let (scale, offset) = (self.scale.unwrap_or(1.0), self.offset.unwrap_or(-0.0));
            values.iter_mut().for_each(|value| *value = *value * scale + offset);
        }
        if let Some(limits) = &self.limits {
            values
                .iter_mut()
                .for_each(|value| *value = value.clamp(*limits.start(), *limits.end()));
        }
    }
}
