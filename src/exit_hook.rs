//! A chance for the program to write its output when the process ends in the middle of a run.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

/// How a run has ended. Where ranks differ, the latest in this order counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// It is still running, or was killed without warning.
    #[default]
    Unfinished,
    /// Every block ran to its end.
    Succeeded,
    /// An error ended it.
    Failed,
    /// A signal asked it to stop, and it did so in order.
    Stopped,
    /// A kernel ended the process.
    Exited,
    /// A signal ended the process.
    Crashed,
    /// Ranks were stuck after a failure.
    Aborted,
}

type Hook = Box<dyn Fn(Outcome, &str) + Send + Sync>;

static HOOK: OnceLock<Hook> = OnceLock::new();
static IS_ONLY_REPORT: AtomicBool = AtomicBool::new(false);

pub fn set(hook: impl Fn(Outcome, &str) + Send + Sync + 'static) {
    let _ = HOOK.set(Box::new(hook));
}

/// For a worker process, whose host tells the user how it ended.
pub fn set_as_only_report(hook: impl Fn(Outcome, &str) + Send + Sync + 'static) {
    IS_ONLY_REPORT.store(true, Relaxed);
    set(hook);
}

/// If so, the cause of the end is neither logged nor printed.
pub fn is_only_report() -> bool {
    IS_ONLY_REPORT.load(Relaxed)
}

pub fn is_set() -> bool {
    HOOK.get().is_some()
}

/// Runs the hook, at most once. The hook allocates and takes locks, so it is not signal-safe.
pub fn run(outcome: Outcome, cause: &str) {
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    if let Some(hook) = HOOK.get().filter(|_| !HAS_RUN.swap(true, Relaxed)) {
        let _ = catch_unwind(AssertUnwindSafe(|| hook(outcome, cause)));
    }
}
