//! Warns of two items that write one place before its model has run, since the first then has no effect.

use std::collections::{BTreeSet, HashMap};

use super::clock::Period;
use super::sequence::{Executor, Sequence};
use crate::comm::Job;
use crate::config::{ComponentId, Config, CouplerId};
use crate::error::{Quoted, Result};
use crate::exchange::{Exchange, SharedTargets};
use crate::model::Advance;

/// This many steps from the start are looked at.
const STEPS: usize = 2000;
/// Further items are only counted.
const MOST_TOLD: usize = 10;

/// Walks through a block's steps without calling a model.
struct Walk<'a> {
    config: &'a Config,
    period: Period,
    /// For each component, the couplers that have written to it since it last ran.
    pending: HashMap<ComponentId, BTreeSet<CouplerId>>,
    /// Each set of couplers that has preceded an advance of their target.
    rounds: BTreeSet<BTreeSet<CouplerId>>,
}

impl Executor for Walk<'_> {
    fn advance(&mut self, id: ComponentId, advance: &Advance) -> Result<f64> {
        self.rounds.extend(self.pending.remove(&id));
        Ok(advance.turn.time)
    }

    fn next_step_end(&mut self, _: ComponentId, now: f64, until: f64) -> Result<Option<f64>> {
        // Of a master that picks its steps, a few are enough to show the order of the groups.
        let most = (self.period.end - self.period.now) / 8.0;
        Ok(self.period.assumed_step_end(now, until).map(|end| end.min(now + most)))
    }

    fn exchange(&mut self, id: CouplerId, _time: f64) -> Result<()> {
        self.pending.entry(self.config.couplers[id].target).or_default().insert(id);
        Ok(())
    }
}

/// All ranks call this.
pub fn warn(
    config: &Config,
    (sequence, period): (&Sequence, Period),
    exchanges: &[Option<Exchange>],
    shared: &SharedTargets,
    job: &Job,
) -> Result<()> {
    if shared.is_empty() {
        return Ok(());
    }
    let mut walk = Walk { config, period, pending: HashMap::new(), rounds: BTreeSet::new() };
    let (mut sequence, until) = (sequence.clone(), sequence.scheduler.target(f64::INFINITY));
    // The run itself reports what makes a step impossible.
    let _ = (0..STEPS).all(|_| sequence.step(&until, &mut walk).unwrap_or(false));
    let rounds = walk.rounds.into_iter().chain(walk.pending.into_values());
    let found: Vec<_> =
        rounds.flat_map(|round| shared.overlaps(config, exchanges, &round)).collect();
    let mut found: Vec<_> = job.gather(found)?.into_iter().flatten().collect();
    found.sort_unstable();
    found.dedup_by_key(|overlap| overlap.later);
    for overlap in found.iter().take(MOST_TOLD) {
        let (earlier, later) =
            (overlap.earlier.item(config, exchanges), overlap.later.item(config, exchanges));
        let component = &config.components[config.couplers[overlap.later.coupler].target];
        let place = overlap.place.map(|place| format!("position {place} of ")).unwrap_or_default();
        let message = format_args!(
            "this item and the one on line {} both write {place}{} before component {} has run, so one \
             replaces the other. To add them up, give both <combine>sum</combine>",
            earlier.target.position.line,
            Quoted(&later.target.value),
            Quoted(&component.name.value)
        );
        config.source.warn(later.target.position, message);
    }
    if let Some(next) = found.get(MOST_TOLD) {
        let message = format_args!(
            "this item and {} more likewise replace what another has written",
            found.len() - MOST_TOLD - 1
        );
        config.source.warn(next.later.item(config, exchanges).target.position, message);
    }
    Ok(())
}
