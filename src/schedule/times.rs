//! The times at which a group runs.

use std::rc::Rc;

/// The error, relative to the clock's reading, that arithmetic on times may leave.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

#[derive(Clone, Debug, PartialEq)]
pub enum Times {
    /// `first + k * step` up to `last`, and `first` in any case. The step is finite and above 0.
    Regular { first: f64, step: f64, last: f64 },
    /// The times from a file. They rise, and there is at least one.
    Listed(Rc<[f64]>),
    /// Once for each step of the master, so no time is known beforehand.
    EachStep,
}

impl Times {
    pub fn get(&self, index: u64) -> Option<f64> {
        match *self {
            Self::Regular { first, step, last } => {
                let time = first + index as f64 * step;
                let rounding = ROUNDING * time.abs().max(first.abs());
                (index == 0 || time <= last + rounding).then_some(time)
            }
            Self::Listed(ref times) => times.get(index as usize).copied(),
            Self::EachStep => None,
        }
    }

    /// The interval after the time with this index. After the last time, only `Regular` has one.
    pub(super) fn step_after(&self, index: u64) -> Option<f64> {
        match self {
            Self::Regular { step, .. } => Some(*step),
            Self::Listed(_) | Self::EachStep => Some(self.get(index + 1)? - self.get(index)?),
        }
    }

    pub(super) fn step_before(&self, index: u64) -> Option<f64> {
        self.step_after(index.checked_sub(1)?)
    }

    /// The index of the last time that is not after `limit`, or else of the first.
    pub(super) fn index_up_to(&self, limit: f64) -> u64 {
        match *self {
            Self::Regular { first, step, last } => ((last.min(limit) - first) / step) as u64,
            Self::Listed(ref times) => {
                times.partition_point(|&time| time <= limit).max(1) as u64 - 1
            }
            Self::EachStep => 0,
        }
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = f64> {
        let count = if let Self::Listed(times) = self { times.len() as u64 } else { 1 };
        (0..count).filter_map(|index| self.step_after(index))
    }

    pub fn finest_step(&self) -> f64 {
        self.gaps().fold(f64::INFINITY, f64::min)
    }
}
