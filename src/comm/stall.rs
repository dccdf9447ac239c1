//! Finding out which ranks hold the others up.
//!
//! A rank that waits in our code receives pings, and one inside a kernel does not. So the pings
//! that stay unreceived name the ranks that are missing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::Job;
use super::waiting::Wait;
use super::wire::{Posted, Tag, Wire};
use crate::call::ModelTime;

/// How long ranks get to receive a ping.
pub const ROLL_CALL: Duration = Duration::from_millis(250);
/// A ping that is found this early in a wait was sent before it began.
const STALE: Duration = Duration::from_millis(20);

/// By receiver.
#[derive(Default)]
pub struct Pings(RefCell<BTreeMap<usize, Posted>>);

impl Pings {
    pub fn unanswered(&self) -> Vec<usize> {
        let mut pings = self.0.borrow_mut();
        pings.retain(|_, ping| !ping.is_done());
        pings.keys().copied().collect()
    }
}

impl Job {
    pub(super) fn other_ranks(&self) -> impl Iterator<Item = usize> {
        (0..self.size).filter(|&rank| rank != self.rank)
    }

    pub(super) fn ping(&self, wire: &Wire, ranks: impl Iterator<Item = usize>) {
        self.pings.unanswered();
        let mut pings = self.pings.0.borrow_mut();
        for rank in ranks {
            pings.entry(rank).or_insert_with(|| wire.post(rank, Tag::Ping, Rc::new([])));
        }
    }

    /// For a rank that has no part in what the others do, and so waits through all of it.
    pub fn wait_idle(&self) -> crate::error::Result<()> {
        let warning = self.stall_warning.take();
        let met = self.barrier();
        self.stall_warning.set(warning);
        met
    }
}

/// One wait for other ranks: it answers pings, and warns when it lasts too long.
pub struct StallWatch<'a> {
    job: &'a Job,
    wire: &'a Wire,
    wait: Wait,
    warnings: u32,
    /// When this rank sent its pings.
    called_at: Option<Duration>,
    /// Another rank reports on this stall.
    is_silenced: bool,
}

impl<'a> StallWatch<'a> {
    #[inline]
    pub fn new(job: &'a Job, wire: &'a Wire) -> Self {
        Self { job, wire, wait: Wait::default(), warnings: 0, called_at: None, is_silenced: false }
    }

    #[inline]
    pub fn idle(&mut self) {
        if let Some(waited) = self.wait.pause() {
            self.look_around(waited);
        }
    }

    #[cold]
    fn look_around(&mut self, waited: Duration) {
        let job = self.job;
        while let Some(caller) = self.wire.take_ping() {
            let is_speaking = self.called_at.is_some() || self.warnings > 0;
            self.is_silenced |= waited > STALE && (!is_speaking || caller < job.rank);
        }
        let Some(first) = job.stall_warning.get().filter(|_| !self.is_silenced) else { return };
        let due = first.saturating_mul(2u32.saturating_pow(self.warnings));
        let window = ROLL_CALL.min(due / 2);
        match self.called_at {
            None if waited >= due - window => {
                job.ping(self.wire, job.other_ranks());
                self.called_at = Some(waited);
            }
            Some(called_at) if waited >= called_at + window => {
                (self.called_at, self.warnings) = (None, self.warnings + 1);
                let missing = job.pings.unanswered();
                if !missing.is_empty() {
                    let (seconds, place) = (waited.as_secs_f64(), job.roster.whereabouts(&missing));
                    log::warn!(
                        "rank {} has waited {seconds:.1} s {ModelTime} for {place}",
                        job.rank
                    );
                }
            }
            _ => {}
        }
    }
}
