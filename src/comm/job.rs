//! [`Job`]: the ranks of a run, and running this rank's part of a route.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

use super::backend::{Connection, Incoming, Outgoing, SubCommunicator};
use super::component_ranks::{Call, ComponentRanks, ComponentTable};
use super::placement::Placement;
use super::rank_set::RankSet;
use super::route::{Message, Route};
use super::stall::{StallWatch, Stalls};
use crate::error::Result;
use crate::logging::{self, Level};
use crate::stopwatch::{Account, Stopwatch};

/// A reduction, like an `MPI_Op`: it combines the second slice into the first.
pub type Reduction = fn(&mut [f64], &[f64]);

/// The ranks that take part in a run, as one of them sees it.
pub struct Job {
    pub(super) rank: usize,
    pub(super) size: usize,
    /// None for a process that runs without other ranks.
    pub(super) connection: Option<Connection>,
    /// The route of an allreduce over the whole job.
    pub(super) allreduce: Route,
    pub(super) components: ComponentTable,
    stopwatch: Arc<Stopwatch>,
    /// This process stands in for all ranks, to check a configuration.
    is_simulated: bool,
    pub(super) stalls: Stalls,
    pub(super) has_failed: Cell<bool>,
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
        let all = RankSet::all(size);
        let job = Self {
            rank,
            size,
            connection,
            allreduce: Route::with_barrier(rank, &all, &all, &all),
            components: ComponentTable::default(),
            stopwatch,
            is_simulated: false,
            stalls: Stalls::new(stall_warning),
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

    /// Records the name and the ranks of each component. Only the first call has an effect.
    pub fn assign_ranks<'a>(&self, components: impl Iterator<Item = (&'a str, Vec<usize>)>) {
        self.components.assign(components, |rank| rank == self.rank || self.is_simulated);
        self.stopwatch.open_accounts(self.components.components().len());
    }

    #[inline]
    pub fn ranks_of(&self, component: usize) -> &ComponentRanks {
        &self.components.components()[component]
    }

    /// Records that a call begins outside a `<parallel>` block's steps. Every rank does this, whether
    /// or not it has the component.
    pub fn note_call(&self, component: usize, call: Call) {
        // A barrier of the job follows each of these, and the ranks without the component wait in it.
        let is_alone = matches!(call, Call::Initialize | Call::Update | Call::Finalize);
        let is_waited_for = is_alone && self.ranks_of(component).list().len() < self.size;
        self.components.note_call(component, call, is_waited_for);
    }

    /// For one wait for other ranks.
    #[inline]
    pub(super) fn watch<'a>(&'a self, connection: &'a Connection) -> StallWatch<'a> {
        StallWatch::new(&self.stalls, &self.components, connection)
    }

    /// A barrier without a stall warning, for a rank that waits while the others run a whole block.
    pub fn barrier_without_warning(&self) -> Result<()> {
        let warning = self.stalls.warning.take();
        let result = self.barrier();
        self.stalls.warning.set(warning);
        result
    }

    /// Whether kernels could see other ranks, in this job or beside it.
    pub fn uses_mpi(&self) -> bool {
        self.connection.is_some()
    }

    /// A new communicator for the ranks of a component or, if they `work_apart`, for each of them. None on
    /// the others, and without MPI. All ranks call this, and must have just passed a barrier, since it
    /// waits inside MPI.
    pub fn sub_communicator(
        &self,
        ranks: &ComponentRanks,
        work_apart: bool,
    ) -> Option<SubCommunicator> {
        let place = ranks.list().iter().position(|&it| it == self.rank);
        let colour = place.map_or(0, |place| if work_apart { 1 + place } else { 1 });
        let split = self.connection.as_ref()?.split(colour, place.unwrap_or(0));
        place.map(|_| split)
    }

    /// Runs this rank's part of a route. A target ends with the reduction of all sources' values.
    #[inline]
    pub(super) fn run_route(
        &self,
        route: &Route,
        values: &mut [f64],
        is_synchronous: bool,
        reduce: Reduction,
    ) -> Result<()> {
        let Some(connection) = &self.connection else { return Ok(()) };
        self.stopwatch().charge(Account::WAITING, || {
            let mut scratch = self.scratch.borrow_mut();
            let mut watch = self.watch(connection);
            // Until this rank has values, it receives straight into `values` and reduces nothing.
            let mut has_values = route.is_source;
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
            self.stalls.warning.set(None);
            let mut watch = self.watch(connection);
            while !self.stalls.unanswered().is_empty() {
                watch.idle();
            }
            let _ = self.barrier();
        }
    }
}
