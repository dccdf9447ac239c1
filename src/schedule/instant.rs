//! A time that does not drift, however many intervals are added to it.

/// A time in seconds, as the sum of `rounded` and the `remainder` that rounding took off.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Instant {
    rounded: f64,
    remainder: f64,
}

impl Instant {
    pub fn at(seconds: f64) -> Self {
        Self { rounded: seconds, remainder: 0.0 }
    }

    pub fn seconds(self) -> f64 {
        self.rounded
    }

    /// The time `interval` later, by Knuth's two-sum.
    pub fn after(self, interval: f64) -> Self {
        let sum = self.rounded + interval;
        if !sum.is_finite() {
            return Self::at(sum);
        }
        let added = sum - self.rounded;
        let lost = (self.rounded - (sum - added)) + (interval - added) + self.remainder;
        let rounded = sum + lost;
        Self { rounded, remainder: lost - (rounded - sum) }
    }
}
