//! The ranks of a job, and all that passes between them. One process is a job of one rank.
//!
//! Every rank makes the same collective calls in the same order, inside [`Job::collectively`]. A rank
//! that fails there leaves, and so does each rank that then waits for it: see `leaving`.

mod all_to_all;
mod block_ranks;
mod collectives;
pub mod launcher;
mod leaving;
mod placement;
mod roster;
mod route;
mod stall;
mod waiting;
mod wire;

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

pub use all_to_all::AllToAll;
pub use block_ranks::{BlockRanks, Transfer};
pub use collectives::Mismatch;
pub use placement::Placement;
pub use roster::{Call, ComponentRanks};
pub use wire::{Started, SubCommunicator};

use crate::error::{Error, Result};
use crate::logging::{self, Level};
use crate::stopwatch::{Account, Stopwatch};
use roster::Roster;
use route::{Hop, Member, Route};
use stall::{Pings, StallWatch};
use wire::{Incoming, Outgoing, Wire};

/// Folds the second values into the first.
type Merge = fn(&mut [f64], &[f64]);

pub struct Job {
    rank: usize,
    size: usize,
    /// None for a process that is on its own.
    wire: Option<Wire>,
    /// All ranks give and take.
    everyone: Route,
    roster: Roster,
    stopwatch: Arc<Stopwatch>,
    /// This process stands in for all ranks, to check a configuration.
    is_simulated: bool,
    pings: Pings,
    stall_warning: Cell<Option<Duration>>,
    has_failed: Cell<bool>,
    /// Receives values that are to be merged with this rank's.
    scratch: RefCell<Vec<f64>>,
}

impl Job {
    /// Waits for all ranks.
    pub fn join(
        placement: &Placement,
        stall_warning: Option<Duration>,
        stopwatch: Arc<Stopwatch>,
    ) -> Result<Self> {
        let (wire, rank, size) = match placement.connect()? {
            Some((wire, rank, size)) => (Some(wire), rank, size),
            None => (None, 0, 1),
        };
        logging::set_rank(rank);
        let members = (0..size).map(|rank| Member { rank, gives: true, takes: true });
        let job = Self {
            rank,
            size,
            wire,
            everyone: Route::meeting(rank, &members.collect::<Vec<_>>()),
            roster: Roster::default(),
            stopwatch,
            is_simulated: false,
            pings: Pings::default(),
            stall_warning: Cell::new(stall_warning),
            has_failed: Cell::new(false),
            scratch: RefCell::default(),
        };
        if job.uses_mpi() {
            job.collectively(Level::Fatal, || placement.check_rank(rank))?;
        }
        Ok(job)
    }

    /// A job of `size` ranks in which this process has every component. It cannot run.
    pub fn simulate(size: usize) -> Result<Self> {
        let rank = logging::rank();
        let mut job = Self::join(&Placement::ALONE, None, Arc::new(Stopwatch::start(false)))?;
        logging::set_rank(rank);
        (job.size, job.is_simulated) = (size, true);
        Ok(job)
    }

    #[inline]
    pub fn stopwatch(&self) -> &Stopwatch {
        &self.stopwatch
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether kernels could see other ranks, in this job or beside it.
    pub fn uses_mpi(&self) -> bool {
        self.wire.is_some()
    }

    /// A communicator of the team's ranks, which have just met. None without company.
    pub fn sub_communicator(&self, team: &ComponentRanks) -> Option<SubCommunicator> {
        self.wire.as_ref().map(|wire| wire.subgroup(team.list()))
    }

    /// Takes this rank's part in a route. A taker ends with the merge of all givers' values.
    #[inline]
    fn follow(
        &self,
        route: &Route,
        values: &mut [f64],
        is_synchronous: bool,
        merge: Merge,
    ) -> Result<()> {
        let Some(wire) = &self.wire else { return Ok(()) };
        self.stopwatch()
            .charge(Account::WAITING, || self.walk(wire, route, values, is_synchronous, merge))
    }

    #[inline]
    fn walk(
        &self,
        wire: &Wire,
        route: &Route,
        values: &mut [f64],
        is_synchronous: bool,
        merge: Merge,
    ) -> Result<()> {
        let (mut scratch, mut has_values) = (self.scratch.borrow_mut(), route.gives);
        let (mut watch, count) = (StallWatch::new(self, wire), values.len());
        let length = |hop: &Hop| if hop.has_values { count } else { 0 };
        for leg in &route.legs {
            let expected = leg.from.as_ref().map_or(0, length);
            if has_values && scratch.len() < expected {
                scratch.resize(expected, 0.0);
            }
            let (sent, received): (&[f64], _) = match has_values {
                true => (&*values, &mut scratch[..expected]),
                false => (&[], &mut values[..expected]),
            };
            let outgoing = leg.to.map(|hop| Outgoing {
                to: hop.rank,
                values: &sent[..length(&hop)],
                is_synchronous: is_synchronous && hop.has_values,
            });
            let incoming = leg.from.map(|hop| Incoming { from: hop.rank, values: received });
            if !wire.trade(outgoing, incoming, || watch.idle()) {
                return Err(Error::echo());
            }
            if has_values && expected > 0 {
                merge(values, &scratch[..expected]);
            }
            has_values |= expected > 0;
        }
        Ok(())
    }
}

/// MPI must be left with nothing under way, so every ping is answered first.
impl Drop for Job {
    fn drop(&mut self) {
        if let Some(wire) = self.wire.as_ref().filter(|wire| wire.is_open()) {
            self.stall_warning.set(None);
            let mut watch = StallWatch::new(self, wire);
            while !self.pings.unanswered().is_empty() {
                watch.idle();
            }
            let _ = self.barrier();
        }
    }
}
