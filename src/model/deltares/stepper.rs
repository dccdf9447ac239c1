//! Advancing a kernel by the interval that its profile asks for, and comparing its clock with what it
//! was given: a status of 0 does not prove that it has advanced.

use super::kernel::Kernel;
use super::profile::Clock;
use crate::call::guard;
use crate::config::{Component, Moment};
use crate::error::{Quoted, Result};
use crate::model::interval::Interval;
use crate::model::traits::{Advance, Role, Time};
use crate::schedule::Previous;
use crate::time::Date;

/// Times are in seconds on the kernel's own clock.
pub struct Stepper {
    pub role: Role,
    pub is_root: bool,
    pub has_stepped: bool,
    /// The kernel's own step, until an interval has been found not to fit it.
    step: Option<f64>,
    /// The time after `initialize`.
    origin: f64,
    /// The origin plus all intervals so far. NaN if the clock cannot be judged.
    due: f64,
    has_warned_of_end: bool,
    /// `<endTime>` and `<referenceTime>`.
    end_time: Option<Moment>,
    reference_time: Option<Date>,
}

/// None if the clock is not in seconds, or the kernel refuses to report it.
fn current_time(kernel: &Kernel) -> Option<f64> {
    let is_usable = kernel.profile.clock != Clock::Unusable;
    is_usable.then(|| guard(|| Ok(kernel.time(Time::Current))).ok())?
}

impl Stepper {
    pub fn new(component: &Component) -> Self {
        Self {
            role: Role::Alone,
            is_root: true,
            has_stepped: false,
            step: None,
            origin: f64::NAN,
            due: f64::NAN,
            has_warned_of_end: false,
            end_time: component.end_time.as_ref().map(|end| end.value),
            reference_time: component.reference_time.as_ref().map(|date| date.value),
        }
    }

    pub fn start(&mut self, kernel: &Kernel) {
        // The step serves only a warning, so a kernel may refuse to report it.
        let step = guard(|| Ok(kernel.time(Time::Step))).ok();
        self.step = step.filter(|step| self.is_root && step.is_finite() && *step > 0.0);
        self.origin = current_time(kernel).unwrap_or(f64::NAN);
        self.due = self.origin;
    }

    /// Inlined, since each return after the change of directory, a system call, measures slow.
    #[inline(always)]
    pub fn advance(&mut self, kernel: &Kernel, advance: &Advance) -> Result<f64> {
        let (profile, turn) = (kernel.profile, &advance.turn);
        let Some(interval) = profile.interval_rule().for_advance(advance) else {
            return Ok(turn.time);
        };
        let rule = if advance.is_master { Interval::Elapsed } else { profile.interval };
        match (rule, turn.previous) {
            (Interval::OwnStep | Interval::FirstFromZero, Previous::Never) => {}
            (Interval::OwnStep, _) => self.warn_of_other_step(kernel, turn.elapsed),
            _ => self.warn_of_misfit(kernel, interval),
        }
        kernel.enter_folder()?;
        self.has_stepped = true;
        let status = kernel.update(interval);
        if !profile.returns_nothing {
            kernel.check("update", status)?;
        }
        self.due += interval.max(0.0);
        if !profile.must_keep_up() {
            return Ok(turn.time);
        }
        match kernel.time(Time::Current) {
            reached if reached == self.due => Ok(turn.time),
            reached => Ok(turn.time + self.overshoot(kernel, reached)?),
        }
    }

    #[inline(always)]
    fn warn_of_other_step(&mut self, kernel: &Kernel, elapsed: f64) {
        if let Some(step) = self.step.take_if(|step| (elapsed - *step).abs() > 1e-6 * *step) {
            warning!(
                "component {} takes one step of {step} s at each turn, but {elapsed} s have passed \
                 since its last. Give it and its group the same step",
                Quoted(&kernel.callee.component)
            );
        }
    }

    #[inline(always)]
    fn warn_of_misfit(&mut self, kernel: &Kernel, interval: f64) {
        let is_off = |steps: f64| (steps - steps.round().max(1.0)).abs() > 1e-6;
        let misfits =
            |step: &mut f64| interval > 0.0 && interval != *step && is_off(interval / *step);
        if let Some(step) = self.step.take_if(misfits) {
            warning!(
                "component {} is advanced by {interval} s, which is no multiple of its step of {step} s. \
                 Its clock may drift from the others",
                Quoted(&kernel.callee.component)
            );
        }
    }

    /// The seconds by which a kernel whose clock must keep up is past its due time. It may be short
    /// of that only at its own end, from where its last values hold.
    #[cold]
    fn overshoot(&mut self, kernel: &Kernel, reached: f64) -> Result<f64> {
        let (ahead, tolerance) = (reached - self.due, self.tolerance(kernel));
        if ahead >= 0.0 {
            return Ok(if ahead > tolerance { ahead } else { 0.0 });
        }
        let end = kernel.time(Time::End);
        if let Some(wanted) = self.missed_time(kernel, reached) {
            let what = match wanted > end && reached >= end {
                true => format!(
                    "stopped at its own end, {end} s, short of {wanted} s. Extend its period, or give \
                     an earlier <endTime>"
                ),
                false => format!("stopped at {reached} s, short of {wanted} s"),
            };
            return Err(kernel.failure("update", format_args!("{what}")));
        }
        let has_ended = self.role == Role::Follower && self.is_root && ahead < -tolerance;
        if has_ended && !std::mem::replace(&mut self.has_warned_of_end, true) {
            warning!(
                "component {} has reached its end at {end} s, and keeps its last values from there \
                 on. Extend its period if it should follow further",
                Quoted(&kernel.callee.component)
            );
        }
        Ok(0.0)
    }

    /// Before `finalize`, for a kernel whose clock was not compared after each update.
    pub fn warn_of_lag(&self, kernel: &Kernel) {
        if self.has_stepped
            && self.is_root
            && !kernel.profile.must_keep_up()
            && let Some(reached) = current_time(kernel)
            && let Ok(Some(wanted)) = guard(|| Ok(self.missed_time(kernel, reached)))
        {
            warning!(
                "component {} stopped at {reached} s by its own clock, short of {wanted} s, though \
                 it reported no error. Check its log and its output",
                Quoted(&kernel.callee.component)
            );
        }
    }

    /// The time that the kernel should have reached, if it has not. It need not pass its own end,
    /// unless it is a master whose `<endTime>` lies beyond that.
    fn missed_time(&self, kernel: &Kernel, reached: f64) -> Option<f64> {
        let own_end = kernel.time(Time::End);
        let end_time = self.end_time.filter(|_| self.role != Role::Follower).and_then(|end| {
            let epoch = self.reference_time.or_else(|| kernel.epoch());
            end.on_clock(epoch, kernel.time(Time::Start)).ok()
        });
        // Some kernels mark an open end with a negative number.
        let end = if own_end < self.origin { f64::INFINITY } else { own_end };
        let wanted = self.due.min(end_time.map_or(end, |end_time| end.max(end_time)));
        let is_short = reached.is_nan() || reached < wanted - self.tolerance(kernel);
        (self.due.is_finite() && is_short).then_some(wanted)
    }

    fn tolerance(&self, kernel: &Kernel) -> f64 {
        match kernel.profile.clock {
            Clock::Exact => 1e-6 + 1e-12 * self.due.abs(),
            // It may take whole steps only, and count in single precision.
            _ => (0.5 * kernel.time(Time::Step)).max(f64::from(f32::EPSILON) * self.due.abs()),
        }
    }
}
