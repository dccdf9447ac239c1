//! The messages of one collective call, planned once and without MPI.
//!
//! This is the dissemination algorithm. In round `k`, each participant sends to the one `2^k`
//! positions further on, so after `log2(participants)` rounds each has heard from all. A message is
//! empty unless it lies on the way from a source to a target.

/// What a rank contributes to a collective call, and what it wants from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Role {
    /// It has values.
    pub is_source: bool,
    /// It needs the values of all sources.
    pub is_target: bool,
}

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
    pub role: Role,
}

impl Route {
    /// The route of `rank` in a call that none of `participants` leaves before all have entered it.
    pub fn with_barrier(
        rank: usize,
        participants: impl IntoIterator<Item = usize>,
        role_of: impl Fn(usize) -> Role,
    ) -> Self {
        let ranks = Vec::from_iter(participants);
        let Some(position) = ranks.iter().position(|&other| other == rank) else {
            return Self::default();
        };
        let count = ranks.len();
        let rank_at = |position: usize| ranks[position % count];
        // The sender has heard from the `distance` positions up to its own. The message has values
        // if one of those is a source, and it leads to a target in less than a full circle.
        let has_values = |sender: usize, distance: usize| {
            let back = (0..distance).find(|back| role_of(rank_at(sender + count - back)).is_source);
            let mut reached = (distance..count).step_by(2 * distance);
            let ahead = reached.find(|ahead| role_of(rank_at(sender + ahead)).is_target);
            back.zip(ahead).is_some_and(|(back, ahead)| back + ahead < count)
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
        Self { rounds: rounds.collect(), role: role_of(rank) }
    }

    /// A barrier that moves no values.
    pub fn barrier(rank: usize, participants: &[usize]) -> Self {
        Self::with_barrier(rank, participants.iter().copied(), |_| Role::default())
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
            values: route.role.is_source.then_some(rank).into_iter().collect(),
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
            let roles = roles.iter().map(|&(is_source, is_target)| Role { is_source, is_target });
            let roles: HashMap<_, _> = ranks.iter().copied().zip(roles).collect();
            let sources: BTreeSet<_> = ranks.iter().copied().filter(|rank| roles[rank].is_source).collect();
            let plan = |rank| Route::with_barrier(rank, ranks.clone(), |rank| roles[&rank]);
            let (with, without) = (simulate(&ranks, plan), simulate(&ranks, |rank| plan(rank).without_barrier()));
            for ((rank, with), without) in ranks.iter().zip(with).zip(without) {
                prop_assert_eq!(with.heard.len(), ranks.len());
                prop_assert!(!roles[rank].is_target || (with.values == sources && without.values == sources));
            }
        }
    }

    #[test]
    fn a_source_does_not_wait_for_its_target() {
        let role = |rank| Role { is_source: rank == 0, is_target: rank == 1 };
        let route = Route::with_barrier(0, 0..2, role);
        assert!(route.without_barrier().rounds.iter().all(|round| round.receive.is_none()));
    }
}
