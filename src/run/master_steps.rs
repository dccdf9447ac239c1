//! Asking a master for its steps, and telling the block's other ranks.

use super::pacing::Pacing;
use crate::call::ModelTime;
use crate::comm::{BlockRanks, Call, RankSet, Transfer};
use crate::config::{Block, ComponentId, Config};
use crate::error::{Error, Quoted, Result};
use crate::model::{Model, Time};
use crate::values::ABSENT;

pub struct MasterSteps {
    pub pacing: Pacing,
    /// From the master's first rank to all ranks of the block.
    transfer: Transfer,
}

impl MasterSteps {
    /// None if the groups alone decide the steps.
    pub fn new(pacing: Pacing, block: &Block, ranks: &BlockRanks) -> Option<Self> {
        let root = RankSet::one(ranks.job().ranks_of(block.master).root());
        let transfer = || ranks.plan_transfer(&root, ranks.all());
        (pacing != Pacing::Groups).then(|| Self { pacing, transfer: transfer() })
    }

    /// Gives every rank the time that the master's first rank has. All ranks of the block call this.
    pub fn share(&mut self, time: f64, master: ComponentId, ranks: &mut BlockRanks) -> Result<f64> {
        let mut time = [if ranks.job().ranks_of(master).is_root_here() { time } else { ABSENT }];
        ranks.transfer(&mut self.transfer, &mut time).map(|()| time[0])
    }

    /// See [`Executor::next_step_end`](super::sequence::Executor::next_step_end). `model` is the master,
    /// if it is on this rank.
    pub fn next_step_end(
        &mut self,
        config: &Config,
        (master, model): (ComponentId, Option<&dyn Model>),
        now: f64,
        until: f64,
        ranks: &mut BlockRanks,
    ) -> Result<Option<f64>> {
        ranks.begin_call(master, Call::Update)?;
        let end = match (model, model.and_then(Model::own_steps)) {
            (_, Some(own)) => own.next_step_end(until)?,
            (Some(model), None) => Some(now + reported_step(config, master, model)?),
            (None, None) => None,
        };
        let own = end.unwrap_or(f64::INFINITY);
        let end = self.share(own, master, ranks)?;
        if model.is_some() && config.components[master].instances.is_some() && own != end {
            return Err(Error::invalid(format!(
                "the instances of component {} take different steps {ModelTime}, so the block cannot follow theirs. \
                 Give it only groups with a <time>, at least one",
                Quoted(&config.components[master].name.value)
            )));
        }
        Ok(end.is_finite().then_some(end))
    }
}

fn reported_step(config: &Config, master: ComponentId, model: &dyn Model) -> Result<f64> {
    let (step, name) = (model.time(Time::Step)?, &config.components[master].name);
    if step > 1e-6 && step.is_finite() {
        return Ok(step);
    }
    let message = format!(
        "the master {} reports a time step of {step} s {ModelTime}, so each=\"step\" has no step to follow. \
         Give the group a <time>",
        Quoted(&name.value)
    );
    Err(config.source.invalid(name.position, message))
}
