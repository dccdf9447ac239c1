//! Advancing a model that picks its own steps, which may be very unequal or have no length at all.

use super::{Clock, StepMode, Stepping};
use crate::call;
use crate::error::Result;
use crate::model::traits::{OnStep, Time};
use crate::schedule::Instant;

/// The relative error of a time that is a sum of steps.
const ROUNDING: f64 = 1e-12;
/// A model that does not say that it has steps left is taken to be stuck after this many without a length.
const MOST_EMPTY_STEPS: u32 = 1000;

impl Clock {
    /// A time of the model in seconds. One that is a rounding away from a whole second is that second, so
    /// that a step which ends with a day gets the next day's forcing after it.
    pub(super) fn in_seconds(&self, time: f64) -> f64 {
        let seconds = time * self.seconds_per_unit;
        if (seconds - seconds.round()).abs() <= ROUNDING * seconds.abs() {
            seconds.round()
        } else {
            seconds
        }
    }

    /// See [`OwnSteps::next_step_end`](crate::model::OwnSteps::next_step_end).
    pub fn next_step_end(&self, model: &impl Stepping, until: f64) -> Result<Option<f64>> {
        model.caller().enter_to_compute()?;
        let (now, target) = (model.read_time(Time::Current)?, until / self.seconds_per_unit);
        if !self.is_step_due(model, now, target, 1e-6 / self.seconds_per_unit)? {
            return Ok(None);
        }
        // Without phases, the last step is the best guess at the next.
        let length = model.prepare_step()?.or_else(|| model.step()).unwrap_or(0.0);
        Ok(Some(self.in_seconds(now + length)))
    }

    /// Takes one step of a master, and returns the seconds on its clock.
    pub(super) fn advance_by_own_step(
        &mut self,
        model: &impl Stepping,
        on_step: OnStep,
    ) -> Result<f64> {
        model.caller().enter_to_compute()?;
        let now = self.take_own_step(model, model.read_time(Time::Current)?, on_step)?;
        (self.elapsed, self.overshoot) =
            (Instant::at((now - self.origin) * self.seconds_per_unit), 0.0);
        Ok(self.in_seconds(now))
    }

    /// As [`step_to`](Self::step_to). `master_target` is `target` in seconds on the master's clock.
    pub(super) fn take_own_steps(
        &mut self,
        model: &impl Stepping,
        target: f64,
        master_target: f64,
        on_step: OnStep,
    ) -> Result<f64> {
        let (mut now, run_time) = (model.read_time(Time::Current)?, call::model_time());
        let tolerance = self.tolerance(target - now, target);
        if target > self.end.max(now) + tolerance && !self.may_pass_end {
            return Err(self.past_the_end(model.caller(), target));
        }
        let may_end_late = model.step_mode() == StepMode::StepsUntilPast;
        let was_there = now >= target - tolerance;
        while if may_end_late {
            now < target
        } else {
            self.is_step_due(model, now, target, tolerance)?
        } {
            // A message about this step names its time, and not that at which the advance began.
            let step_time = self.in_seconds(now + (master_target / self.seconds_per_unit - target));
            call::set_model_time(run_time.and(Some(step_time)));
            let before = now;
            now = self.take_own_step(model, before, on_step)?;
            // SFINCS's `update` does nothing from its end on.
            if may_end_late && now <= before {
                call::set_model_time(run_time);
                return self.step_to(model, target, on_step);
            }
        }
        call::set_model_time(run_time);
        // Adaptive steps may stop a little short of the end.
        if (now - target).abs() <= tolerance
            || (now < target && model.has_steps_left() == Some(false))
        {
            Ok(target)
        } else if was_there {
            Ok(now)
        } else {
            self.judge_miss(model, now, target)
        }
    }

    /// Whether the model must take another step to be at `target`, where it may be off by `tolerance`.
    fn is_step_due(
        &self,
        model: &impl Stepping,
        now: f64,
        target: f64,
        tolerance: f64,
    ) -> Result<bool> {
        let (left, rounding) = (target - now, ROUNDING * target.abs());
        match model.has_steps_left() {
            Some(false) => Ok(false),
            Some(true) if target >= self.end - rounding => Ok(true),
            _ if left > tolerance.max(rounding) => Ok(true),
            _ if left <= rounding || now >= self.end - rounding => Ok(false),
            // What is left is a rounding in the model's input, or else a very short step after a long one.
            _ => Ok(model.prepare_step()?.is_some_and(|length| length <= 2.0 * left)),
        }
    }

    /// Returns the time after the step.
    fn take_own_step(
        &mut self,
        model: &impl Stepping,
        before: f64,
        on_step: OnStep,
    ) -> Result<f64> {
        model.update()?;
        let now = model.read_time(Time::Current)?;
        if now > before {
            self.empty_steps = 0;
            return on_step(self.in_seconds(now) - self.in_seconds(before)).map(|()| now);
        }
        self.empty_steps += u32::from(model.has_steps_left() != Some(true));
        if self.empty_steps > MOST_EMPTY_STEPS || now.is_nan() {
            let what =
                format_args!("left the model at {}: its clock does not move", self.show(now));
            return Err(call::failure(&model.caller().callee, "update", what));
        }
        Ok(now)
    }
}
