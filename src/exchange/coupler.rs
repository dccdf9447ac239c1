//! A coupler that has been bound to its models: its batches, and the events that they need to hear of.

use super::absences::Absences;
use super::batch::{Batch, Link};
use super::build::BatchBuilder;
use super::delivery::Delivery;
use super::facts::Context;
use super::log::LoggedPeriod;
use super::observer::Observers;
use super::plan::{BatchPlan, Planner};
use super::source::Occasion;
use crate::comm::BlockRanks;
use crate::config::{Ends, Item, ItemKind};
use crate::error::{Error, Result};
use crate::journal::{Column, Detail, Journal};
use crate::memory;
use crate::schedule::Handover;

/// About what a log or a trace takes to describe an item, besides its names.
const BYTES_PER_COLUMN: usize = 4 * size_of::<Column>();

pub struct Exchange {
    link: Link,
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
        let (period, problems) = Default::default();
        Self { journal, observers, is_strict, period, problems }
    }
}

impl Exchange {
    /// Asks, plans and builds. All ranks call this.
    pub fn bind(context: &Context, setup: &mut Setup) -> Result<Self> {
        let (config, coupler, job) = (context.config.clone(), context.coupler(), context.job());
        let auto_items = if coupler.connects_by_name { context.auto_items()? } else { Vec::new() };
        let items = &coupler.items.iter().chain(&auto_items).collect::<Vec<_>>();
        let (mut ports, ref facts) = context.ask(items, &mut setup.problems)?;
        let logging_rank = facts.receivers.lowest().unwrap_or(job.ranks_of(coupler.target).root());
        let mut absences = Absences::new(context, setup.is_strict, logging_rank == job.rank());
        absences.check(context, items, facts, &mut setup.problems)?;

        let components = coupler.components();
        let names = Ends::from_fn(|side| &*config.components[components[side]].name.value);
        let planner = Planner { items, facts, components: names, rank: job.rank(), logging_rank };
        let mut batches = build(context, &planner, &mut setup.problems)?;
        // An item is left out if any rank has a problem with it.
        let is_whole = batches.iter().map(|it| it.items.len()).sum::<usize>() == items.len();
        let mut observer = None;
        if logging_rank == job.rank() && is_whole && setup.problems.is_empty() {
            if !coupler.logs.is_empty() || context.journal.detail() > Detail::Times {
                let bytes = |item: &&Item| {
                    BYTES_PER_COLUMN + item.source.value.len() + item.target.value.len()
                };
                memory::ensure_room(items.iter().map(bytes).sum(), "describing the items")?;
            }
            observer = setup.observers.of(context, setup.period, || columns(&planner, &batches))?;
        }
        let lender = ports.source.as_mut().and_then(|ports| ports.lending());
        for batch in batches.iter_mut().filter(|batch| batch.kind == ItemKind::Pointer) {
            let observed = lender.as_ref().filter(|_| observer.is_some());
            batch.lends_doubles = observed.is_some_and(|it| it.holds_doubles(batch.items.start));
        }
        let may_fail_alone = !coupler.logs.is_empty() || setup.is_strict;
        let can_writing_fail = facts.can_writing_fail;
        let link = Link { config, components, ports, can_writing_fail, absences, observer };
        Ok(Self { link, batches, may_fail_alone, auto_items })
    }

    /// None if the item has been left out.
    fn batch_of(&self, item: usize) -> Option<usize> {
        let index = self.batches.partition_point(|batch| batch.items.end <= item);
        self.batches.get(index).is_some_and(|batch| batch.items.contains(&item)).then_some(index)
    }

    pub(super) fn delivery_of(&self, item: usize) -> Option<&Delivery> {
        self.batches[self.batch_of(item)?].delivery.as_ref()
    }

    pub(super) fn delivery_of_mut(&mut self, item: usize) -> Option<&mut Delivery> {
        let batch = self.batch_of(item)?;
        self.batches[batch].delivery.as_mut()
    }

    /// The coupler's turn. All ranks of the block call this.
    #[inline(always)]
    pub fn run(&mut self, time: f64, ranks: &mut BlockRanks) -> Result<()> {
        for batch in &mut self.batches {
            match batch.kind {
                ItemKind::Pointer => batch.lend(time, &mut self.link, ranks)?,
                _ => batch.run(Occasion::Exchange(time), &mut self.link, ranks)?,
            }
        }
        // The transfer of a plain item is a barrier, and that of an extended item is not.
        if self.batches.last().is_some_and(|batch| batch.kind == ItemKind::Extended) {
            ranks.synchronize()?;
        }
        if self.may_fail_alone {
            ranks.note_possible_failure();
        }
        self.link.observer.as_ref().map_or(Ok(()), |it| it.borrow_mut().commit(time))
    }

    /// Gives the target the means and integrals for its next advance. All ranks of the block call this.
    pub fn hand_over(&mut self, handover: &Handover, ranks: &mut BlockRanks) -> Result<()> {
        let mut has_written = false;
        for batch in &mut self.batches {
            if batch.source.window.as_mut().is_some_and(|it| it.take_from_backlog(handover)) {
                batch.run(Occasion::Handover, &mut self.link, ranks)?;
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
        let ports = &mut self.link.ports.source;
        self.batches.iter_mut().try_for_each(|it| it.source.note_step(ports.as_deref_mut(), length))
    }

    /// The source has ended a turn at this time.
    pub fn note_source_state(&mut self, time: f64) -> Result<()> {
        let ports = &mut self.link.ports.source;
        self.batches.iter_mut().try_for_each(|it| it.source.note_state(ports.as_deref_mut(), time))
    }

    /// The target has taken a step of this length.
    pub fn note_target_step(&mut self, length: f64) {
        let balances = self.batches.iter_mut().filter_map(|batch| batch.balance.as_mut());
        balances.for_each(|balance| balance.note_target_step(length));
    }

    /// The target has ended an advance at another time than its values were for.
    pub fn note_missed_time(&mut self) {
        let balances = self.batches.iter_mut().filter_map(|batch| batch.balance.as_mut());
        balances.for_each(|balance| balance.has_missed_times = true);
    }

    pub fn publish_balances(&mut self) {
        self.batches.iter_mut().for_each(|batch| batch.publish_balance(false));
    }
}

/// Plans, reports what the plan has found, and builds the batches that can run.
fn build(context: &Context, planner: &Planner, problems: &mut Vec<Error>) -> Result<Vec<Batch>> {
    const TASK: &str = "planning the items";
    // The list of plans grows by doubling, and may be copied as it does.
    memory::ensure_room(3 * size_of::<BatchPlan>() * planner.items.len(), TASK)?;
    let (plan, source, mut batches) = (planner.plan(), &context.config.source, Vec::new());
    for warning in plan.warnings {
        context.journal.note_doubtful_units(warning.position.line);
        source.warn_here(warning.position, warning.value);
    }
    problems.extend(plan.errors.into_iter().map(|it| source.invalid(it.position, it.value)));
    memory::reserve(&mut batches, plan.batches.len(), TASK)?;
    for batch in plan.batches {
        let position = planner.items[batch.items.start].source.position;
        let built = BatchBuilder::new(context, planner, batch).build(problems);
        batches.extend(built.map_err(|error| source.locate(position, error))?);
    }
    Ok(batches)
}

/// How a log or a trace shows each item.
fn columns(planner: &Planner, batches: &[Batch]) -> Vec<Column> {
    let column = |index: usize, width| {
        let (item, handling) = (planner.items[index], planner.items[index].handling());
        // What a scale or an offset makes of the units, only the user knows.
        let is_known = handling.scale.is_none() && handling.offset.is_none();
        let ends = planner.facts.holdings(index).filter(|_| is_known);
        let units = ends.map(|ends| ends.target.description.units.clone()).unwrap_or_default();
        let is_of_instances =
            planner.facts.holdings(index).is_some_and(|ends| ends.target.id_axis.is_some());
        Column {
            units,
            width,
            is_of_instances,
            alterations: handling.alterations().join(" "),
            ..Column::of(item)
        }
    };
    batches.iter().flat_map(|it| it.items.clone().map(|index| column(index, it.width()))).collect()
}
