//! Asking the two models about the ends of a coupler's items, and sharing the answers among the ranks.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::call::guard;
use crate::comm::{BlockRanks, Call, Job, RankSet};
use crate::config::{Config, Coupler, CouplerId, Ends, Item, ItemKind, Side};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::model::{Description, Model, Ports};
use crate::values::{IdShare, Variable};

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
    /// The ranks that have any of the targets.
    pub receivers: RankSet,
    /// The sets of ranks that the holdings refer to. Many items have the same, so each is sent once.
    pub rank_sets: Vec<RankSet>,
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
    /// The instances on two ranks give it different sizes, types or units.
    pub is_unlike: bool,
    /// For an extended item that was found.
    pub holding: Option<Box<Holding>>,
}

/// What one end of an extended item holds, and where.
#[derive(Clone, Serialize, Deserialize)]
pub struct Holding {
    /// This rank's, or else that of the lowest rank that has it. The item's own units come first.
    pub description: Description,
    /// The ranks that have the variable. It shares the memory of one of [`Facts::rank_sets`].
    #[serde(skip)]
    pub ranks: RankSet,
    /// The position of that set, which is sent in its place.
    pub rank_set: usize,
    /// On some rank it is not exactly one value.
    pub is_array: bool,
    pub id_axis: Option<IdAxis>,
}

/// The first dimension of a variable, where its positions have ids.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdAxis {
    /// The number of ids on all ranks together, and the number of values for each.
    pub count: usize,
    pub each: usize,
    pub fingerprint: u64,
    /// The ids are dealt out to the ranks.
    pub is_partial: bool,
}

impl IdAxis {
    fn new(share: &IdShare, variable: &Variable) -> Self {
        let (count, each) = (share.ids.len(), variable.count() / share.own.len());
        Self { count, each, fingerprint: share.ids.fingerprint(), is_partial: share.is_partial() }
    }
}

impl Holding {
    /// The number of its values. With ids it is that of all ranks together.
    pub fn size(&self) -> usize {
        self.id_axis.map_or(self.description.variable.count(), |axis| axis.count * axis.each)
    }

    /// Whether its ranks share out instances. An index then counts over all ranks, so the matrix applies it.
    pub fn is_dealt_out(&self) -> bool {
        self.id_axis.is_some_and(|axis| axis.is_partial)
    }

    pub fn is_on(&self, rank: usize) -> bool {
        self.ranks.contains(rank)
    }
}

impl Context<'_> {
    pub fn coupler(&self) -> &Coupler {
        &self.config.couplers[self.id]
    }

    pub fn job(&self) -> &Job {
        self.ranks.job()
    }

    /// The ids of one end of an item on this rank. Those in a data file count only if the item has a use for them.
    pub fn ids(&self, item: &Item, side: Side) -> Result<Option<IdShare>> {
        let has_instances =
            |side| self.config.components[self.coupler().components()[side]].instances.is_some();
        let is_needed = Side::BOTH.into_iter().any(has_instances) || item.handling().map.is_some();
        self.models[side]
            .filter(|_| is_needed)
            .map_or(Ok(None), |model| model.ids(&item.names()[side].value))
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
        let (job, here) = (self.job(), RankSet::one(self.job().rank()));
        let mut own = Facts { rank_sets: vec![here.clone()], ..Facts::default() };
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
                let mut found =
                    if item.kind == ItemKind::Extended { guard(add) } else { Ok(add()?) };
                let ids = matches!(found, Ok(Some(_))).then(|| self.ids(item, side)).transpose();
                let ids = ids.map_err(|error| found = Err(error)).ok().flatten().flatten();
                ends[side] = End::new(item, side, model, &found, ids, &here);
                problems.extend(found.err().map(|error| match error.site() {
                    Some(_) => error,
                    None => self.config.source.locate(name.position, error),
                }));
            }
            own.items.push(ends);
        }
        if own.items.iter().any(|it| it.target.is_found) {
            own.receivers = here;
        }
        own.can_writing_fail = ports.target.as_ref().is_some_and(|ports| ports.can_writing_fail());
        Ok((ports, own.shared(job)?))
    }
}

impl Facts {
    fn shared(self, job: &Job) -> Result<Self> {
        let Some(mut all) = job.all_reduce(&self, Self::merge)? else { return Ok(self) };
        for (ends, mut own) in all.items.iter_mut().zip(self.items) {
            for side in Side::BOTH {
                let Some(holding) = &mut ends[side].holding else { continue };
                holding.ranks = all.rank_sets[holding.rank_set].clone();
                // Each partition has arrays of its own size.
                if let Some(own) = own[side].holding.take() {
                    holding.description = own.description;
                }
            }
        }
        Ok(all)
    }

    /// Adds the facts of higher ranks.
    fn merge(&mut self, other: Self) {
        let own_sets = std::mem::take(&mut self.rank_sets);
        // By the positions of two sets, the position of their union.
        let mut unions = HashMap::new();
        let mut unite = |own: Option<usize>, others: Option<usize>| {
            *unions.entry((own, others)).or_insert_with(|| {
                let sets = [own.map(|it| &own_sets[it]), others.map(|it| &other.rank_sets[it])];
                self.rank_sets.push(RankSet::union(sets.into_iter().flatten()));
                self.rank_sets.len() - 1
            })
        };
        for (ends, other) in self.items.iter_mut().zip(other.items) {
            ends.source.merge(other.source, &mut unite);
            ends.target.merge(other.target, &mut unite);
        }
        self.receivers = RankSet::union([&self.receivers, &other.receivers]);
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
    fn new(
        item: &Item,
        side: Side,
        model: &dyn Model,
        found: &Found,
        ids: Option<IdShare>,
        here: &RankSet,
    ) -> Self {
        let description = found.as_ref().ok().and_then(Option::as_ref);
        let holding = description.filter(|_| item.kind == ItemKind::Extended).map(|description| {
            let mut description = description.clone();
            description.units = item.handling().units[side].clone().unwrap_or(description.units);
            let id_axis = ids.map(|ids| IdAxis::new(&ids, &description.variable));
            let is_array =
                description.variable.count() != 1 || id_axis.is_some_and(|axis| axis.is_partial);
            Box::new(Holding { description, ranks: here.clone(), rank_set: 0, is_array, id_axis })
        });
        // As in DIMR, a run goes on without the source of a plain item or a pointer item.
        let is_required = side == Side::Target || item.kind == ItemKind::Extended;
        let name = &item.names()[side].value;
        let refusal = model.name_checks().and_then(|checks| checks.why_absent(name, is_required));
        Self {
            is_found: description.is_some(),
            has_failed: found.is_err(),
            is_accepted: refusal.is_none(),
            is_unlike: false,
            refusal: refusal.map(String::into_boxed_str),
            holding,
        }
    }

    /// `unite` takes the [`Holding::rank_set`] of both ends, and gives that of their union.
    fn merge(&mut self, other: Self, unite: impl FnOnce(Option<usize>, Option<usize>) -> usize) {
        self.is_found |= other.is_found;
        self.has_failed |= other.has_failed;
        self.is_accepted |= other.is_accepted;
        self.refusal = self.refusal.take().or(other.refusal);
        let [own, others] = [&self.holding, &other.holding].map(Option::as_deref);
        let (own_set, other_set) = (own.map(|it| it.rank_set), others.map(|it| it.rank_set));
        let is_array = own.into_iter().chain(others).any(|it| it.is_array);
        if let Some((own, others)) = own.zip(others).filter(|(own, _)| own.is_dealt_out()) {
            let traits = |it: &Holding| {
                (it.id_axis, it.description.variable.number_type, it.description.units.clone())
            };
            if traits(own) != traits(others) {
                self.is_unlike = true;
            }
        }
        self.is_unlike |= other.is_unlike;
        self.holding = self.holding.take().or(other.holding);
        if let Some(holding) = &mut self.holding {
            (holding.rank_set, holding.is_array) = (unite(own_set, other_set), is_array);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The facts of one rank about items whose sources are on all ranks, and targets on the even ones.
    fn facts_of(rank: usize, items: usize) -> Facts {
        let (ranks, description) =
            (RankSet::one(rank), Description::new(Variable::one_double(), "m".into()));
        let holding = Holding {
            description,
            ranks: ranks.clone(),
            rank_set: 0,
            is_array: false,
            id_axis: None,
        };
        let source = End { holding: Some(Box::new(holding)), ..End::default() };
        let target = if rank.is_multiple_of(2) { source.clone() } else { End::default() };
        Facts {
            items: vec![Ends { source, target }; items],
            rank_sets: vec![ranks],
            ..Facts::default()
        }
    }

    #[test]
    fn an_item_takes_the_same_room_on_any_number_of_ranks() {
        let bytes = |ranks, items| {
            let mut all = facts_of(0, items);
            (1..ranks).for_each(|rank| all.merge(facts_of(rank, items)));
            let ends = all.holdings(items - 1).unwrap();
            assert_eq!(all.rank_sets[ends.source.rank_set], RankSet::all(ranks));
            assert_eq!(all.rank_sets[ends.target.rank_set], (0..ranks).step_by(2).collect());
            postcard::to_stdvec(&all).unwrap().len()
        };
        assert_eq!(bytes(1000, 20) - bytes(1000, 10), bytes(2, 20) - bytes(2, 10));
    }
}
