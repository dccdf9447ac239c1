//! The problems that `check` collects, where a run would log a warning or stop at the first error.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Site};

/// Of each severity. A generated file repeats a slip thousands of times.
pub const MOST_FINDINGS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Finding {
    pub severity: Severity,
    pub site: Option<Site>,
    pub message: String,
}

#[derive(Debug, Default)]
struct Collected {
    in_order: Vec<Finding>,
    seen: HashSet<Finding>,
    counts: [usize; 2],
}

/// Clones share one list, which has no repeats.
#[derive(Clone, Debug, Default)]
pub struct Findings(Arc<Mutex<Collected>>);

impl Findings {
    fn lock(&self) -> MutexGuard<'_, Collected> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// False if there is no room for more.
    pub fn note(&self, severity: Severity, error: &Error) -> bool {
        let (site, message) = (error.site().cloned(), error.problem().to_owned());
        self.add(Finding { severity, site, message })
    }

    pub fn add(&self, finding: Finding) -> bool {
        let (mut collected, kind) = (self.lock(), finding.severity as usize);
        let has_room = collected.counts[kind] < MOST_FINDINGS;
        if has_room && collected.seen.insert(finding.clone()) {
            collected.counts[kind] += 1;
            collected.in_order.push(finding);
        }
        has_room
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.lock().counts[severity as usize]
    }

    pub fn list(&self) -> Vec<Finding> {
        self.lock().in_order.clone()
    }
}
