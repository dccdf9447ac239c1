//! A model's clock, and bringing it to a time.

use std::cell::Cell;

use super::binding::{Function, StepMode};
use super::instance::{About, Instance, is_absence};
use crate::error::{Error, Quoted, Result};
use crate::model::Time;
use crate::time::{Calendar, Date, Stamp};
use crate::{call, units};

/// Models mark an open end with the largest float or double, or leave it at 0.
const UNBOUNDED: f64 = 1e30;
/// The relative error of a number that has been through single precision a few times.
const SINGLE_ROUNDING: f64 = 2e-7;

/// Its times are in the model's own unit, unless they are said to be seconds.
pub struct Clock {
    pub units: String,
    /// The date that the units count from, if they name one.
    pub epoch: Option<Date>,
    /// In one of its units.
    seconds: f64,
    /// Its time when the run began.
    origin: f64,
    /// Infinite if it has none.
    end: f64,
    may_pass_end: bool,
    has_missed_a_stop: Cell<bool>,
    kind: Cell<Kind>,
    /// Every reading so far has been a 32-bit number.
    may_be_single: Cell<bool>,
    /// What the model reads more than its true time, from adding up its steps in 32 bits.
    drift: Cell<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Running,
    /// It reports no step and an empty period. Its first advance shows whether its clock moves.
    Untried {
        has_inputs: bool,
        has_unit: bool,
    },
    /// A data component, which is valid at any time. We keep its time for it.
    Timeless {
        has_inputs: bool,
        now: f64,
    },
}

/// See [`Stride`](crate::model::Stride).
#[derive(Default)]
pub struct Manner<'a> {
    pub may_fall_short: bool,
    pub seen: Option<&'a mut dyn FnMut(f64) -> Result<()>>,
}

impl Manner<'_> {
    fn tell_of_step(&mut self, seconds: f64) -> Result<()> {
        self.seen.as_mut().map_or(Ok(()), |seen| seen(seconds))
    }
}

impl Clock {
    pub fn of(
        model: &Instance,
        units: Option<&str>,
        may_pass_end: bool,
        has_inputs: bool,
    ) -> Result<Self> {
        let units = units.map_or_else(
            || model.text(Function::TimeUnits, About::Model).unwrap_or_default(),
            str::to_owned,
        );
        let (now, step) = (model.time(Function::CurrentTime), step_of(model));
        let end = model.time(Function::EndTime).unwrap_or(f64::NAN);
        let has_period = end.is_finite() && now.as_ref().is_ok_and(|&now| now != end);
        let may_be_timeless = step.is_none() && !has_period;
        let seconds = units::seconds_in(split_at_since(&units).0)?;
        let (origin, kind) = match now {
            Ok(now) if may_be_timeless && !now.is_nan() => {
                (now, Kind::Untried { has_inputs, has_unit: seconds.is_some() })
            }
            _ if may_be_timeless => (0.0, Kind::Timeless { has_inputs, now: 0.0 }),
            _ if seconds.is_none() => return Err(no_unit_of_time(model, &units)),
            now => (now?, Kind::Running),
        };
        let has_end = !may_be_timeless && end > origin.min(0.0) && end < UNBOUNDED;
        Ok(Self {
            epoch: epoch_in(&units, model).filter(|_| !matches!(kind, Kind::Timeless { .. })),
            units,
            seconds: seconds.unwrap_or(1.0),
            origin,
            end: if has_end { end } else { f64::INFINITY },
            may_pass_end,
            has_missed_a_stop: Cell::new(false),
            kind: Cell::new(kind),
            may_be_single: Cell::new(is_single(origin)),
            drift: Cell::new(0.0),
        })
    }

    /// In seconds. A step that the model does not have is 0.
    pub fn time(&self, model: &Instance, which: Time) -> Result<f64> {
        let time = match (which, self.kind.get()) {
            // Where it has been spun up or restarted, the run starts there.
            (Time::Start, _) => self.origin,
            (Time::End, _) => self.end,
            (Time::Current, Kind::Timeless { now, .. }) => now,
            (Time::Current, _) => model.time(Function::CurrentTime)? - self.drift.get(),
            (Time::Step, _) => step_of(model).unwrap_or(0.0),
        };
        Ok(time * self.seconds)
    }

    /// To this many seconds after the run began.
    pub fn advance(&self, model: &Instance, elapsed: f64, mut manner: Manner) -> Result<()> {
        let target = self.origin + elapsed / self.seconds;
        let (has_inputs, now) = match self.kind.get() {
            Kind::Running => return self.step_to(model, target, manner),
            Kind::Untried { has_inputs, .. } => (has_inputs, self.origin),
            Kind::Timeless { has_inputs, now } => (has_inputs, now),
        };
        // A model without a clock still has to work out its outputs from its inputs.
        let is_untried = matches!(self.kind.get(), Kind::Untried { .. });
        if has_inputs || is_untried {
            match model.update_until(target) {
                Err(error) if is_absence(&error) && has_inputs => {
                    model.order(Function::Update, About::Model)?
                }
                Err(error) if is_absence(&error) => {}
                updated => updated?,
            }
        }
        let reading = if is_untried { model.time(Function::CurrentTime)? } else { self.origin };
        if reading == self.origin {
            self.kind.set(Kind::Timeless { has_inputs, now: target });
            return manner.tell_of_step((target - now) * self.seconds);
        } else if matches!(self.kind.get(), Kind::Untried { has_unit: false, .. }) {
            return Err(no_unit_of_time(model, &self.units));
        }
        self.kind.set(Kind::Running);
        manner.tell_of_step((reading - now) * self.seconds)?;
        let close = self.tolerance(target - now, target);
        self.check_arrival(model, reading, target, close, manner.may_fall_short)
    }

    /// A clock that sums its steps, or keeps single precision, is a little off.
    fn tolerance(&self, step: f64, target: f64) -> f64 {
        let most_of_step = if self.may_be_single.get() { 0.1 } else { 1e-2 };
        (1e-6 * step.abs())
            .max(4.0 * f64::EPSILON * target.abs())
            .max((most_of_step * step.abs()).min(SINGLE_ROUNDING * target.abs()))
    }

    /// The clock is read back, since models drop or round up a part of a step and report success.
    fn step_to(&self, model: &Instance, target: f64, mut manner: Manner) -> Result<()> {
        let step_mode = model.binding.step_mode();
        let (mut now, mut step) =
            (model.time(Function::CurrentTime)? - self.drift.get(), step_of(model));
        let interval = target - now;
        let unit =
            step.filter(|_| step_mode == StepMode::WholeSteps).unwrap_or(interval).min(interval);
        let close = self.tolerance(unit, target);
        if interval <= close {
            return Ok(());
        }
        self.check_end(model, target, close)?;
        while target - now > close {
            let whole_step = step
                .filter(|&step| step_mode == StepMode::WholeSteps && step <= target - now + close);
            let is_whole = step_mode == StepMode::OwnSteps || whole_step.is_some();
            let advanced = if is_whole {
                model.order(Function::Update, About::Model)
            } else {
                model.update_until(target + self.drift.get())
            };
            match advanced {
                Err(error) if !is_whole && is_absence(&error) => break,
                advanced => advanced?,
            }
            let whole_step = whole_step.map(|step| self.true_step(step, interval));
            let (before, due) = (now, whole_step.map_or(target, |step| now + step));
            now = self.read(model, before, due)?;
            if now > before {
                // The clock's own rounding would enter each weight.
                let whole = whole_step.filter(|step| (now - before - step).abs() <= close);
                manner.tell_of_step(whole.unwrap_or(now - before) * self.seconds)?;
            }
            step = step_of(model);
            if !(is_whole && now > before) {
                break;
            }
        }
        self.check_arrival(model, now, target, close, manner.may_fall_short)
    }

    /// An hour is no exact number of days in 32 bits, so a step that divides `interval` to within that
    /// rounding is taken to divide it exactly.
    fn true_step(&self, step: f64, interval: f64) -> f64 {
        let exact = interval / (interval / step).round();
        let is_rounded = self.may_be_single.get() && (exact - step).abs() <= SINGLE_ROUNDING * step;
        if is_rounded { exact } else { step }
    }

    /// The true time after a step from `before`. A 32-bit clock that is only a rounding away from
    /// `due` is there. Its roundings add up to whole steps in a long run, so they are kept apart.
    fn read(&self, model: &Instance, before: f64, due: f64) -> Result<f64> {
        let reading = model.time(Function::CurrentTime)?;
        self.may_be_single.set(self.may_be_single.get() && is_single(reading));
        let now = reading - self.drift.get();
        let rounding = (SINGLE_ROUNDING * reading.abs()).min(0.5 * (due - before));
        if self.may_be_single.get() && (now - due).abs() <= rounding {
            self.drift.set(reading - due);
            return Ok(due);
        }
        Ok(now)
    }

    fn check_end(&self, model: &Instance, target: f64, close: f64) -> Result<()> {
        if target <= self.end + close || self.may_pass_end {
            return Ok(());
        }
        let what = format_args!(
            "would pass the model's end at {}, to {}. Extend its period, or add <setting \
             key=\"allow_exceed_end_time\" value=\"true\"/>",
            self.show(self.end),
            self.show(target)
        );
        Err(call::failure(&model.callee, "update", what))
    }

    fn check_arrival(
        &self,
        model: &Instance,
        now: f64,
        target: f64,
        close: f64,
        may_fall_short: bool,
    ) -> Result<()> {
        if (now - target).abs() <= close {
            return Ok(());
        }
        let step = step_of(model);
        let may_be_late = model.binding.step_mode() == StepMode::UntilOrPast;
        if may_be_late && (0.0..=step.unwrap_or(0.0) + close).contains(&(now - target)) {
            return Ok(());
        }
        let remedy = match step {
            Some(step) => {
                format!("Its step is {}: couple it at multiples of that", self.show(step))
            }
            None => "It tells no step".to_owned(),
        };
        let what = format_args!(
            "left the model at {}, not at {}. {remedy}",
            self.show(now),
            self.show(target)
        );
        let failure = call::failure(&model.callee, "update", what);
        if !(may_fall_short && step.is_some_and(|step| (now - target).abs() < step)) {
            return Err(failure);
        } else if !self.has_missed_a_stop.replace(true) {
            log::warn!("{failure}, or a mean will not cover its target's interval exactly");
        }
        Ok(())
    }

    fn show(&self, time: f64) -> String {
        match self.seconds {
            1.0 => format!("{time} s"),
            seconds => format!("{time} {} ({} s)", self.units, time * seconds),
        }
    }
}

fn no_unit_of_time(model: &Instance, units: &str) -> Error {
    Error::invalid(format!(
        "the clock of component {} is in {}, which is no unit of time. Give its unit in <timeUnits>",
        Quoted(&model.callee.component),
        Quoted(units)
    ))
}

fn is_single(time: f64) -> bool {
    f64::from(time as f32) == time
}

fn step_of(model: &Instance) -> Option<f64> {
    model.time(Function::TimeStep).ok().filter(|&step| step > 0.0 && step < UNBOUNDED)
}

/// The unit, and the text after "since" if there is one.
fn split_at_since(units: &str) -> (&str, Option<&str>) {
    const SINCE: &str = " since ";
    match units.to_ascii_lowercase().find(SINCE) {
        Some(at) => (&units[..at], Some(&units[at + SINCE.len()..])),
        None => (units, None),
    }
}

/// The date in units such as `days since 2000-01-01`.
fn epoch_in(units: &str, model: &Instance) -> Option<Date> {
    let epoch = Stamp::parse(split_at_since(units).1?)
        .and_then(|stamp| Date::of(stamp, Calendar::Standard).ok());
    if epoch.is_none() {
        log::warn!(
            "the clock of component {} is in {}, which names no date that we can read. To line it \
             up by date, give it a <referenceTime>",
            Quoted(&model.callee.component),
            Quoted(units)
        );
    }
    epoch
}
