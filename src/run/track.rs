//! Where a component is in time, for one that has a date or takes part in a `<timeMethod>`. The
//! others go by their groups' turns alone, as in DIMR.

use super::clock::Period;
use super::dates::Alignment;
use crate::config::{Action, Block, ComponentId, Config, CouplerId, Interface, TimeMethod};
use crate::error::{ErrorCode, Quoted, Result};
use crate::model::{Interval, Pace, Stride};
use crate::schedule::{Previous, Turn, snap};

pub struct Track {
    pub pace: Pace,
    /// Those that start it. None, for the master.
    pub groups: Vec<usize>,
    /// This and all other times are on the master's clock.
    pub position: f64,
    /// Only where the model would pass it without a word.
    pub end: Option<f64>,
    /// Where it began, from which the stops of `sample` count.
    origin: f64,
    sample: Option<f64>,
    /// Its steps before this are a spin-up, which no item sees.
    run_start: f64,
    is_master: bool,
    is_dated: bool,
    /// An item or a balance looks at each of its steps.
    is_watched: bool,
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

impl Track {
    /// By component.
    pub fn all(
        config: &Config,
        block: &Block,
        period: Period,
        pace: impl Fn(ComponentId) -> Pace,
        alignments: &[Option<Alignment>],
        closing_groups: &[usize],
    ) -> Result<Vec<Option<Self>>> {
        let couplers = block.couplers();
        let new = |id: ComponentId| {
            let (is_master, alignment) = (id == block.master, alignments[id]);
            let position =
                alignment.map_or(if is_master { period.now } else { period.start }, |it| it.now);
            let starts_it = |&group: &usize| block.groups[group].followers().any(|it| it == id);
            Self {
                pace: pace(id),
                groups: (0..block.groups.len()).filter(starts_it).collect(),
                position,
                end: alignment
                    .and_then(|it| it.end)
                    .filter(|_| config.components[id].interface == Interface::Deltares),
                origin: position,
                sample: None,
                run_start: period.now,
                is_master,
                is_dated: alignment.is_some(),
                is_watched: false,
                is_interpolated: false,
                has_run: false,
                supplies: Vec::new(),
                consumes: Vec::new(),
                own_step: None,
                runs_ahead: block.groups.iter().any(|it| it.actions.contains(&Action::Ahead(id))),
                has_inputs: couplers.iter().any(|&it| config.couplers[it].target == id),
                is_at_extra_stop: false,
                is_waiting: false,
            }
        };
        let mut tracks: Vec<_> =
            alignments.iter().enumerate().map(|(id, it)| it.map(|_| new(id))).collect();
        for id in closing_groups.iter().flat_map(|&group| block.groups[group].followers()) {
            tracks[id].get_or_insert_with(|| new(id));
        }
        for &id in &couplers {
            let coupler = &config.couplers[id];
            if coupler.has_any(TimeMethod::conserves) {
                tracks[coupler.source].get_or_insert_with(|| new(coupler.source)).supplies.push(id);
                let target = tracks[coupler.target].get_or_insert_with(|| new(coupler.target));
                target.consumes.push(id);
                target.is_watched = true;
            }
            for (item, handling) in
                coupler.items.iter().filter_map(|item| Some((item, item.handling.as_ref()?)))
            {
                let method = handling.time_method;
                if method == TimeMethod::Instant && handling.sample.is_none() {
                    continue;
                }
                let track = tracks[coupler.source].get_or_insert_with(|| new(coupler.source));
                track.is_watched |= method.sees_each_step();
                track.is_interpolated |= method == TimeMethod::Linear;
                let Some(sample) = handling.sample else { continue };
                track.sample = Some(track.sample.unwrap_or(sample).min(sample));
                let problem = if track.pace.interval == Interval::OwnStep {
                    "takes one step at each turn, so it cannot stop between. Remove sample"
                } else if sample < 1e-12 * period.start.abs().max(period.end.abs()) {
                    "cannot stop that often: it is lost in the rounding of its clock. Use a larger sample"
                } else {
                    continue;
                };
                let message = format!(
                    "component {} {problem}",
                    Quoted(&config.components[coupler.source].name.value)
                );
                config.source.refuse(config.source.error(
                    item.source.position,
                    ErrorCode::InvalidInput,
                    message,
                ))?;
            }
        }
        Ok(tracks)
    }

    /// The time from which items see its steps.
    pub fn first_seen(&self) -> f64 {
        if self.is_dated { self.position.max(self.run_start) } else { self.position }
    }

    /// Whether a follower has to be called to be at `time`.
    pub fn is_behind(&self, time: f64, close: f64) -> bool {
        let lag = time - self.position;
        self.pace.interval == Interval::OwnStep || lag > close || (lag >= -close && !self.has_run)
    }

    /// The advance that takes a follower which starts early to the start of the run, if that is due.
    pub fn spin_up(&self, close: f64) -> Option<Stride> {
        let is_seen = self.is_watched || self.is_interpolated;
        (self.is_dated && is_seen && self.position < self.run_start - close).then(|| Stride {
            turn: Turn {
                time: self.run_start,
                elapsed: self.run_start - self.position,
                previous: Previous::Later,
            },
            is_master: false,
            is_watched: false,
            may_fall_short: true,
        })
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
    pub fn strides(
        &self,
        turn: Turn,
        may_fall_short: bool,
        close: f64,
    ) -> impl Iterator<Item = Stride> + use<> {
        let Self { is_master, is_watched, origin, mut position, .. } = *self;
        let sample = self.sample.filter(|_| self.pace.interval_at(&turn) == turn.elapsed);
        let mut stops = sample.map_or(0.0, |sample| ((position - origin + close) / sample).floor());
        let mut rest = Some(turn);
        std::iter::from_fn(move || {
            let turn = rest.take()?;
            stops += 1.0;
            let Some(sample) = sample.filter(|sample| origin + stops * sample < turn.time - close)
            else {
                return Some(Stride { turn, is_master, is_watched, may_fall_short });
            };
            let time = origin + stops * sample;
            let between = |from: f64, to: f64| Turn {
                time: to,
                elapsed: snap(to - from, sample, close),
                previous: Previous::Later,
            };
            let stop = between(position, time);
            (position, rest) = (time, Some(between(time, turn.time)));
            Some(Stride { turn: stop, is_master, is_watched, may_fall_short: false })
        })
    }

    /// How many times the model's `update` is called in a turn.
    pub fn updates_in(&self, turn: Turn, close: f64) -> f64 {
        let updates = |stride: Stride| match self.own_step {
            Some(step) => (stride.turn.elapsed / step * (1.0 - 1e-6)).ceil().max(1.0),
            None => 1.0,
        };
        self.strides(turn, false, close).map(updates).sum()
    }
}
