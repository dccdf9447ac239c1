//! Finding out which ranks hold the others up.
//!
//! A ping is an empty synchronous send. A rank that waits in our code receives it, and a rank inside
//! a kernel does not. So the pings that stay unreceived name the ranks that are being waited for.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::backend::{Connection, PendingSend, Tag};
use super::backoff::Backoff;
use super::component_ranks::ComponentTable;
use crate::call::ModelTime;

/// How long ranks get to receive a ping.
pub const PING_TIMEOUT: Duration = Duration::from_millis(250);
/// A ping that is found this early in a wait was sent before it began.
const STALE_PING: Duration = Duration::from_millis(20);

pub struct Stalls {
    /// After how long a wait is logged.
    pub warning: Cell<Option<Duration>>,
    /// The pings that this rank has sent, by the rank that is to receive them.
    pings: RefCell<BTreeMap<usize, PendingSend>>,
}

impl Stalls {
    pub fn new(warning: Option<Duration>) -> Self {
        Self { warning: warning.into(), pings: RefCell::default() }
    }

    pub fn unanswered(&self) -> Vec<usize> {
        let mut pings = self.pings.borrow_mut();
        pings.retain(|_, ping| !ping.is_done());
        pings.keys().copied().collect()
    }

    pub fn ping(&self, connection: &Connection, ranks: impl Iterator<Item = usize>) {
        // This forgets the pings that have been received, so that their ranks get a new one.
        self.unanswered();
        for rank in ranks.filter(|&rank| rank != connection.rank()) {
            let send = || connection.start_send(rank, Tag::Ping, Rc::new([]));
            self.pings.borrow_mut().entry(rank).or_insert_with(send);
        }
    }
}

/// One wait for other ranks: it answers pings, and warns when it lasts too long.
pub struct StallWatch<'a> {
    stalls: &'a Stalls,
    table: &'a ComponentTable,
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
    pub fn new(stalls: &'a Stalls, table: &'a ComponentTable, connection: &'a Connection) -> Self {
        let (backoff, warnings, pinged_at, is_silenced) = Default::default();
        Self { stalls, table, connection, backoff, warnings, pinged_at, is_silenced }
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
        let (stalls, rank) = (self.stalls, self.connection.rank());
        while let Some(sender) = self.connection.try_receive_ping() {
            // Of two ranks that have both sent pings, the lower one warns.
            let has_pinged = self.pinged_at.is_some() || self.warnings > 0;
            self.is_silenced |= waited > STALE_PING && (!has_pinged || sender < rank);
        }
        let Some(first) = stalls.warning.get().filter(|_| !self.is_silenced) else { return };
        let due = first.saturating_mul(2u32.saturating_pow(self.warnings));
        let window = PING_TIMEOUT.min(due / 2);
        // Higher ranks wait a little longer, so that the pings of the lowest silence them first.
        // Otherwise each waiting rank would ping every rank at the same moment.
        let delay = (first / 4).mul_f64(rank as f64 / self.connection.size() as f64);
        let due = due.saturating_add(delay);
        match self.pinged_at {
            None if waited >= due - window => {
                stalls.ping(self.connection, 0..self.connection.size());
                self.pinged_at = Some(waited);
            }
            Some(pinged_at) if waited >= pinged_at + window => {
                (self.pinged_at, self.warnings) = (None, self.warnings + 1);
                let missing = stalls.unanswered();
                if !missing.is_empty() {
                    let seconds = waited.as_secs_f64();
                    let place = self.table.describe_calls(&missing);
                    log::warn!("rank {rank} has waited {seconds:.1} s {ModelTime} for {place}");
                }
            }
            _ => {}
        }
    }
}
