//! Polling that spins, then yields, then sleeps. MPI's own waits hold a core while they last.

use std::thread;
use std::time::{Duration, Instant};

/// Ranks that are in step answer within this many polls.
const QUICK_POLLS: u32 = 512;
/// How long to yield. It exceeds the time to wake up, or two ranks would keep each other asleep.
const YIELDING: Duration = Duration::from_micros(400);
/// A sleep lasts the wait so far divided by this, which bounds the delay that sleeping adds.
const SLEEP_PART: u32 = 64;
const LONGEST_SLEEP: Duration = Duration::from_millis(4);

#[derive(Default)]
pub struct Backoff {
    polls: u32,
    began: Option<Instant>,
}

impl Backoff {
    /// To be called after each poll that found nothing. After a sleep, gives the time waited.
    #[inline]
    pub fn pause(&mut self) -> Option<Duration> {
        if self.polls < QUICK_POLLS {
            self.polls += 1;
            return None;
        }
        self.yield_or_sleep()
    }

    fn yield_or_sleep(&mut self) -> Option<Duration> {
        let waited = self.began.get_or_insert_with(Instant::now).elapsed();
        if waited < YIELDING {
            thread::yield_now();
            return None;
        }
        thread::sleep((waited / SLEEP_PART).min(LONGEST_SLEEP));
        // A long message moves only while we poll, a piece at a time.
        self.polls = QUICK_POLLS - 4;
        Some(waited)
    }
}
