//! Bringing a model to a time when it has a clock of its own, in a unit of its own, as in BMI 2.0.
//!
//! The clock is read back after each step, since models drop or round up a part of a step and still
//! report success.

mod own_steps;

use super::caller::{Caller, is_absence};
use super::traits::{Advance, OnStep, Time};
use super::variables::Overview;
use crate::config::Component;
use crate::error::{Error, Quoted, Result};
use crate::schedule::Instant;
use crate::time::{Calendar, Date, Timestamp};
use crate::{call, units};

/// Models mark an open end with the largest float or double, or leave it at 0.
const UNBOUNDED: f64 = 1e30;
/// The relative error of a number that has been through single precision a few times.
const SINGLE_ROUNDING: f64 = 2e-7;

/// Which of its functions bring a model to a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StepMode {
    /// `update` for whole steps, since many models get `update_until` wrong for those.
    WholeSteps,
    /// Only `update_until`.
    Until,
    /// Only `update_until`, which may end up to a step late.
    UntilOrPast,
    /// As `UntilOrPast`, but with one `update` for each step that `update_until` would take.
    StepsUntilPast,
    /// Only `update`, with steps that the model picks.
    OwnSteps,
}

/// The calls that a [`Clock`] makes. Times are in the model's own unit.
pub trait Stepping {
    fn caller(&self) -> &Caller;
    fn step_mode(&self) -> StepMode;
    fn time_units(&self) -> Result<String>;
    fn read_time(&self, which: Time) -> Result<f64>;
    fn update(&self) -> Result<()>;
    fn update_until(&self, time: f64) -> Result<()>;

    /// Prepares the next step, which the next `update` completes, and returns its length. None if the model
    /// has no such phase.
    fn prepare_step(&self) -> Result<Option<f64>> {
        Ok(None)
    }

    /// None if only its clock shows that. A step may have no length, so that is not always enough.
    fn has_steps_left(&self) -> Option<bool> {
        None
    }

    /// None if the model reports no step that can be used.
    fn step(&self) -> Option<f64> {
        self.ask_time(Time::Step).ok().filter(is_usable_step)
    }

    /// For a time that the model need not have, which in C++ it says by an exception.
    fn ask_time(&self, which: Time) -> Result<f64> {
        call::guard(|| self.read_time(which))
    }
}

/// Its times are in the model's own unit, unless they are said to be seconds.
#[derive(Clone, Default, PartialEq)]
pub struct Clock {
    /// `<timeUnits>`, or else what the model reports once it has started.
    units: Option<String>,
    may_pass_end: bool,
    /// The date that the units count from, if they name one.
    pub epoch: Option<Date>,
    seconds_per_unit: f64,
    /// The model's time when the run began, which is later than its start after a restart.
    origin: f64,
    /// The master's time when the run began.
    master_origin: Option<f64>,
    /// The seconds since then that the model has been asked to run.
    elapsed: Instant,
    /// The seconds by which its last advance went past the time asked for. Negative if it fell short.
    overshoot: f64,
    /// Of the advance that is under way.
    may_fall_short: bool,
    /// Infinite if the model has none.
    end: f64,
    state: State,
    has_inputs: bool,
    /// Asking for its step worked at the start, so the step loop can do so without a guard.
    answers_step: bool,
    has_warned_of_missed_stop: bool,
    /// Every reading so far has been a 32-bit number.
    may_be_single: bool,
    /// What the model reads more than its true time, from adding up its steps in 32 bits.
    drift: f64,
    /// How many of its own steps in a row have left its clock where it was.
    empty_steps: u32,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    NotStarted,
    Running,
    /// It reports no step and an empty period. Its first advance shows whether its clock moves.
    Untried {
        has_unit: bool,
    },
    /// A data component, which is valid at any time. We keep its time for it.
    Timeless {
        now: f64,
    },
}

impl Clock {
    pub fn new(component: &Component) -> Self {
        let units = component.time_units.as_ref().map(|units| units.value.clone());
        Self { units, may_pass_end: component.may_pass_end(), ..Self::default() }
    }

    /// Reads the unit and the period of a model that has started.
    pub fn start(&mut self, model: &impl Stepping, has_inputs: bool) -> Result<()> {
        let units = self.units.get_or_insert_with(|| model.time_units().unwrap_or_default());
        let (now, step) = (model.ask_time(Time::Current), model.ask_time(Time::Step));
        let end = model.ask_time(Time::End).unwrap_or(f64::NAN);
        let has_steps = model.has_steps_left() == Some(true);
        let has_period = has_steps || end.is_finite() && now.as_ref().is_ok_and(|&now| now != end);
        let may_be_timeless = !step.as_ref().is_ok_and(is_usable_step) && !has_period;
        self.answers_step = step.is_ok();
        let seconds = units::seconds_in(split_at_since(units).0)?;
        (self.origin, self.state) = match now {
            Ok(now) if may_be_timeless && !now.is_nan() => {
                (now, State::Untried { has_unit: seconds.is_some() })
            }
            _ if may_be_timeless => (0.0, State::Timeless { now: 0.0 }),
            _ if seconds.is_none() => return Err(self.no_unit_of_time(model.caller())),
            now => (now?, State::Running),
        };
        let has_end =
            !may_be_timeless && (has_steps || end > self.origin.min(0.0)) && end < UNBOUNDED;
        let is_timeless = matches!(self.state, State::Timeless { .. });
        self.epoch = epoch_in(units, model.caller()).filter(|_| !is_timeless);
        self.seconds_per_unit = seconds.unwrap_or(1.0);
        self.end = if has_end { end } else { f64::INFINITY };
        (self.has_inputs, self.may_be_single) = (has_inputs, is_single(self.origin));
        Ok(())
    }

    pub fn stop(&mut self) {
        self.state = State::NotStarted;
    }

    pub fn is_running(&self) -> bool {
        self.state == State::Running
    }

    /// Whether it may keep the time of other instances too. It must have met every target exactly, since
    /// [`time`](Self::time) and the warning of a missed stop are each instance's own.
    pub fn can_be_shared(&self, model: &impl Stepping) -> bool {
        matches!(model.step_mode(), StepMode::WholeSteps | StepMode::Until)
            && self.is_running()
            && self.answers_step
            && (self.drift, self.overshoot) == (0.0, 0.0)
    }

    /// See [`Model::time`](super::Model::time).
    pub fn time(&self, model: &impl Stepping, which: Time) -> Result<f64> {
        let time = match (which, self.state) {
            (_, State::NotStarted) => return Err(Error::invalid("the model has not started")),
            (Time::Start, _) => self.origin,
            (Time::End, _) => self.end,
            (Time::Current, State::Timeless { now }) => now,
            (Time::Current, _) => model.read_time(Time::Current)? - self.drift,
            (Time::Step, _) => model.step().unwrap_or(0.0),
        };
        let sums_own_steps = model.step_mode() == StepMode::OwnSteps;
        Ok(if sums_own_steps { self.in_seconds(time) } else { time * self.seconds_per_unit })
    }

    /// See [`Model::advance`](super::Model::advance).
    #[inline]
    pub fn advance(&mut self, model: &impl Stepping, to: &Advance, on_step: OnStep) -> Result<f64> {
        let Advance { turn, is_master, may_fall_short, .. } = *to;
        if to.is_own_step {
            return self.advance_by_own_step(model, on_step);
        } else if turn.elapsed < 0.0 && is_master {
            let what = "has no step to take for a negative interval. Pass one in seconds";
            return Err(call::failure(&model.caller().callee, "update", what));
        }
        let elapsed = match is_master {
            true => self.elapsed.after(turn.elapsed),
            false => {
                Instant::at(turn.time - *self.master_origin.get_or_insert(turn.time - turn.elapsed))
            }
        };
        // A steady model may have a period without any length.
        let is_steady =
            || is_master && self.end == self.origin && model.has_steps_left() == Some(true);
        if elapsed.seconds() <= self.elapsed.seconds() && !is_steady() {
            return Ok(turn.time + self.overshoot);
        }
        (self.elapsed, self.may_fall_short) = (elapsed, may_fall_short);
        model.caller().enter_to_compute()?;
        let target = self.origin + elapsed.seconds() / self.seconds_per_unit;
        let reached = match (self.state, model.step_mode()) {
            (State::Running, StepMode::OwnSteps | StepMode::StepsUntilPast) => {
                self.take_own_steps(model, target, turn.time, on_step)?
            }
            (State::Running, _) => self.step_to(model, target, on_step)?,
            _ => self.step_timeless(model, target, on_step)?,
        };
        self.overshoot = (reached - target) * self.seconds_per_unit;
        Ok(turn.time + self.overshoot)
    }

    /// Returns the time reached, which is `target` itself if it is within rounding of that.
    #[inline]
    fn step_to(&mut self, model: &impl Stepping, target: f64, on_step: OnStep) -> Result<f64> {
        let (mode, answers_step) = (model.step_mode(), self.answers_step);
        let fixed_step = || match mode {
            StepMode::WholeSteps if answers_step => {
                model.read_time(Time::Step).ok().filter(is_usable_step)
            }
            StepMode::WholeSteps => model.step(),
            _ => None,
        };
        let (mut now, mut step) = (model.read_time(Time::Current)? - self.drift, fixed_step());
        let interval = target - now;
        let tolerance = self.tolerance(step.unwrap_or(interval).min(interval), target);
        if interval <= tolerance {
            return Ok(if interval < -tolerance { now } else { target });
        } else if target > self.end + tolerance && !self.may_pass_end {
            return Err(self.past_the_end(model.caller(), target));
        }
        while target - now > tolerance {
            let whole_step = step.filter(|&step| step <= target - now + tolerance);
            let is_whole = whole_step.is_some();
            match if is_whole { model.update() } else { model.update_until(target + self.drift) } {
                Err(error) if !is_whole && is_absence(&error) => break,
                updated => updated?,
            }
            let whole_step = whole_step.map(|step| self.true_step(step, interval));
            let (before, due) = (now, whole_step.map_or(target, |step| now + step));
            now = self.true_time(model.read_time(Time::Current)?, before, due);
            if now > before {
                // The step is preferred to the clock, whose rounding would enter the weights of a mean.
                let whole = whole_step.filter(|step| (now - before - step).abs() <= tolerance);
                on_step(whole.unwrap_or(now - before) * self.seconds_per_unit)?;
            }
            if !(is_whole && now > before && target - now > tolerance) {
                break;
            }
            step = fixed_step();
        }
        let has_arrived = (now - target).abs() <= tolerance;
        if has_arrived { Ok(target) } else { self.judge_miss(model, now, target) }
    }

    /// As [`step_to`](Self::step_to), for a model that may have no clock. It still has to work out its
    /// outputs from its inputs.
    fn step_timeless(
        &mut self,
        model: &impl Stepping,
        target: f64,
        on_step: OnStep,
    ) -> Result<f64> {
        let (before, is_untried) = match self.state {
            State::Timeless { now } => (now, false),
            _ => (self.origin, true),
        };
        if self.has_inputs || is_untried {
            match model.update_until(target) {
                Err(error) if is_absence(&error) && self.has_inputs => model.update()?,
                Err(error) if is_absence(&error) => {}
                updated => updated?,
            }
        }
        let mut now = if is_untried { model.read_time(Time::Current)? } else { self.origin };
        if now == self.origin {
            (self.state, now) = (State::Timeless { now: target }, target);
        } else if self.state == (State::Untried { has_unit: false }) {
            return Err(self.no_unit_of_time(model.caller()));
        } else {
            self.state = State::Running;
        }
        on_step((now - before) * self.seconds_per_unit)?;
        let has_arrived = (now - target).abs() <= self.tolerance(target - before, target);
        if has_arrived { Ok(target) } else { self.judge_miss(model, now, target) }
    }

    /// How far from `target` a clock may be that sums its steps, or keeps single precision.
    #[inline]
    fn tolerance(&self, step: f64, target: f64) -> f64 {
        let most_of_step = if self.may_be_single { 0.1 } else { 1e-2 };
        (1e-6 * step.abs())
            .max(4.0 * f64::EPSILON * target.abs())
            .max((most_of_step * step.abs()).min(SINGLE_ROUNDING * target.abs()))
    }

    /// An hour is no exact number of days in 32 bits, so a step that divides `interval` to within that
    /// rounding is taken to divide it exactly.
    #[inline]
    fn true_step(&self, step: f64, interval: f64) -> f64 {
        if step == interval || !self.may_be_single {
            return step;
        }
        let exact = interval / (interval / step).round();
        if (exact - step).abs() <= SINGLE_ROUNDING * step { exact } else { step }
    }

    /// The true time after a step from `before`. A 32-bit clock that is only a rounding away from
    /// `due` is there. Its roundings add up to whole steps in a long run, so they are kept apart.
    #[inline]
    fn true_time(&mut self, reading: f64, before: f64, due: f64) -> f64 {
        self.may_be_single &= is_single(reading);
        let now = reading - self.drift;
        let rounding = (SINGLE_ROUNDING * reading.abs()).min(0.5 * (due - before));
        if self.may_be_single && (now - due).abs() <= rounding {
            self.drift = reading - due;
            return due;
        }
        now
    }

    /// Returns `now` if the run may go on with a model that is there and not at `target`.
    #[cold]
    fn judge_miss(&mut self, model: &impl Stepping, now: f64, target: f64) -> Result<f64> {
        let step = model.step();
        let most_late = step.map_or(0.0, |step| step + self.tolerance(step, target));
        let mode = model.step_mode();
        let may_be_late = matches!(mode, StepMode::UntilOrPast | StepMode::StepsUntilPast);
        if may_be_late && (0.0..=most_late).contains(&(now - target)) {
            return Ok(now);
        }
        let mut remedy = step.map_or("It tells no step".to_owned(), |step| {
            format!("Its step is {}: couple it at multiples of that", self.show(step))
        });
        if mode == StepMode::OwnSteps {
            remedy += ". If its steps vary, make it the master, and give the group each=\"step\" in place of <time>";
        }
        let what =
            format!("left the model at {}, not at {}. {remedy}", self.show(now), self.show(target));
        let failure = call::failure(&model.caller().callee, "update", what);
        if !(self.may_fall_short && step.is_some_and(|step| (now - target).abs() < step)) {
            return Err(failure);
        } else if !std::mem::replace(&mut self.has_warned_of_missed_stop, true) {
            warning!("{failure}, or a mean will not cover its target's interval exactly");
        }
        Ok(now)
    }

    #[cold]
    fn past_the_end(&self, caller: &Caller, target: f64) -> Error {
        let (end, target) = (self.show(self.end), self.show(target));
        let what = format_args!(
            "would pass the model's end at {end}, to {target}. Extend its period, or add <setting \
             key=\"allow_exceed_end_time\" value=\"true\"/>"
        );
        call::failure(&caller.callee, "update", what)
    }

    fn no_unit_of_time(&self, caller: &Caller) -> Error {
        Error::invalid(format!(
            "the clock of component {} is in {}, which is no unit of time. Give its unit in <timeUnits>",
            caller.component(),
            Quoted(self.units())
        ))
    }

    fn units(&self) -> &str {
        self.units.as_deref().unwrap_or_default()
    }

    fn show(&self, time: f64) -> String {
        match self.seconds_per_unit {
            1.0 => format!("{time} s"),
            seconds => format!("{time} {} ({} s)", self.units(), time * seconds),
        }
    }

    /// An overview that has the unit of time, and where the clock departs from ngen's rules.
    pub fn overview(&self, model: &impl Stepping) -> Overview {
        let mut deviations = Vec::new();
        if !matches!(model.step_mode(), StepMode::WholeSteps | StepMode::Until) {
            return Overview { time_units: self.units().into(), ..Overview::default() };
        } else if model.step().is_none() {
            deviations.push("it tells no positive time step".into());
        }
        if units::seconds_in(self.units()).ok() != Some(Some(1.0))
            || model.ask_time(Time::Start).is_ok_and(|start| start != 0.0)
        {
            deviations
                .push("ngen's conventions ask for a clock in seconds from 0; we convert".into());
        }
        Overview { time_units: self.units().into(), deviations, ..Overview::default() }
    }
}

fn is_usable_step(&step: &f64) -> bool {
    step > 0.0 && step < UNBOUNDED
}

fn is_single(time: f64) -> bool {
    f64::from(time as f32) == time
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
fn epoch_in(units: &str, caller: &Caller) -> Option<Date> {
    let epoch = Timestamp::parse(split_at_since(units).1?)
        .and_then(|stamp| Date::of(stamp, Calendar::Standard).ok());
    if epoch.is_none() {
        warning!(
            "the clock of component {} is in {}, which names no date that we can read. To line it \
             up by date, give it a <referenceTime>",
            caller.component(),
            Quoted(units)
        );
    }
    epoch
}
