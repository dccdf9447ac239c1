//! The times of a group.

use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum Times {
    /// `first + k * step` up to `last`, and `first` in any case. The step is finite and above 0.
    Regular { first: f64, step: f64, last: f64 },
    /// Rising, and never empty.
    Listed(Rc<[f64]>),
}

impl Times {
    pub(super) fn get(&self, index: u64) -> Option<f64> {
        match *self {
            Self::Regular { first, step, last } => {
                let time = first + index as f64 * step;
                let rounding = super::ROUNDING * time.abs().max(first.abs());
                (index == 0 || time <= last + rounding).then_some(time)
            }
            Self::Listed(ref times) => times.get(index as usize).copied(),
        }
    }

    /// A regular group keeps its step after its last time; a file has no gap there.
    pub(super) fn step_after(&self, index: u64) -> Option<f64> {
        match self {
            Self::Regular { step, .. } => Some(*step),
            Self::Listed(_) => Some(self.get(index + 1)? - self.get(index)?),
        }
    }

    pub(super) fn first(&self) -> f64 {
        match self {
            Self::Regular { first, .. } => *first,
            Self::Listed(times) => times[0],
        }
    }

    pub fn finest_step(&self) -> f64 {
        match self {
            Self::Regular { step, .. } => *step,
            Self::Listed(times) => {
                let gaps = times.windows(2).map(|pair| pair[1] - pair[0]);
                gaps.fold(f64::INFINITY, f64::min)
            }
        }
    }
}
