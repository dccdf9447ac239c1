//! The interval that a model's `update` gets when time has passed. A run and `plan` both go by this.

use super::traits::Advance;
use crate::schedule::{Previous, Turn};

/// What `update` gets when the kernel is a follower.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interval {
    /// The seconds since its last turn.
    Elapsed,
    /// Always -1, which asks for one step of its own.
    OwnStep,
    /// The first interval counts from time 0, and its group's times from the master's start.
    FirstFromZero,
    /// 0 until its group has run after the master's start.
    ZeroAtFirst,
}

#[derive(Clone, Copy, Debug)]
pub struct IntervalRule {
    pub interval: Interval,
    /// The model takes no step for an interval of 0 or less, and may divide by it.
    pub must_be_positive: bool,
}

impl IntervalRule {
    #[inline(always)]
    pub fn for_follower(self, turn: &Turn) -> f64 {
        match (self.interval, turn.previous) {
            (Interval::OwnStep, _) => -1.0,
            (Interval::FirstFromZero, Previous::Never) => turn.time,
            (Interval::ZeroAtFirst, Previous::Never | Previous::AtStart) => 0.0,
            _ => turn.elapsed,
        }
    }

    /// None if `update` is not called.
    #[inline(always)]
    pub fn for_advance(self, Advance { turn, is_master, .. }: &Advance) -> Option<f64> {
        let interval = if *is_master { turn.elapsed } else { self.for_follower(turn) };
        (interval > 0.0 || !self.must_be_positive).then_some(interval)
    }
}
