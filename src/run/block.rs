//! A block that has started.

mod absent;

use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::exports::{self, Exported};
use super::feeding;
use super::parallel::Parallel;
use crate::call::{self, guard};
use crate::comm::{Call, Job};
use crate::config::Config;
use crate::error::{Quoted, Result};
use crate::exchange::{LoggedPeriod, Observers, Setup};
use crate::journal::{BlockRun, Detail};
use crate::model::Role;
use crate::stopwatch::Account;
use crate::time::{Date, Dated};

pub struct ActiveBlock {
    index: usize,
    kind: Kind,
    pub epoch: Option<Date>,
    pub exports: Vec<Exported>,
}

enum Kind {
    Lone {
        now: f64,
        /// How much of its period is left.
        remainder: f64,
    },
    Parallel(Box<Parallel>),
}

impl ActiveBlock {
    pub fn start(
        config: &Config,
        index: usize,
        components: &mut Components,
        job: &Rc<Job>,
        observers: &mut Observers,
        is_strict: bool,
    ) -> Result<Self> {
        let block = &config.blocks[index];
        let role = if block.is_parallel { Role::Master } else { Role::Alone };
        components.start(config, block.master, role, job)?;
        let period @ Period { start, end, now, epoch } =
            Period::of(config, block, components, job)?;
        call::set_model_time(Some(now));
        call::set_epoch(epoch);
        for &follower in &block.start_order()[1..] {
            components.start(config, follower, Role::Follower, job)?;
        }
        let mut setup = Setup {
            observers,
            is_strict,
            period: LoggedPeriod { start: now, end, epoch },
            problems: Vec::new(),
        };
        let kind = if block.is_parallel {
            Kind::Parallel(Box::new(Parallel::bind(
                config, block, period, components, job, &mut setup,
            )?))
        } else {
            Kind::Lone { now, remainder: end - start }
        };
        absent::explain(config, block, components, job, &mut setup.problems)?;
        let exports = if index == 0 {
            exports::bind(config, components, job, &mut setup.problems)?
        } else {
            Vec::new()
        };
        let parallel = if let Kind::Parallel(parallel) = &kind { Some(parallel) } else { None };
        let targets = parallel.into_iter().flat_map(|parallel| parallel.targets(config));
        feeding::check(config, block, components, job, targets, &mut setup.problems);
        config.source.refuse_all(setup.problems, is_strict)?;
        if job.ranks_of(block.master).is_root_here() {
            let master = config.components[block.master].name.value.clone();
            log::info!(
                "{} runs from {} to {}",
                Quoted(&master),
                Dated(start, epoch),
                Dated(end, epoch)
            );
            job.journal().begin_block(
                index,
                BlockRun { master, start, end, reached: now, epoch },
                block.is_parallel,
            );
        }
        Ok(Self { index, kind, epoch, exports })
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn now(&self) -> f64 {
        match &self.kind {
            Kind::Lone { now, .. } => *now,
            Kind::Parallel(parallel) => parallel.now(),
        }
    }

    pub fn finest_step(&self) -> Option<f64> {
        if let Kind::Parallel(parallel) = &self.kind { parallel.finest_step() } else { None }
    }

    /// By `seconds`, or else to the end.
    pub fn advance(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        components: &mut Components,
        job: &Job,
    ) -> Result<()> {
        let advanced = guard(|| self.run(seconds, config, components, job));
        let master = config.blocks[self.index].master;
        // Only a summary or a report shows the time reached, so other runs are spared the call.
        if job.journal().detail() > Detail::Times && job.ranks_of(master).is_root_here() {
            let (reached, now) =
                (components.model(master).and_then(|it| it.time_reached()), self.now());
            // A clock in another unit, or one that sums its steps, is a rounding away.
            let differs =
                |time: &f64| time.is_finite() && (time - now).abs() > 1e-6 + 1e-12 * now.abs();
            job.journal().note_master_time(reached.filter(differs));
        }
        advanced
    }

    fn run(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        components: &mut Components,
        job: &Job,
    ) -> Result<()> {
        let block = &config.blocks[self.index];
        match &mut self.kind {
            Kind::Parallel(parallel) => job
                .stopwatch()
                .charge(Account::OTHER, || parallel.advance(seconds, config, block, components)),
            Kind::Lone { now, remainder } => {
                let seconds = seconds.unwrap_or(*remainder);
                job.note_call(block.master, Call::Update);
                components.call_once(block.master, job, |master| master.update(seconds))?;
                job.barrier()?;
                *now += seconds.max(0.0);
                *remainder -= seconds.max(0.0);
                call::set_model_time(Some(*now));
                Ok(())
            }
        }
    }
}
