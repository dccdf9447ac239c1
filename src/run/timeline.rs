//! Where a component is in time, for one that has a date or takes part in a `<timeMethod>`. The
//! others go by their groups' turns alone, as in DIMR.

use super::clock::Period;
use super::dates::Alignment;
use crate::config::{Action, Block, ComponentId, Config, CouplerId, Item, TimeMethod};
use crate::error::{Quoted, Result};
use crate::model::{Advance, Interval, IntervalRule, Properties};
use crate::schedule::{Previous, Turn, snap};

/// All times are on the master's clock, and are the same on all ranks.
#[derive(Clone)]
pub struct Timeline {
    pub rule: IntervalRule,
    /// The groups that start it. The master has none.
    pub groups: Vec<usize>,
    /// The time that it was last asked to go to.
    pub position: f64,
    /// Its end, if the model would pass that without an error.
    pub end: Option<f64>,
    /// Where it began, from which the stops of `sample` count.
    origin: f64,
    pub sample: Option<f64>,
    /// Its steps before this are a spin-up, which no item sees.
    run_start: f64,
    is_master: bool,
    is_dated: bool,
    /// An item or a balance needs each of its steps.
    wants_steps: bool,
    /// It is the source of a `linear` item.
    pub is_interpolated: bool,
    pub has_run: bool,
    /// The couplers with a `mean` or an `integral` that it is the source of, and the target of.
    pub supplies: Vec<CouplerId>,
    pub consumes: Vec<CouplerId>,
    /// The step of a model that gets one `update` for each, if it is the target of an `integral`.
    pub own_step: Option<f64>,
    /// Some group starts it with `ahead="true"`.
    pub runs_ahead: bool,
    /// It is the target of some coupler.
    pub has_inputs: bool,
    /// Its last advance was not at a turn of its own.
    pub is_at_extra_stop: bool,
    /// It is waiting for its sources to advance, which must not wait for it in turn.
    pub is_waiting: bool,
}

impl Timeline {
    /// For each component. Every follower in the `conserving_groups` gets one.
    pub fn all(
        config: &Config,
        block: &Block,
        period: Period,
        properties: &[Properties],
        alignments: &[Option<Alignment>],
        conserving_groups: &[usize],
    ) -> Result<Vec<Option<Self>>> {
        let couplers = block.couplers();
        let new = |id: ComponentId| Self {
            has_inputs: couplers.iter().any(|&coupler| config.couplers[coupler].target == id),
            ..Self::new(id, block, period, &properties[id], alignments[id])
        };
        let mut all: Vec<_> =
            (0..alignments.len()).map(|id| alignments[id].map(|_| new(id))).collect();
        for id in conserving_groups.iter().flat_map(|&group| block.groups[group].followers()) {
            all[id].get_or_insert_with(|| new(id));
        }
        for &id in &couplers {
            let coupler = &config.couplers[id];
            let (source, target) = (coupler.source, coupler.target);
            if coupler.has_any(TimeMethod::conserves) {
                all[source].get_or_insert_with(|| new(source)).supplies.push(id);
                let target = all[target].get_or_insert_with(|| new(target));
                target.consumes.push(id);
                target.wants_steps = true;
            }
            let is_timed = |item: &&Item| {
                item.handling().time_method != TimeMethod::Instant
                    || item.handling().sample.is_some()
            };
            for item in coupler.items.iter().filter(is_timed) {
                if let Err(problem) =
                    all[source].get_or_insert_with(|| new(source)).serve(item, period)
                {
                    let message = format!(
                        "component {} {problem}",
                        Quoted(&config.components[source].name.value)
                    );
                    config.source.refuse(config.source.invalid(item.source.position, message))?;
                }
            }
        }
        Ok(all)
    }

    fn new(
        id: ComponentId,
        block: &Block,
        period: Period,
        properties: &Properties,
        alignment: Option<Alignment>,
    ) -> Self {
        let is_master = id == block.master;
        let position =
            alignment.map_or(if is_master { period.now } else { period.start }, |it| it.now);
        let starts_it = |&group: &usize| block.groups[group].followers().any(|it| it == id);
        Self {
            rule: properties.interval_rule,
            groups: (0..block.groups.len()).filter(starts_it).collect(),
            position,
            end: alignment.and_then(|it| it.end).filter(|_| !properties.checks_its_end),
            origin: position,
            sample: None,
            run_start: period.now,
            is_master,
            is_dated: alignment.is_some(),
            wants_steps: false,
            is_interpolated: false,
            has_run: false,
            supplies: Vec::new(),
            consumes: Vec::new(),
            own_step: None,
            runs_ahead: block.groups.iter().any(|it| it.actions.contains(&Action::Ahead(id))),
            has_inputs: false,
            is_at_extra_stop: false,
            is_waiting: false,
        }
    }

    /// Notes what an item needs of this component, its source. The error says why it cannot have that.
    fn serve(&mut self, item: &Item, period: Period) -> std::result::Result<(), &'static str> {
        self.wants_steps |= item.handling().time_method.needs_every_step();
        self.is_interpolated |= item.handling().time_method == TimeMethod::Linear;
        let Some(sample) = item.handling().sample else { return Ok(()) };
        self.sample = Some(self.sample.unwrap_or(sample).min(sample));
        if self.rule.interval == Interval::OwnStep {
            Err("takes one step at each turn, so it cannot stop between. Remove sample")
        } else if sample < 1e-12 * period.start.abs().max(period.end.abs()) {
            Err(
                "cannot stop that often: it is lost in the rounding of its clock. Use a larger sample",
            )
        } else {
            Ok(())
        }
    }

    /// The time from which items see its steps.
    pub fn first_seen(&self) -> f64 {
        if self.is_dated { self.position.max(self.run_start) } else { self.position }
    }

    /// Whether a follower has to be called to be at `time`. Times within `close` count as equal.
    pub fn is_behind(&self, time: f64, close: f64) -> bool {
        let lag = time - self.position;
        self.rule.interval == Interval::OwnStep || lag > close || (lag >= -close && !self.has_run)
    }

    /// The advance that takes a follower which starts early to the start of the run, if that is due.
    pub fn spin_up(&self, close: f64) -> Option<Advance> {
        let is_seen = self.is_dated && (self.wants_steps || self.is_interpolated);
        let turn = Turn::later(self.run_start, self.run_start - self.position);
        let advance = Advance { may_fall_short: true, ..Advance::new(turn, false) };
        (is_seen && turn.elapsed > close).then_some(advance)
    }

    /// A group's turn, counted from where this follower is.
    pub fn own_turn(&self, turn: Turn, close: f64) -> Turn {
        let previous = match self.has_run {
            _ if self.is_dated => Previous::Later,
            false => Previous::Never,
            true if self.position <= self.origin => Previous::AtStart,
            true => Previous::Later,
        };
        let elapsed = snap((turn.time - self.position).max(0.0), turn.elapsed, close);
        Turn { elapsed, previous, ..turn }
    }

    /// The advances that make up a turn: one to each stop that `sample` asks for, and the rest.
    pub fn advances(
        &self,
        turn: Turn,
        may_fall_short: bool,
        close: f64,
    ) -> impl Iterator<Item = Advance> + use<> {
        let Self { is_master, wants_steps, origin, mut position, .. } = *self;
        let sample = self.sample.filter(|_| self.rule.for_follower(&turn) == turn.elapsed);
        let mut stops = sample.map_or(0.0, |sample| ((position - origin + close) / sample).floor());
        let mut rest = Some(turn);
        std::iter::from_fn(move || {
            let turn = rest.take()?;
            stops += 1.0;
            let Some(sample) = sample.filter(|sample| origin + stops * sample < turn.time - close)
            else {
                return Some(Advance {
                    wants_steps,
                    may_fall_short,
                    ..Advance::new(turn, is_master)
                });
            };
            let between = |from: f64, to: f64| Turn::later(to, snap(to - from, sample, close));
            let stop = between(position, origin + stops * sample);
            (position, rest) = (stop.time, Some(between(stop.time, turn.time)));
            Some(Advance { wants_steps, ..Advance::new(stop, is_master) })
        })
    }

    /// How many times the model's `update` is called in a turn.
    pub fn updates_in(&self, turn: Turn, close: f64) -> f64 {
        let updates = |advance: Advance| match self.own_step {
            Some(step) => (advance.turn.elapsed / step * (1.0 - 1e-6)).ceil().max(1.0),
            None => 1.0,
        };
        self.advances(turn, false, close).map(updates).sum()
    }
}
