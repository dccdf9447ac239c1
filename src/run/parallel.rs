//! The step loop of a `<parallel>` block.

use std::ops::Range;
use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::stop;
use crate::comm::{Call, Crew, Job};
use crate::config::{Action, Block, ComponentId, Config};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::exchange::{Exchange, Setup};
use crate::journal::Account;
use crate::model::Pace;
use crate::model::activity::{self, ModelTime};
use crate::schedule::{GroupPlan, Obstacle, Scheduler};

pub struct Parallel {
    scheduler: Scheduler,
    /// By coupler; none for those that the block does not use.
    exchanges: Vec<Option<Exchange>>,
    crew: Crew,
    /// By component: where one that runs ahead was last brought.
    reached: Vec<Option<f64>>,
}

impl Parallel {
    /// The block's components have started.
    pub fn bind(
        config: &Config,
        block: &Block,
        period: Period,
        components: &Components,
        job: &Rc<Job>,
        setup: &mut Setup,
    ) -> Result<Self> {
        let crew = Crew::new(job.clone(), &block.start_order(), block.concurrent.is_some());
        let mut exchanges: Vec<_> = config.couplers.iter().map(|_| None).collect();
        for id in block.couplers() {
            let coupler = &config.couplers[id];
            let (source, target) =
                (components.model(coupler.source), components.model(coupler.target));
            exchanges[id] = Some(Exchange::bind(config, id, source, target, &crew, setup)?);
        }
        let scheduler = scheduler(block, period, |id| components.habits(id).pace);
        Ok(Self { scheduler, exchanges, crew, reached: vec![None; config.components.len()] })
    }

    /// The component and the name of every target.
    pub fn targets<'a>(
        &'a self,
        config: &'a Config,
    ) -> impl Iterator<Item = (ComponentId, &'a str)> {
        let bound = config
            .couplers
            .iter()
            .zip(&self.exchanges)
            .filter_map(|(coupler, exchange)| Some((coupler, exchange.as_ref()?)));
        bound.flat_map(|(coupler, exchange)| {
            coupler
                .items
                .iter()
                .chain(&exchange.joined)
                .map(|item| (coupler.target, &*item.target.value))
        })
    }

    pub fn now(&self) -> f64 {
        self.scheduler.now()
    }

    /// By `seconds`, or else to the end.
    pub fn advance(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        block: &Block,
        components: &mut Components,
    ) -> Result<()> {
        if !self.crew.includes_this_rank() {
            return self.crew.job().stand_by();
        }
        let target = self.scheduler.target(seconds.unwrap_or(f64::INFINITY));
        loop {
            stop::check().map_err(|error| error.at(ModelTime))?;
            self.crew.begin_step()?;
            let step = self.scheduler.next_step(&target);
            let Some(step) =
                step.map_err(|obstacle| explain(obstacle, self.now(), config, block))?
            else {
                return self.crew.job().meet();
            };
            self.run_groups(0..block.groups_before_master, config, block, components)?;
            self.crew.begin_child()?;
            self.crew.begin_call(block.master, Call::Update)?;
            components.call(block.master, self.crew.job(), |master| {
                let name = || Quoted(&config.components[block.master].name.value);
                log::debug!("at {} s: {} advances {} s", self.now(), name(), step.length);
                master.update(step.length)
            })?;
            self.scheduler.complete(step);
            activity::set_model_time(Some(self.scheduler.now()));
            self.run_groups(
                block.groups_before_master..block.groups.len(),
                config,
                block,
                components,
            )?;
        }
    }

    #[inline(always)]
    fn run_groups(
        &mut self,
        groups: Range<usize>,
        config: &Config,
        block: &Block,
        components: &mut Components,
    ) -> Result<()> {
        for group in groups {
            let Some(turn) = self.scheduler.take_turn(group) else {
                continue;
            };
            self.crew.begin_child()?;
            for &action in &block.groups[group].actions {
                match action {
                    Action::Update(id) => {
                        self.crew.begin_call(id, Call::Update)?;
                        components.call(id, self.crew.job(), |follower| {
                            let name = || Quoted(&config.components[id].name.value);
                            log::debug!("at {} s: {} follows", turn.time, name());
                            follower.follow(&turn)
                        })?;
                    }
                    Action::Ahead(id) => {
                        let turn = self.scheduler.turn_ahead(group, &turn, self.reached[id]);
                        self.reached[id] = Some(turn.time);
                        self.crew.begin_call(id, Call::Update)?;
                        components.call(id, self.crew.job(), |follower| follower.follow(&turn))?;
                    }
                    Action::Exchange(id) => {
                        let name = || Quoted(&config.couplers[id].name.value);
                        log::debug!("at {} s: {} exchanges", turn.time, name());
                        if let Some(exchange) = &mut self.exchanges[id] {
                            self.crew.job().stopwatch().switch_to(Account::EXCHANGES);
                            exchange.run(turn.time, config, &mut self.crew)?;
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

pub fn scheduler(block: &Block, period: Period, pace: impl Fn(ComponentId) -> Pace) -> Scheduler {
    let plans = block.groups.iter().enumerate().map(|(position, group)| GroupPlan {
        times: group.times.value.clone(),
        counts_from_start: group.followers().any(|id| pace(id).counts_from_start()),
        is_after_master: position >= block.groups_before_master,
    });
    Scheduler::new(period.start, period.now, period.end, plans.collect())
}

#[cold]
pub fn explain(obstacle: Obstacle, now: f64, config: &Config, block: &Block) -> Error {
    let (group, message) = match obstacle {
        Obstacle::DueBeforeMaster { group, time } => (
            group,
            format!(
                "this group stands after the master, but its time {time} s is already due at \
                     model time {now} s. Give it a later first time, or move it before the master"
            ),
        ),
        Obstacle::StepTooSmall { group, step } => (
            group,
            format!(
                "a step of {step:e} s is lost in the rounding of model time {now} s. Use a larger step"
            ),
        ),
    };
    config.source.error(block.groups[group].times.position, ErrorCode::InvalidInput, message)
}
