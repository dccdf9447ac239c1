//! What is done to an item's values where they arrive: missing values, units, scale, type, place.

use std::thread;

use crate::call::guard;
use crate::config::{Handling, Indices, Missing};
use crate::error::{Error, Result};
use crate::model::Field;
use crate::units::Converter;
use crate::values::{Number, NumberType, Variable, bytes_of, doubles_as_bytes, words_for};

/// From this many values on, a second thread is worth starting.
const LARGE: usize = 1 << 19;
/// Values that stay in the cache through all steps.
const CHUNK: usize = 2048;

pub struct Recipe {
    from: NumberType,
    count: usize,
    target: Variable,
    missing: Missing,
    arithmetic: Arithmetic,
    target_index: Option<Indices>,
    /// The values in the target's units, if they had to be computed or are watched.
    doubles: Vec<f64>,
    staging: Vec<u64>,
}

struct Arithmetic {
    converter: Option<Converter>,
    scale: Option<f64>,
    offset: Option<f64>,
}

fn has_nan(number_type: NumberType, bytes: &[u8]) -> bool {
    match number_type {
        NumberType::Double => bytes
            .as_chunks()
            .0
            .iter()
            .fold(false, |any, &value| any | f64::from_ne_bytes(value).is_nan()),
        NumberType::Float => bytes
            .as_chunks()
            .0
            .iter()
            .fold(false, |any, &value| any | f32::from_ne_bytes(value).is_nan()),
        _ => false,
    }
}

/// Runs `aside` on another thread if one can be had, and `here` on this one.
fn side_by_side<A: Send, B>(
    mut aside: impl FnMut() -> A + Send,
    here: impl FnOnce() -> B,
) -> (A, B) {
    let (helped, own) = thread::scope(|scope| {
        let helper = thread::Builder::new().spawn_scoped(scope, &mut aside);
        let own = here();
        (helper.ok().and_then(|helper| helper.join().ok()), own)
    });
    (helped.unwrap_or_else(aside), own)
}

impl Arithmetic {
    fn is_none(&self) -> bool {
        self.converter.is_none() && self.scale.is_none() && self.offset.is_none()
    }

    /// True if any result is NaN.
    fn apply(&self, from: NumberType, bytes: &[u8], doubles: &mut [f64]) -> bool {
        let factor = self.converter.as_ref().and_then(Converter::factor);
        let (mut any_nan, times) = (false, factor.unwrap_or(1.0));
        for (bytes, doubles) in bytes.chunks(CHUNK * from.bytes()).zip(doubles.chunks_mut(CHUNK)) {
            match from {
                NumberType::Double => doubles
                    .iter_mut()
                    .zip(bytes.as_chunks().0)
                    .for_each(|(to, &value)| *to = f64::from_ne_bytes(value) * times),
                _ => doubles
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, to)| *to = from.read(bytes, index).real() * times),
            }
            if let Some(converter) = self.converter.as_ref().filter(|_| factor.is_none()) {
                converter.apply(doubles);
            }
            if self.scale.or(self.offset).is_some() {
                let (scale, offset) = (self.scale.unwrap_or(1.0), self.offset.unwrap_or(-0.0));
                doubles.iter_mut().for_each(|value| *value = *value * scale + offset);
            }
            any_nan |= doubles.iter().fold(false, |any, value| any | value.is_nan());
        }
        any_nan
    }
}

impl Recipe {
    /// For `count` values of type `from`. Their number must fit the target.
    pub fn new(
        from: NumberType,
        count: usize,
        target: Variable,
        handling: &Handling,
        converter: Option<Converter>,
    ) -> Self {
        let &Handling { missing, scale, offset, .. } = handling;
        let (arithmetic, target_index) =
            (Arithmetic { converter, scale, offset }, handling.target_index.clone());
        let is_staged = target_index.is_some()
            || missing == Missing::Keep
            || target.number_type != NumberType::Double
            || count != target.count();
        Self {
            doubles: Vec::with_capacity(count),
            staging: Vec::with_capacity(if is_staged { words_for(target.bytes()) } else { 0 }),
            from,
            count,
            target,
            missing,
            arithmetic,
            target_index,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Of the values that it takes.
    pub fn bytes(&self) -> usize {
        self.count * self.from.bytes()
    }

    /// What it multiplies by, if that is all it does to a value.
    pub fn factor(&self) -> Option<f64> {
        let Arithmetic { converter, scale, offset } = &self.arithmetic;
        let factor = converter.as_ref().map_or(Some(1.0), Converter::factor)?;
        offset.is_none().then_some(factor * scale.unwrap_or(1.0))
    }

    /// What [`deliver`](Self::deliver) last handed over, if it was watched.
    pub fn delivered(&self) -> &[f64] {
        &self.doubles
    }

    /// `blame` completes an error about the values, which the models' own errors do not need.
    pub fn deliver(
        &mut self,
        bytes: &[u8],
        target: Option<&mut (dyn Field + 'static)>,
        is_watched: bool,
        blame: impl Fn(Error) -> Error,
    ) -> Result<()> {
        let is_whole = self.target_index.is_none() && self.count == self.target.count();
        let (from, to, mut target) = (self.from, self.target.number_type, target);
        if let Some(target) = target
            .as_mut()
            .filter(|_| is_whole && from == to && self.arithmetic.is_none() && !is_watched)
        {
            if self.missing == Missing::Error && self.count >= LARGE {
                // The run ends at a NaN before the target takes a step, so it may get one meanwhile.
                let (any_nan, written) =
                    side_by_side(|| has_nan(from, bytes), || guard(|| target.write(bytes)));
                if !any_nan {
                    return written;
                }
            } else if self.missing == Missing::Pass || !has_nan(from, bytes) {
                return target.write(bytes);
            }
        }
        let any_nan = self.compute(bytes);
        if any_nan && self.missing == Missing::Error {
            let index = self.doubles.iter().position(|value| value.is_nan()).unwrap_or(0);
            let which = if self.count > 1 {
                format!("value {index} of {}", self.count)
            } else {
                "the value".to_owned()
            };
            return Err(blame(Error::invalid(format!(
                "{which} is NaN. If that may happen, add <missing>keep</missing> or <missing>pass</missing>"
            ))));
        }
        let (Some(target), keeps) = (target, any_nan && self.missing == Missing::Keep) else {
            return Ok(());
        };
        if keeps && self.count == 1 {
            return Ok(());
        } else if is_whole && to == NumberType::Double && !keeps {
            return target.write(doubles_as_bytes(&self.doubles));
        }
        self.staging.resize(words_for(self.target.bytes()), 0);
        let staged = bytes_of(&mut self.staging, self.target.bytes());
        if keeps || self.target_index.is_some() {
            staged.copy_from_slice(target.read()?);
        }
        let whole = [0..=self.target.count() - 1];
        let places = self.target_index.as_deref().unwrap_or(&whole).iter().cloned().flatten();
        for (place, index) in places.zip((0..self.count).cycle()) {
            // A double does not hold every long.
            let number = if self.arithmetic.is_none() {
                from.read(bytes, index)
            } else {
                Number::Real(self.doubles[index])
            };
            if !(keeps && number.real().is_nan()) && to.write(staged, place, number).is_none() {
                return Err(blame(Error::invalid(format!(
                    "the value {number} does not fit the target's type, {}",
                    to.name()
                ))));
            }
        }
        target.write(staged)
    }

    /// True if any result is NaN.
    fn compute(&mut self, bytes: &[u8]) -> bool {
        self.doubles.resize(self.count, 0.0);
        let (arithmetic, from) = (&self.arithmetic, self.from);
        if self.count < LARGE {
            return arithmetic.apply(from, bytes, &mut self.doubles);
        }
        let (bytes, doubles) = (
            bytes.split_at(self.count / 2 * from.bytes()),
            self.doubles.split_at_mut(self.count / 2),
        );
        let (first, second) = side_by_side(
            || arithmetic.apply(from, bytes.0, doubles.0),
            || arithmetic.apply(from, bytes.1, doubles.1),
        );
        first | second
    }
}
