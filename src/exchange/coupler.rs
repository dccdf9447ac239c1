//! A coupler that has been bound to its models: its batches, and the events that they need to hear of.

use super::absences::Absences;
use super::batch::{Batch, Connection};
use super::build::Builder;
use super::facts::{self, Facts, Models};
use super::log::LoggedPeriod;
use super::observer::Observers;
use super::plan::Planner;
use super::source::Occasion;
use crate::comm::BlockRanks;
use crate::config::{Config, CouplerId, Ends, Item, ItemKind};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::schedule::Handover;

pub struct Exchange {
    connection: Connection,
    batches: Vec<Batch>,
    /// Writing a log can fail on one rank alone, and so can an absent source under `--strict`.
    may_fail_alone: bool,
    /// The items that `autoConnect` has added.
    pub auto_items: Vec<Item>,
}

/// What the couplers of a block share while they are bound.
pub struct Setup<'a> {
    pub journal: &'a Journal,
    pub observers: &'a mut Observers,
    pub is_strict: bool,
    pub period: LoggedPeriod,
    /// They are reported together, before the first step.
    pub problems: Vec<Error>,
}

impl<'a> Setup<'a> {
    pub fn new(journal: &'a Journal, observers: &'a mut Observers, is_strict: bool) -> Self {
        Self {
            journal,
            observers,
            is_strict,
            period: LoggedPeriod::default(),
            problems: Vec::new(),
        }
    }
}

impl Exchange {
    /// Asks, plans and builds. All ranks call this.
    pub fn bind(
        config: &Config,
        id: CouplerId,
        models: Models,
        ranks: &BlockRanks,
        setup: &mut Setup,
    ) -> Result<Self> {
        let (coupler, job, problems) = (&config.couplers[id], ranks.job(), &mut setup.problems);
        let auto_items = match coupler.connects_by_name {
            true => facts::auto_items(config, coupler, models, job)?,
            false => Vec::new(),
        };
        let items: Vec<_> = coupler.items.iter().chain(&auto_items).collect();
        let mut ports = Ends::from_fn(|side| Some(models[side]?.variables().ports(side)));
        let facts = Facts::ask(config, coupler, &items, models, &mut ports, job, problems)?;
        let logging_rank = *facts.receivers.first().unwrap_or(&job.ranks_of(coupler.target).root());
        let mut absences = Absences::new(config, id, setup.is_strict, logging_rank == job.rank());
        absences.check(config, &items, &facts, models, job, problems)?;

        let components =
            Ends::from_fn(|side| &*config.components[coupler.components()[side]].name.value);
        let planner =
            Planner { items: &items, facts: &facts, components, rank: job.rank(), logging_rank };
        let (plan, position) = (planner.plan(), |item: usize| items[item].source.position);
        plan.warnings
            .into_iter()
            .for_each(|(item, text)| config.source.warn_here(position(item), text));
        problems.extend(
            plan.errors.into_iter().map(|(item, text)| config.source.invalid(position(item), text)),
        );

        let builder =
            Builder { config, id, planner: &planner, models, ranks, journal: setup.journal };
        let mut batches = Vec::new();
        for batch in plan.batches {
            let position = position(batch.items.start);
            let locate = |error| config.source.locate(position, error);
            batches.extend(builder.batch(batch, problems).map_err(locate)?);
        }
        let columns = || batches.iter().flat_map(|batch| builder.columns(batch)).collect();
        let observer = match logging_rank == job.rank()
            && problems.is_empty()
            && batches_cover(&batches, items.len())
        {
            true => setup.observers.of(config, id, setup.period, setup.journal, columns)?,
            false => None,
        };
        if let Some(lender) =
            ports.source.as_mut().filter(|_| observer.is_some()).and_then(|it| it.lending())
        {
            let pointers = batches.iter_mut().filter(|batch| batch.kind == ItemKind::Pointer);
            pointers
                .for_each(|batch| batch.lends_doubles = lender.holds_doubles(batch.items.start));
        }
        let (components, can_writing_fail) = (coupler.components(), facts.can_writing_fail);
        Ok(Self {
            connection: Connection { components, ports, can_writing_fail, absences, observer },
            batches,
            may_fail_alone: !coupler.logs.is_empty() || setup.is_strict,
            auto_items,
        })
    }

    /// The coupler's turn. All ranks of the block call this.
    #[inline(always)]
    pub fn run(&mut self, time: f64, config: &Config, ranks: &mut BlockRanks) -> Result<()> {
        for batch in &mut self.batches {
            match batch.kind {
                ItemKind::Pointer => batch.lend(time, &mut self.connection, config, ranks)?,
                _ => batch.run(Occasion::Exchange(time), &mut self.connection, config, ranks)?,
            }
        }
        // The transfer of a plain item is a barrier, and that of an extended item is not.
        if self.batches.last().is_some_and(|batch| batch.kind == ItemKind::Extended) {
            ranks.synchronize()?;
        }
        if self.may_fail_alone {
            ranks.note_possible_failure();
        }
        self.connection.observer.as_ref().map_or(Ok(()), |it| it.borrow_mut().commit(time))
    }

    /// Gives the target the means and integrals for its next advance. All ranks of the block call this.
    pub fn hand_over(
        &mut self,
        handover: &Handover,
        config: &Config,
        ranks: &mut BlockRanks,
    ) -> Result<()> {
        let mut has_written = false;
        for batch in &mut self.batches {
            if batch.source.window.as_mut().is_some_and(|it| it.take_from_backlog(handover)) {
                batch.run(Occasion::Handover, &mut self.connection, config, ranks)?;
                has_written = true;
            }
        }
        if has_written { ranks.synchronize() } else { Ok(()) }
    }

    /// The source is about to advance.
    pub fn begin_supply(&mut self) {
        let windows = self.batches.iter_mut().filter_map(|batch| batch.source.window.as_mut());
        windows.for_each(|window| window.begin_supply());
    }

    /// The source has taken a step of this length.
    pub fn note_source_step(&mut self, length: f64) -> Result<()> {
        let ports = &mut self.connection.ports.source;
        self.batches.iter_mut().try_for_each(|it| it.source.note_step(ports.as_deref_mut(), length))
    }

    /// The source has ended a turn at this time.
    pub fn note_source_state(&mut self, time: f64) -> Result<()> {
        let ports = &mut self.connection.ports.source;
        self.batches.iter_mut().try_for_each(|it| it.source.note_state(ports.as_deref_mut(), time))
    }

    /// The target has taken a step of this length.
    pub fn note_target_step(&mut self, length: f64) {
        let balances = self.batches.iter_mut().filter_map(|batch| batch.balance.as_mut());
        balances.for_each(|balance| balance.note_target_step(length));
    }

    pub fn publish_balances(&mut self) {
        self.batches.iter_mut().for_each(|batch| batch.publish_balance(false));
    }
}

/// False if an item was left out, for a problem that another rank reports.
fn batches_cover(batches: &[Batch], items: usize) -> bool {
    batches.iter().map(|batch| batch.items.len()).sum::<usize>() == items
}
