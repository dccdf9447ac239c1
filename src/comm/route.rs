//! Who sends what to whom in one collective step. Pure: no MPI.
//!
//! In round `k`, each member sends to the one `2^k` places on, so after `log2(members)` rounds each
//! has heard from all. A message is empty unless it lies on the way from a giver to a taker.

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub rank: usize,
    /// It has values.
    pub gives: bool,
    /// It needs those of all givers.
    pub takes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub rank: usize,
    pub has_values: bool,
}

/// One rank's part in a round.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    pub to: Option<Hop>,
    pub from: Option<Hop>,
}

/// One rank's part in all rounds. The default is to take no part.
#[derive(Clone, Debug, Default)]
pub struct Route {
    pub legs: Vec<Leg>,
    pub gives: bool,
    pub takes: bool,
}

impl Route {
    /// No member gets past it before all have come.
    pub fn meeting(rank: usize, members: &[Member]) -> Self {
        let Some(place) = members.iter().position(|member| member.rank == rank) else {
            return Self::default();
        };
        let count = members.len();
        let at = |offset: usize| &members[offset % count];
        let has_values = |sender: usize, span: usize| {
            let back = (0..span).find(|back| at(sender + count - back).gives);
            let on = (span..count).step_by(2 * span).find(|on| at(sender + on).takes);
            back.zip(on).is_some_and(|(back, on)| back + on < count)
        };
        let spans = (0..).map(|round| 1 << round).take_while(|&span| span < count);
        let legs = spans.map(|span| {
            let sender = (place + count - span) % count;
            Leg {
                to: Some(Hop { rank: at(place + span).rank, has_values: has_values(place, span) }),
                from: Some(Hop { rank: at(sender).rank, has_values: has_values(sender, span) }),
            }
        });
        Self { legs: legs.collect(), gives: at(place).gives, takes: at(place).takes }
    }

    /// A meeting of these ranks that moves no values.
    pub fn barrier(rank: usize, ranks: &[usize]) -> Self {
        let members = ranks.iter().map(|&rank| Member { rank, gives: false, takes: false });
        Self::meeting(rank, &members.collect::<Vec<_>>())
    }

    /// Members wait only for values.
    pub fn delivery(rank: usize, members: &[Member]) -> Self {
        let mut route = Self::meeting(rank, members);
        for leg in &mut route.legs {
            leg.to.take_if(|hop| !hop.has_values);
            leg.from.take_if(|hop| !hop.has_values);
        }
        route.legs.retain(|leg| leg.to.is_some() || leg.from.is_some());
        route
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

    /// Plays all routes against each other. Panics if a message does not match, or is left over.
    fn play(members: &[Member], plan: fn(usize, &[Member]) -> Route) -> Vec<Knowledge> {
        let routes: Vec<_> = members.iter().map(|member| plan(member.rank, members)).collect();
        let start = |member: &Member| Knowledge {
            heard: [member.rank].into(),
            values: member.gives.then_some(member.rank).into_iter().collect(),
        };
        let mut known: Vec<_> = members.iter().map(start).collect();
        let mut queues = HashMap::<_, VecDeque<(bool, Knowledge)>>::new();
        let mut progress = vec![(0, false); members.len()];
        for _ in 0..members.len() {
            for (place, member) in members.iter().enumerate() {
                let (next, has_sent) = &mut progress[place];
                while let Some(leg) = routes[place].legs.get(*next) {
                    if let Some(to) = leg.to.filter(|_| !std::mem::replace(has_sent, true)) {
                        assert!(!(to.has_values && known[place].values.is_empty()));
                        let queue = queues.entry((member.rank, to.rank)).or_default();
                        queue.push_back((to.has_values, known[place].clone()));
                    }
                    if let Some(from) = leg.from {
                        let queue = queues.entry((from.rank, member.rank)).or_default();
                        let Some((has_values, message)) = queue.pop_front() else { break };
                        assert_eq!(has_values, from.has_values);
                        known[place].heard.extend(message.heard);
                        known[place].values.extend(message.values.iter().filter(|_| has_values));
                    }
                    (*next, *has_sent) = (*next + 1, false);
                }
            }
        }
        assert!(progress.iter().zip(&routes).all(|((next, _), route)| *next == route.legs.len()));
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
        fn every_taker_gets_the_values_of_every_giver(
            roles in prop::collection::vec((prop::bool::weighted(0.3), prop::bool::weighted(0.3)), 1..40)
        ) {
            let member = |(place, &(gives, takes))| Member { rank: place * 7 % 41, gives, takes };
            let members: Vec<_> = roles.iter().enumerate().map(member).collect();
            let givers: BTreeSet<_> = members.iter().filter(|m| m.gives).map(|m| m.rank).collect();
            let (met, delivered) = (play(&members, Route::meeting), play(&members, Route::delivery));
            for ((member, met), delivered) in members.iter().zip(met).zip(delivered) {
                prop_assert_eq!(met.heard.len(), members.len());
                prop_assert!(!member.takes || (met.values == givers && delivered.values == givers));
            }
        }
    }

    #[test]
    fn a_giver_does_not_wait_for_its_taker() {
        let members = [0, 1].map(|rank| Member { rank, gives: rank == 0, takes: rank == 1 });
        assert!(Route::delivery(0, &members).legs.iter().all(|leg| leg.from.is_none()));
    }
}
