//! Comparing a kernel's clock with the intervals that it was given: a status of 0 does not prove
//! that it has advanced.

use super::Deltares;
use super::profile::Clock;
use crate::call::guard;
use crate::error::{Quoted, Result};
use crate::model::{Model, Role, Time};

/// Times are in seconds on the kernel's own clock.
#[derive(Default)]
pub struct Progress {
    /// The time after `initialize`.
    origin: f64,
    /// The origin plus all intervals so far. NaN if the clock cannot be judged.
    due: f64,
    has_warned_of_end: bool,
}

impl Progress {
    #[inline(always)]
    pub fn add(&mut self, interval: f64) {
        if interval > 0.0 {
            self.due += interval;
        }
    }
}

impl Deltares {
    /// None if the clock is not in seconds, or the kernel refuses to tell it.
    pub(super) fn clock_in_seconds(&self) -> Option<f64> {
        if self.kernel.profile.clock == Clock::Unusable {
            return None;
        }
        guard(|| self.time(Time::Current)).ok()
    }

    pub(super) fn start_progress(&mut self) {
        let origin = self.clock_in_seconds().unwrap_or(f64::NAN);
        self.progress = Progress { origin, due: origin, has_warned_of_end: false };
    }

    /// After an update, for a kernel whose clock must keep up.
    #[inline(always)]
    pub(super) fn require_progress(&mut self) -> Result<()> {
        let reached = self.kernel.time(Time::Current);
        if reached >= self.progress.due { Ok(()) } else { self.judge_lag(reached) }
    }

    #[cold]
    fn judge_lag(&mut self, reached: f64) -> Result<()> {
        let (end, due) = (self.kernel.time(Time::End), self.progress.due);
        if let Some(wanted) = self.missed_time(reached) {
            return Err(match wanted > end && reached >= end {
                true => self.failure(
                    "update",
                    format_args!(
                        "stopped at its own end, {end} s, short of {wanted} s. Extend its period, \
                         or give an earlier <endTime>"
                    ),
                ),
                false => self
                    .failure("update", format_args!("stopped at {reached} s, short of {wanted} s")),
            });
        }
        if self.role == Role::Follower
            && self.is_lead
            && reached < due - self.tolerance()
            && !std::mem::replace(&mut self.progress.has_warned_of_end, true)
        {
            log::warn!(
                "component {} has reached its end at {end} s, and keeps its last values from there \
                 on. Extend its period if it should follow further",
                Quoted(&self.kernel.callee.component)
            );
        }
        Ok(())
    }

    /// Before `finalize`, for a kernel whose clock was not compared after each update.
    pub(super) fn warn_of_lag(&self) {
        if !self.has_stepped || !self.is_lead || self.kernel.profile.must_keep_up() {
            return;
        }
        let Some(reached) = self.clock_in_seconds() else { return };
        if let Ok(Some(wanted)) = guard(|| Ok(self.missed_time(reached))) {
            log::warn!(
                "component {} stopped at {reached} s by its own clock, short of {wanted} s, though \
                 it reported no error. Check its log and its output",
                Quoted(&self.kernel.callee.component)
            );
        }
    }

    /// The time that the kernel should have reached, if it has not. It need not pass its own end,
    /// unless it is a master whose `<endTime>` lies beyond that.
    fn missed_time(&self, reached: f64) -> Option<f64> {
        let (Progress { origin, due, .. }, own_end) = (&self.progress, self.kernel.time(Time::End));
        let end_time = self.end_time.filter(|_| self.role != Role::Follower).and_then(|end| {
            let epoch = self.reference_time.or_else(|| self.epoch());
            end.on_clock(epoch, self.kernel.time(Time::Start)).ok()
        });
        // Some kernels mark an open end with a negative number.
        let end = if own_end < *origin { f64::INFINITY } else { own_end };
        let wanted = due.min(end_time.map_or(end, |end_time| end.max(end_time)));
        (due.is_finite() && (reached.is_nan() || reached < wanted - self.tolerance()))
            .then_some(wanted)
    }

    fn tolerance(&self) -> f64 {
        let due = self.progress.due.abs();
        match self.kernel.profile.clock {
            Clock::Exact => 1e-6 + 1e-12 * due,
            // It may take whole steps only, and count in single precision.
            _ => (0.5 * self.kernel.time(Time::Step)).max(f64::from(f32::EPSILON) * due),
        }
    }
}
