//! The ranks of a `<parallel>` block, and how they keep in step.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::collectives::keep_largest;
use super::route::{Member, Route};
use super::{AllToAll, Call, Job};
use crate::config::ComponentId;
use crate::error::{Error, Result};
use crate::stopwatch::coarse_nanoseconds;

/// A giver that waits for nobody gets at most this many exchanges ahead, which bounds what MPI
/// has to hold for its takers.
const MOST_AHEAD: u32 = 64;

/// Each of its ranks calls these methods in the same order, also for components that it lacks.
pub struct BlockRanks {
    job: Rc<Job>,
    ranks: Vec<usize>,
    /// False if the block is on one rank, or not on this one.
    is_shared: bool,
    is_concurrent: bool,
    meeting: Route,
    /// By component: the meeting of its ranks.
    team_meetings: Vec<Route>,
    /// All have met, and none can have failed since.
    is_in_step: bool,
    last_look: i64,
}

/// The way of one coupler's values.
pub struct Transfer {
    route: Route,
    is_meeting: bool,
    since_synchronous: u32,
}

impl Transfer {
    /// Whether this rank gets the values.
    #[inline]
    pub fn ends_here(&self) -> bool {
        self.route.takes
    }
}

impl BlockRanks {
    pub fn new(job: Rc<Job>, components: &[ComponentId], is_concurrent: bool) -> Self {
        let ranks = components.iter().flat_map(|&id| job.ranks_of(id).list()).copied();
        let ranks: Vec<_> = ranks.collect::<BTreeSet<_>>().into_iter().collect();
        let mut team_meetings =
            vec![Route::default(); components.iter().max().map_or(0, |id| id + 1)];
        for &id in components {
            team_meetings[id] = Route::barrier(job.rank, job.ranks_of(id).list());
        }
        let meeting = Route::barrier(job.rank, &ranks);
        let is_shared = !meeting.legs.is_empty();
        Self {
            job,
            ranks,
            is_shared,
            is_concurrent,
            meeting,
            team_meetings,
            is_in_step: false,
            last_look: 0,
        }
    }

    pub fn job(&self) -> &Job {
        &self.job
    }

    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub fn includes_this_rank(&self) -> bool {
        self.ranks.contains(&self.job.rank)
    }

    /// From all ranks of `source` to `takers`, which are sorted. By default this is a meeting too.
    pub fn plan_with_barrier(&self, source: ComponentId, takers: &[usize]) -> Transfer {
        self.plan(self.job.ranks_of(source).list(), takers, !self.is_concurrent)
    }

    /// Only these ranks take part.
    pub fn plan_transfer(&self, givers: &[usize], takers: &[usize]) -> Transfer {
        self.plan(givers, takers, false)
    }

    fn plan(&self, givers: &[usize], takers: &[usize], is_meeting: bool) -> Transfer {
        let givers: BTreeSet<_> = givers.iter().collect();
        let members = self.ranks.iter().map(|rank| Member {
            rank: *rank,
            gives: givers.contains(rank),
            takes: takers.binary_search(rank).is_ok(),
        });
        let members: Vec<_> =
            members.filter(|member| is_meeting || member.gives || member.takes).collect();
        let plan = if is_meeting { Route::meeting } else { Route::delivery };
        Transfer { route: plan(self.job.rank, &members), is_meeting, since_synchronous: 0 }
    }

    /// A rank may stop between steps.
    #[inline]
    pub fn begin_step(&mut self) -> Result<()> {
        self.is_in_step = false;
        if self.is_concurrent { self.look_for_leavers() } else { Ok(()) }
    }

    /// A rank that needs no values from a failed one would not hear of it otherwise.
    fn look_for_leavers(&mut self) -> Result<()> {
        let now = coarse_nanoseconds();
        let is_due = std::mem::replace(&mut self.last_look, now) != now;
        match &self.job.wire {
            Some(wire) if is_due && wire.has_anyone_left() => Err(Error::echo()),
            _ => Ok(()),
        }
    }

    /// Before a group or the master, and after an exchange that was no meeting.
    #[inline]
    pub fn synchronize(&mut self) -> Result<()> {
        if self.is_shared && !self.is_concurrent && !self.is_in_step {
            self.follow(&self.meeting, &mut [], false)?;
            self.have_met();
        }
        Ok(())
    }

    /// Before a call that may fail. A kernel's ranks wait for each other inside it, so they enter
    /// it all or not at all.
    #[inline]
    pub fn begin_call(&mut self, component: ComponentId, call: Call) -> Result<()> {
        if !self.is_shared {
            return Ok(());
        }
        let meeting = &self.team_meetings[component];
        if !std::mem::take(&mut self.is_in_step) && !meeting.legs.is_empty() {
            self.follow(meeting, &mut [], false)?;
        }
        self.job.note_call(component, call);
        Ok(())
    }

    /// Some rank may have failed since they last met.
    #[inline]
    pub fn note_possible_failure(&mut self) {
        self.is_in_step = false;
    }

    /// Gives each taker the largest of the givers' values.
    #[inline]
    pub fn transfer(&mut self, transfer: &mut Transfer, values: &mut [f64]) -> Result<()> {
        if !self.is_shared {
            return Ok(());
        }
        transfer.since_synchronous = (transfer.since_synchronous + 1) % MOST_AHEAD;
        self.follow(
            &transfer.route,
            values,
            self.is_concurrent && transfer.since_synchronous == 0,
        )?;
        if transfer.is_meeting {
            self.have_met();
        }
        Ok(())
    }

    pub fn all_to_all(
        &mut self,
        all_to_all: &mut AllToAll,
        sent: &[f64],
        received: &mut [f64],
    ) -> Result<()> {
        all_to_all.since_synchronous = (all_to_all.since_synchronous + 1) % MOST_AHEAD;
        all_to_all.run(
            &self.job,
            sent,
            received,
            self.is_concurrent && all_to_all.since_synchronous == 0,
        )
    }

    #[inline(never)]
    fn follow(&self, route: &Route, values: &mut [f64], is_synchronous: bool) -> Result<()> {
        self.job.follow(route, values, is_synchronous, keep_largest)
    }

    fn have_met(&mut self) {
        self.is_in_step = true;
        self.job.roster.all_have_met();
    }
}
