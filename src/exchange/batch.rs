//! Running one batch of items through its stages. All ranks of the block do this, each its own part.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::absences::{self, Absences};
use super::balance::BalanceCounter;
use super::delivery::Delivery;
use super::facts::BothPorts;
use super::named_values::NamedValues;
use super::observer::Observer;
use super::source::{Occasion, SourceStage};
use super::transport::Transport;
use crate::call::ModelTime;
use crate::comm::{BlockRanks, Call};
use crate::config::{ComponentId, Config, Ends, ItemKind, Located, Side};
use crate::error::{ErrorCode, Result};
use crate::values::NumberType;

/// What the batches of a coupler share.
pub struct Link {
    pub config: Rc<Config>,
    pub components: Ends<ComponentId>,
    pub ports: BothPorts,
    /// Writing a plain item can fail on some rank, so the target's ranks need a barrier first.
    pub can_writing_fail: bool,
    pub absences: Box<Absences>,
    /// Only on the logging rank, and only if there is a log or a trace.
    pub observer: Option<Rc<RefCell<Observer>>>,
}

pub struct Batch {
    pub items: Range<usize>,
    pub kind: ItemKind,
    pub source: SourceStage,
    pub transport: Transport,
    /// None on a rank that gets no values.
    pub delivery: Option<Delivery>,
    pub balance: Option<Box<BalanceCounter>>,
    /// How messages name each extended item.
    pub labels: Vec<Located<String>>,
    /// The batch is a pointer item whose array holds doubles, and a log or a trace reads them.
    pub lends_doubles: bool,
    pub named_values: Option<Box<NamedValues>>,
}

impl Batch {
    #[inline(always)]
    pub fn run(&mut self, why: Occasion, link: &mut Link, ranks: &mut BlockRanks) -> Result<()> {
        let Link { config, components, ports, can_writing_fail, absences, observer } = link;
        let observed = match why {
            Occasion::Exchange(time) => observer.as_deref().map(|observer| (observer, time)),
            Occasion::Handover => None,
        };
        ranks.begin_call(components.source, Call::GetVar)?;
        self.publish_balance(matches!(why, Occasion::Exchange(_)));
        let values = self.source.take(ports.source.as_deref_mut(), why)?;
        let item_error = |item: usize, problem| {
            let label = &self.labels[item];
            let message = format!("{} {ModelTime}: {problem}", label.value);
            config.source.error(label.position, ErrorCode::Failed, message)
        };
        if let Some(named) = &self.named_values
            && let Some((item, problem)) = named
                .first_missing(values, self.transport.regridding().map(|it| it.areas(Side::Source)))
        {
            return Err(item_error(item, problem));
        }
        let mut values = self.transport.run(values, ranks)?;

        let is_plain = self.kind == ItemKind::Plain;
        if is_plain && self.delivery.is_some() {
            let read = values;
            if NumberType::Double.has_nan(read) {
                values = absences.replace_absent(self.items.clone(), read)?;
            }
            if let Some((observer, time)) = observed {
                observer.borrow_mut().note_plain(time, self.items.start, read, values);
            }
        }
        if !is_plain || *can_writing_fail {
            ranks.begin_call(components.target, Call::SetVar)?;
        }
        let Some(delivery) = &mut self.delivery else { return Ok(()) };
        let is_recorded = !is_plain && (observed.is_some() || self.balance.is_some());
        delivery.is_observed = is_recorded;
        delivery.deliver(values, ports.target.as_deref_mut(), &item_error)?;
        if is_recorded { self.note_delivery(observed) } else { Ok(()) }
    }

    #[inline(never)]
    fn note_delivery(&mut self, observed: Option<(&RefCell<Observer>, f64)>) -> Result<()> {
        let mut values = self.delivery.as_ref().map_or(&[][..], Delivery::delivered);
        if let Some(balance) = &mut self.balance {
            balance.note_delivery(values);
        }
        let Some((observer, time)) = observed else { return Ok(()) };
        if let Transport::Regrid(regridding) = &mut self.transport {
            values = regridding.with_unmapped(values);
        }
        let width = (values.len() / self.items.len()).max(1);
        let mut items = self.items.clone().zip(values.chunks(width));
        items.try_for_each(|(item, row)| observer.borrow_mut().note_array(time, item, Some(row)))
    }

    /// The number of values that an exchange log has for each item of this batch.
    pub fn width(&self) -> usize {
        let count = self.delivery.as_ref().map_or(0, |it| it.layout.count / self.items.len());
        self.transport.regridding().map_or(count, |it| it.target_count()).max(1)
    }

    #[inline(always)]
    pub fn publish_balance(&mut self, is_exchange: bool) {
        if let (Some(balance), Some(window)) = (&mut self.balance, &self.source.window) {
            balance.publish(window, is_exchange);
        }
    }

    /// Gives the target of a pointer item the address of the source's array, in place of `run`.
    /// No message is sent, since every rank of the target has the source too.
    #[inline(never)]
    pub fn lend(&mut self, time: f64, link: &mut Link, ranks: &mut BlockRanks) -> Result<()> {
        let Link { components, ports: Ends { source, target }, absences, observer, .. } = link;
        let item = self.items.start;
        ranks.begin_call(components.source, Call::GetVar)?;
        let array = source.as_mut().and_then(|ports| Some(ports.lending()?.lend(item)));
        let borrower = target.as_mut().and_then(|ports| ports.lending());
        if borrower.is_some() && array.as_ref().is_some_and(|array| array.is_absent()) {
            absences.report(item, absences::REMEDY)?;
        }
        if let Some((observer, array)) = observer.as_ref().zip(array.as_ref()) {
            // SAFETY: the source has said that it lends doubles, and is not called meanwhile.
            let values = if self.lends_doubles { unsafe { array.doubles() } } else { &[] };
            observer.borrow_mut().note_array(time, item, (!array.is_absent()).then_some(values))?;
        }
        ranks.begin_call(components.target, Call::SetVar)?;
        borrower.zip(array).map_or(Ok(()), |(borrower, array)| borrower.borrow(item, array))
    }
}
