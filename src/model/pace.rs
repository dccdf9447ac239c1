//! What a model's `update` gets when time has passed. A run and `plan` both go by this.

use crate::schedule::{Previous, Turn};

/// What `update` gets when the kernel follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interval {
    #[default]
    Elapsed,
    /// Always -1: one step of its own.
    OwnStep,
    /// The first counts from time 0, and its group's times from the master's start.
    FirstFromZero,
    /// 0 until its group has run after the master's start.
    ZeroAtFirst,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    pub interval: Interval,
    /// It takes no step for an interval of 0 or less, and may divide by it.
    pub needs_positive_interval: bool,
}

impl Pace {
    /// For a follower.
    #[inline(always)]
    pub fn interval_at(self, turn: &Turn) -> f64 {
        match (self.interval, turn.previous) {
            (Interval::OwnStep, _) => -1.0,
            (Interval::FirstFromZero, Previous::Never) => turn.time,
            (Interval::ZeroAtFirst, Previous::Never | Previous::AtStart) => 0.0,
            _ => turn.elapsed,
        }
    }

    /// Whether `update` is left out for this interval.
    #[inline(always)]
    pub fn skips(self, interval: f64) -> bool {
        self.needs_positive_interval && interval <= 0.0
    }

    /// Whether the times of a group that holds the model count from the master's start.
    pub fn counts_from_start(self) -> bool {
        self.interval == Interval::FirstFromZero
    }
}
