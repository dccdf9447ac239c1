//! The calls and exchanges of a `<parallel>` block, in order. A run makes them, and `plan` prints them.

use std::ops::Range;

use super::clock::Period;
use super::dates::Alignment;
use super::track::Track;
use crate::config::{Action, Block, ComponentId, Config, CouplerId, TimeMethod};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::model::{Interval, Pace, Stride};
use crate::schedule::{GroupPlan, Obstacle, Previous, Scheduler, Target, Turn};
use crate::time::{Date, Dated};

pub trait Performer {
    /// Before a group, or the master.
    fn begin_child(&mut self) -> Result<()> {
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

    /// The target of a `mean` or `integral` item has come this far.
    fn note_progress(&mut self, _coupler: CouplerId, _time: f64) {}

    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()>;
}

pub struct Course {
    pub scheduler: Scheduler,
    epoch: Option<Date>,
    /// By component: where one without a track was last brought ahead.
    reached: Vec<Option<f64>>,
    tracks: Vec<Option<Track>>,
    /// By coupler, if it has a `mean` or an `integral`: where its source was at its last exchange.
    handed_up_to: Vec<Option<f64>>,
    /// The groups with such a coupler, until they have run at the end.
    closing_groups: Vec<usize>,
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
        let position = |id: CouplerId| Some(tracks[config.couplers[id].source].as_ref()?.position);
        let course = Self {
            scheduler,
            epoch,
            reached: vec![None; config.components.len()],
            handed_up_to: (0..conserving.len())
                .map(|id| position(id).filter(|_| conserving[id]))
                .collect(),
            closing_groups: if end > now { closing_groups } else { Vec::new() },
            tracks,
        };
        course.warn_of_early_ends(config, alignments);
        Ok(course)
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
        performer.begin_child()?;
        match &mut self.tracks[block.master] {
            None => performer.lead(self.scheduler.now(), step.length)?,
            Some(track) => {
                let turn =
                    Turn { time: step.end(), elapsed: step.length, previous: Previous::Later };
                track.walk(turn, false, self.scheduler.closeness(turn.time), performer)?;
            }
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
        if self.scheduler.now() >= self.scheduler.end() {
            for group in std::mem::take(&mut self.closing_groups) {
                if let Some(turn) = self.scheduler.force_turn(group) {
                    self.run_group(group, turn, true, config, block, performer)?;
                }
            }
        }
        Ok(())
    }

    /// For each coupler with a `mean` or an `integral`, where its target is.
    pub fn note_progress(&self, config: &Config, performer: &mut impl Performer) {
        for id in (0..config.couplers.len()).filter(|&id| self.handed_up_to[id].is_some()) {
            self.note_progress_of(id, config, performer);
        }
    }

    fn note_progress_of(&self, id: CouplerId, config: &Config, performer: &mut impl Performer) {
        if let Some(target) = &self.tracks[config.couplers[id].target] {
            performer.note_progress(id, target.position);
        }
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
                self.run_group(group, turn, false, config, block, performer)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn run_group(
        &mut self,
        group: usize,
        turn: Turn,
        is_closing: bool,
        config: &Config,
        block: &Block,
        performer: &mut impl Performer,
    ) -> Result<()> {
        performer.begin_child()?;
        for &action in &block.groups[group].actions {
            match action {
                Action::Update(id) if self.tracks[id].is_none() => performer.follow(id, &turn)?,
                Action::Update(id) => self.bring(id, turn, is_closing, config, performer)?,
                Action::Ahead(id) => {
                    let reached =
                        self.tracks[id].as_ref().map(|track| track.position).or(self.reached[id]);
                    let turn = self.scheduler.turn_ahead(group, &turn, reached);
                    self.reached[id] = Some(turn.time);
                    match self.tracks[id] {
                        None => performer.follow(id, &turn)?,
                        Some(_) if is_closing => {}
                        Some(_) => self.bring(id, turn, false, config, performer)?,
                    }
                }
                Action::Exchange(id) => {
                    if self.handed_up_to[id].is_some() {
                        self.complete_interval(id, is_closing, config, performer)?;
                    }
                    performer.exchange(id, turn.time)?;
                }
            }
        }
        Ok(())
    }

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
        track.follow(turn, may_fall_short, close, performer)
    }

    /// A source whose own times miss this exchange makes an extra stop, so that a mean covers the very
    /// interval that its target will apply it to.
    #[inline(never)]
    fn complete_interval(
        &mut self,
        id: CouplerId,
        is_closing: bool,
        config: &Config,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let (source, time) = (config.couplers[id].source, self.scheduler.now());
        if let Some(track) = &self.tracks[source] {
            let lag = time - track.position;
            let is_under_way = |&group: &usize| {
                lag <= self.scheduler.longest_step_of(group) + self.scheduler.closeness(time)
            };
            let is_missed = Some(track.position) > self.handed_up_to[id]
                && !track.groups.iter().any(|&group| self.scheduler.runs_now(group));
            if (is_closing || is_missed)
                && lag > 0.0
                && track.pace.interval != Interval::OwnStep
                && track.groups.iter().any(is_under_way)
            {
                self.bring(
                    source,
                    Turn { time, elapsed: lag, previous: Previous::Later },
                    true,
                    config,
                    performer,
                )?;
            }
        }
        self.handed_up_to[id] = self.tracks[source].as_ref().map(|track| track.position);
        self.note_progress_of(id, config, performer);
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
