//! Finding out which ranks hold the others up.
//!
//! A ping is an empty synchronous send. A rank that waits in our code receives it, and a rank inside
//! a kernel does not. So the pings that stay unreceived name the ranks that are being waited for.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::Job;
use super::backend::{Connection, PendingSend, Tag};
use super::backoff::Backoff;
use crate::call::ModelTime;

/// How long ranks get to receive a ping.
pub const PING_TIMEOUT: Duration = Duration::from_millis(250);
/// A ping that is found this early in a wait was sent before it began.
const STALE_PING: Duration = Duration::from_millis(20);

/// The pings that this rank has sent, by the rank that is to receive them.
#[derive(Default)]
pub struct Pings(RefCell<BTreeMap<usize, PendingSend>>);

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

    pub(super) fn ping(&self, connection: &Connection, ranks: impl Iterator<Item = usize>) {
        // This forgets the pings that have been received, so that their ranks get a new one.
        self.pings.unanswered();
        let mut pings = self.pings.0.borrow_mut();
        for rank in ranks {
            let send = || connection.start_send(rank, Tag::Ping, Rc::new([]));
            pings.entry(rank).or_insert_with(send);
        }
    }

    /// A barrier without a stall warning, for a rank that waits while the others run a whole block.
    pub fn barrier_without_warning(&self) -> crate::error::Result<()> {
        let warning = self.stall_warning.take();
        let result = self.barrier();
        self.stall_warning.set(warning);
        result
    }
}

/// One wait for other ranks: it answers pings, and warns when it lasts too long.
pub struct StallWatch<'a> {
    job: &'a Job,
    connection: &'a Connection,
    backoff: Backoff,
    warnings: u32,
    /// When this rank sent its pings.
    pinged_at: Option<Duration>,
    /// Another rank has pinged this one, so that rank gives the warning for this stall.
    is_silenced: bool,
}

impl<'a> StallWatch<'a> {
    #[inline]
    pub fn new(job: &'a Job, connection: &'a Connection) -> Self {
        let backoff = Backoff::default();
        Self { job, connection, backoff, warnings: 0, pinged_at: None, is_silenced: false }
    }

    /// To be called after each poll that found nothing.
    #[inline]
    pub fn idle(&mut self) {
        if let Some(waited) = self.backoff.pause() {
            self.check_for_stall(waited);
        }
    }

    #[cold]
    fn check_for_stall(&mut self, waited: Duration) {
        let job = self.job;
        while let Some(sender) = self.connection.try_receive_ping() {
            // Of two ranks that have both sent pings, the lower one warns.
            let has_pinged = self.pinged_at.is_some() || self.warnings > 0;
            self.is_silenced |= waited > STALE_PING && (!has_pinged || sender < job.rank);
        }
        let Some(first) = job.stall_warning.get().filter(|_| !self.is_silenced) else { return };
        let due = first.saturating_mul(2u32.saturating_pow(self.warnings));
        let window = PING_TIMEOUT.min(due / 2);
        match self.pinged_at {
            None if waited >= due - window => {
                job.ping(self.connection, job.other_ranks());
                self.pinged_at = Some(waited);
            }
            Some(pinged_at) if waited >= pinged_at + window => {
                (self.pinged_at, self.warnings) = (None, self.warnings + 1);
                let missing = job.pings.unanswered();
                if !missing.is_empty() {
                    let (rank, seconds) = (job.rank, waited.as_secs_f64());
                    let place = job.components.describe_calls(&missing);
                    log::warn!("rank {rank} has waited {seconds:.1} s {ModelTime} for {place}");
                }
            }
            _ => {}
        }
    }
}
