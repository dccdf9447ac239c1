//! Asking the two models about the ends of a coupler's items, and sharing the answers among the ranks.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::call::guard;
use crate::comm::{Call, Job};
use crate::config::{Config, Coupler, Ends, Item, ItemKind, Side};
use crate::error::{Error, Result};
use crate::model::{Description, Model, Ports};

/// The source and the target model, where they are on this rank.
pub type Models<'a> = Ends<Option<&'a dyn Model>>;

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

impl Facts {
    /// Adds a port for each item to the models of this rank. All ranks call this, and it makes one
    /// collective call.
    pub fn ask(
        config: &Config,
        coupler: &Coupler,
        items: &[&Item],
        models: Models,
        ports: &mut Ends<Option<Box<dyn Ports>>>,
        job: &Job,
        problems: &mut Vec<Error>,
    ) -> Result<Self> {
        job.note_call(coupler.source, Call::GetVar);
        job.note_call(coupler.target, Call::GetVar);
        let mut own = Self::default();
        crate::memory::reserve(&mut own.items, items.len(), "looking up the items")?;
        for item in items {
            let mut ends = Ends::<End>::default();
            for side in Side::BOTH {
                let Some((model, ports)) = models[side].zip(ports[side].as_mut()) else { continue };
                let mut add = || ports.add(&item.names()[side].value, item.kind);
                let found = if item.kind == ItemKind::Extended { guard(add) } else { Ok(add()?) };
                ends[side] = End::new(item, side, model, &found, job.rank());
                let locate = |error| config.source.locate(item.names()[side].position, error);
                problems.extend(
                    found.err().map(|it| if it.site().is_some() { it } else { locate(it) }),
                );
            }
            own.items.push(ends);
        }
        own.receivers
            .extend(own.items.iter().any(|ends| ends.target.is_found).then_some(job.rank()));
        own.can_writing_fail = ports.target.as_ref().is_some_and(|ports| ports.can_writing_fail());
        own.shared(job)
    }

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
    pub fn merge(&mut self, other: Self) {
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

impl End {
    fn new(
        item: &Item,
        side: Side,
        model: &dyn Model,
        found: &Result<Option<Description>>,
        rank: usize,
    ) -> Self {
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

/// For `autoConnect`: an item for each input that no item feeds, and that the source has an output
/// for. All ranks call this.
pub fn auto_items(
    config: &Config,
    coupler: &Coupler,
    models: Models,
    job: &Job,
) -> Result<Vec<Item>> {
    let listed = |model: &dyn Model, side| {
        let Some(lists) = model.name_lists() else { return model.variables().names() };
        let names = Ends { source: &lists.outputs, target: &lists.inputs }[side];
        Ok(names.iter().filter(|name| model.variables().holds_numbers(name)).cloned().collect())
    };
    let names = |side| {
        let own = models[side].map(|model| listed(model, side)).transpose()?;
        job.broadcast(job.ranks_of(coupler.components()[side]).root(), own.unwrap_or_default())
    };
    let mut outputs: HashSet<String> = names(Side::Source)?.into_iter().collect();
    for item in &coupler.items {
        outputs.remove(&*item.target.value);
    }
    let inputs = names(Side::Target)?.into_iter().filter(|name| outputs.remove(name));
    let items: Vec<_> = inputs.map(|name| Item::joining(&name, coupler.name.position)).collect();
    if items.is_empty() {
        let message = "autoConnect finds no input that has an output of its name";
        config.source.warn(coupler.name.position, message);
    }
    Ok(items)
}
