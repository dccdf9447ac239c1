//! The ranks of an MPI job, and all messages between them. Without MPI, a job has one rank.
//!
//! Collective calls are built from point-to-point messages (see `route`), because those of MPI hold
//! a core while they wait, and cannot be interrupted. Every rank makes the same calls in the same
//! order, inside [`Job::collectively`], which makes one rank's error that of all (see `failure`).

mod all_to_all;
mod backend;
mod backoff;
mod block_ranks;
mod collectives;
mod component_ranks;
mod failure;
pub mod launcher;
mod placement;
mod route;
mod stall;

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

pub use all_to_all::AllToAll;
pub use backend::{MpiSession, SubCommunicator};
pub use block_ranks::{BlockRanks, Transfer};
pub use collectives::Mismatch;
pub use component_ranks::{Call, ComponentRanks};
pub use placement::Placement;

use crate::error::Result;
use crate::logging::{self, Level};
use crate::stopwatch::{Account, Stopwatch};
use backend::{Connection, Incoming, Outgoing};
use component_ranks::ComponentTable;
use route::{Message, Role, Route};
use stall::{Pings, StallWatch};

/// A reduction, like an `MPI_Op`: it combines the second slice into the first.
type Reduction = fn(&mut [f64], &[f64]);

/// The ranks that take part in a run, as one of them sees it.
pub struct Job {
    rank: usize,
    size: usize,
    /// None for a process that runs without other ranks.
    connection: Option<Connection>,
    /// The route of an allreduce over the whole job.
    allreduce: Route,
    components: ComponentTable,
    stopwatch: Arc<Stopwatch>,
    /// This process stands in for all ranks, to check a configuration.
    is_simulated: bool,
    pings: Pings,
    stall_warning: Cell<Option<Duration>>,
    has_failed: Cell<bool>,
    /// The receive buffer for values that are then reduced with this rank's own.
    scratch: RefCell<Vec<f64>>,
}

impl Job {
    /// Connects to the other ranks. Collective.
    pub fn join(
        placement: &Placement,
        stall_warning: Option<Duration>,
        stopwatch: Arc<Stopwatch>,
    ) -> Result<Self> {
        let connection = placement.connect()?;
        let (rank, size) = connection.as_ref().map_or((0, 1), |it| (it.rank(), it.size()));
        logging::set_rank(rank);
        let role = Role { is_source: true, is_target: true };
        let job = Self {
            rank,
            size,
            connection,
            allreduce: Route::with_barrier(rank, 0..size, |_| role),
            components: ComponentTable::default(),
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
        self.connection.is_some()
    }

    /// A new communicator for a component, or None without MPI. Collective over the component's
    /// ranks, which must have just passed a barrier, since this waits inside MPI.
    pub fn sub_communicator(&self, ranks: &ComponentRanks) -> Option<SubCommunicator> {
        self.connection.as_ref().map(|connection| connection.sub_communicator(ranks.list()))
    }

    /// Runs this rank's part of a route. A target ends with the reduction of all sources' values.
    #[inline]
    fn run_route(
        &self,
        route: &Route,
        values: &mut [f64],
        is_synchronous: bool,
        reduce: Reduction,
    ) -> Result<()> {
        let Some(connection) = &self.connection else { return Ok(()) };
        self.stopwatch().charge(Account::WAITING, || {
            let mut scratch = self.scratch.borrow_mut();
            let mut watch = StallWatch::new(self, connection);
            // Until this rank has values, it receives straight into `values` and reduces nothing.
            let mut has_values = route.role.is_source;
            let count = values.len();
            let length = |message: &Message| if message.has_values { count } else { 0 };
            for round in &route.rounds {
                let expected = round.receive.as_ref().map_or(0, length);
                if has_values && scratch.len() < expected {
                    scratch.resize(expected, 0.0);
                }
                let (sent, received): (&[f64], _) = match has_values {
                    true => (&*values, &mut scratch[..expected]),
                    false => (&[], &mut values[..expected]),
                };
                let outgoing = round.send.map(|message| Outgoing {
                    to: message.peer,
                    values: &sent[..length(&message)],
                    is_synchronous: is_synchronous && message.has_values,
                });
                let incoming =
                    round.receive.map(|message| Incoming { from: message.peer, values: received });
                connection.send_receive(outgoing, incoming, || watch.idle())?;
                if has_values && expected > 0 {
                    reduce(values, &scratch[..expected]);
                }
                has_values |= expected > 0;
            }
            Ok(())
        })
    }
}

/// No request may be pending at `MPI_Finalize`, so this waits until every ping has been received.
impl Drop for Job {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.as_ref().filter(|it| it.is_open()) {
            self.stall_warning.set(None);
            let mut watch = StallWatch::new(self, connection);
            while !self.pings.unanswered().is_empty() {
                watch.idle();
            }
            let _ = self.barrier();
        }
    }
}
