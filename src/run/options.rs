//! The options of a run.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crate::comm::{Job, Placement};
use crate::config::Placeholders;
use crate::error::Result;
use crate::journal::Journal;
use crate::stopwatch::Stopwatch;

/// Choices that the configuration does not hold.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(super) is_strict: bool,
    /// None leaves it to the environment.
    pub(crate) isolates: Option<bool>,
    pub(super) stall_warning: Option<Duration>,
    pub(crate) placement: Placement,
    /// The configurations that this run is inside of.
    pub(super) ancestors: Vec<PathBuf>,
    /// The cells of the instance that this run is.
    pub(super) placeholders: Placeholders,
    pub(crate) journal: Option<Arc<Journal>>,
}

impl Options {
    pub(crate) const DEFAULT: Self = Self {
        is_strict: false,
        isolates: None,
        stall_warning: None,
        placement: Placement::ALONE,
        ancestors: Vec::new(),
        placeholders: Placeholders::NONE,
        journal: None,
    };

    /// Makes a source that no kernel has an error. Otherwise it delivers -999000, with a warning.
    #[must_use]
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// Runs each kernel in a process of its own, for which the program `dimr-run` must be installed. By default the
    /// environment variable `DIMR_ISOLATE` decides.
    #[must_use]
    pub fn isolate(self, isolates: bool) -> Self {
        Self { isolates: Some(isolates), ..self }
    }

    /// Joins the job, for a command that takes no step. This waits for all ranks.
    pub(crate) fn join(&self) -> Result<Rc<Job>> {
        Job::join(&self.placement, None, Arc::new(Stopwatch::start(false))).map(Rc::new)
    }

    /// A wait for other ranks, or a call of a kernel, that lasts this long is logged. Zero is never.
    pub(crate) fn warn_of_stalls(&mut self, wait: Duration) {
        self.stall_warning = Some(wait).filter(|wait| !wait.is_zero());
    }
}
