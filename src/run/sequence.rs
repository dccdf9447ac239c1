//! The calls and exchanges of a `<parallel>` block, in order. A run makes them, and `plan` prints them.

use std::ops::Range;
use std::rc::Rc;

use super::clock::Period;
use super::dates::Alignment;
use super::pacing::Pacing;
use super::timeline::Timeline;
use crate::config::{Action, Block, ComponentId, Config, CouplerId, Results, TimeMethod};
use crate::error::{Error, Quoted, Result};
use crate::exchange::{LoggedPeriod, RecordTimes};
use crate::model::{Advance, Interval, Properties};
use crate::schedule::{Backlog, GroupPlan, Handover, Obstacle, Scheduler, Step, Target, Turn};
use crate::time::{Date, Dated};

/// What carries a [`Sequence`] out: the models of a run, or the printer of `plan`.
pub trait Executor {
    /// Lets the block's ranks meet, before each group's turn and each advance of the master.
    fn synchronize(&mut self) -> Result<()> {
        Ok(())
    }

    /// Returns the time at which the model arrived. A rank without the model gives the time asked for,
    /// so the answer must not decide which calls follow. Only for a master's own steps do all ranks
    /// give the same.
    fn advance(&mut self, id: ComponentId, advance: &Advance) -> Result<f64>;

    /// When the master's next step from `now` is expected to end, on all ranks. None if it has no step
    /// to take before `until`. It is not asked under [`Pacing::Groups`].
    fn next_step_end(&mut self, master: ComponentId, now: f64, until: f64) -> Result<Option<f64>>;

    /// Samples the source of a `linear` item at `time`, before its first turn and after each.
    fn note_state(&mut self, _id: ComponentId, _time: f64) -> Result<()> {
        Ok(())
    }

    /// The source of a coupler with a `mean` or an `integral` is about to advance.
    fn begin_supply(&mut self, _coupler: CouplerId) {}

    /// Writes a coupler's means and integrals to its target, which is about to advance.
    fn hand_over(&mut self, _coupler: CouplerId, _handover: &Handover) -> Result<()> {
        Ok(())
    }

    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()>;
}

#[derive(Clone)]
pub struct Sequence {
    config: Rc<Config>,
    /// The position of the block in the configuration.
    block: usize,
    pub scheduler: Scheduler,
    pub pacing: Pacing,
    /// Where the master's present step is to end.
    step_end: f64,
    /// The first group that has run later than its time, since the master did not stop there, and that time.
    pub late_group: Option<(usize, f64)>,
    /// For each of the block's `<results>`.
    pub record_times: Vec<RecordTimes>,
    epoch: Option<Date>,
    /// For each component without a timeline: the time to which `ahead="true"` last took it.
    reached: Vec<Option<f64>>,
    /// Boxed, like the supplies, so that a step without any touches little memory.
    timelines: Vec<Option<Box<Timeline>>>,
    /// By coupler; none for one without a `mean` or an `integral`.
    supplies: Vec<Option<Box<Supply>>>,
    /// The groups with a `mean` or an `integral`, until their last turn at the master's end.
    closing_groups: Vec<usize>,
    is_closing: bool,
}

/// What the target of a `mean` or an `integral` has yet to get.
#[derive(Clone)]
struct Supply {
    backlog: Backlog,
    /// The groups in which the coupler exchanges.
    groups: Vec<usize>,
}

/// The times of each of the block's groups, on the master's clock.
fn group_plans(
    config: &Config,
    block: &Block,
    period: Period,
    properties: &[Properties],
) -> Result<Vec<GroupPlan>> {
    let Period { start, now, end, epoch, .. } = period;
    let plans = block.groups.iter().enumerate().map(|(index, group)| {
        let counts_from_start = group
            .followers()
            .any(|id| properties[id].interval_rule.interval == Interval::FirstFromZero);
        let origin = if counts_from_start { start } else { 0.0 };
        let is_after_master = index >= block.groups_before_master;
        let times = group.times.value.on_clock(epoch, [start, now, end], origin, is_after_master);
        let times =
            times.map_err(|problem| config.source.invalid(group.times.position, problem))?;
        Ok(GroupPlan { times, counts_from_start, is_after_master })
    });
    plans.collect()
}

/// The times of the records of each of the block's `<results>`.
fn record_times(
    config: &Config,
    block: usize,
    period: Period,
    pacing: Pacing,
    plans: &[GroupPlan],
) -> Result<Vec<RecordTimes>> {
    let logged = LoggedPeriod { start: period.now, end: period.end, epoch: period.epoch };
    // A master that reports no step is recorded as often as its fastest group runs.
    let finest = plans.iter().map(|plan| plan.times.finest_step()).fold(f64::INFINITY, f64::min);
    let step = period.step.or(finest.is_finite().then_some(finest));
    let times = |(_, results): (_, &Results)| {
        if results.every.is_none() && pacing == Pacing::OwnSteps {
            return Ok(RecordTimes::at_each_step(logged));
        } else if results.every.is_none() && step.is_none() {
            let message =
                "the master reports no time step, so only its end is recorded. Add every=\"...\"";
            config.source.warn(results.file.position, message);
        }
        RecordTimes::new(results, logged, step, &config.source)
    };
    config.results_of(block).map(times).collect()
}

impl Sequence {
    pub fn new(
        config: &Rc<Config>,
        index: usize,
        period: Period,
        properties: &[Properties],
        alignments: &[Option<Alignment>],
    ) -> Result<Self> {
        let block = &config.blocks[index];
        let pacing = Pacing::of(config, index, &period);
        let mut plans = group_plans(config, block, period, properties)?;
        let record_times = record_times(config, index, period, pacing, &plans)?;
        // Each `<results>` follows as a group without actions, so that the master stops at its times.
        let stops = record_times.iter().map(|it| it.stops.clone());
        plans.extend(stops.map(|times| GroupPlan {
            times,
            counts_from_start: false,
            is_after_master: true,
        }));
        let scheduler = Scheduler::new(period.start, period.now, period.end, plans);
        let conserves: Vec<_> =
            config.couplers.iter().map(|it| it.has_any(TimeMethod::conserves)).collect();
        let is_conserving = |&index: &usize| {
            let mut actions = block.groups[index].actions.iter();
            actions.any(|action| matches!(*action, Action::Exchange(id) if conserves[id]))
        };
        let groups: Vec<_> = (0..block.groups.len()).filter(is_conserving).collect();
        let mut timelines = Timeline::all(config, block, period, properties, alignments, &groups)?;
        if let Some(master) =
            timelines[block.master].as_mut().filter(|_| pacing == Pacing::OwnSteps)
        {
            master.sample = None;
        }
        let supply = |id: CouplerId| {
            let source =
                timelines[config.couplers[id].source].as_ref().filter(|_| conserves[id])?;
            let has_it =
                |&group: &usize| block.groups[group].actions.contains(&Action::Exchange(id));
            let groups = groups.iter().copied().filter(has_it).collect();
            Some(Box::new(Supply { backlog: Backlog::new(source.first_seen()), groups }))
        };
        let sequence = Self {
            config: config.clone(),
            block: index,
            scheduler,
            pacing,
            step_end: period.now,
            late_group: None,
            record_times,
            epoch: period.epoch,
            reached: vec![None; config.components.len()],
            supplies: (0..conserves.len()).map(supply).collect(),
            is_closing: false,
            closing_groups: if period.end > period.now { groups } else { Vec::new() },
            timelines: timelines.into_iter().map(|it| it.map(Box::new)).collect(),
        };
        sequence.warn_of_early_ends(alignments);
        Ok(sequence)
    }

    pub fn block(&self) -> &Block {
        &self.config.blocks[self.block]
    }

    pub fn master(&self) -> ComponentId {
        self.block().master
    }

    /// Sets the time step of an `integral`'s target, so that each `update` gets its share.
    pub fn set_own_step(&mut self, id: ComponentId, step: Option<f64>) {
        if let Some(timeline) = &mut self.timelines[id] {
            timeline.own_step = step;
        }
    }

    /// Warns of each follower that ends before the run does. A host may stop earlier, so this is no error.
    fn warn_of_early_ends(&self, alignments: &[Option<Alignment>]) {
        for (id, component) in self.config.components.iter().enumerate() {
            let end = alignments[id].and_then(|alignment| alignment.end);
            let Some((timeline, end)) = self.timelines[id].as_ref().zip(end) else { continue };
            let last = |&group: &usize| match self.closing_groups.contains(&group) {
                true => self.scheduler.end(),
                false => self.scheduler.last_time_of(group),
            };
            let needed = timeline.groups.iter().map(last).fold(f64::MIN, f64::max);
            if needed > end + self.scheduler.tolerance_at(end) {
                self.config.source.warn(component.name.position, format_args!(
                    "component {} ends at {}, and the run needs it until {}. It will fail there",
                    Quoted(&component.name.value),
                    Dated(end, self.epoch),
                    Dated(needed, self.epoch)
                ));
            }
        }
    }

    /// Advances the master once, with the groups due before and after. False at the time `until`.
    #[inline(always)]
    pub fn step(&mut self, until: &Target, run: &mut impl Executor) -> Result<bool> {
        let Block { master, groups_before_master: before, ref groups, .. } =
            self.config.blocks[self.block];
        let after = before..groups.len();
        let step = match self.pacing {
            Pacing::Groups => self.step_to_next_time(until)?,
            _ => self.step_of_master(master, until, run)?,
        };
        let Some(mut step) = step else { return Ok(false) };
        self.step_end = step.end();
        self.run_groups(0..before, run)?;
        run.synchronize()?;
        let turn = Turn::later(step.end(), step.length);
        let arrival = match self.timelines[master] {
            None => run.advance(master, &Advance::new(turn, true))?,
            Some(_) => self.advance(master, turn, false, run)?,
        };
        if self.pacing == Pacing::OwnSteps {
            step = self.note_arrival(master, arrival);
        }
        self.scheduler.complete(step);
        let stops = after.end..after.end + self.record_times.len();
        self.run_groups(after, run)?;
        stops.for_each(|group| _ = self.scheduler.take_turn(group));
        Ok(true)
    }

    #[inline(always)]
    fn step_to_next_time(&self, until: &Target) -> Result<Option<Step>> {
        self.scheduler.next_step(until).map_err(|obstacle| self.explain(obstacle))
    }

    /// The next step, for a master that has a say in it.
    #[inline(never)]
    fn step_of_master(
        &mut self,
        master: ComponentId,
        until: &Target,
        run: &mut impl Executor,
    ) -> Result<Option<Step>> {
        let (now, end) = (self.scheduler.now(), self.scheduler.end());
        if self.pacing == Pacing::ReportedSteps {
            let Some(step) = self.step_to_next_time(until)? else { return Ok(None) };
            let own_end = run.next_step_end(master, now, until.time())?;
            return Ok(Some(own_end.map_or(step, |own| self.scheduler.limit(step, own - now))));
        }
        let own_end = run.next_step_end(master, now, until.time())?;
        // The sum of its steps may be a little short of its end.
        if own_end.is_none() && until.time() >= end {
            self.scheduler.complete(Step::between(now, end));
        }
        Ok(own_end.map(|own| Step::between(now, own.min(end))))
    }

    /// A master that picks its steps may not have taken the one that was expected. Returns the true step.
    #[inline(never)]
    fn note_arrival(&mut self, master: ComponentId, arrival: f64) -> Step {
        let step = Step::between(self.scheduler.now(), arrival.min(self.scheduler.end()));
        if let Some(timeline) = &mut self.timelines[master] {
            timeline.position = step.end();
            for &coupler in &timeline.supplies {
                let supply = self.supplies[coupler].iter_mut();
                supply.for_each(|supply| supply.backlog.correct_source_advance(step.end()));
            }
        }
        step
    }

    /// Whether a follower has had its last turn.
    pub fn has_stopped(&self, id: ComponentId) -> bool {
        let mut groups = self.config.blocks[self.block].groups.iter().enumerate();
        groups.all(|(index, it)| {
            self.scheduler.has_ended(index) || it.followers().all(|other| other != id)
        })
    }

    /// Hands over the rest of each `mean` and `integral`. Does nothing before the master's end.
    pub fn close(&mut self, run: &mut impl Executor) -> Result<()> {
        let end = self.scheduler.end();
        if self.scheduler.now() < end || self.closing_groups.is_empty() {
            return Ok(());
        }
        self.is_closing = true;
        for group in std::mem::take(&mut self.closing_groups) {
            if let Some(turn) = self.scheduler.force_turn(group) {
                self.run_group(group, turn, run)?;
            }
        }
        for id in 0..self.timelines.len() {
            if self.timelines[id].as_ref().is_some_and(|timeline| !timeline.consumes.is_empty()) {
                self.make_extra_stop(id, end, run)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn run_groups(&mut self, groups: Range<usize>, run: &mut impl Executor) -> Result<()> {
        for group in groups {
            if self.pacing == Pacing::OwnSteps {
                let missed = self.scheduler.catch_up(group);
                self.late_group = self.late_group.or(missed.map(|time| (group, time)));
            }
            if let Some(turn) = self.scheduler.take_turn(group) {
                self.run_group(group, turn, run)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn run_group(&mut self, group: usize, turn: Turn, run: &mut impl Executor) -> Result<()> {
        run.synchronize()?;
        for &action in &self.config.clone().blocks[self.block].groups[group].actions {
            match action {
                Action::Update(id) if self.timelines[id].is_none() => {
                    _ = run.advance(id, &Advance::new(turn, false))?
                }
                Action::Update(id) => self.bring_follower(id, turn, self.is_closing, run)?,
                Action::Ahead(id) => {
                    let position = self.timelines[id].as_ref().map(|timeline| timeline.position);
                    let reached = position.or(self.reached[id]);
                    let turn = self.scheduler.turn_ahead(group, &turn, reached, self.step_end);
                    self.reached[id] = Some(turn.time);
                    match self.timelines[id] {
                        None => _ = run.advance(id, &Advance::new(turn, false))?,
                        Some(_) if self.is_closing => {}
                        Some(_) => self.bring_follower(id, turn, false, run)?,
                    }
                }
                Action::Exchange(id) => {
                    if self.supplies[id].is_some() {
                        self.complete_interval(id, run)?;
                    }
                    run.exchange(id, turn.time)?;
                }
            }
        }
        Ok(())
    }

    /// Brings a follower to the turn's time, unless it is there or beyond.
    #[inline(never)]
    fn bring_follower(
        &mut self,
        id: ComponentId,
        turn: Turn,
        may_fall_short: bool,
        run: &mut impl Executor,
    ) -> Result<()> {
        let Some(timeline) = &mut self.timelines[id] else { return Ok(()) };
        let tolerance = self.scheduler.tolerance_at(turn.time);
        if let Some(end) = timeline.end.filter(|&end| turn.time > end + tolerance) {
            let component = &self.config.components[id].name;
            let message = format!(
                "component {} ends at {}, and cannot follow to {}. Extend its period, or shorten the run",
                Quoted(&component.value),
                Dated(end, self.epoch),
                Dated(turn.time, self.epoch)
            );
            return Err(self.config.source.invalid(component.position, message));
        }
        timeline.is_at_extra_stop = false;
        if !timeline.is_behind(turn.time, tolerance) {
            return Ok(());
        }
        if let Some(spin_up) = timeline.spin_up(tolerance) {
            self.hand_over(id, spin_up.turn, run)?;
            run.advance(id, &spin_up)?;
            self.timeline(id).position = spin_up.turn.time;
            if turn.time <= spin_up.turn.time + tolerance {
                return self.note_first_state(id, run);
            }
        }
        let turn = self.timeline(id).own_turn(turn, tolerance);
        self.advance(id, turn, may_fall_short, run).map(drop)
    }

    fn timeline(&mut self, id: ComponentId) -> &mut Timeline {
        self.timelines[id].as_mut().expect("both ends of a time method have a timeline")
    }

    fn backlog(&mut self, id: CouplerId) -> &mut Backlog {
        &mut self.supplies[id].as_mut().expect("a coupler that conserves has a backlog").backlog
    }

    fn note_first_state(&mut self, id: ComponentId, run: &mut impl Executor) -> Result<()> {
        let timeline = self.timeline(id);
        if !std::mem::replace(&mut timeline.has_run, true) && timeline.is_interpolated {
            run.note_state(id, timeline.position)?;
        }
        Ok(())
    }

    /// Takes the turn of a component that has a timeline, with all that its time methods need.
    /// Returns the time at which it arrived.
    #[inline(never)]
    fn advance(
        &mut self,
        id: ComponentId,
        turn: Turn,
        may_fall_short: bool,
        run: &mut impl Executor,
    ) -> Result<f64> {
        self.hand_over(id, turn, run)?;
        self.note_first_state(id, run)?;
        for index in 0..self.timeline(id).supplies.len() {
            let coupler = self.timeline(id).supplies[index];
            self.backlog(coupler).note_source_advance(turn.time);
            run.begin_supply(coupler);
        }
        let tolerance = self.scheduler.tolerance_at(turn.time);
        let timeline = self.timeline(id);
        let mut arrival = turn.time;
        for advance in timeline.advances(turn, may_fall_short, tolerance) {
            arrival = run.advance(id, &advance)?;
            timeline.position = advance.turn.time;
        }
        if timeline.is_interpolated {
            run.note_state(id, arrival)?;
        }
        Ok(arrival)
    }

    /// Gives a target the means and integrals for the turn that it is about to take. If a source
    /// cannot be brought to that time, the target gets only what the coupler's exchanges brought.
    fn hand_over(&mut self, id: ComponentId, turn: Turn, run: &mut impl Executor) -> Result<()> {
        let tolerance = self.scheduler.tolerance_at(turn.time);
        self.timeline(id).is_waiting = true;
        for index in 0..self.timeline(id).consumes.len() {
            let coupler = self.timeline(id).consumes[index];
            let source = self.config.couplers[coupler].source;
            let has_new_exchange = self.backlog(coupler).has_new_exchange();
            let mut groups = self.supplies[coupler].iter().flat_map(|supply| &supply.groups);
            let is_active =
                has_new_exchange || groups.any(|&group| self.scheduler.is_active(group));
            let is_future = turn.time > self.scheduler.now() + tolerance;
            if is_active && (!is_future || self.timeline(source).runs_ahead) {
                self.make_extra_stop(source, turn.time, run)?;
            }
            let is_on_time = self.timeline(source).position >= turn.time - tolerance;
            let is_due = has_new_exchange || (is_active && is_on_time);
            let until = if is_due { turn.time } else { f64::NEG_INFINITY };
            let updates = self.timeline(id).updates_in(turn, tolerance);
            let handover = self.backlog(coupler).take(until, updates, tolerance);
            run.hand_over(coupler, &handover)?;
        }
        self.timeline(id).is_waiting = false;
        Ok(())
    }

    /// Brings a follower to `time` outside its own turns, if it can stop there and is behind.
    fn make_extra_stop(
        &mut self,
        id: ComponentId,
        time: f64,
        run: &mut impl Executor,
    ) -> Result<()> {
        let Some(timeline) = &self.timelines[id] else { return Ok(()) };
        let scheduler = &self.scheduler;
        let (lag, tolerance) = (time - timeline.position, scheduler.tolerance_at(time));
        let can_stop = !timeline.is_waiting
            && timeline.rule.interval != Interval::OwnStep
            && timeline.groups.iter().any(|&group| scheduler.is_active(group));
        // Taking its own turn early would make it run before the couplers that feed it.
        let awaits_inputs = timeline.has_inputs
            && !timeline.is_at_extra_stop
            && !self.is_closing
            && timeline.position <= scheduler.now() + tolerance
            && timeline.groups.iter().any(|&group| scheduler.runs_now(group));
        if lag > tolerance && can_stop && !awaits_inputs {
            let turn = Turn::later(time, lag);
            self.bring_follower(id, turn, true, run)?;
            self.timeline(id).is_at_extra_stop = true;
        }
        Ok(())
    }

    /// Brings a coupler's source to the time of an exchange, so that a mean covers the interval.
    #[inline(never)]
    fn complete_interval(&mut self, id: CouplerId, run: &mut impl Executor) -> Result<()> {
        let now = self.scheduler.now();
        self.make_extra_stop(self.config.couplers[id].source, now, run)?;
        let tolerance = self.scheduler.tolerance_at(now);
        self.backlog(id).note_exchange(tolerance);
        Ok(())
    }

    #[cold]
    fn explain(&self, obstacle: Obstacle) -> Error {
        let now = Dated(self.scheduler.now(), self.epoch);
        let (group, message) = match obstacle {
            Obstacle::DueBeforeMaster { group, time } => (
                group,
                format!(
                    "this group stands after the master, but its time {} is already due at model time \
                     {now}. Give it a later first time, or move it before the master",
                    Dated(time, self.epoch)
                ),
            ),
            Obstacle::StepTooSmall { group, step } => (
                group,
                format!(
                    "a step of {step:e} s is lost in the rounding of model time {now}. Use a larger step"
                ),
            ),
        };
        let groups = self.config.blocks[self.block].groups.iter().map(|group| group.times.position);
        let results = self.config.results_of(self.block).map(|(_, results)| results.file.position);
        let position = groups.chain(results).nth(group).expect("each has its group");
        self.config.source.invalid(position, message)
    }
}
