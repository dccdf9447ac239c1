//! The calls and exchanges of a `<parallel>` block, in order. A run makes them, and `plan` prints them.

use std::ops::Range;

use super::clock::Period;
use super::dates::Alignment;
use super::track::Track;
use crate::config::{Action, Block, ComponentId, Config, CouplerId, TimeMethod};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::model::{Interval, Pace, Stride};
use crate::schedule::{Backlog, GroupPlan, Handover, Obstacle, Previous, Scheduler, Target, Turn};
use crate::time::{Date, Dated};

pub trait Performer {
    /// Before a group, or the master.
    fn synchronize(&mut self) -> Result<()> {
        Ok(())
    }

    /// The master advances by `length` from `now`.
    fn lead(&mut self, now: f64, length: f64) -> Result<()>;

    /// The master has reached `now`.
    fn arrive(&mut self, _now: f64) {}

    fn follow(&mut self, id: ComponentId, turn: &Turn) -> Result<()>;

    /// In place of the two above, for a component that has a [`Track`].
    fn stride(&mut self, id: ComponentId, stride: &Stride) -> Result<()>;

    /// A source of a `linear` item is at this time, before its first turn or after any.
    fn note_state(&mut self, _id: ComponentId, _time: f64) -> Result<()> {
        Ok(())
    }

    /// The source of a coupler with a `mean` or an `integral` is about to advance.
    fn begin_supply(&mut self, _coupler: CouplerId) {}

    /// The target of such a coupler is about to advance.
    fn hand_over(&mut self, _coupler: CouplerId, _handover: &Handover) -> Result<()> {
        Ok(())
    }

    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()>;
}

pub struct Course {
    pub scheduler: Scheduler,
    epoch: Option<Date>,
    /// By component: where one without a track was last brought ahead.
    reached: Vec<Option<f64>>,
    tracks: Vec<Option<Track>>,
    /// By coupler, if it has a `mean` or an `integral`.
    supplies: Vec<Option<Supply>>,
    /// The groups with such a coupler, until they have run at the end.
    closing_groups: Vec<usize>,
    is_closing: bool,
}

/// A coupler with a `mean` or an `integral`.
struct Supply {
    backlog: Backlog,
    /// The groups in which it exchanges.
    groups: Vec<usize>,
}

impl Course {
    pub fn new(
        config: &Config,
        block: &Block,
        period: Period,
        pace: impl Fn(ComponentId) -> Pace,
        alignments: &[Option<Alignment>],
    ) -> Result<Self> {
        let Period { start, now, end, epoch } = period;
        let plans = block.groups.iter().enumerate().map(|(index, group)| {
            let counts_from_start = group.followers().any(|id| pace(id).counts_from_start());
            let origin = if counts_from_start { start } else { 0.0 };
            let is_after_master = index >= block.groups_before_master;
            let times = group
                .times
                .value
                .on_clock(epoch, [start, now, end], origin, is_after_master)
                .map_err(|problem| {
                    config.source.error(group.times.position, ErrorCode::InvalidInput, problem)
                })?;
            Ok(GroupPlan { times, counts_from_start, is_after_master })
        });
        let scheduler = Scheduler::new(start, now, end, plans.collect::<Result<_>>()?);
        let conserves = |id: CouplerId| config.couplers[id].has_any(TimeMethod::conserves);
        let conserving: Vec<_> = (0..config.couplers.len()).map(conserves).collect();
        let closes = |&index: &usize| {
            let mut actions = block.groups[index].actions.iter();
            actions.any(|action| matches!(*action, Action::Exchange(id) if conserving[id]))
        };
        let closing_groups: Vec<_> = (0..block.groups.len()).filter(closes).collect();
        let tracks = Track::all(config, block, period, pace, alignments, &closing_groups)?;
        let supply = |id: CouplerId| {
            let source = tracks[config.couplers[id].source].as_ref().filter(|_| conserving[id])?;
            let has_it =
                |&group: &usize| block.groups[group].actions.contains(&Action::Exchange(id));
            let groups = closing_groups.iter().copied().filter(has_it).collect();
            Some(Supply { backlog: Backlog::new(source.first_seen()), groups })
        };
        let course = Self {
            scheduler,
            epoch,
            reached: vec![None; config.components.len()],
            supplies: (0..conserving.len()).map(supply).collect(),
            is_closing: false,
            closing_groups: if end > now { closing_groups } else { Vec::new() },
            tracks,
        };
        course.warn_of_early_ends(config, alignments);
        Ok(course)
    }

    /// Makes each `update` of a model with this step get its own share of an `integral`.
    pub fn set_own_step(&mut self, id: ComponentId, step: Option<f64>) {
        if let Some(track) = &mut self.tracks[id] {
            track.own_step = step;
        }
    }

    /// A host may stop before then, so this is no error yet.
    fn warn_of_early_ends(&self, config: &Config, alignments: &[Option<Alignment>]) {
        for ((component, track), alignment) in
            config.components.iter().zip(&self.tracks).zip(alignments)
        {
            let Some((track, end)) = track.as_ref().zip(alignment.and_then(|it| it.end)) else {
                continue;
            };
            let last = |&group: &usize| match self.closing_groups.contains(&group) {
                true => self.scheduler.end(),
                false => self.scheduler.last_time_of(group),
            };
            let needed = track.groups.iter().map(last).fold(f64::MIN, f64::max);
            if needed > end + self.scheduler.closeness(end) {
                config.source.warn(component.name.position, format_args!(
                    "component {} ends at {}, and the run needs it until {}. It will fail there",
                    Quoted(&component.name.value),
                    Dated(end, self.epoch),
                    Dated(needed, self.epoch)
                ));
            }
        }
    }

    /// One step of the master and the groups around it. False if the target has been reached.
    #[inline(always)]
    pub fn step(
        &mut self,
        target: &Target,
        config: &Config,
        block: &Block,
        performer: &mut impl Performer,
    ) -> Result<bool> {
        let step = self.scheduler.next_step(target);
        let Some(step) = step.map_err(|obstacle| self.explain(obstacle, config, block))? else {
            return Ok(false);
        };
        self.run_groups(0..block.groups_before_master, config, block, performer)?;
        performer.synchronize()?;
        if self.tracks[block.master].is_none() {
            performer.lead(self.scheduler.now(), step.length)?;
        } else {
            let turn = Turn { time: step.end(), elapsed: step.length, previous: Previous::Later };
            self.advance(block.master, turn, false, config, performer)?;
        }
        self.scheduler.complete(step);
        performer.arrive(self.scheduler.now());
        self.run_groups(block.groups_before_master..block.groups.len(), config, block, performer)?;
        Ok(true)
    }

    /// After the steps. At the master's end, hands over the last part of each `mean` and `integral`.
    pub fn close(
        &mut self,
        config: &Config,
        block: &Block,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let end = self.scheduler.end();
        if self.scheduler.now() < end || self.closing_groups.is_empty() {
            return Ok(());
        }
        self.is_closing = true;
        for group in std::mem::take(&mut self.closing_groups) {
            if let Some(turn) = self.scheduler.force_turn(group) {
                self.run_group(group, turn, config, block, performer)?;
            }
        }
        for id in 0..self.tracks.len() {
            if self.tracks[id].as_ref().is_some_and(|track| !track.consumes.is_empty()) {
                self.make_extra_stop(id, end, config, performer)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn run_groups(
        &mut self,
        groups: Range<usize>,
        config: &Config,
        block: &Block,
        performer: &mut impl Performer,
    ) -> Result<()> {
        for group in groups {
            if let Some(turn) = self.scheduler.take_turn(group) {
                self.run_group(group, turn, config, block, performer)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn run_group(
        &mut self,
        group: usize,
        turn: Turn,
        config: &Config,
        block: &Block,
        performer: &mut impl Performer,
    ) -> Result<()> {
        performer.synchronize()?;
        for &action in &block.groups[group].actions {
            match action {
                Action::Update(id) if self.tracks[id].is_none() => performer.follow(id, &turn)?,
                Action::Update(id) => self.bring(id, turn, self.is_closing, config, performer)?,
                Action::Ahead(id) => {
                    let reached =
                        self.tracks[id].as_ref().map(|track| track.position).or(self.reached[id]);
                    let turn = self.scheduler.turn_ahead(group, &turn, reached);
                    self.reached[id] = Some(turn.time);
                    match self.tracks[id] {
                        None => performer.follow(id, &turn)?,
                        Some(_) if self.is_closing => {}
                        Some(_) => self.bring(id, turn, false, config, performer)?,
                    }
                }
                Action::Exchange(id) => {
                    if self.supplies[id].is_some() {
                        self.complete_interval(id, config, performer)?;
                    }
                    performer.exchange(id, turn.time)?;
                }
            }
        }
        Ok(())
    }

    /// Brings a follower to the turn's time, unless it is there or beyond.
    #[inline(never)]
    fn bring(
        &mut self,
        id: ComponentId,
        turn: Turn,
        may_fall_short: bool,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let (Some(track), close) = (&mut self.tracks[id], self.scheduler.closeness(turn.time))
        else {
            return Ok(());
        };
        if let Some(end) = track.end.filter(|&end| turn.time > end + close) {
            let component = &config.components[id].name;
            let message = format!(
                "component {} ends at {}, and cannot follow to {}. Extend its period, or shorten the run",
                Quoted(&component.value),
                Dated(end, self.epoch),
                Dated(turn.time, self.epoch)
            );
            return Err(config.source.error(component.position, ErrorCode::InvalidInput, message));
        }
        track.is_at_extra_stop = false;
        if !track.is_behind(turn.time, close) {
            return Ok(());
        }
        if let Some(spin_up) = track.spin_up(close) {
            self.feed(id, spin_up.turn, config, performer)?;
            performer.stride(id, &spin_up)?;
            self.track(id).position = spin_up.turn.time;
            if turn.time <= spin_up.turn.time + close {
                return self.note_first_state(id, performer);
            }
        }
        let turn = self.track(id).own_turn(turn, close);
        self.advance(id, turn, may_fall_short, config, performer)
    }

    fn track(&mut self, id: ComponentId) -> &mut Track {
        self.tracks[id].as_mut().expect("both ends of a time method have a track")
    }

    fn backlog(&mut self, id: CouplerId) -> &mut Backlog {
        &mut self.supplies[id].as_mut().expect("a coupler that conserves has a backlog").backlog
    }

    fn note_first_state(&mut self, id: ComponentId, performer: &mut impl Performer) -> Result<()> {
        let track = self.track(id);
        if !std::mem::replace(&mut track.has_run, true) && track.is_interpolated {
            performer.note_state(id, track.position)?;
        }
        Ok(())
    }

    /// Takes the turn of a component that has a track, with all that its time methods need.
    #[inline(never)]
    fn advance(
        &mut self,
        id: ComponentId,
        turn: Turn,
        may_fall_short: bool,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        self.feed(id, turn, config, performer)?;
        self.note_first_state(id, performer)?;
        for index in 0..self.track(id).supplies.len() {
            let coupler = self.track(id).supplies[index];
            self.backlog(coupler).note_source_advance(turn.time);
            performer.begin_supply(coupler);
        }
        let close = self.scheduler.closeness(turn.time);
        let track = self.track(id);
        for stride in track.strides(turn, may_fall_short, close) {
            performer.stride(id, &stride)?;
            track.position = stride.turn.time;
        }
        if track.is_interpolated { performer.note_state(id, turn.time) } else { Ok(()) }
    }

    /// Gives a target the means and integrals for the turn that it is about to take.
    ///
    /// A source that cannot be as far as the target will be is late. Then the target gets only what
    /// the coupler's own exchanges bring.
    fn feed(
        &mut self,
        id: ComponentId,
        turn: Turn,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let close = self.scheduler.closeness(turn.time);
        self.track(id).is_waiting = true;
        for index in 0..self.track(id).consumes.len() {
            let coupler = self.track(id).consumes[index];
            let source = config.couplers[coupler].source;
            let has_new_exchange = self.backlog(coupler).has_new_exchange();
            let mut groups = self.supplies[coupler].iter().flat_map(|supply| &supply.groups);
            let is_active =
                has_new_exchange || groups.any(|&group| self.scheduler.is_active(group));
            let is_future = turn.time > self.scheduler.now() + close;
            if is_active && (!is_future || self.track(source).runs_ahead) {
                self.make_extra_stop(source, turn.time, config, performer)?;
            }
            let is_on_time = self.track(source).position >= turn.time - close;
            let is_due = has_new_exchange || (is_active && is_on_time);
            let until = if is_due { turn.time } else { f64::NEG_INFINITY };
            let updates = self.track(id).updates_in(turn, close);
            let handover = self.backlog(coupler).take(until, updates, close);
            performer.hand_over(coupler, &handover)?;
        }
        self.track(id).is_waiting = false;
        Ok(())
    }

    /// Brings a follower to `time` outside its own turns, if it can stop there and is behind.
    fn make_extra_stop(
        &mut self,
        id: ComponentId,
        time: f64,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let (scheduler, Some(track)) = (&self.scheduler, &self.tracks[id]) else { return Ok(()) };
        let (lag, close) = (time - track.position, scheduler.closeness(time));
        let can_stop = !track.is_waiting
            && track.pace.interval != Interval::OwnStep
            && track.groups.iter().any(|&group| scheduler.is_active(group));
        // Taking its own turn early would make it run before the couplers that feed it.
        let awaits_inputs = track.has_inputs
            && !track.is_at_extra_stop
            && !self.is_closing
            && track.position <= scheduler.now() + close
            && track.groups.iter().any(|&group| scheduler.runs_now(group));
        if lag > close && can_stop && !awaits_inputs {
            let turn = Turn { time, elapsed: lag, previous: Previous::Later };
            self.bring(id, turn, true, config, performer)?;
            self.track(id).is_at_extra_stop = true;
        }
        Ok(())
    }

    /// Before an exchange: its source stops here too, so that a mean covers the whole interval.
    #[inline(never)]
    fn complete_interval(
        &mut self,
        id: CouplerId,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let now = self.scheduler.now();
        self.make_extra_stop(config.couplers[id].source, now, config, performer)?;
        let close = self.scheduler.closeness(now);
        self.backlog(id).note_exchange(close);
        Ok(())
    }

    #[cold]
    fn explain(&self, obstacle: Obstacle, config: &Config, block: &Block) -> Error {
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
        config.source.error(block.groups[group].times.position, ErrorCode::InvalidInput, message)
    }
}
