//! When the master steps and when each group runs. Pure: no kernels and no I/O.
//!
//! A step is [`Scheduler::next_step`], then [`Scheduler::take_turn`] for the groups before the
//! master, [`Scheduler::complete`], and `take_turn` for the groups after it.

mod backlog;
mod instant;
mod times;

use serde::{Deserialize, Serialize};

pub use backlog::{Backlog, Handover};
pub use instant::Instant;
use times::ROUNDING;
pub use times::Times;

/// Two times are equal if they differ by less than this, both in seconds and in finest steps.
const TOLERANCE: f64 = 1e-6;

/// When a `<startGroup>` is to run.
#[derive(Clone)]
pub struct GroupPlan {
    pub times: Times,
    /// The times count from the master's start, not from 0 on its clock.
    pub counts_from_start: bool,
    pub is_after_master: bool,
}

/// One `update` of the master.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub length: f64,
    end: Instant,
}

impl Step {
    /// A step that the master has chosen, from one time to another.
    pub fn between(start: f64, end: f64) -> Self {
        Self { length: (end - start).max(0.0), end: Instant::at(end.max(start)) }
    }

    pub fn end(&self) -> f64 {
        self.end.seconds()
    }
}

/// A group's turn to run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Turn {
    pub time: f64,
    /// Seconds since the group's last turn, or since the master's start.
    pub elapsed: f64,
    pub previous: Previous,
}

impl Turn {
    /// One that is not a group's first, or that belongs to no group.
    #[inline]
    pub fn later(time: f64, elapsed: f64) -> Self {
        Self { time, elapsed, previous: Previous::Later }
    }
}

/// When a group last had its turn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Previous {
    Never,
    AtStart,
    Later,
}

/// Where a host's `update` ends.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    time: Instant,
    interval: f64,
    epsilon: f64,
}

impl Target {
    pub fn time(&self) -> f64 {
        self.time.seconds()
    }
}

/// Why the group with this index makes a step impossible.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    /// The group runs after the master's step, but is already due before it.
    DueBeforeMaster { group: usize, time: f64 },
    /// The group's step is lost in the rounding of the clock.
    StepTooSmall { group: usize, step: f64 },
}

#[derive(Clone)]
struct Group {
    plan: GroupPlan,
    origin: f64,
    longest_step: f64,
    index: u64,
    /// The group's time with that index, on the master's clock. None when its times have run out.
    next: Option<f64>,
    last_turn: Option<f64>,
}

impl Group {
    #[inline(always)]
    fn is_for_each_step(&self) -> bool {
        matches!(self.plan.times, Times::EachStep)
    }

    #[inline(always)]
    fn move_to(&mut self, index: u64) {
        self.index = index;
        self.next = self.plan.times.get(index).map(|time| self.origin + time);
    }
}

#[derive(Clone)]
pub struct Scheduler {
    start: f64,
    end: f64,
    now: Instant,
    groups: Vec<Group>,
    /// The tolerance on times in seconds, unless rounding errors are larger.
    epsilon: f64,
    /// The largest number, apart from the clock's reading, that enters a time.
    magnitude: f64,
}

impl Scheduler {
    /// Takes the master's start, present and end times. After a restart, `now` may be past `start`.
    pub fn new(start: f64, now: f64, end: f64, plans: Vec<GroupPlan>) -> Self {
        let finest = plans.iter().map(|plan| plan.times.finest_step());
        let earliest = plans.iter().filter_map(|plan| plan.times.get(0));
        let epsilon = TOLERANCE * finest.fold(1.0, f64::min);
        let magnitude = start.abs().max(-earliest.fold(0.0, f64::min));
        let groups = plans.into_iter().map(|plan| {
            let origin = if plan.counts_from_start { start } else { 0.0 };
            let next = plan.times.get(0).map(|time| origin + time);
            let longest_step = plan.times.gaps().reduce(f64::max).unwrap_or(f64::INFINITY);
            Group { plan, origin, longest_step, index: 0, next, last_turn: None }
        });
        Self { start, end, now: Instant::at(now), groups: groups.collect(), epsilon, magnitude }
    }

    pub fn now(&self) -> f64 {
        self.now.seconds()
    }

    pub fn end(&self) -> f64 {
        self.end
    }

    /// The tolerance within which two times near `around` count as equal.
    pub fn tolerance_at(&self, around: f64) -> f64 {
        self.tolerance(self.epsilon, around)
    }

    pub fn finest_step(&self) -> Option<f64> {
        let timed = self.groups.iter().filter(|group| !group.is_for_each_step());
        timed.map(|group| group.plan.times.finest_step()).reduce(f64::min)
    }

    /// Whether the present time is within a step of the group's first and last times, or between them.
    pub fn is_active(&self, group: usize) -> bool {
        let (group, now) = (&self.groups[group], self.now());
        let reach = group.longest_step + self.tolerance_at(now);
        let is_near = |time: Option<f64>| time.is_some_and(|time| (time - now).abs() <= reach);
        group.is_for_each_step() || is_near(group.next) || is_near(group.last_turn)
    }

    /// Whether the group's times have run out.
    pub fn has_ended(&self, group: usize) -> bool {
        self.groups[group].next.is_none() && !self.groups[group].is_for_each_step()
    }

    fn tolerance(&self, epsilon: f64, around: f64) -> f64 {
        // `f64::max` also handles NaN, which no time is, and that measurably slows a step.
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        larger(epsilon, ROUNDING * larger(around.abs(), self.magnitude))
    }

    /// The end of an `update`: `interval` from now, or the master's end if that comes first.
    pub fn target(&self, interval: f64) -> Target {
        let epsilon = self.epsilon.min(TOLERANCE * interval);
        let time = self.now.after(interval);
        let past_end = time.seconds() - self.end;
        let (time, interval) = if past_end.abs() <= self.tolerance(epsilon, self.end) {
            (Instant::at(self.end), interval)
        } else if past_end < 0.0 {
            (time, interval)
        } else {
            (Instant::at(self.end), self.end - self.now())
        };
        Target { time, interval, epsilon }
    }

    /// The step towards `target`, or none when it is reached.
    pub fn next_step(&self, target: &Target) -> Result<Option<Step>, Obstacle> {
        let now = self.now();
        let remaining = target.time.seconds() - now;
        if remaining <= self.tolerance(target.epsilon, now) {
            return Ok(None);
        }
        let tolerance = self.tolerance_at(now);
        let mut shortest: Option<Step> = None;
        for index in 0..self.groups.len() {
            if let Some(step) = self.step_allowed_by(index, tolerance)?
                && shortest.is_none_or(|shortest| step.length < shortest.length - tolerance)
            {
                shortest = Some(step);
            }
        }
        // A target at the end of a step that the groups ask for changes nothing about that step.
        let tolerance = |step: &Step| self.tolerance(target.epsilon, step.end.seconds());
        if let Some(step) = shortest.filter(|step| step.length <= remaining + tolerance(step)) {
            return Ok(Some(step));
        }
        let length = snap(remaining, target.interval, self.tolerance(0.0, now));
        Ok(Some(Step { length, end: target.time }))
    }

    /// The longest step that the master can take for this group. None if the group sets no limit.
    fn step_allowed_by(&self, index: usize, tolerance: f64) -> Result<Option<Step>, Obstacle> {
        let group = &self.groups[index];
        let Some(next) = group.next else { return Ok(None) };
        let (times, ahead) = (&group.plan.times, next - self.now());
        if ahead > tolerance {
            let length = snap(ahead, times.step_before(group.index).unwrap_or(ahead), tolerance);
            return Ok(Some(Step { length, end: Instant::at(next) }));
        } else if group.plan.is_after_master {
            return Err(Obstacle::DueBeforeMaster { group: index, time: next });
        }
        let Some(step) = times.step_after(group.index) else { return Ok(None) };
        if step <= 2.0 * tolerance {
            return Err(Obstacle::StepTooSmall { group: index, step });
        }
        let end = match times.get(group.index + 1) {
            Some(following) if ahead >= -tolerance => Instant::at(group.origin + following),
            _ => self.now.after(step),
        };
        Ok(Some(Step { length: step, end }))
    }

    /// `step`, or else the master's own step of this length if that is shorter.
    pub fn limit(&self, step: Step, length: f64) -> Step {
        let is_shorter = length < step.length - self.tolerance_at(step.end());
        if is_shorter { Step { length, end: self.now.after(length) } } else { step }
    }

    /// For a master that does not stop at the groups' times: leaves a group only the last of the times that
    /// have passed. Returns the first of them, if that is earlier than the present.
    pub fn catch_up(&mut self, group: usize) -> Option<f64> {
        let (now, tolerance) = (self.now(), self.tolerance_at(self.now()));
        let group = &mut self.groups[group];
        let missed = group.next.filter(|&next| next < now - tolerance)?;
        group
            .move_to(group.plan.times.index_up_to(now + tolerance - group.origin).max(group.index));
        Some(missed)
    }

    /// Moves the clock on, after the master has taken `step`.
    pub fn complete(&mut self, step: Step) {
        let to_end = (self.end - step.end.seconds()).abs();
        let is_last =
            to_end <= self.tolerance(self.epsilon.min(TOLERANCE * step.length), self.now());
        self.now = if is_last { Instant::at(self.end) } else { step.end };
    }

    /// If the group is due, moves it on by one time and says how it is to run.
    pub fn take_turn(&mut self, group: usize) -> Option<Turn> {
        self.is_due(group).then(|| self.give_turn(group))
    }

    #[inline(always)]
    fn is_due(&self, group: usize) -> bool {
        let time = self.now();
        match self.groups[group].next {
            Some(next) => next <= time + self.tolerance_at(time),
            None => self.groups[group].is_for_each_step(),
        }
    }

    fn has_just_run(&self, group: usize) -> bool {
        self.groups[group].last_turn == Some(self.now())
    }

    /// Whether the group has a turn at the present time, taken or not.
    pub fn runs_now(&self, group: usize) -> bool {
        self.has_just_run(group) || self.is_due(group)
    }

    /// A turn at the present time, due or not, unless the group has just had one.
    pub fn force_turn(&mut self, group: usize) -> Option<Turn> {
        (!self.has_just_run(group)).then(|| self.give_turn(group))
    }

    /// The last time before the end at which the group is known to be due.
    pub fn last_time_of(&self, group: usize) -> f64 {
        let Group { plan, origin, .. } = &self.groups[group];
        let margin = self.tolerance_at(self.end) * if plan.is_after_master { 1.0 } else { -1.0 };
        let last = plan.times.get(plan.times.index_up_to(self.end + margin - origin));
        last.map_or(self.start, |time| origin + time)
    }

    #[inline(always)]
    fn give_turn(&mut self, group: usize) -> Turn {
        let (start, time) = (self.start, self.now());
        let tolerance = self.tolerance_at(time);
        let group = &mut self.groups[group];
        let step = group.plan.times.step_before(group.index);
        let elapsed = time - group.last_turn.unwrap_or(start);
        let previous = match group.last_turn.replace(time) {
            None => Previous::Never,
            Some(last) if last <= start => Previous::AtStart,
            Some(_) => Previous::Later,
        };
        group.move_to(group.index + 1);
        Turn { time, elapsed: snap(elapsed, step.unwrap_or(elapsed), tolerance), previous }
    }

    /// The turn for a follower that runs ahead of the master: the group's next one after `turn`, or
    /// else the master's end. `reached` is the time to which that follower was last advanced, and
    /// `step_end` that at which the master's coming step ends.
    pub fn turn_ahead(
        &self,
        group: usize,
        turn: &Turn,
        reached: Option<f64>,
        step_end: f64,
    ) -> Turn {
        let (group, tolerance) = (&self.groups[group], self.tolerance_at(turn.time));
        let step = group.plan.times.step_before(group.index);
        let time = match group.next {
            Some(next) if next > turn.time + tolerance => next,
            Some(_) => turn.time + step.unwrap_or(0.0),
            None if group.is_for_each_step() => step_end,
            None => self.end,
        };
        let from = reached.unwrap_or(self.start);
        let time = time.min(self.end).max(from);
        let previous = if reached.is_some() { Previous::Later } else { Previous::Never };
        Turn { time, elapsed: snap(time - from, step.unwrap_or(time - from), tolerance), previous }
    }
}

/// Returns the step as the user wrote it if `interval` differs from it only by rounding. Some
/// kernels round `interval / own step` down, and would otherwise lose a step.
pub fn snap(interval: f64, written: f64, tolerance: f64) -> f64 {
    if (interval - written).abs() <= tolerance { written } else { interval }
}

#[cfg(test)]
mod tests;
