//! A coupler, compiled once: read the sources into one packed buffer, carry it across the ranks,
//! then write the targets.

mod absences;
mod binder;
mod fields;
mod ledger;
mod log;
mod observer;
mod ownership;
mod recipe;
mod regridding;
mod tap;
mod window;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use absences::Absences;
pub use absences::no_such_variable;
use binder::Binder;
use fields::FieldItem;
pub use log::LoggedPeriod;
use observer::Observer;
pub use observer::Observers;
use ownership::Ownership;
use tap::Occasion;

use crate::comm::{BlockRanks, Call, Transfer};
use crate::config::{ComponentId, Config, CouplerId, Item};
use crate::error::{Error, Result};
use crate::journal::Column;
use crate::model::{Model, Reader, Usage, Writer};
use crate::schedule::Handover;
use crate::values::is_absent;

/// Items that move together.
enum Batch {
    Values(Range<usize>),
    /// An item that is not plain, and its position.
    Field(usize, Box<FieldItem>),
    Loan {
        item: usize,
        /// It is watched, and holds doubles.
        is_readable: bool,
    },
}

pub struct Exchange {
    source: ComponentId,
    target: ComponentId,
    /// None where the component is not on this rank.
    reader: Option<Box<dyn Reader>>,
    writer: Option<Box<dyn Writer>>,
    batches: Vec<Batch>,
    values: Vec<f64>,
    transfer: Transfer,
    /// In rising order.
    targets_elsewhere: Vec<usize>,
    can_writing_fail: bool,
    absences: Absences,
    observer: Option<Rc<RefCell<Observer>>>,
    has_logs: bool,
    /// The targets of the items that `autoConnect` has added.
    pub joined: Vec<Item>,
    /// One batch of values on one rank, which nobody watches.
    is_direct: bool,
}

/// What the couplers of a block share while they are bound.
pub struct Setup<'a> {
    pub observers: &'a mut Observers,
    pub is_strict: bool,
    pub period: LoggedPeriod,
    /// They are told together, before the first step.
    pub problems: Vec<Error>,
}

/// The parts that an item's source and target play.
pub fn usages(item: &Item) -> (Usage, Usage) {
    match item.is_pointer {
        _ if !item.is_plain() => (Usage::Apart, Usage::Apart),
        true => (Usage::LentSource, Usage::LentTarget),
        false => (Usage::Source, Usage::Target),
    }
}

impl Exchange {
    /// Looks the items up in those of their models that are on this rank. All ranks call this.
    pub fn bind(
        config: &Config,
        id: CouplerId,
        source: Option<&dyn Model>,
        target: Option<&dyn Model>,
        block_ranks: &BlockRanks,
        Setup { observers, is_strict, period, problems }: &mut Setup,
    ) -> Result<Self> {
        let coupler = &config.couplers[id];
        let (mut reader, mut writer) =
            (source.and_then(Model::reader), target.and_then(Model::writer));
        let owned = Ownership::find(block_ranks.job(), coupler, &mut reader, &mut writer)?;
        let job = block_ranks.job();
        let speaker = *owned.takers.first().unwrap_or(&job.ranks_of(coupler.target).list()[0]);
        let is_speaker = speaker == job.rank();
        let mut absences = Absences::new(config, id, *is_strict, is_speaker);
        absences.report_at_start(config, &owned, [source, target], job, problems);
        if config.source.is_being_checked() {
            absences::second_guess(config, coupler, [source, target])?;
        }
        let models = [source, target];
        let joined = if coupler.connects_by_name {
            binder::auto_items(config, coupler, models, job)?
        } else {
            Vec::new()
        };
        let items = || coupler.items.iter().chain(&joined);
        let mut batches = batches(
            items(),
            &Binder { config, id, coupler, models, block_ranks, speaker },
            problems,
        )?;
        let columns = || {
            let mut columns: Vec<_> = items().map(Column::of).collect();
            for batch in &batches {
                if let Batch::Field(item, field) = batch {
                    columns[*item] = field.column.clone();
                }
            }
            columns
        };
        let observer = if is_speaker && problems.is_empty() {
            observers.of(config, id, *period, columns)?
        } else {
            None
        };
        for batch in batches.iter_mut().filter(|_| observer.is_some()) {
            if let Batch::Loan { item, is_readable } = batch {
                *is_readable = source
                    .is_some_and(|model| model.lends_doubles(&coupler.items[*item].source.value));
            }
        }
        let transfer = block_ranks.plan_with_barrier(coupler.source, &owned.takers);
        Ok(Self {
            source: coupler.source,
            target: coupler.target,
            reader,
            writer: writer.filter(|_| transfer.ends_here()),
            joined,
            is_direct: matches!(batches[..], [Batch::Values(_)])
                && observer.is_none()
                && !block_ranks.is_shared(),
            batches,
            values: vec![0.0; coupler.items.len()],
            transfer,
            targets_elsewhere: owned.targets_elsewhere,
            can_writing_fail: owned.can_writing_fail,
            absences,
            observer,
            has_logs: !coupler.logs.is_empty(),
        })
    }

    fn fields(&mut self) -> impl Iterator<Item = &mut FieldItem> {
        self.batches.iter_mut().filter_map(|batch| match batch {
            Batch::Field(_, field) => Some(&mut **field),
            _ => None,
        })
    }

    /// The source has taken a step of this length.
    pub fn see_step(&mut self, length: f64) -> Result<()> {
        self.fields().try_for_each(|field| field.tap.see_step(length))
    }

    /// The source has ended a turn at this time.
    pub fn see_state(&mut self, time: f64) -> Result<()> {
        self.fields().try_for_each(|field| field.tap.see_state(time))
    }

    /// The target has taken a step of this length.
    pub fn see_target_step(&mut self, length: f64) {
        let ledgers = self.fields().filter_map(|field| field.ledger.as_mut());
        ledgers.for_each(|ledger| ledger.see_target_step(length));
    }

    /// The source is about to advance.
    pub fn begin_supply(&mut self) {
        self.fields().for_each(|field| field.tap.begin_supply());
    }

    /// Gives the target the means and integrals for its next advance. All ranks call this.
    pub fn hand_over(
        &mut self,
        handover: &Handover,
        config: &Config,
        block_ranks: &mut BlockRanks,
    ) -> Result<()> {
        let (source, mut has_written) = (self.source, false);
        for field in self.fields() {
            if field.tap.take_from_backlog(handover) {
                block_ranks.begin_call(source, Call::GetVar)?;
                field.run(Occasion::Handover, config, block_ranks, false)?;
                has_written = true;
            }
        }
        if has_written { block_ranks.synchronize() } else { Ok(()) }
    }

    pub fn publish_balances(&mut self) {
        self.fields().for_each(FieldItem::publish_balance);
    }

    #[inline(always)]
    pub fn run(&mut self, time: f64, config: &Config, block_ranks: &mut BlockRanks) -> Result<()> {
        if let (true, Some(reader), Some(writer)) =
            (self.is_direct, &mut self.reader, &mut self.writer)
        {
            let (all, values) = (0..self.values.len(), &mut self.values[..]);
            if reader.read(all.clone(), values)? {
                self.absences.stand_in(config, all.clone(), values)?;
            }
            return writer.write(all, values);
        }
        self.run_batches(time, config, block_ranks)
    }

    #[inline(never)]
    fn run_batches(
        &mut self,
        time: f64,
        config: &Config,
        block_ranks: &mut BlockRanks,
    ) -> Result<()> {
        for index in 0..self.batches.len() {
            block_ranks.begin_call(self.source, Call::GetVar)?;
            match &mut self.batches[index] {
                &mut Batch::Values(Range { start, end }) => {
                    self.pass_values(start..end, time, config, block_ranks)?
                }
                Batch::Field(item, field) => {
                    let values = field.run(
                        Occasion::Exchange(time),
                        config,
                        block_ranks,
                        self.observer.is_some(),
                    )?;
                    if let Some(observer) = &self.observer {
                        observer.borrow_mut().see_array(time, *item, Some(values))?;
                    }
                }
                &mut Batch::Loan { item, is_readable } => {
                    self.pass_loan(item, is_readable, time, config, block_ranks)?
                }
            }
        }
        if let Some(Batch::Field(..)) = self.batches.last() {
            block_ranks.synchronize()?;
        }
        if self.has_logs {
            block_ranks.note_possible_failure();
        }
        self.observer.as_ref().map_or(Ok(()), |observer| observer.borrow_mut().commit(time))
    }

    #[inline(always)]
    fn pass_values(
        &mut self,
        items: Range<usize>,
        time: f64,
        config: &Config,
        block_ranks: &mut BlockRanks,
    ) -> Result<()> {
        let values = &mut self.values[items.clone()];
        // A value that this rank has read is present, whatever the others have.
        let may_be_absent = match &mut self.reader {
            Some(reader) => reader.read(items.clone(), values)?,
            None => true,
        };
        block_ranks.transfer(&mut self.transfer, values)?;
        if let Some(observer) = &self.observer {
            observer.borrow_mut().see_sources(time, items.start, values);
        }
        let is_any_absent =
            |values: &[f64]| values.iter().fold(false, |any, &v| any | is_absent(v));
        if may_be_absent && self.writer.is_some() && is_any_absent(values) {
            self.absences.stand_in(config, items.clone(), values)?;
        }
        if let Some(observer) = &self.observer {
            observer.borrow_mut().see_values(items.start, values);
        }
        if self.absences.is_strict() {
            block_ranks.note_possible_failure();
        }
        if self.can_writing_fail {
            block_ranks.begin_call(self.target, Call::SetVar)?;
        }
        let Some(writer) = &mut self.writer else { return Ok(()) };
        if !self.targets_elsewhere.is_empty() {
            let first = self.targets_elsewhere.partition_point(|&item| item < items.start);
            for item in self.targets_elsewhere[first..].iter().take_while(|&&item| item < items.end)
            {
                values[item - items.start] = f64::NAN;
            }
        }
        writer.write(items, values)
    }

    /// An array stays on its rank. Every rank of the target has the source too.
    #[inline(never)]
    fn pass_loan(
        &mut self,
        item: usize,
        is_readable: bool,
        time: f64,
        config: &Config,
        block_ranks: &mut BlockRanks,
    ) -> Result<()> {
        let loan = self.reader.as_mut().map(|reader| reader.lend(item)).transpose()?;
        if self.writer.is_some() && loan.as_ref().is_some_and(|loan| loan.is_absent()) {
            self.absences.report(config, item)?;
        }
        if let Some((observer, loan)) = self.observer.as_ref().zip(loan.as_ref()) {
            // SAFETY: the source has said that it lends doubles, and is not called meanwhile.
            let values = if is_readable { unsafe { loan.doubles() } } else { &[] };
            observer.borrow_mut().see_array(time, item, (!loan.is_absent()).then_some(values))?;
        }
        block_ranks.begin_call(self.target, Call::SetVar)?;
        match (&mut self.writer, loan) {
            (Some(writer), Some(loan)) => writer.borrow(item, loan),
            _ => Ok(()),
        }
    }
}

/// Between two components, reading all and then writing all shows each the same calls as going
/// item by item. Within one component, an item may read what the one before it wrote.
fn batches<'a>(
    items: impl Iterator<Item = &'a Item>,
    binder: &Binder,
    problems: &mut Vec<Error>,
) -> Result<Vec<Batch>> {
    let (mut batches, is_within_one) = (Vec::new(), binder.coupler.source == binder.coupler.target);
    for (index, item) in items.enumerate() {
        match batches.last_mut() {
            _ if !item.is_plain() => batches.extend(
                binder
                    .bind(index, item, problems)?
                    .map(|field| Batch::Field(index, Box::new(field))),
            ),
            _ if item.is_pointer => batches.push(Batch::Loan { item: index, is_readable: false }),
            Some(Batch::Values(items)) if !is_within_one => items.end += 1,
            _ => batches.push(Batch::Values(index..index + 1)),
        }
    }
    Ok(batches)
}
