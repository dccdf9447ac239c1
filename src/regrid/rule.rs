//! Applying weights to a field with holes: a missing value counts as a masked cell.

use serde::{Deserialize, Serialize};

use super::{Matrix, Workers};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rule {
    /// A destination that needs a missing value is missing.
    #[default]
    Interpolating,
    /// What is there is spread over the whole destination cell, which keeps the integral.
    Conserving,
    /// The mean of the part that is covered by values.
    Averaging,
}

impl Rule {
    /// A destination that no value covers is NaN. Gives how many lost only some of theirs.
    pub fn apply(
        self,
        matrix: &Matrix,
        source: &[f64],
        result: &mut [f64],
        workers: &Workers,
    ) -> usize {
        matrix.multiply(source, result, workers);
        if self == Self::Interpolating
            || !result.iter().fold(false, |any, value| any | value.is_nan())
        {
            return 0;
        }
        let mut mended = 0;
        for (row, value) in result.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
            let present = matrix
                .row(row)
                .map(|(column, weight)| (weight, source[column as usize]))
                .filter(|(_, value)| !value.is_nan());
            let (cover, sum) = present.fold((0.0, 0.0), |(cover, sum), (weight, value)| {
                (cover + weight, sum + weight * value)
            });
            // Less is the sliver of a shared edge.
            if cover > 1e-9 {
                (*value, mended) =
                    (if self == Self::Averaging { sum / cover } else { sum }, mended + 1);
            }
        }
        mended
    }
}
