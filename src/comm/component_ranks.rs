//! Which component is on which ranks, and which of their calls may be under way.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::RankSet;
use super::call_watcher::WatcherFacts;
use crate::error::Quoted;

/// A kind of call into a kernel.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Initialize,
    SetVar,
    Update,
    GetVar,
    Finalize,
}

const CALL_NAMES: [&str; 5] = ["initialize", "set_var", "update", "get_var", "finalize"];

/// The ranks of a component.
pub struct ComponentRanks {
    name: String,
    ranks: Vec<usize>,
    set: RankSet,
    /// This rank's position among them.
    place: Option<usize>,
    /// By [`Call`]: how many barriers had been passed when that call was last begun.
    begun: [Cell<Option<u64>>; CALL_NAMES.len()],
}

impl ComponentRanks {
    /// The ranks, in the order in which `<process>` lists them.
    pub fn list(&self) -> &[usize] {
        &self.ranks
    }

    pub fn set(&self) -> &RankSet {
        &self.set
    }

    /// The first listed rank, which answers for the component.
    pub fn root(&self) -> usize {
        self.ranks[0]
    }

    pub fn is_partitioned(&self) -> bool {
        self.ranks.len() > 1
    }

    pub fn is_here(&self) -> bool {
        self.place.is_some()
    }

    /// Whether this rank is the component's root: the first listed, whose answers count for all.
    pub fn is_root_here(&self) -> bool {
        self.place == Some(0)
    }
}

/// The ranks of all components. A rank inside a kernel cannot be asked where it is. But all ranks
/// follow the same sequence of calls, so it is in one of those begun since the last barrier.
#[derive(Default)]
pub(super) struct ComponentTable {
    components: OnceCell<Vec<ComponentRanks>>,
    barriers_passed: Cell<u64>,
    pub watcher_facts: Arc<WatcherFacts>,
}

impl ComponentTable {
    pub fn assign<'a>(
        &self,
        all: impl Iterator<Item = (&'a str, Vec<usize>)>,
        is_own: impl Fn(usize) -> bool,
    ) {
        let components = all.map(|(name, ranks)| {
            let place = ranks.iter().copied().position(&is_own);
            let set = ranks.iter().copied().collect();
            ComponentRanks { name: name.to_owned(), place, ranks, set, begun: Default::default() }
        });
        let components = self.components.get_or_init(|| components.collect());
        let own = components.iter().filter(|it| it.is_root_here()).map(|it| {
            let ranks: Vec<_> = it.set.ranges().flatten().collect();
            (it.name.clone(), it.is_partitioned().then(|| RankList(&ranks).to_string()))
        });
        self.watcher_facts.own_components.get_or_init(|| own.collect());
    }

    /// `is_waited_for` says that some rank is sure to wait for this call, outside any kernel.
    #[inline]
    pub fn note_call(&self, component: usize, call: Call, is_waited_for: bool) {
        self.watcher_facts.is_waited_for.store(is_waited_for, Relaxed);
        self.components()[component].begun[call as usize].set(Some(self.barriers_passed.get()));
    }

    pub fn components(&self) -> &[ComponentRanks] {
        self.components.get().map_or(&[], Vec::as_slice)
    }

    /// Records a barrier, which proves that every call begun so far has returned.
    #[inline]
    pub fn note_barrier(&self) {
        self.watcher_facts.is_waited_for.store(false, Relaxed);
        self.barriers_passed.set(self.barriers_passed.get() + 1);
    }

    /// Where the sorted `ranks` may be, such as `ranks 0:2 in component "flow": update`.
    pub fn describe_calls(&self, ranks: &[usize]) -> String {
        let mut places = BTreeMap::<usize, Vec<String>>::new();
        for component in self.components() {
            let calls = CALL_NAMES.iter().zip(&component.begun);
            let calls = calls.filter(|(_, begun)| begun.get() == Some(self.barriers_passed.get()));
            let calls: Vec<_> = calls.map(|(name, _)| *name).collect();
            for &rank in component.ranks.iter().filter(|_| !calls.is_empty()) {
                let place =
                    format!("component {}: {}", Quoted(&component.name), calls.join(" or "));
                places.entry(rank).or_default().push(place);
            }
        }
        let mut by_place = BTreeMap::<String, Vec<usize>>::new();
        for &rank in ranks {
            let place = places.get(&rank).map(|places| format!(" in {}", places.join(", or in ")));
            by_place.entry(place.unwrap_or_default()).or_default().push(rank);
        }
        let parts = by_place.iter().map(|(place, ranks)| format!("{}{place}", RankList(ranks)));
        parts.collect::<Vec<_>>().join("; ")
    }
}

/// Sorted ranks in a message, as `<process>` would list them.
pub struct RankList<'a>(pub &'a [usize]);

impl Display for RankList<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.len() == 1 { "rank" } else { "ranks" })?;
        for run in self.0.chunk_by(|rank, next| rank + 1 == *next) {
            match run {
                [first, _, .., last] => write!(f, " {first}:{last}")?,
                few => few.iter().try_for_each(|rank| write!(f, " {rank}"))?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_of_ranks_are_folded() {
        assert_eq!(RankList(&[0, 1, 2, 3, 5, 7, 8]).to_string(), "ranks 0:3 5 7 8");
        assert_eq!(RankList(&[4]).to_string(), "rank 4");
    }
}
