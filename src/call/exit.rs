//! Turns a kernel's call of `exit` into a failure. Fortran's bare `stop` exits with status 0.

use std::fmt::Display;

use crate::call::{self, Callee};
use crate::exit_hook::{self, Outcome};
use crate::logging::{self, Level};
use crate::system::float::DefaultMode;

pub fn watch_exit() {
    crate::system::watch_exit(report_exit);
}

/// Logs the exit and runs the exit hook if a kernel is ending the process, and tells whether one is.
fn report_exit(status: Option<i32>) -> bool {
    let describe = |callee: &Callee, call: &dyn Display| {
        (
            call.to_string(),
            callee.own_log.get().map(|files| format!(", {files}")).unwrap_or_default(),
        )
    };
    // SAFETY: the process is ending.
    let Some((call, files)) = (unsafe { call::inspect(describe) }) else { return false };
    let _mode = DefaultMode::enter();
    let status = status.map(|status| format!(" with status {status}")).unwrap_or_default();
    let message = format!("{call} ended the process{status}. See the kernel's own log{files}");
    // Thread-local storage is gone by now, which a program's own logger may not survive.
    if !exit_hook::is_only_report() {
        let _ = std::panic::catch_unwind(|| logging::write(Level::Fatal, &message));
    }
    exit_hook::run(Outcome::Exited, &message);
    true
}
