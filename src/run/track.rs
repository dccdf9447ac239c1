//! Where a component is in time, for one that has a date or takes part in a `<timeMethod>`. The
//! others go by their groups' turns alone, as in DIMR.

use super::clock::Period;
use super::course::Performer;
use super::dates::Alignment;
use crate::config::{Block, ComponentId, Config, Interface, TimeMethod};
use crate::error::{ErrorCode, Quoted, Result};
use crate::model::{Interval, Pace, Stride};
use crate::schedule::{Previous, Turn, snap};

pub struct Track {
    id: ComponentId,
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
    is_watched: bool,
    is_interpolated: bool,
    has_run: bool,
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
        let new = |id: ComponentId| {
            let (is_master, alignment) = (id == block.master, alignments[id]);
            let position =
                alignment.map_or(if is_master { period.now } else { period.start }, |it| it.now);
            let starts_it = |&group: &usize| block.groups[group].followers().any(|it| it == id);
            Self {
                id,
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
            }
        };
        let mut tracks: Vec<_> =
            alignments.iter().enumerate().map(|(id, it)| it.map(|_| new(id))).collect();
        for id in closing_groups.iter().flat_map(|&group| block.groups[group].followers()) {
            tracks[id].get_or_insert_with(|| new(id));
        }
        for coupler in block.couplers().into_iter().map(|id| &config.couplers[id]) {
            for (item, handling) in
                coupler.items.iter().filter_map(|item| Some((item, item.handling.as_ref()?)))
            {
                let method = handling.time_method;
                if method.conserves() {
                    tracks[coupler.target].get_or_insert_with(|| new(coupler.target));
                } else if method == TimeMethod::Instant && handling.sample.is_none() {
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

    /// Brings a follower to the turn's time, unless it is there or beyond.
    pub fn follow(
        &mut self,
        turn: Turn,
        may_fall_short: bool,
        close: f64,
        performer: &mut impl Performer,
    ) -> Result<()> {
        let ahead = turn.time - self.position;
        if self.pace.interval != Interval::OwnStep
            && (ahead < -close || (ahead <= close && self.has_run))
        {
            return Ok(());
        }
        let is_seen = self.is_watched || self.is_interpolated;
        if self.is_dated && is_seen && self.position < self.run_start - close {
            let spin_up = Turn {
                time: self.run_start,
                elapsed: self.run_start - self.position,
                previous: Previous::Later,
            };
            performer.stride(
                self.id,
                &Stride {
                    turn: spin_up,
                    is_master: false,
                    is_watched: false,
                    may_fall_short: true,
                },
            )?;
            self.position = self.run_start;
            if turn.time <= self.position + close {
                return self.note_first_state(performer);
            }
        }
        let previous = match self.has_run {
            _ if self.is_dated => Previous::Later,
            false => Previous::Never,
            true if self.position <= self.origin => Previous::AtStart,
            true => Previous::Later,
        };
        let elapsed = snap((turn.time - self.position).max(0.0), turn.elapsed, close);
        self.walk(Turn { elapsed, previous, ..turn }, may_fall_short, close, performer)
    }

    fn note_first_state(&mut self, performer: &mut impl Performer) -> Result<()> {
        match !std::mem::replace(&mut self.has_run, true) && self.is_interpolated {
            true => performer.note_state(self.id, self.position),
            false => Ok(()),
        }
    }

    /// Takes the turn, with the stops that `sample` asks for.
    #[inline(never)]
    pub fn walk(
        &mut self,
        mut turn: Turn,
        may_fall_short: bool,
        close: f64,
        performer: &mut impl Performer,
    ) -> Result<()> {
        self.note_first_state(performer)?;
        let Self { is_master, is_watched, .. } = *self;
        if let Some(sample) = self.sample.filter(|_| self.pace.interval_at(&turn) == turn.elapsed) {
            let mut count = ((self.position - self.origin + close) / sample).floor() + 1.0;
            while self.origin + count * sample < turn.time - close {
                let time = self.origin + count * sample;
                let stop = Turn {
                    time,
                    elapsed: snap(time - self.position, sample, close),
                    previous: Previous::Later,
                };
                performer.stride(
                    self.id,
                    &Stride { turn: stop, is_master, is_watched, may_fall_short: false },
                )?;
                (self.position, count) = (time, count + 1.0);
                turn = Turn {
                    time: turn.time,
                    elapsed: snap(turn.time - time, sample, close),
                    ..stop
                };
            }
        }
        performer.stride(self.id, &Stride { turn, is_master, is_watched, may_fall_short })?;
        self.position = turn.time;
        if self.is_interpolated { performer.note_state(self.id, turn.time) } else { Ok(()) }
    }
}
