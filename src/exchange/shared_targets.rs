//! Variables that several items of a block write: those that add up, and those that overwrite each other.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::coupler::Exchange;
use super::delivery::Layout;
use super::sum::Term;
use crate::config::{Config, CouplerId, Item, ItemKind};
use crate::error::Result;
use crate::memory;

/// An item of a bound coupler.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ItemId {
    pub coupler: CouplerId,
    /// Those that `autoConnect` has added follow the written ones.
    index: usize,
}

impl ItemId {
    pub fn item<'a>(self, config: &'a Config, exchanges: &'a [Option<Exchange>]) -> &'a Item {
        let written = &config.couplers[self.coupler].items;
        let added = exchanges[self.coupler].as_ref().map_or(&[][..], |it| &it.auto_items);
        written.get(self.index).unwrap_or_else(|| &added[self.index - written.len()])
    }

    /// None if this rank does not have the item's target.
    fn layout(self, exchanges: &[Option<Exchange>]) -> Option<&Layout> {
        let delivery = exchanges[self.coupler].as_ref()?.delivery_of(self.index)?;
        Some(&delivery.layout).filter(|layout| layout.target.is_some())
    }
}

/// Two items that write one place, in the order of the file.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Overlap {
    pub later: ItemId,
    pub earlier: ItemId,
    /// None if both write the whole variable.
    pub place: Option<usize>,
}

/// For each variable that more than one item writes, those items. It is the same on all ranks.
pub struct SharedTargets(Vec<Vec<ItemId>>);

impl SharedTargets {
    /// `exchanges` has one entry for each coupler of the configuration.
    pub fn find(config: &Config, exchanges: &[Option<Exchange>]) -> Result<Self> {
        let mut all = Vec::new();
        for (coupler, exchange) in exchanges.iter().enumerate() {
            let Some(exchange) = exchange else { continue };
            let count = config.couplers[coupler].items.len() + exchange.auto_items.len();
            memory::reserve(&mut all, count, "comparing the items")?;
            all.extend((0..count).map(|index| ItemId { coupler, index }));
        }
        all.retain(|id| id.item(config, exchanges).kind != ItemKind::Pointer);
        let target = |id: &ItemId| {
            (config.couplers[id.coupler].target, &id.item(config, exchanges).target.value)
        };
        all.sort_unstable_by_key(|id| (target(id), *id));
        let groups = all.chunk_by(|a, b| target(a) == target(b)).filter(|ids| ids.len() > 1);
        Ok(Self(groups.map(<[ItemId]>::to_vec).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes the items with `<combine>` deliver their sum.
    pub fn join_sums(&self, config: &Config, exchanges: &mut [Option<Exchange>]) -> Result<()> {
        for ids in &self.0 {
            let summed = ids.iter().filter(|id| id.item(config, exchanges).handling().is_summed);
            let (ids, layouts): (Vec<ItemId>, Vec<_>) =
                summed.filter_map(|&id| Some((id, id.layout(exchanges)?))).unzip();
            for (id, term) in ids.into_iter().zip(Term::all(&layouts)?) {
                let delivery =
                    exchanges[id.coupler].as_mut().and_then(|it| it.delivery_of_mut(id.index));
                delivery.expect("it has a layout").add_to_sum(term);
            }
        }
        Ok(())
    }

    /// The items of these couplers that write a place of this rank which another of them writes too,
    /// unless both are summed.
    pub fn overlaps(
        &self,
        config: &Config,
        exchanges: &[Option<Exchange>],
        couplers: &BTreeSet<CouplerId>,
    ) -> Vec<Overlap> {
        const WHOLE: RangeInclusive<usize> = 0..=usize::MAX;
        let mut found = Vec::new();
        for ids in &self.0 {
            let mut runs = Vec::new();
            for &id in ids.iter().filter(|id| couplers.contains(&id.coupler)) {
                let Some(layout) = id.layout(exchanges) else { continue };
                runs.extend(
                    layout
                        .places
                        .as_deref()
                        .unwrap_or(&[WHOLE])
                        .iter()
                        .map(|run| (run.clone(), id)),
                );
            }
            runs.sort_unstable_by_key(|(run, id)| (*run.start(), *id));
            // The runs that reach furthest so far: of any item, and of one that is not summed.
            let (mut of_any, mut of_unsummed) = (None::<&(RangeInclusive<usize>, ItemId)>, None);
            let mut reported = BTreeSet::new();
            for entry @ (run, id) in &runs {
                let is_summed = id.item(config, exchanges).handling().is_summed;
                let rival = if is_summed { of_unsummed } else { of_any };
                if let Some((other_run, other)) = rival.filter(|(it, _)| it.end() >= run.start())
                    && reported.insert(*id.max(other))
                {
                    let place = (*run != WHOLE || *other_run != WHOLE).then_some(*run.start());
                    found.push(Overlap { later: *id.max(other), earlier: *id.min(other), place });
                }
                let further = |kept: Option<_>| {
                    kept.into_iter().chain([entry]).max_by_key(|(it, _)| *it.end())
                };
                of_any = further(of_any);
                of_unsummed = if is_summed { of_unsummed } else { further(of_unsummed) };
            }
        }
        found
    }
}
