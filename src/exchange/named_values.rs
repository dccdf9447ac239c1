//! Finding the instance that has given a missing value, on the rank of the source. After a sum, or on another
//! rank, it could no longer be told.

use crate::config::Indices;
use crate::error::Quoted;
use crate::values::{IdShare, NumberType};

pub struct NamedValues {
    pub share: IdShare,
    /// The number of values for each id.
    pub each: usize,
    pub index: Option<Indices>,
    pub number_type: NumberType,
}

impl NamedValues {
    /// The first item of a batch with a missing value, and a sentence about that. Through a matrix, a value with
    /// a weight of 0 goes nowhere.
    #[inline(never)]
    pub fn first_missing(&self, values: &[u8], weights: Option<&[f64]>) -> Option<(usize, String)> {
        let is_used = |position: usize| {
            weights.is_none_or(|it| it.get(position).is_some_and(|&weight| weight != 0.0))
        };
        let mut all =
            self.number_type.has_nan(values).then(|| self.number_type.reals(values).enumerate())?;
        let (position, _) = all.find(|&(position, value)| value.is_nan() && is_used(position))?;
        let position = self
            .index
            .as_ref()
            .map_or(Some(position), |it| it.iter().cloned().flatten().nth(position))?;
        let (item, instance) = (
            position / self.each / self.share.own.len(),
            position / self.each % self.share.own.len(),
        );
        let id = Quoted(self.share.own_id(instance));
        Some((
            item,
            format!("a value for the id {id} is NaN. {}", super::delivery::IF_NAN_MAY_HAPPEN),
        ))
    }
}
