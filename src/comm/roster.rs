//! Which component is on which ranks, and which of their calls may be under way.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::Job;
use crate::config::ComponentId;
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
    /// This rank's position among them.
    place: Option<usize>,
    /// By [`Call`]: the era in which it was last begun.
    begun: [Cell<Option<u64>>; CALL_NAMES.len()],
}

impl ComponentRanks {
    /// In the listed order.
    pub fn list(&self) -> &[usize] {
        &self.ranks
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

    /// Whether this rank is the first listed, which speaks for the component.
    pub fn is_root_here(&self) -> bool {
        self.place == Some(0)
    }
}

/// A rank inside a kernel cannot be asked where it is. But all ranks walk the same sequence of
/// calls, so it is in one of those that were begun since all last met.
#[derive(Default)]
pub(super) struct Roster {
    teams: OnceCell<Vec<ComponentRanks>>,
    era: Cell<u64>,
}

impl Job {
    /// Gives the name and the ranks of each component, once.
    pub fn assign_ranks<'a>(&self, components: impl Iterator<Item = (&'a str, Vec<usize>)>) {
        let teams = components.map(|(name, ranks)| ComponentRanks {
            name: name.to_owned(),
            place: ranks.iter().position(|&rank| rank == self.rank || self.is_simulated),
            ranks,
            begun: Default::default(),
        });
        self.roster.teams.get_or_init(|| teams.collect());
    }

    #[inline]
    pub fn ranks_of(&self, component: ComponentId) -> &ComponentRanks {
        &self.roster.teams()[component]
    }

    /// To be called on every rank, whether or not it has the component.
    #[inline]
    pub fn note_call(&self, component: ComponentId, call: Call) {
        self.ranks_of(component).begun[call as usize].set(Some(self.roster.era.get()));
    }
}

impl Roster {
    fn teams(&self) -> &[ComponentRanks] {
        self.teams.get().map_or(&[], Vec::as_slice)
    }

    /// Every call so far has returned.
    #[inline]
    pub fn all_have_met(&self) {
        self.era.set(self.era.get() + 1);
    }

    /// Such as `ranks 0:2 in component "flow": update`. `ranks` must be sorted.
    pub fn whereabouts(&self, ranks: &[usize]) -> String {
        let mut places = BTreeMap::<usize, Vec<String>>::new();
        for team in self.teams() {
            let calls = CALL_NAMES.iter().zip(&team.begun);
            let calls = calls.filter(|(_, begun)| begun.get() == Some(self.era.get()));
            let calls: Vec<_> = calls.map(|(name, _)| *name).collect();
            for &rank in team.ranks.iter().filter(|_| !calls.is_empty()) {
                let place = format!("component {}: {}", Quoted(&team.name), calls.join(" or "));
                places.entry(rank).or_default().push(place);
            }
        }
        let mut by_place = BTreeMap::<String, Vec<usize>>::new();
        for &rank in ranks {
            let place = places.get(&rank).map(|places| format!(" in {}", places.join(", or in ")));
            by_place.entry(place.unwrap_or_default()).or_default().push(rank);
        }
        let parts = by_place.iter().map(|(place, ranks)| format!("{}{place}", Ranks(ranks)));
        parts.collect::<Vec<_>>().join("; ")
    }
}

/// Sorted ranks in a message, as `<process>` would list them.
pub(super) struct Ranks<'a>(pub &'a [usize]);

impl Display for Ranks<'_> {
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
        assert_eq!(Ranks(&[0, 1, 2, 3, 5, 7, 8]).to_string(), "ranks 0:3 5 7 8");
        assert_eq!(Ranks(&[4]).to_string(), "rank 4");
    }
}
