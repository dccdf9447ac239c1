//! Waiting without holding a core. MPI's own waits spin for as long as they last.

use std::thread;
use std::time::{Duration, Instant};

/// Ranks that are in step answer within this many polls.
const QUICK_POLLS: u32 = 512;
/// Longer than a sleeper takes to wake, or two ranks would keep putting each other to sleep.
const YIELDING: Duration = Duration::from_micros(400);
/// A sleep lasts this part of the wait so far, which is the most that it can add to it.
const SLEEP_PART: u32 = 64;
const LONGEST_SLEEP: Duration = Duration::from_millis(4);

#[derive(Default)]
pub struct Wait {
    polls: u32,
    began: Option<Instant>,
}

impl Wait {
    /// To be called after each poll that found nothing. After a sleep, gives the time waited.
    #[inline]
    pub fn pause(&mut self) -> Option<Duration> {
        if self.polls < QUICK_POLLS {
            self.polls += 1;
            return None;
        }
        self.give_way()
    }

    fn give_way(&mut self) -> Option<Duration> {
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
