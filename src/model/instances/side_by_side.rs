//! Letting isolated instances advance at the same time, on a bounded number of cores.

use std::time::{Duration, Instant};

use super::Instances;
use crate::model::traits::Advance;
use crate::stop;

/// The host sleeps on the instance that began first. It looks at the others after a sixteenth of the time that it has
/// waited, within these bounds.
const LOOK_INTERVALS: (Duration, Duration) =
    (Duration::from_micros(100), Duration::from_millis(25));

impl Instances {
    /// Begins the advances, each as soon as a core is free. The caller then makes the same advances in turn, which gives
    /// their outcomes in the order of the table. None is begun after one that ends the run.
    pub(super) fn begin_side_by_side(&mut self, advance_of: impl Fn(usize) -> Option<Advance>) {
        if self.cores < 2 || self.members[0].overlapping().is_none() {
            return;
        }
        let mut running = Vec::with_capacity(self.cores);
        for index in 0..self.members.len() {
            let Some(advance) = advance_of(index).filter(|_| !self.failures.is_dropped(index))
            else {
                continue;
            };
            if running.len() == self.cores && !self.await_any(&mut running) && !self.failures.drops
                || stop::requested() != 0
            {
                return;
            }
            self.members[index].overlapping().into_iter().for_each(|member| member.begin(&advance));
            running.push(index);
        }
    }

    /// Waits until one of these members is done, and removes it. False if it has failed.
    fn await_any(&mut self, running: &mut Vec<usize>) -> bool {
        let (began, mut patience) = (Instant::now(), Duration::ZERO);
        loop {
            for (position, &index) in running.iter().enumerate() {
                self.repeats.current.set(index);
                let patience = if position == 0 { patience } else { Duration::ZERO };
                if let Some(has_succeeded) =
                    self.members[index].overlapping().map_or(Some(true), |it| it.poll(patience))
                {
                    running.remove(position);
                    return has_succeeded;
                }
            }
            patience = (began.elapsed() / 16).clamp(LOOK_INTERVALS.0, LOOK_INTERVALS.1);
        }
    }
}
