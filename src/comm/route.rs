//! The messages of one collective call, planned once and without MPI.
//!
//! This is the dissemination algorithm. In round `k`, each participant sends to the one `2^k`
//! positions further on, so after `log2(participants)` rounds each has heard from all. A message is
//! empty unless it lies on the way from a source to a target.

use std::ops::Range;

use super::RankSet;

#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub peer: usize,
    pub has_values: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Round {
    pub send: Option<Message>,
    pub receive: Option<Message>,
}

/// One rank's part in a collective call. The default is to take no part.
#[derive(Clone, Debug, Default)]
pub struct Route {
    pub rounds: Vec<Round>,
    /// This rank has values to give.
    pub is_source: bool,
}

impl Route {
    /// The route of `rank` in a call that none of `participants` leaves before all have entered it.
    /// Each of `targets` gets the values of all `sources`.
    ///
    /// The time that this takes grows with the number of ranges in the sets, not with their ranks.
    pub fn with_barrier(
        rank: usize,
        participants: &RankSet,
        sources: &RankSet,
        targets: &RankSet,
    ) -> Self {
        if !participants.contains(rank) {
            return Self::default();
        }
        let (position, count) = (participants.count_below(rank), participants.count());
        let rank_at = |position: usize| participants.at(position % count);
        let positions = |set: &RankSet| -> Vec<_> {
            let of = |rank| participants.count_below(rank);
            let all = set.ranges().map(|ranks| of(ranks.start)..of(ranks.end));
            all.filter(|positions| !positions.is_empty()).collect()
        };
        let (source_positions, target_positions) = (positions(sources), positions(targets));
        // The sender has heard from the `distance` positions up to its own. The message has values
        // if one of those is a source, and it leads to a target in less than a full circle.
        let has_values = |sender: usize, distance: usize| {
            let back = source_positions.iter().map(|it| steps_back(sender, it, count)).min();
            let ahead = |it| steps_ahead(sender, distance, it, count);
            let ahead = target_positions.iter().filter_map(ahead).min();
            back.zip(ahead).is_some_and(|(back, ahead)| back < distance && back + ahead < count)
        };
        let distances = (0..).map(|round| 1 << round).take_while(|&distance| distance < count);
        let rounds = distances.map(|distance| {
            let message = |peer, sender| Message { peer, has_values: has_values(sender, distance) };
            let sender = (position + count - distance) % count;
            Round {
                send: Some(message(rank_at(position + distance), position)),
                receive: Some(message(rank_at(sender), sender)),
            }
        });
        Self { rounds: rounds.collect(), is_source: sources.contains(rank) }
    }

    /// A barrier that moves no values.
    pub fn barrier(rank: usize, participants: &RankSet) -> Self {
        Self::with_barrier(rank, participants, &RankSet::default(), &RankSet::default())
    }

    /// The same route without its empty messages, so that ranks wait only for values.
    pub fn without_barrier(mut self) -> Self {
        for round in &mut self.rounds {
            round.send.take_if(|message| !message.has_values);
            round.receive.take_if(|message| !message.has_values);
        }
        self.rounds.retain(|round| round.send.is_some() || round.receive.is_some());
        self
    }
}

/// How far the nearest of `positions` lies behind `sender`, on a circle of `count` positions.
fn steps_back(sender: usize, positions: &Range<usize>, count: usize) -> usize {
    if positions.contains(&sender) { 0 } else { (sender + count + 1 - positions.end) % count }
}

/// How far ahead of `sender` the nearest of `positions` lies that its message over `distance` leads
/// to. Later rounds pass that on to the odd multiples of `distance`.
fn steps_ahead(
    sender: usize,
    distance: usize,
    positions: &Range<usize>,
    count: usize,
) -> Option<usize> {
    [0, count].into_iter().find_map(|lap| {
        let nearest = (positions.start + lap).saturating_sub(sender);
        let steps = (nearest.div_ceil(distance) | 1) * distance;
        (steps < count && sender + steps < positions.end + lap).then_some(steps)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashMap, VecDeque};

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The ranks that one has heard from, and those whose values it holds.
    #[derive(Clone, Default)]
    struct Knowledge {
        heard: BTreeSet<usize>,
        values: BTreeSet<usize>,
    }

    /// Runs the routes of `ranks` together. Panics if a message does not match, or is left over.
    fn simulate(ranks: &[usize], plan: impl Fn(usize) -> Route) -> Vec<Knowledge> {
        let routes: Vec<_> = ranks.iter().map(|&rank| plan(rank)).collect();
        let start = |(&rank, route): (&usize, &Route)| Knowledge {
            heard: [rank].into(),
            values: route.is_source.then_some(rank).into_iter().collect(),
        };
        let mut known: Vec<_> = ranks.iter().zip(&routes).map(start).collect();
        let mut queues = HashMap::<_, VecDeque<(bool, Knowledge)>>::new();
        let mut progress = vec![(0, false); ranks.len()];
        for _ in 0..ranks.len() {
            for (place, &rank) in ranks.iter().enumerate() {
                let (next, has_sent) = &mut progress[place];
                while let Some(round) = routes[place].rounds.get(*next) {
                    if let Some(to) = round.send.filter(|_| !std::mem::replace(has_sent, true)) {
                        assert!(!(to.has_values && known[place].values.is_empty()));
                        let queue = queues.entry((rank, to.peer)).or_default();
                        queue.push_back((to.has_values, known[place].clone()));
                    }
                    if let Some(from) = round.receive {
                        let queue = queues.entry((from.peer, rank)).or_default();
                        let Some((has_values, message)) = queue.pop_front() else { break };
                        assert_eq!(has_values, from.has_values);
                        known[place].heard.extend(message.heard);
                        known[place].values.extend(message.values.iter().filter(|_| has_values));
                    }
                    (*next, *has_sent) = (*next + 1, false);
                }
            }
        }
        assert!(progress.iter().zip(&routes).all(|((next, _), route)| *next == route.rounds.len()));
        assert!(queues.values().all(VecDeque::is_empty));
        known
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 300,
            rng_seed: RngSeed::Fixed(3),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_target_gets_the_values_of_every_source(
            roles in prop::collection::vec((prop::bool::weighted(0.3), prop::bool::weighted(0.3)), 1..40)
        ) {
            let ranks: Vec<_> = (0..roles.len()).map(|place| place * 7 % 41).collect();
            let sources: BTreeSet<_> = ranks.iter().zip(&roles).filter(|(_, role)| role.0).map(|it| *it.0).collect();
            let targets: RankSet = ranks.iter().zip(&roles).filter(|(_, role)| role.1).map(|it| *it.0).collect();
            let (all, from) = (ranks.iter().copied().collect(), sources.iter().copied().collect());
            let plan = |rank| Route::with_barrier(rank, &all, &from, &targets);
            let (with, without) = (simulate(&ranks, plan), simulate(&ranks, |rank| plan(rank).without_barrier()));
            for ((rank, with), without) in ranks.iter().zip(with).zip(without) {
                prop_assert_eq!(with.heard.len(), ranks.len());
                prop_assert!(!targets.contains(*rank) || (with.values == sources && without.values == sources));
            }
        }
    }

    /// The figures in docs/performance.md.
    #[test]
    fn messages_are_as_many_as_the_model_says() {
        for (size, rounds) in [(2, 1), (32, 5), (1_000, 10), (10_000, 14)] {
            let (all, first) = (RankSet::all(size), RankSet::one(0));
            let sends = |sources, targets| -> Vec<Message> {
                let routes =
                    (0..size).map(|rank| Route::with_barrier(rank, &all, sources, targets));
                let routes = routes.inspect(|route| assert_eq!(route.rounds.len(), rounds));
                routes.flat_map(|route| route.rounds).filter_map(|round| round.send).collect()
            };
            let with_values = |sends: &[Message]| sends.iter().filter(|it| it.has_values).count();
            let (inward, outward) = (sends(&all, &first), sends(&first, &all));
            assert_eq!([inward.len(), outward.len()], [size * rounds; 2]);
            assert_eq!([with_values(&inward), with_values(&outward)], [size - 1; 2]);
            assert_eq!(with_values(&sends(&all, &all)), size * rounds);
        }
        assert_eq!(size_of::<Round>(), 32);
    }

    #[test]
    fn planning_does_not_visit_each_rank() {
        let all = RankSet::all(1 << 40);
        assert_eq!(Route::with_barrier(5, &all, &RankSet::one(9), &all).rounds.len(), 40);
    }

    #[test]
    fn a_source_does_not_wait_for_its_target() {
        let route = Route::with_barrier(0, &RankSet::all(2), &RankSet::one(0), &RankSet::one(1));
        assert!(route.without_barrier().rounds.iter().all(|round| round.receive.is_none()));
    }
}
