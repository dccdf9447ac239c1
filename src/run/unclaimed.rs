//! A host's `set_var` that no rank took.
//!
//! That call waits for no other rank, so one that lacks the variable cannot tell at once whether
//! the name is wrong or lives elsewhere. The ranks compare notes when they next meet.

use std::collections::{BTreeSet, HashSet};

use crate::comm::Job;
use crate::error::{Quoted, Result};

#[derive(Default)]
pub struct Unclaimed {
    written: HashSet<String>,
    /// Not written here, and not looked into yet.
    doubted: BTreeSet<String>,
    cleared: HashSet<String>,
}

impl Unclaimed {
    pub fn note(&mut self, name: &str, is_written: bool) {
        if is_written && !self.written.contains(name) {
            self.written.insert(name.to_owned());
        } else if !is_written && !self.cleared.contains(name) {
            self.doubted.insert(name.to_owned());
        }
    }

    pub fn has_doubts(&self) -> bool {
        !self.doubted.is_empty()
    }

    /// Logs each name that has never been written, once. All ranks call this.
    pub fn report(&mut self, job: &Job) -> Result<()> {
        while let Some(doubter) = job.lowest_rank_where(self.has_doubts())? {
            let names = job.broadcast(doubter, self.doubted.clone())?;
            let mut are_written: Vec<_> =
                names.iter().map(|name| self.written.contains(name)).collect();
            job.any_over_ranks(&mut are_written)?;
            for (name, is_written) in names.into_iter().zip(are_written) {
                if !is_written && job.rank() == doubter {
                    log::error!(
                        "set_var of {} had no effect: no rank that it was called on has it. Check \
                         the name, and make the call on all ranks",
                        Quoted(&name)
                    );
                }
                self.doubted.remove(&name);
                self.cleared.insert(name);
            }
        }
        Ok(())
    }
}
