//! The types of number that models hold, and checked conversion between them.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NumberType {
    Double,
    Float,
    Int,
    Bool,
    Char,
    Byte,
    Short,
    Long,
    UnsignedByte,
    UnsignedShort,
    UnsignedInt,
    UnsignedLong,
}

/// Holds any element without loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Whole(i128),
    Real(f64),
}

impl Number {
    #[inline]
    pub fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }

    /// A conversion of units may leave a whole number a rounding away.
    fn whole(self) -> Option<i128> {
        match self {
            Self::Whole(whole) => Some(whole),
            Self::Real(real) => ((real - real.round()).abs() <= 4.0 * f64::EPSILON * real.abs())
                .then(|| real.round() as i128),
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Whole(whole) => write!(f, "{whole}"),
            Self::Real(real) => write!(f, "{real:?}"),
        }
    }
}

/// Gives `$then` with `$type` as the Rust type of an element that is an integer.
macro_rules! as_integer {
    ($number_type:expr, $type:ident => $then:expr) => {
        as_integer!($number_type, $type, $then, Int i32, Byte | Char i8, Short i16, Long i64,
            UnsignedByte | Bool u8, UnsignedShort u16, UnsignedInt u32, UnsignedLong u64)
    };
    ($number_type:expr, $type:ident, $then:expr, $($($variant:ident)|+ $rust:ty),+) => {
        match $number_type {
            $($(NumberType::$variant)|+ => { type $type = $rust; $then })+
            NumberType::Double | NumberType::Float => unreachable!("reals are handled first"),
        }
    };
}

impl NumberType {
    /// As Deltares' kernels spell it.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Double, Self::Float, Self::Int, Self::Bool, Self::Char]
            .into_iter()
            .find(|number_type| number_type.name() == name)
    }

    /// From a type's name in C, Fortran or NumPy. Only the width tells what `float` or `int` means.
    pub fn from_spelling(name: &str, bytes: usize) -> Option<Self> {
        let name = name.trim().to_lowercase();
        let name = name.trim_start_matches("numpy.").trim_start_matches("np.");
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let choices: &[Self] = if has(&["str", "complex", "character"]) || name == "char" {
            &[]
        } else if has(&["double", "float", "real"]) {
            &[Self::Double, Self::Float]
        } else if has(&["uint", "unsigned", "size_t"]) {
            &[Self::UnsignedByte, Self::UnsignedShort, Self::UnsignedInt, Self::UnsignedLong]
        } else if has(&["bool", "logical"]) {
            &[Self::Bool, Self::Int]
        } else if has(&["int", "short", "long", "signed"]) {
            &[Self::Byte, Self::Short, Self::Int, Self::Long]
        } else {
            &[]
        };
        choices.iter().copied().find(|number_type| number_type.bytes() == bytes)
    }

    /// As `get_var_type` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Double => "double",
            Self::Float => "float",
            Self::Int => "int",
            Self::Bool => "bool",
            Self::Char => "char",
            Self::Byte => "signed char",
            Self::Short => "short",
            Self::Long => "long",
            Self::UnsignedByte => "unsigned char",
            Self::UnsignedShort => "unsigned short",
            Self::UnsignedInt => "unsigned int",
            Self::UnsignedLong => "unsigned long",
        }
    }

    #[inline]
    pub fn bytes(self) -> usize {
        match self {
            Self::Double => 8,
            Self::Float => 4,
            _ => as_integer!(self, T => size_of::<T>()),
        }
    }

    #[inline]
    pub fn read(self, bytes: &[u8], index: usize) -> Number {
        match self {
            Self::Double => Number::Real(f64::from_ne_bytes(bytes.as_chunks().0[index])),
            Self::Float => Number::Real(f32::from_ne_bytes(bytes.as_chunks().0[index]).into()),
            _ => {
                as_integer!(self, T => Number::Whole(T::from_ne_bytes(bytes.as_chunks().0[index]).into()))
            }
        }
    }

    #[inline]
    pub fn reals(self, bytes: &[u8]) -> impl Iterator<Item = f64> {
        (0..bytes.len() / self.bytes()).map(move |index| self.read(bytes, index).real())
    }

    /// Fills `doubles` from `bytes`, as far as both go.
    #[inline]
    pub fn to_doubles(self, bytes: &[u8], doubles: &mut [f64]) {
        if self == Self::Double {
            let pairs = doubles.iter_mut().zip(bytes.as_chunks().0);
            pairs.for_each(|(double, &value)| *double = f64::from_ne_bytes(value));
        } else {
            doubles.iter_mut().zip(self.reals(bytes)).for_each(|(double, value)| *double = value);
        }
    }

    #[inline]
    pub fn has_nan(self, bytes: &[u8]) -> bool {
        // A sum is NaN if any term is, and adding in lanes is several times faster than comparing.
        let (mut sums, (lanes, rest)) = ([0.0; 8], bytes.as_chunks::<64>());
        for lane in lanes.iter().filter(|_| self == Self::Double) {
            let terms = sums.iter_mut().zip(lane.as_chunks().0);
            terms.for_each(|(sum, &term)| *sum += f64::from_ne_bytes(term));
        }
        let is_nan = |any, value: f64| any | value.is_nan();
        match self {
            Self::Double if !sums.iter().sum::<f64>().is_nan() => {
                Self::Double.reals(rest).fold(false, is_nan)
            }
            Self::Double => Self::Double.reals(bytes).fold(false, is_nan),
            Self::Float => Self::Float.reals(bytes).fold(false, is_nan),
            _ => false,
        }
    }

    /// None if the number does not fit. A real type may round it.
    #[inline]
    pub fn write(self, bytes: &mut [u8], index: usize, number: Number) -> Option<()> {
        let real = number.real();
        match self {
            Self::Double => bytes.as_chunks_mut().0[index] = real.to_ne_bytes(),
            Self::Float if real.is_finite() && (real as f32).is_infinite() => return None,
            Self::Float => bytes.as_chunks_mut().0[index] = (real as f32).to_ne_bytes(),
            Self::Bool if real != 0.0 && real != 1.0 => return None,
            _ => {
                as_integer!(self, T => bytes.as_chunks_mut().0[index] = T::try_from(number.whole()?).ok()?.to_ne_bytes())
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::Number::{Real, Whole};
    use super::NumberType::*;
    use super::*;

    #[test]
    fn the_width_decides_the_type() {
        let spellings = [
            ("float", 4),
            ("np.float", 8),
            ("double precision", 8),
            ("INTEGER", 4),
            ("uint8", 1),
            ("long long", 8),
            ("<U5", 20),
            ("std::string", 8),
            ("long double", 16),
        ];
        let expected = [
            Some(Float),
            Some(Double),
            Some(Double),
            Some(Int),
            Some(UnsignedByte),
            Some(Long),
            None,
            None,
            None,
        ];
        assert_eq!(spellings.map(|(name, bytes)| NumberType::from_spelling(name, bytes)), expected);
    }

    #[test]
    fn a_number_is_stored_only_if_it_fits() {
        let stored = |number_type: NumberType, number| {
            let mut bytes = [0; 8];
            number_type.write(&mut bytes, 0, number).map(|()| number_type.read(&bytes, 0))
        };
        assert_eq!(stored(Long, Whole(i64::MAX.into())), Some(Whole(i64::MAX.into())));
        assert_eq!(stored(Int, Real(0.1 * 3.0 * 10.0)), Some(Whole(3)));
        let misfits = [
            (Int, 2.5),
            (Int, 3e9),
            (UnsignedByte, -1.0),
            (Long, f64::NAN),
            (Long, f64::INFINITY),
            (Float, 1e39),
            (Bool, 2.0),
        ];
        assert!(
            misfits
                .into_iter()
                .all(|(number_type, real)| stored(number_type, Real(real)).is_none())
        );
    }
}
