//! A block that has started.

use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::exports::{self, Exported};
use super::inputs;
use super::parallel::Parallel;
use crate::call::{self, guard};
use crate::comm::{Call, Job};
use crate::config::Config;
use crate::error::{Quoted, Result};
use crate::exchange::{LoggedPeriod, Setup};
use crate::journal::{BlockRun, Detail, Journal};
use crate::model::{Advance, Role, Time};
use crate::schedule::Turn;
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
    /// Starts the components, binds the couplers, and refuses all that is wrong at once. All ranks call this.
    pub fn start(
        config: &Rc<Config>,
        index: usize,
        components: &mut Components,
        job: &Rc<Job>,
        mut setup: Setup,
    ) -> Result<Self> {
        let block = &config.blocks[index];
        let role = if block.is_parallel { Role::Master } else { Role::Alone };
        components.start(config, block.master, role, job)?;
        let period @ Period { start, end, now, epoch, .. } =
            Period::of(config, block, components, job)?;
        call::set_model_time(Some(now));
        call::set_epoch(epoch);
        for &follower in &block.start_order()[1..] {
            components.start(config, follower, Role::Follower, job)?;
        }
        setup.period = LoggedPeriod { start: now, end, epoch };
        let bind = || Parallel::bind(config, index, period, components, job, &mut setup);
        let mut parallel = config.is_stepped(index).then(bind).transpose()?;
        let Setup { journal, observers, is_strict, mut problems, .. } = setup;
        let exports = (index == 0).then(|| exports::bind(config, components, job, &mut problems));
        let exports = exports.transpose()?.unwrap_or_default();
        let targets = parallel.iter().flat_map(|parallel| parallel.targets(config));
        inputs::check(config, block, components, job, targets, &mut problems);
        config.source.refuse_all(problems, is_strict)?;
        if let Some(parallel) = &mut parallel {
            parallel.open_results(config, index, observers, journal, job)?;
        }
        if job.ranks_of(block.master).is_root_here() {
            let master = config.components[block.master].name.value.clone();
            let (from, to) = (Dated(start, epoch), Dated(end, epoch));
            inform!("{} runs from {from} to {to}", Quoted(&master));
            let run = BlockRun { master, start, end, reached: now, epoch };
            journal.begin_block(index, run, parallel.is_some());
        }
        let lone = Kind::Lone { now, remainder: end - start };
        let kind = parallel.map_or(lone, |parallel| Kind::Parallel(Box::new(parallel)));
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
        journal: &Journal,
    ) -> Result<()> {
        let advanced = guard(|| self.run(seconds, config, components, job));
        let master = config.blocks[self.index].master;
        // Only a summary or a report shows the time reached, so other runs are spared the call.
        if journal.detail() > Detail::Times && job.ranks_of(master).is_root_here() {
            let model =
                components.model(master).filter(|_| components.properties[master].has_usable_clock);
            let (reached, now) =
                (model.and_then(|it| guard(|| it.time(Time::Current)).ok()), self.now());
            // A clock in another unit, or one that sums its steps, is a rounding away.
            let differs =
                |time: &f64| time.is_finite() && (time - now).abs() > 1e-6 + 1e-12 * now.abs();
            journal.note_master_time(reached.filter(differs));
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
                .charge(Account::OTHER, || parallel.advance(seconds, config, components, job)),
            Kind::Lone { now, remainder } => {
                let seconds = seconds.unwrap_or(*remainder);
                job.note_call(block.master, Call::Update);
                let advance = Advance::new(Turn::later(*now + seconds.max(0.0), seconds), true);
                components.call(block.master, job, |it| it.advance(&advance, &mut |_| Ok(())))?;
                job.barrier()?;
                *now = advance.turn.time;
                *remainder -= seconds.max(0.0);
                call::set_model_time(Some(*now));
                Ok(())
            }
        }
    }
}
