//! The ranks of a `<parallel>` block: the barriers and transfers of its step loop.

use std::rc::Rc;

use super::collectives::keep_largest;
use super::route::Route;
use super::{AllToAll, Call, Job, RankSet};
use crate::error::{Error, Result};
use crate::stopwatch::coarse_nanoseconds;

/// In a concurrent block, every so many transfers use synchronous sends. A source then cannot run
/// further ahead of its targets, which bounds what MPI has to buffer.
const MOST_AHEAD: u32 = 64;

/// All ranks of the block call these methods in the same order, also for components that they do
/// not have. A component is given by its position in the configuration.
pub struct BlockRanks {
    job: Rc<Job>,
    ranks: RankSet,
    /// The block is on this rank and at least one other. If not, no messages are needed.
    is_shared: bool,
    is_concurrent: bool,
    barrier: Route,
    /// By component: a barrier of that component's ranks.
    component_barriers: Vec<Route>,
    /// By component: while it updates, some rank of the block is sure to be waiting for it.
    is_update_waited_for: Vec<bool>,
    /// All ranks have passed a barrier and none can have failed since, so the next is skipped.
    can_skip_barrier: bool,
    /// When this rank last probed for the failure of another, on the coarse clock.
    last_probe: i64,
}

/// The planned messages that take one buffer of values from its source ranks to its target ranks.
pub struct Transfer {
    route: Route,
    is_barrier: bool,
    since_synchronous: u32,
}

impl BlockRanks {
    /// The first of `components` is the master.
    pub fn new(job: Rc<Job>, components: &[usize], is_concurrent: bool) -> Self {
        let ranks_of = |ids: &[usize]| RankSet::union(ids.iter().map(|&id| job.ranks_of(id).set()));
        let (ranks, follower_ranks) = (ranks_of(components), ranks_of(&components[1..]));
        let slots = components.iter().max().map_or(0, |id| id + 1);
        let mut component_barriers = vec![Route::default(); slots];
        let mut is_update_waited_for = vec![false; slots];
        for &id in components {
            let own = job.ranks_of(id).set();
            component_barriers[id] = Route::barrier(job.rank, own);
            // The master updates alone, but followers on different ranks may update at the same time.
            let busy = if id == components[0] { own } else { &follower_ranks };
            is_update_waited_for[id] = !is_concurrent && busy.count() < ranks.count();
        }
        let barrier = Route::barrier(job.rank, &ranks);
        Self {
            job,
            ranks,
            is_shared: !barrier.rounds.is_empty(),
            is_concurrent,
            barrier,
            component_barriers,
            is_update_waited_for,
            can_skip_barrier: false,
            last_probe: 0,
        }
    }

    pub fn job(&self) -> &Job {
        &self.job
    }

    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub fn all(&self) -> &RankSet {
        &self.ranks
    }

    pub fn includes_this_rank(&self) -> bool {
        self.ranks.contains(self.job.rank)
    }

    /// Plans a transfer from all ranks of the component `source` to the ranks `targets`.
    /// Unless the block is concurrent, it is also a barrier of the whole block.
    pub fn plan_with_barrier(&self, source: usize, targets: &RankSet) -> Transfer {
        self.plan(self.job.ranks_of(source).set(), targets, !self.is_concurrent)
    }

    /// Plans a transfer in which only the ranks `sources` and the ranks `targets` take part.
    pub fn plan_transfer(&self, sources: &RankSet, targets: &RankSet) -> Transfer {
        self.plan(sources, targets, false)
    }

    fn plan(&self, sources: &RankSet, targets: &RankSet, is_barrier: bool) -> Transfer {
        let among = |ranks: &RankSet| Route::with_barrier(self.job.rank, ranks, sources, targets);
        let route = match is_barrier {
            true => among(&self.ranks),
            false => among(&RankSet::union([sources, targets])).without_barrier(),
        };
        Transfer { route, is_barrier, since_synchronous: 0 }
    }

    /// Begins a step of the master. A barrier is due again, since a rank may have been told to stop.
    #[inline]
    pub fn begin_step(&mut self) -> Result<()> {
        self.can_skip_barrier = false;
        if self.is_concurrent { self.probe_for_interrupt() } else { Ok(()) }
    }

    /// Probes for another rank's failure once per clock tick, since a pure sender would run on.
    fn probe_for_interrupt(&mut self) -> Result<()> {
        let now = coarse_nanoseconds();
        let is_due = std::mem::replace(&mut self.last_probe, now) != now;
        match &self.job.connection {
            Some(connection) if is_due && connection.has_interrupt() => Err(Error::interrupted()),
            _ => Ok(()),
        }
    }

    /// A barrier of the block, unless the block is concurrent or nothing can have failed since one.
    #[inline]
    pub fn synchronize(&mut self) -> Result<()> {
        if self.is_shared && !self.is_concurrent && !self.can_skip_barrier {
            self.run_route(&self.barrier, &mut [], false)?;
            self.note_barrier();
        }
        Ok(())
    }

    /// Precedes each call of a model, with a barrier of that model's ranks unless one has just been
    /// passed. If one rank has failed, no other then hangs in the model's own collective calls.
    #[inline]
    pub fn begin_call(&mut self, component: usize, call: Call) -> Result<()> {
        if !self.is_shared {
            return Ok(());
        }
        let barrier = &self.component_barriers[component];
        if !std::mem::take(&mut self.can_skip_barrier) && !barrier.rounds.is_empty() {
            self.run_route(barrier, &mut [], false)?;
        }
        let is_waited_for = matches!(call, Call::Update) && self.is_update_waited_for[component];
        self.job.components.note_call(component, call, is_waited_for);
        Ok(())
    }

    /// To be called after work that may fail on some ranks only, so that no barrier is skipped.
    #[inline]
    pub fn note_possible_failure(&mut self) {
        self.can_skip_barrier = false;
    }

    /// Gives each target rank the maximum of each value over the source ranks. The buffer of a
    /// single source arrives bit for bit, so it may hold any type.
    #[inline]
    pub fn transfer(&mut self, transfer: &mut Transfer, values: &mut [f64]) -> Result<()> {
        if !self.is_shared {
            return Ok(());
        }
        let is_synchronous = self.is_synchronous(&mut transfer.since_synchronous);
        self.run_route(&transfer.route, values, is_synchronous)?;
        if transfer.is_barrier {
            self.note_barrier();
        }
        Ok(())
    }

    pub fn all_to_all(
        &mut self,
        all_to_all: &mut AllToAll,
        sent: &[f64],
        received: &mut [f64],
    ) -> Result<()> {
        let is_synchronous = self.is_synchronous(&mut all_to_all.since_synchronous);
        all_to_all.run(&self.job, sent, received, is_synchronous)
    }

    /// Counts one transfer, and tells whether it must be synchronous: see [`MOST_AHEAD`].
    #[inline]
    fn is_synchronous(&self, since_synchronous: &mut u32) -> bool {
        *since_synchronous = (*since_synchronous + 1) % MOST_AHEAD;
        self.is_concurrent && *since_synchronous == 0
    }

    #[inline(never)]
    fn run_route(&self, route: &Route, values: &mut [f64], is_synchronous: bool) -> Result<()> {
        self.job.run_route(route, values, is_synchronous, keep_largest)
    }

    fn note_barrier(&mut self) {
        self.can_skip_barrier = true;
        self.job.components.note_barrier();
    }
}
