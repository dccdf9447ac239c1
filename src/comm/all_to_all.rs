//! A sparse `MPI_Alltoallv`: values go straight from the ranks that have them to those that need them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Job;
use super::backend::{Incoming, Outgoing};
use crate::error::Result;
use crate::stopwatch::Account;

/// The part of a buffer that is sent to, or received from, one rank.
#[derive(Clone)]
struct Part {
    peer: usize,
    range: Range<usize>,
}

#[derive(Clone, Default)]
struct Round {
    send: Option<Part>,
    receive: Option<Part>,
}

/// In round `k`, each rank sends to the rank `k` further on. All go through their rounds in rising
/// order, so there is no deadlock.
pub struct AllToAll {
    rounds: Vec<Round>,
    pub(super) since_synchronous: u32,
}

/// Lays `(rank, count)` pairs out one after the other.
fn parts(counts: &[(usize, usize)]) -> impl Iterator<Item = Part> {
    let mut end = 0;
    counts.iter().map(move |&(peer, count)| {
        end += count;
        Part { peer, range: end - count..end }
    })
}

impl AllToAll {
    /// `sends` and `receives` list `(rank, count)` in the order of the send and the receive buffer.
    pub fn new(job: &Job, sends: &[(usize, usize)], receives: &[(usize, usize)]) -> Self {
        let distance = |from, to| (to + job.size - from) % job.size;
        let mut rounds = BTreeMap::<usize, Round>::new();
        for part in parts(sends) {
            rounds.entry(distance(job.rank, part.peer)).or_default().send = Some(part.clone());
        }
        for part in parts(receives) {
            rounds.entry(distance(part.peer, job.rank)).or_default().receive = Some(part.clone());
        }
        Self { rounds: rounds.into_values().collect(), since_synchronous: 0 }
    }

    pub(super) fn run(
        &self,
        job: &Job,
        sent: &[f64],
        received: &mut [f64],
        is_synchronous: bool,
    ) -> Result<()> {
        for Round { send, receive } in self.rounds.iter().cloned() {
            let outgoing =
                send.map(|it| Outgoing { to: it.peer, values: &sent[it.range], is_synchronous });
            let incoming =
                receive.map(|it| Incoming { from: it.peer, values: &mut received[it.range] });
            match (outgoing, incoming, &job.connection) {
                (Some(outgoing), Some(incoming), _) if outgoing.to == job.rank => {
                    incoming.values.copy_from_slice(outgoing.values)
                }
                (outgoing, incoming, Some(connection)) => {
                    let mut watch = job.watch(connection);
                    let exchange = || connection.send_receive(outgoing, incoming, || watch.idle());
                    job.stopwatch().charge(Account::WAITING, exchange)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}
