//! Advancing a kernel: the interval that its profile asks for, and whether that fits its own step.

use super::Deltares;
use crate::error::{Quoted, Result};
use crate::model::Interval;
use crate::schedule::{Previous, Turn};

impl Deltares {
    #[inline(always)]
    pub(super) fn step_by(&mut self, interval: f64) -> Result<()> {
        self.warn_of_misfit(interval);
        self.advance(interval)
    }

    #[inline(always)]
    pub(super) fn take_turn(&mut self, turn: &Turn) -> Result<()> {
        let pace = self.kernel.profile.pace();
        let interval = pace.interval_at(turn);
        match (pace.interval, turn.previous) {
            (Interval::OwnStep | Interval::FirstFromZero, Previous::Never) => {}
            (Interval::OwnStep, _) => self.warn_of_other_step(turn.elapsed),
            _ => self.warn_of_misfit(interval),
        }
        self.advance(interval)
    }

    #[inline(always)]
    fn warn_of_other_step(&mut self, elapsed: f64) {
        if let Some(step) = self.step.take_if(|step| (elapsed - *step).abs() > 1e-6 * *step) {
            log::warn!(
                "component {} takes one step of {step} s at each turn, but {elapsed} s have passed \
                 since its last. Give it and its group the same step",
                Quoted(&self.kernel.callee.component)
            );
        }
    }

    #[inline(always)]
    fn warn_of_misfit(&mut self, interval: f64) {
        let Some(step) = self.step.filter(|&step| interval > 0.0 && interval != step) else {
            return;
        };
        let steps = interval / step;
        let component = Quoted(&self.kernel.callee.component);
        if (steps - steps.round().max(1.0)).abs() > 1e-6 {
            log::warn!(
                "component {component} is advanced by {interval} s, which is no multiple of its \
                 step of {step} s. Its clock may drift from the others"
            );
            self.step = None;
        }
    }

    /// Inlined, as are its callers: each return after the change of directory, a system call,
    /// measures slow.
    #[inline(always)]
    fn advance(&mut self, interval: f64) -> Result<()> {
        let profile = self.kernel.profile;
        if profile.pace().skips(interval) {
            return Ok(());
        }
        self.enter_folder()?;
        self.has_stepped = true;
        let status = self.kernel.update(interval);
        if !profile.returns_nothing {
            self.check("update", status)?;
        }
        self.progress.add(interval);
        if profile.must_keep_up() { self.require_progress() } else { Ok(()) }
    }
}
