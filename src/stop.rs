//! A request, made from a signal handler, to end the run after the present step.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};

use crate::error::{Error, ErrorCode, FailureKind, Result};

static SIGNAL: AtomicI32 = AtomicI32::new(0);
static HAS_HANDLERS: AtomicBool = AtomicBool::new(false);
static IS_ORDERLY: AtomicBool = AtomicBool::new(false);

/// Says whether the run has steps to stop between. A lone `<start>` is one long call, and has none.
pub fn allow_stop_between_steps(is_allowed: bool) {
    IS_ORDERLY.store(is_allowed, Relaxed);
}

pub fn stops_between_steps() -> bool {
    IS_ORDERLY.load(Relaxed)
}

/// Says that this program turns signals into requests. A library's host has its own handlers.
pub fn note_handlers() {
    HAS_HANDLERS.store(true, Relaxed);
}

/// Whether a signal would now end the run in order.
pub fn takes_requests() -> bool {
    HAS_HANDLERS.load(Relaxed) && stops_between_steps()
}

/// The signal that has asked for a stop, or 0.
#[inline]
pub fn requested() -> i32 {
    SIGNAL.load(Relaxed)
}

/// Asks the run to stop. False if it cannot stop between steps, or has been asked before.
pub fn request(signal: i32) -> bool {
    IS_ORDERLY.load(Relaxed) && SIGNAL.swap(signal, Relaxed) == 0
}

#[inline]
pub fn check() -> Result<()> {
    match SIGNAL.load(Relaxed) {
        0 => Ok(()),
        signal => Err(stopped(signal)),
    }
}

#[cold]
fn stopped(signal: i32) -> Error {
    let name = match signal {
        _ if cfg!(windows) => "Ctrl-C",
        libc::SIGINT => "SIGINT",
        _ => "SIGTERM",
    };
    Error::new(ErrorCode::Failed, format!("the run was stopped by {name}"))
        .with_kind(FailureKind::Stop)
}
