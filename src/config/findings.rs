//! The problems that `check` collects, where a run would log a warning or stop at the first error.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Site};

/// The most findings of each severity. A generated file can repeat one mistake thousands of times.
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
    counts_by_severity: [usize; 2],
}

/// Clones share one list, which has no repeats.
#[derive(Clone, Debug, Default)]
pub struct Findings(Arc<Mutex<Collected>>);

impl Findings {
    fn lock(&self) -> MutexGuard<'_, Collected> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds an error as a finding. Gives false if there is no room for more of this severity.
    pub fn note(&self, severity: Severity, error: &Error) -> bool {
        let (site, message) = (error.site().cloned(), error.problem().to_owned());
        self.add(Finding { severity, site, message })
    }

    pub fn add(&self, finding: Finding) -> bool {
        let (mut collected, severity) = (self.lock(), finding.severity as usize);
        let has_room = collected.counts_by_severity[severity] < MOST_FINDINGS;
        if has_room && collected.seen.insert(finding.clone()) {
            collected.counts_by_severity[severity] += 1;
            collected.in_order.push(finding);
        }
        has_room
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.lock().counts_by_severity[severity as usize]
    }

    pub fn list(&self) -> Vec<Finding> {
        self.lock().in_order.clone()
    }
}
