//! Asking the two models about the ends of a coupler's items, and sharing the answers among the ranks.

use std::collections::HashSet;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::call::guard;
use crate::comm::{BlockRanks, Call, Job};
use crate::config::{Config, Coupler, CouplerId, Ends, Item, ItemKind, Side};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::model::{Description, Model, Ports};

/// A coupler that is being bound, and what that takes.
pub struct Context<'a> {
    pub config: &'a Rc<Config>,
    pub id: CouplerId,
    /// The source and the target, where they are on this rank.
    pub models: Ends<Option<&'a dyn Model>>,
    pub ranks: &'a BlockRanks,
    pub journal: &'a Journal,
}

/// The ports of the source and the target, where they are on this rank.
pub type BothPorts = Ends<Option<Box<dyn Ports>>>;

/// What all ranks together have found.
#[derive(Default, Serialize, Deserialize)]
pub struct Facts {
    pub items: Vec<Ends<End>>,
    /// The ranks that have any of the targets, in rising order.
    pub receivers: Vec<usize>,
    /// See [`Ports::can_writing_fail`].
    pub can_writing_fail: bool,
}

/// One end of one item.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct End {
    pub is_found: bool,
    /// Asking for it has failed on some rank, which reports the error.
    pub has_failed: bool,
    /// Why a model refuses the name. It counts only if no rank `is_accepted`.
    pub refusal: Option<Box<str>>,
    pub is_accepted: bool,
    /// For an extended item that was found.
    pub holding: Option<Box<Holding>>,
}

/// What one end of an extended item holds, and where.
#[derive(Clone, Serialize, Deserialize)]
pub struct Holding {
    /// This rank's, or else that of the lowest rank that has it. The item's own units come first.
    pub description: Description,
    /// The ranks that have the variable, in rising order.
    pub ranks: Vec<usize>,
    /// On some rank it is not exactly one value.
    pub is_array: bool,
}

impl Holding {
    pub fn is_on(&self, rank: usize) -> bool {
        self.ranks.binary_search(&rank).is_ok()
    }
}

impl Context<'_> {
    pub fn coupler(&self) -> &Coupler {
        &self.config.couplers[self.id]
    }

    pub fn job(&self) -> &Job {
        self.ranks.job()
    }

    /// For `autoConnect`: an item for each input that no item feeds, and that the source has an output
    /// for. All ranks call this.
    pub fn auto_items(&self) -> Result<Vec<Item>> {
        let (coupler, job) = (self.coupler(), self.job());
        let listed = |model: &dyn Model, side| {
            let Some(lists) = model.name_lists() else { return model.variables().names() };
            let names = Ends { source: &lists.outputs, target: &lists.inputs }[side];
            Ok(names.iter().filter(|name| model.variables().holds_numbers(name)).cloned().collect())
        };
        let names = |side| {
            let own = self.models[side].map(|model| listed(model, side)).transpose()?;
            job.broadcast(job.ranks_of(coupler.components()[side]).root(), own.unwrap_or_default())
        };
        let mut outputs: HashSet<String> = names(Side::Source)?.into_iter().collect();
        for item in &coupler.items {
            outputs.remove(&*item.target.value);
        }
        let inputs = names(Side::Target)?.into_iter().filter(|name| outputs.remove(name));
        let items: Vec<_> = inputs.map(|it| Item::joining(&it, coupler.name.position)).collect();
        if items.is_empty() {
            let message = "autoConnect finds no input that has an output of its name";
            self.config.source.warn(coupler.name.position, message);
        }
        Ok(items)
    }

    /// Adds a port for each item to the models of this rank. All ranks call this, and it makes one
    /// collective call.
    pub fn ask(&self, items: &[&Item], problems: &mut Vec<Error>) -> Result<(BothPorts, Facts)> {
        let (job, mut own) = (self.job(), Facts::default());
        job.note_call(self.coupler().source, Call::GetVar);
        job.note_call(self.coupler().target, Call::GetVar);
        let mut ports = Ends::from_fn(|side| Some(self.models[side]?.variables().ports(side)));
        crate::memory::reserve(&mut own.items, items.len(), "looking up the items")?;
        for item in items {
            let mut ends = Ends::<End>::default();
            for side in Side::BOTH {
                let (Some(model), Some(ports)) = (self.models[side], &mut ports[side]) else {
                    continue;
                };
                let name = item.names()[side];
                let mut add = || ports.add(&name.value, item.kind);
                let found = if item.kind == ItemKind::Extended { guard(add) } else { Ok(add()?) };
                ends[side] = End::new(item, side, model, &found, job.rank());
                problems.extend(found.err().map(|error| match error.site() {
                    Some(_) => error,
                    None => self.config.source.locate(name.position, error),
                }));
            }
            own.items.push(ends);
        }
        own.receivers.extend(own.items.iter().any(|it| it.target.is_found).then_some(job.rank()));
        own.can_writing_fail = ports.target.as_ref().is_some_and(|ports| ports.can_writing_fail());
        Ok((ports, own.shared(job)?))
    }
}

impl Facts {
    fn shared(self, job: &Job) -> Result<Self> {
        let Some(mut all) = job.all_reduce(&self, Self::merge)? else { return Ok(self) };
        // Each partition has arrays of its own size.
        for (all, mut own) in all.items.iter_mut().zip(self.items) {
            for side in Side::BOTH {
                if let Some((all, own)) = all[side].holding.as_mut().zip(own[side].holding.take()) {
                    all.description = own.description;
                }
            }
        }
        Ok(all)
    }

    /// Adds the facts of a higher rank.
    fn merge(&mut self, other: Self) {
        for (ends, other) in self.items.iter_mut().zip(other.items) {
            ends.source.merge(other.source);
            ends.target.merge(other.target);
        }
        self.receivers.extend(other.receivers);
        self.can_writing_fail |= other.can_writing_fail;
    }

    /// The two ends of an extended item, if both were found.
    pub fn holdings(&self, item: usize) -> Option<Ends<&Holding>> {
        let Ends { source, target } = &self.items[item];
        Some(Ends { source: source.holding.as_deref()?, target: target.holding.as_deref()? })
    }
}

type Found = Result<Option<Description>>;

impl End {
    fn new(item: &Item, side: Side, model: &dyn Model, found: &Found, rank: usize) -> Self {
        let description = found.as_ref().ok().and_then(Option::as_ref);
        let holding = description.filter(|_| item.kind == ItemKind::Extended).map(|description| {
            let mut description = description.clone();
            description.units = item.handling().units[side].clone().unwrap_or(description.units);
            let is_array = description.variable.count() != 1;
            Box::new(Holding { description, ranks: vec![rank], is_array })
        });
        // As in DIMR, a run goes on without the source of a plain item or a pointer item.
        let is_required = side == Side::Target || item.kind == ItemKind::Extended;
        let name = &item.names()[side].value;
        let refusal = model.name_checks().and_then(|checks| checks.why_absent(name, is_required));
        Self {
            is_found: description.is_some(),
            has_failed: found.is_err(),
            is_accepted: refusal.is_none(),
            refusal: refusal.map(String::into_boxed_str),
            holding,
        }
    }

    fn merge(&mut self, other: Self) {
        self.is_found |= other.is_found;
        self.has_failed |= other.has_failed;
        self.is_accepted |= other.is_accepted;
        self.refusal = self.refusal.take().or(other.refusal);
        match (&mut self.holding, other.holding) {
            (Some(holding), Some(other)) => {
                holding.ranks.extend(other.ranks);
                holding.is_array |= other.is_array;
            }
            (holding, other) => *holding = holding.take().or(other),
        }
    }
}
