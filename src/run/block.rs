//! A block that has started, and its step loop.

use std::ops::Range;

use super::components::Components;
use super::stop;
use crate::config::{Action, Block, Config};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::exchange::Exchange;
use crate::model::{Role, Time, activity};
use crate::schedule::{GroupPlan, Obstacle, Scheduler};

pub struct ActiveBlock {
    index: usize,
    scheduler: Scheduler,
    /// By coupler; none for those that the block does not use.
    exchanges: Vec<Option<Exchange>>,
    /// For a lone `<start>`: its time, and how much of its period is left.
    lone_time: f64,
    lone_remainder: f64,
    is_parallel: bool,
}

impl ActiveBlock {
    pub fn start(
        config: &Config,
        index: usize,
        components: &mut Components,
        is_strict: bool,
    ) -> Result<Self> {
        let block = &config.blocks[index];
        let role = if block.is_parallel { Role::Master } else { Role::Alone };
        components.start(config, block.master, role)?;
        let master = components.model(block.master);
        let (start, end, now) =
            (master.time(Time::Start)?, master.time(Time::End)?, master.time(Time::Current)?);
        if block.is_parallel {
            check_clock(config, block, start, now, end)?;
        }
        activity::set_model_time(Some(now));
        for &follower in &block.start_order()[1..] {
            components.start(config, follower, Role::Follower)?;
        }

        let mut exchanges: Vec<_> = config.couplers.iter().map(|_| None).collect();
        for id in block.couplers() {
            let coupler = &config.couplers[id];
            let (source, target) =
                (components.model(coupler.source), components.model(coupler.target));
            exchanges[id] = Some(Exchange::bind(config, id, source, target, is_strict)?);
        }
        let plans = block.groups.iter().enumerate().map(|(position, group)| GroupPlan {
            times: group.times.value.clone(),
            counts_from_start: group.followers().any(|id| components.model(id).counts_from_start()),
            is_after_master: position >= block.groups_before_master,
        });
        log::info!("{} runs from {start} s to {end} s", master_name(config, block));
        Ok(Self {
            index,
            scheduler: Scheduler::new(start, now, end, plans.collect()),
            exchanges,
            lone_time: now,
            lone_remainder: end - start,
            is_parallel: block.is_parallel,
        })
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn now(&self) -> f64 {
        if self.is_parallel { self.scheduler.now() } else { self.lone_time }
    }

    /// By `seconds`, or else to the end.
    pub fn advance(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        components: &mut Components,
    ) -> Result<()> {
        let block = &config.blocks[self.index];
        if !self.is_parallel {
            let seconds = seconds.unwrap_or(self.lone_remainder);
            components.timed(block.master, |master| master.update(seconds))?;
            self.lone_time += seconds.max(0.0);
            self.lone_remainder -= seconds.max(0.0);
            activity::set_model_time(Some(self.lone_time));
            return Ok(());
        }
        let target = self.scheduler.target(seconds.unwrap_or(f64::INFINITY));
        loop {
            stop::check()
                .map_err(|error| error.at(format_args!("at model time {} s", self.now())))?;
            let step = self.scheduler.next_step(&target);
            let Some(step) = step.map_err(|obstacle| self.explain(obstacle, config))? else {
                return Ok(());
            };
            self.run_groups(0..block.groups_before_master, config, components)?;
            log::debug!(
                "at {} s: {} advances {} s",
                self.now(),
                master_name(config, block),
                step.length
            );
            components.timed(block.master, |master| master.update(step.length))?;
            self.scheduler.complete(step);
            activity::set_model_time(Some(self.scheduler.now()));
            self.run_groups(block.groups_before_master..block.groups.len(), config, components)?;
        }
    }

    fn run_groups(
        &mut self,
        groups: Range<usize>,
        config: &Config,
        components: &mut Components,
    ) -> Result<()> {
        for group in groups {
            let Some(turn) = self.scheduler.take_turn(group) else {
                continue;
            };
            for &action in &config.blocks[self.index].groups[group].actions {
                match action {
                    Action::Update(id) => {
                        log::debug!(
                            "at {} s: {} follows",
                            turn.time,
                            Quoted(&config.components[id].name.value)
                        );
                        components.timed(id, |follower| follower.follow(&turn))?;
                    }
                    Action::Exchange(id) => {
                        log::debug!(
                            "at {} s: {} exchanges",
                            turn.time,
                            Quoted(&config.couplers[id].name.value)
                        );
                        if let Some(exchange) = &mut self.exchanges[id] {
                            exchange.run(config)?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn explain(&self, obstacle: Obstacle, config: &Config) -> Error {
        let now = self.now();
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
        let position = config.blocks[self.index].groups[group].times.position;
        config.source.error(position, ErrorCode::InvalidInput, message)
    }
}

fn master_name<'a>(config: &'a Config, block: &Block) -> Quoted<'a> {
    Quoted(&config.components[block.master].name.value)
}

fn check_clock(config: &Config, block: &Block, start: f64, now: f64, end: f64) -> Result<()> {
    let clock = format!(
        "the master {} reports start {start} s, current time {now} s and end {end} s",
        master_name(config, block)
    );
    if !(start.is_finite() && now.is_finite() && end.is_finite()) {
        return Err(Error::new(
            ErrorCode::Failed,
            format!("{clock}. Check the period in its input"),
        ));
    } else if end <= now {
        log::warn!("{clock}, so no step will be taken");
    }
    Ok(())
}
