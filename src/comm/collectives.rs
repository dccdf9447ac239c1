//! Collective calls of the whole job, for use outside the step loop.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::all_to_all::AllToAll;
use super::job::{Job, Reduction};
use super::rank_set::RankSet;
use super::route::Route;
use crate::error::{Error, ErrorCode, Result};
use crate::values::{ABSENT, doubles_as_bytes, is_absent};

/// Keeps the larger of each pair, where [`ABSENT`] < NaN < every number and -0 < 0. The order of
/// the ranks then makes no difference to what is delivered.
pub(super) fn keep_largest(values: &mut [f64], others: &[f64]) {
    // Partitions mostly agree, and comparing bits is much faster than ordering.
    let pairs = values.iter().zip(others);
    if pairs.fold(0, |differing, (a, b)| differing | (a.to_bits() ^ b.to_bits())) == 0 {
        return;
    }
    for (value, &other) in values.iter_mut().zip(others) {
        if other > *value || (value.is_nan() && !is_absent(other)) {
            *value = other;
        } else if other == *value {
            *value = f64::from_bits(value.to_bits() & other.to_bits());
        }
    }
}

/// Up to eight bytes as the bits of a double, which is all that the ranks send each other.
fn as_word(bytes: &[u8]) -> f64 {
    f64::from_ne_bytes(std::array::from_fn(|i| bytes.get(i).copied().unwrap_or(0)))
}

impl Job {
    fn run_collective(&self, route: &Route, values: &mut [f64], reduce: Reduction) -> Result<()> {
        if self.connection.as_ref().is_some_and(|connection| !connection.is_open()) {
            let message = "MPI was finalized during the run. Call MPI_Finalize after finalize";
            return Err(Error::new(ErrorCode::Mpi, message));
        }
        self.run_route(route, values, false, reduce)?;
        self.components.note_barrier();
        Ok(())
    }

    /// Waits for all ranks.
    pub fn barrier(&self) -> Result<()> {
        self.max_over_ranks(&mut [])
    }

    /// Makes each value the largest that any rank has. See [`keep_largest`].
    pub fn max_over_ranks(&self, values: &mut [f64]) -> Result<()> {
        self.run_collective(&self.allreduce, values, keep_largest)
    }

    /// Makes each flag true if it is on any rank.
    pub fn any_over_ranks(&self, flags: &mut [bool]) -> Result<()> {
        let mut values: Vec<_> = flags.iter().map(|&flag| f64::from(u8::from(flag))).collect();
        self.max_over_ranks(&mut values)?;
        flags.iter_mut().zip(values).for_each(|(flag, value)| *flag = value > 0.0);
        Ok(())
    }

    /// The lowest rank on which `holds` is true.
    pub fn lowest_rank_where(&self, holds: bool) -> Result<Option<usize>> {
        let mut negated = [if holds { -(self.rank as f64) } else { ABSENT }];
        self.max_over_ranks(&mut negated)?;
        Ok((!is_absent(negated[0])).then(|| -negated[0] as usize))
    }

    /// Gives all ranks the bytes of `root`. On the other ranks, `bytes` is ignored.
    pub fn broadcast_bytes(&self, root: usize, bytes: &[u8]) -> Result<Vec<u8>> {
        let all = RankSet::all(self.size);
        self.send_bytes(&Route::with_barrier(self.rank, &all, &RankSet::one(root), &all), bytes)
    }

    /// Gives all ranks the value of `root`.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&self, root: usize, value: T) -> Result<T> {
        if self.size == 1 {
            return Ok(value);
        }
        let bytes = if self.rank == root { encode(&value)? } else { Vec::new() };
        decode(&self.broadcast_bytes(root, &bytes)?)
    }

    /// Sends the bytes of the rank `from` to the rank `to`. Only those two call it.
    fn send_between(&self, from: usize, to: usize, bytes: &[u8]) -> Result<Vec<u8>> {
        let both = RankSet::from_iter([from, to]);
        let route = Route::with_barrier(self.rank, &both, &RankSet::one(from), &RankSet::one(to));
        self.send_bytes(&route.without_barrier(), bytes)
    }

    /// Gives rank 0 the value of every rank, and the others an empty list.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Result<Vec<T>> {
        if self.rank != 0 {
            self.send_between(self.rank, 0, &encode(&value)?)?;
            return Ok(Vec::new());
        }
        let others = (1..self.size).map(|from| decode(&self.send_between(from, 0, &[])?));
        [Ok(value)].into_iter().chain(others).collect()
    }

    /// Gives all ranks the values of all, merged in the order of the ranks. None for a job of one rank.
    ///
    /// The values are merged along a binomial tree, so `merge` must be associative.
    pub fn all_reduce<T: Serialize + DeserializeOwned>(
        &self,
        value: &T,
        merge: impl Fn(&mut T, T),
    ) -> Result<Option<T>> {
        if self.size == 1 {
            return Ok(None);
        }
        let mut merged = decode(&encode(value)?)?;
        // This rank merges the ranks from its own up to the lowest set bit of its number further on.
        let span = if self.rank == 0 { self.size } else { 1 << self.rank.trailing_zeros() };
        let distances = (0..).map(|round| 1 << round).take_while(|&distance| distance < span);
        for from in distances.map(|distance| self.rank + distance).filter(|&it| it < self.size) {
            merge(&mut merged, decode(&self.send_between(from, self.rank, &[])?)?);
        }
        let bytes = encode(&merged)?;
        drop(merged);
        if self.rank != 0 {
            self.send_between(self.rank, self.rank - span, &bytes)?;
        }
        decode(&self.broadcast_bytes(0, &bytes)?).map(Some)
    }

    /// Gives each rank its own element of `values`, which only rank 0 has to fill.
    pub fn scatter<T: Serialize + DeserializeOwned>(
        &self,
        mut values: Vec<T>,
    ) -> Result<Option<T>> {
        if self.rank != 0 {
            return decode(&self.send_between(0, self.rank, &[])?).map(Some);
        }
        for (to, value) in values.drain(1..).enumerate() {
            self.send_between(0, to + 1, &encode(&value)?)?;
        }
        Ok(values.pop())
    }

    /// Sends each value to its rank, and gives those that have come to this one, in the order of their senders.
    pub fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        values: Vec<(usize, T)>,
    ) -> Result<Vec<(usize, T)>> {
        let (mut sent, mut sends) = (Vec::new(), Vec::new());
        for (to, value) in values {
            let (bytes, before) = (encode(&value)?, sent.len());
            crate::memory::reserve(&mut sent, bytes.len().div_ceil(8), "a message between ranks")?;
            sent.extend(bytes.chunks(8).map(as_word));
            sends.push((to, sent.len() - before));
        }
        let own: Vec<_> = sends.iter().map(|&(to, words)| (self.rank, to, words)).collect();
        let all = self.all_reduce(&own, |all, others| all.extend(others))?.unwrap_or(own);
        let receives: Vec<_> = all
            .into_iter()
            .filter(|it| it.1 == self.rank)
            .map(|(from, _, words)| (from, words))
            .collect();
        let mut received =
            crate::memory::zeros(receives.iter().map(|it| it.1).sum(), "a message between ranks")?;
        AllToAll::new(self, &sends, &receives).run(self, &sent, &mut received, false)?;
        drop(sent);
        let mut rest = &received[..];
        let next = |(from, words)| {
            Ok((from, decode(doubles_as_bytes(rest.split_off(..words).unwrap_or_default()))?))
        };
        receives.into_iter().map(next).collect()
    }

    /// Sends bytes along a route with one source: first their count, then the bytes as doubles.
    fn send_bytes(&self, route: &Route, bytes: &[u8]) -> Result<Vec<u8>> {
        const PIECE_BYTES: usize = 8 << 20;
        let mut length = [bytes.len() as f64];
        self.run_collective(route, &mut length, |_, _| ())?;
        crate::memory::ensure_room(2 * length[0] as usize, "a message between ranks")?;
        let length = length[0] as usize;
        let mut shared = if route.is_source { bytes.to_vec() } else { vec![0; length] };
        for piece in shared.chunks_mut(PIECE_BYTES) {
            let mut words: Vec<_> = piece.chunks(8).map(as_word).collect();
            self.run_collective(route, &mut words, |_, _| ())?;
            for (chunk, word) in piece.chunks_mut(8).zip(words) {
                chunk.copy_from_slice(&word.to_ne_bytes()[..chunk.len()]);
            }
        }
        Ok(shared)
    }

    /// Whether `flag` is true on any rank, and whether all ranks have the same `text`.
    pub fn compare(&self, text: &str, flag: bool) -> Result<Comparison> {
        let mut hasher = DefaultHasher::new();
        text.hash(&mut hasher);
        // A double holds 53 bits. Reducing the negated hash too gives the lowest beside the highest.
        let hash = (hasher.finish() >> 11) as f64;
        let mut values = [hash, -hash, f64::from(u8::from(flag))];
        self.max_over_ranks(&mut values)?;
        let [highest, negated_lowest, any_flag] = values;
        let mut comparison = Comparison { is_flagged: any_flag > 0.0, mismatch: None };
        if highest != -negated_lowest {
            let first_text = self.broadcast(0, text.to_owned())?;
            let rank = self.lowest_rank_where(text != first_text)?.unwrap_or(0);
            let text = self.broadcast(rank, text.to_owned())?;
            comparison.mismatch = Some(Mismatch { first_text, rank, text });
        }
        Ok(comparison)
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(garbled)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

fn garbled(reason: postcard::Error) -> Error {
    Error::new(ErrorCode::Mpi, format!("a message between ranks is garbled: {reason}"))
}

pub struct Comparison {
    pub is_flagged: bool,
    pub mismatch: Option<Mismatch>,
}

/// The text of rank 0, and the lowest rank with a different text.
pub struct Mismatch {
    pub first_text: String,
    pub rank: usize,
    pub text: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_is_the_same_in_either_order() {
        let rising = [ABSENT, f64::NAN, f64::NEG_INFINITY, -5e6, -0.0, 0.0, 1e-310, f64::INFINITY];
        for (low, &lower) in rising.iter().enumerate() {
            for &higher in &rising[low..] {
                let mut values = [lower, higher];
                keep_largest(&mut values, &[higher, lower]);
                assert_eq!(values.map(f64::to_bits), [higher.to_bits(); 2]);
            }
        }
    }
}
