//! [`RankSet`]: ranks kept as ranges, so that `0:9999` takes no more room or time than `0`.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

/// A set of ranks in rising order. Clones share their memory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Range<usize>>", into = "Vec<Range<usize>>")]
pub struct RankSet(Rc<[Run]>);

/// Consecutive ranks. Runs neither overlap nor touch, so equal sets have equal runs.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Run {
    ranks: Range<usize>,
    /// The number of ranks in earlier runs.
    position: usize,
}

impl RankSet {
    pub fn of_ranges(ranges: impl IntoIterator<Item = Range<usize>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by_key(|range| range.start);
        let mut runs = Vec::<Run>::new();
        for ranks in ranges {
            match runs.last_mut() {
                Some(last) if ranks.start <= last.ranks.end => {
                    last.ranks.end = last.ranks.end.max(ranks.end);
                }
                last => {
                    let position = last.map_or(0, |last| last.position + last.ranks.len());
                    runs.push(Run { ranks, position });
                }
            }
        }
        Self(runs.into())
    }

    pub fn one(rank: usize) -> Self {
        Self::from_iter([rank])
    }

    /// The ranks of a job of `size` ranks.
    pub fn all(size: usize) -> Self {
        Self::of_ranges(std::iter::once(0..size))
    }

    pub fn union<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::of_ranges(sets.into_iter().flat_map(Self::ranges))
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.0.iter().map(|run| run.ranks.clone())
    }

    pub fn count(&self) -> usize {
        self.count_below(usize::MAX)
    }

    pub fn lowest(&self) -> Option<usize> {
        self.0.first().map(|run| run.ranks.start)
    }

    pub fn contains(&self, rank: usize) -> bool {
        self.last_run_from(rank).is_some_and(|run| run.ranks.contains(&rank))
    }

    /// How many of the set's ranks are lower than `rank`. For a member, that is its position.
    pub fn count_below(&self, rank: usize) -> usize {
        let run = self.last_run_from(rank);
        run.map_or(0, |run| run.position + (rank.min(run.ranks.end) - run.ranks.start))
    }

    /// The rank at a position, which must be less than the [`count`](Self::count).
    pub fn at(&self, position: usize) -> usize {
        let run = &self.0[self.0.partition_point(|run| run.position <= position) - 1];
        run.ranks.start + (position - run.position)
    }

    /// The last run that starts at or below `rank`.
    fn last_run_from(&self, rank: usize) -> Option<&Run> {
        self.0[..self.0.partition_point(|run| run.ranks.start <= rank)].last()
    }
}

impl FromIterator<usize> for RankSet {
    fn from_iter<I: IntoIterator<Item = usize>>(ranks: I) -> Self {
        Self::of_ranges(ranks.into_iter().map(|rank| rank..rank + 1))
    }
}

impl From<Vec<Range<usize>>> for RankSet {
    fn from(ranges: Vec<Range<usize>>) -> Self {
        Self::of_ranges(ranges)
    }
}

impl From<RankSet> for Vec<Range<usize>> {
    fn from(set: RankSet) -> Self {
        set.ranges().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_in_any_order_become_ranges_with_positions() {
        let set = RankSet::from_iter([8, 3, 2, 7, 3, 4, 12]);
        assert_eq!(Vec::from(set.clone()), [2..5, 7..9, 12..13]);
        let sorted = [2, 3, 4, 7, 8, 12];
        assert_eq!((0..set.count()).map(|at| set.at(at)).collect::<Vec<_>>(), sorted);
        for rank in 0..15 {
            assert_eq!(set.contains(rank), sorted.contains(&rank));
            assert_eq!(set.count_below(rank), sorted.partition_point(|&other| other < rank));
        }
        assert_eq!(RankSet::union([&set, &RankSet::all(12)]), RankSet::all(13));
    }
}
