//! The arithmetic from one unit to another.

use super::udunits::Formula;

/// What happens to a value between two units.
pub enum Conversion {
    /// The units are the same, so the value passes unchanged.
    None,
    /// The units cannot be compared, for this reason, and the value passes unchanged.
    Unknown(String),
    By(Converter),
}

pub struct Converter {
    arithmetic: Arithmetic,
    pub(super) caveat: Option<&'static str>,
}

enum Arithmetic {
    /// `factor * value`.
    Factor(f64),
    /// `factor * value + offset`.
    Affine { factor: f64, offset: f64 },
    /// A conversion that only UDUNITS can apply, such as a logarithm.
    Other(Formula),
}

impl Converter {
    /// Replaces a UDUNITS converter by our own arithmetic, if that gives the very same bits.
    pub(super) fn of_formula(formula: Formula) -> Self {
        // At this power of two, the offset is lost in rounding and the factor is exact.
        const LARGE: f64 = (1u128 << 100) as f64;
        let library = Self { arithmetic: Arithmetic::Other(formula), caveat: None };
        let (factor, offset) = (library.at(LARGE) / LARGE, library.at(0.0));
        // The last probe detects a fused multiply-add, which differs most where the terms cancel.
        let mut probes = (-32..32).map(|step| f64::from(step) * 17.3).chain([-offset / factor]);
        let is_affine = probes.all(|value| library.at(value) == factor * value + offset);
        if is_affine { Self::of_affine(factor, offset) } else { library }
    }

    pub(super) fn of_affine(factor: f64, offset: f64) -> Self {
        let arithmetic = match offset == 0.0 {
            true => Arithmetic::Factor(factor),
            false => Arithmetic::Affine { factor, offset },
        };
        Self { arithmetic, caveat: None }
    }

    pub fn at(&self, value: f64) -> f64 {
        let mut values = [value];
        self.apply(&mut values);
        values[0]
    }

    /// Whether both converters give the same results, apart from rounding.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        [1.0, 100.0].into_iter().all(|value| {
            let (own, theirs) = (self.at(value), other.at(value));
            own == theirs || (own - theirs).abs() <= 1e-12 * own.abs()
        })
    }

    /// The factor, if the conversion is only a multiplication.
    pub fn factor(&self) -> Option<f64> {
        match self.arithmetic {
            Arithmetic::Factor(factor) => Some(factor),
            _ => None,
        }
    }

    /// An assumption that the user should be warned of.
    pub fn caveat(&self) -> Option<&'static str> {
        self.caveat
    }

    #[inline]
    pub fn apply(&self, values: &mut [f64]) {
        match &self.arithmetic {
            Arithmetic::Factor(factor) => values.iter_mut().for_each(|value| *value *= factor),
            Arithmetic::Affine { factor, offset } => {
                values.iter_mut().for_each(|value| *value = factor * *value + offset)
            }
            Arithmetic::Other(formula) => formula.apply(values),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_own_arithmetic_gives_the_bits_of_udunits() {
        let library = crate::units::udunits::library().unwrap();
        let pairs = [
            ("mm/h", "m/s"),
            ("degC", "K"),
            ("K", "degF"),
            ("degF", "degC"),
            ("degrees_west", "rad"),
            ("days since 1900-01-01", "hours since 2020-03-04"),
            ("lg(re 1 mW)", "W"),
        ];
        for (from, to) in pairs {
            let values = (-5000..5000).map(|step| (f64::from(step) / 97.0).sinh());
            let mut ours: Vec<_> = values.chain([-0.0, f64::INFINITY, 5e-324]).collect();
            let mut theirs = ours.clone();
            Converter::of_formula(library.formula(from, to).unwrap()).apply(&mut ours);
            library.formula(from, to).unwrap().apply(&mut theirs);
            assert!(ours.iter().zip(&theirs).all(|(a, b)| a.to_bits() == b.to_bits()), "{from}");
        }
    }
}
