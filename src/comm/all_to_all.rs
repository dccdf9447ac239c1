//! Values that go straight from the ranks that have them to those that need them.

use std::ops::Range;

use super::Job;
use super::stall::StallWatch;
use super::wire::{Incoming, Outgoing};
use crate::error::{Error, Result};
use crate::stopwatch::Account;

/// A rank, and a part of a buffer.
type Parcel = (usize, Range<usize>);

/// In round `k` each rank sends to the one `k` places on. All take their rounds in rising order, so
/// none waits for another in a circle.
pub struct AllToAll {
    rounds: Vec<[Option<Parcel>; 2]>,
    pub(super) since_synchronous: u32,
}

impl AllToAll {
    /// The buffers hold the values for, and from, these ranks in this order: so many for each.
    pub fn new(job: &Job, sends: &[(usize, usize)], receives: &[(usize, usize)]) -> Self {
        let mut rounds = std::collections::BTreeMap::<_, [Option<Parcel>; 2]>::new();
        for (way, parcels) in [sends, receives].into_iter().enumerate() {
            let mut first = 0;
            for &(rank, count) in parcels {
                let [from, to] = if way == 0 { [job.rank, rank] } else { [rank, job.rank] };
                rounds.entry((to + job.size - from) % job.size).or_default()[way] =
                    Some((rank, first..first + count));
                first += count;
            }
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
        for [to, from] in self.rounds.iter().cloned() {
            let outgoing =
                to.map(|(to, part)| Outgoing { to, values: &sent[part], is_synchronous });
            let incoming = from.map(|(from, part)| Incoming { from, values: &mut received[part] });
            match (outgoing, incoming, &job.wire) {
                (Some(outgoing), Some(incoming), _) if outgoing.to == job.rank => {
                    incoming.values.copy_from_slice(outgoing.values)
                }
                (outgoing, incoming, Some(wire)) => {
                    let mut watch = StallWatch::new(job, wire);
                    if !job.stopwatch().charge(Account::WAITING, || {
                        wire.trade(outgoing, incoming, || watch.idle())
                    }) {
                        return Err(Error::echo());
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }
}
