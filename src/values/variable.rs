//! The type and shape of a model's variable.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::values::NumberType;

/// BMI's `MAXDIMS`.
pub const MAX_RANK: usize = 6;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variable {
    pub number_type: NumberType,
    /// In C order; empty for a scalar.
    shape: Vec<usize>,
    /// The model has a way to describe its variables, and does not describe this one.
    pub is_undeclared: bool,
}

impl Variable {
    /// A garbled shape must not become an allocation.
    const MOST_BYTES: u64 = 64 << 30;

    pub fn new(number_type: NumberType, shape: Vec<usize>, is_undeclared: bool) -> Result<Self> {
        let mut extents = shape.iter();
        let bytes =
            extents.try_fold(number_type.bytes(), |bytes, &extent| bytes.checked_mul(extent));
        if bytes.is_none_or(|bytes| bytes as u64 > Self::MOST_BYTES) {
            return Err(Error::invalid(format!(
                "its shape {shape:?} is past the limit of {} GiB",
                Self::MOST_BYTES >> 30
            )));
        }
        Ok(Self { number_type, shape, is_undeclared })
    }

    pub fn one_double() -> Self {
        Self { number_type: NumberType::Double, shape: Vec::new(), is_undeclared: false }
    }

    /// The variable that has `count` of these along a new first dimension.
    pub fn stacked(&self, count: usize) -> Result<Self> {
        Self::new(self.number_type, [&[count], self.shape()].concat(), self.is_undeclared)
    }

    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn is_one_double(&self) -> bool {
        self.number_type == NumberType::Double && self.bytes() == 8
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn bytes(&self) -> usize {
        self.count() * self.number_type.bytes()
    }

    /// Zeroed room for a copy of it, and at least for a double. See [`bytes_of`].
    pub fn storage(&self) -> Result<Vec<u64>> {
        crate::memory::zeros(words_for(self.bytes()), "a copy of the variable")
    }

    /// The byte ranges, in order, of the box with corner `start` and extents `count`.
    pub fn slice(&self, start: &[i32], count: &[i32]) -> Result<Vec<Range<usize>>> {
        let mut parts: Vec<_> = std::iter::once(0..self.bytes()).collect();
        let axes = self.shape.iter().zip(start).zip(count);
        for (axis, ((&extent, &first), &length)) in axes.enumerate() {
            if first < 0 || length < 0 || first as usize + length as usize > extent {
                return Err(Error::invalid(format!(
                    "start {start:?} and count {count:?} reach outside the shape {:?}",
                    self.shape
                )));
            }
            let (first, length) = (first as usize, length as usize);
            let stride =
                self.shape[axis + 1..].iter().product::<usize>() * self.number_type.bytes();
            let (pieces, piece_bytes) = match axis + 1 == self.shape.len() {
                true => (1, length * stride),
                false => (length, stride),
            };
            let split = |part: &Range<usize>| {
                let corner = part.start + first * stride;
                (0..pieces).map(move |i| corner + i * stride..corner + i * stride + piece_bytes)
            };
            parts = parts.iter().flat_map(split).collect();
        }
        Ok(parts)
    }
}

/// Copies `from` to the given byte ranges of `whole`, in order.
pub fn scatter(mut from: &[u8], parts: &[Range<usize>], whole: &mut [u8]) {
    for part in parts {
        let piece;
        (piece, from) = from.split_at(part.len());
        whole[part.clone()].copy_from_slice(piece);
    }
}

/// How many words hold this many bytes, and at least a double.
pub fn words_for(bytes: usize) -> usize {
    bytes / 8 + 1
}

/// Makes `words` hold at least this many bytes. It allocates only the first time that it is too small.
#[inline]
pub fn grow_to(words: &mut Vec<u64>, bytes: usize) -> Result<()> {
    if words.len() < words_for(bytes) {
        *words = crate::memory::zeros(words_for(bytes), "a copy of the variable")?;
    }
    Ok(())
}

pub fn doubles_as_bytes(doubles: &[f64]) -> &[u8] {
    // SAFETY: doubles are plain bytes.
    unsafe { doubles.align_to().1 }
}

/// None unless the bytes are aligned for doubles.
#[inline]
pub fn bytes_as_doubles(bytes: &[u8]) -> Option<&[f64]> {
    // SAFETY: any bytes make a double.
    let (before, doubles, _) = unsafe { bytes.align_to() };
    before.is_empty().then_some(doubles)
}

/// The first `count` bytes of storage that is aligned for any [`NumberType`].
pub fn bytes_of(words: &mut [u64], count: usize) -> &mut [u8] {
    assert!(count <= size_of_val(words));
    // SAFETY: the bytes lie within the words, and any bytes make a word.
    unsafe { std::slice::from_raw_parts_mut(words.as_mut_ptr().cast(), count) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_is_the_rows_of_its_box() {
        let cube = Variable::new(NumberType::Int, vec![2, 3, 4], false).unwrap();
        let rows = cube.slice(&[1, 1, 2], &[1, 2, 2]).unwrap();
        assert_eq!(rows, [18 * 4..20 * 4, 22 * 4..24 * 4]);
        assert!(cube.slice(&[0, 2, 0], &[1, 2, 1]).is_err());
        assert!(cube.slice(&[0, -1, 0], &[1, 1, 1]).is_err());
    }

    #[test]
    fn a_garbled_shape_is_refused() {
        assert!(Variable::new(NumberType::Double, vec![1 << 30; 6], false).is_err());
    }
}
