//! A model's clock, and bringing it to a time.

use std::cell::Cell;

use super::binding::{Function, Gait};
use super::instance::{About, Instance, is_absence};
use crate::error::{Error, Quoted, Result};
use crate::model::{Time, activity};
use crate::units;

/// Models mark an open end with the largest float or double, or leave it at 0.
const UNBOUNDED: f64 = 1e30;

pub struct Clock {
    pub units: String,
    /// In one of its units.
    seconds: f64,
    /// Its time when the run began.
    origin: f64,
    /// Infinite if it has none.
    end: f64,
    may_pass_end: bool,
    has_missed_a_stop: Cell<bool>,
}

/// See [`Stride`](crate::model::Stride).
#[derive(Default)]
pub struct Manner<'a> {
    pub may_fall_short: bool,
    pub seen: Option<&'a mut dyn FnMut(f64) -> Result<()>>,
}

impl Clock {
    pub fn of(model: &Instance, units: Option<&str>, may_pass_end: bool) -> Result<Self> {
        let units = units.map_or_else(
            || model.text(Function::TimeUnits, About::Model).unwrap_or_default(),
            str::to_owned,
        );
        let seconds = units::seconds_in(&units)?.ok_or_else(|| {
            Error::invalid(format!(
                "the clock of component {} is in {}, which is no unit of time. Give its unit in <timeUnits>",
                Quoted(&model.callee.component),
                Quoted(&units)
            ))
        })?;
        let (origin, end) =
            (model.time(Function::CurrentTime)?, model.time(Function::EndTime).unwrap_or(f64::NAN));
        let end = if end > origin.min(0.0) && end < UNBOUNDED { end } else { f64::INFINITY };
        Ok(Self { units, seconds, origin, end, may_pass_end, has_missed_a_stop: Cell::new(false) })
    }

    /// In seconds. A step that the model does not have is 0.
    pub fn time(&self, model: &Instance, which: Time) -> Result<f64> {
        let time = match which {
            // Where it has been spun up or restarted, the run starts there.
            Time::Start => self.origin,
            Time::End => self.end,
            Time::Current => model.time(Function::CurrentTime)?,
            Time::Step => step_of(model).unwrap_or(0.0),
        };
        Ok(time * self.seconds)
    }

    /// To this many seconds after the run began. The clock is read back, since models drop or
    /// round up a part of a step and report success.
    pub fn advance(&self, model: &Instance, elapsed: f64, mut manner: Manner) -> Result<()> {
        let (target, gait) = (self.origin + elapsed / self.seconds, model.binding.gait());
        let (mut now, mut step) = (model.time(Function::CurrentTime)?, step_of(model));
        let unit =
            step.filter(|_| gait == Gait::WholeSteps).unwrap_or(target - now).min(target - now);
        // A clock that sums its steps, or keeps single precision, is a little off.
        let close = (1e-6 * unit.abs())
            .max(4.0 * f64::EPSILON * target.abs())
            .max((1e-2 * unit.abs()).min(2e-7 * target.abs()));
        if target - now <= close {
            return Ok(());
        } else if target > self.end + close && !self.may_pass_end {
            let what = format_args!(
                "would pass the model's end at {}, to {}. Extend its period, or add <setting \
                 key=\"allow_exceed_end_time\" value=\"true\"/>",
                self.show(self.end),
                self.show(target)
            );
            return Err(activity::failure(&model.callee, "update", what));
        }
        while target - now > close {
            let is_whole = gait == Gait::OwnSteps
                || (gait == Gait::WholeSteps
                    && step.is_some_and(|step| step <= target - now + close));
            match if is_whole {
                model.order(Function::Update, About::Model)
            } else {
                model.update_until(target)
            } {
                Err(error) if !is_whole && is_absence(&error) => break,
                advanced => advanced?,
            }
            let before = std::mem::replace(&mut now, model.time(Function::CurrentTime)?);
            if let Some(seen) = manner.seen.as_mut().filter(|_| now > before) {
                // The clock's own rounding would enter each weight.
                let whole = step.filter(|step| is_whole && (now - before - step).abs() <= close);
                seen(whole.unwrap_or(now - before) * self.seconds)?;
            }
            step = step_of(model);
            if !(is_whole && now > before) {
                break;
            }
        }
        let late = if gait == Gait::UntilOrPast { step.unwrap_or(0.0) } else { 0.0 };
        if (-close..=late + close).contains(&(now - target)) {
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
        let failure = activity::failure(&model.callee, "update", what);
        if !(manner.may_fall_short && step.is_some_and(|step| (now - target).abs() < step)) {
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

fn step_of(model: &Instance) -> Option<f64> {
    model.time(Function::TimeStep).ok().filter(|&step| step > 0.0 && step < UNBOUNDED)
}
