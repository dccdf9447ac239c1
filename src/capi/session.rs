//! The one run that the exports share, and the wrapper that catches their errors and panics.

use std::cell::Cell;
use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError, TryLockError};

use super::*;
use crate::call::{self, host_call};
use crate::error::{Error, ErrorCode, Result};
use crate::logging::{self, Level, host};
use crate::model::library::exports_of_caller;
use crate::system::Exports;
use crate::system::float::DefaultMode;
use crate::{Options, Runner};

pub struct Session {
    pub runner: Option<Runner>,
    /// The options of the next `initialize`.
    pub options: Options,
}

// SAFETY: a runner's shared pointers never leave it, and it is only used under the lock below.
unsafe impl Send for Session {}

static SESSION: Mutex<Session> = Mutex::new(Session { runner: None, options: Options::DEFAULT });
static LAST_ERROR: Mutex<String> = Mutex::new(String::new());

thread_local! {
    static HOLDS_SESSION: Cell<bool> = const { Cell::new(false) };
    static LAST_STATUS: Cell<c_int> = const { Cell::new(DIMR_OK) };
}

/// The kernel that makes the present call, if it is not the host.
pub fn calling_kernel() -> Option<Exports> {
    let is_locked = || matches!(SESSION.try_lock(), Err(TryLockError::WouldBlock));
    if host::in_callback() {
        None
    } else if host_call::is_on_this_thread() || HOLDS_SESSION.get() {
        // SAFETY: this thread is inside the call under way.
        unsafe { call::inspect(|callee, _| callee.exports) }.flatten()
    } else if is_locked() || host_call::is_under_way() {
        // A worker thread of a kernel, taken for the host, would wait for the lock for ever.
        exports_of_caller()
    } else {
        None
    }
}

/// Does the work of an export. A failure is logged at `level`, kept, and returned as its code.
pub fn run_export(level: Level, work: impl FnOnce() -> Result<()>) -> c_int {
    let _mode = DefaultMode::enter();
    let status = catch_unwind(AssertUnwindSafe(|| {
        host::install();
        let result = catch_unwind(AssertUnwindSafe(work));
        let result = result.unwrap_or_else(|panic| Err(Error::of_panic(&*panic)));
        result.map_or_else(|error| report(level, &error), |()| DIMR_OK)
    }));
    LAST_STATUS.set(status.unwrap_or(DIMR_ERROR_UNKNOWN));
    last_status()
}

pub fn last_status() -> c_int {
    LAST_STATUS.get()
}

fn report(level: Level, error: &Error) -> c_int {
    *LAST_ERROR.lock().unwrap_or_else(PoisonError::into_inner) = error.to_string();
    logging::report(level, error);
    match error.code() {
        ErrorCode::Failed => DIMR_ERROR_UNKNOWN,
        ErrorCode::Os => DIMR_ERROR_OS,
        ErrorCode::NotImplemented => DIMR_ERROR_NOT_IMPLEMENTED,
        ErrorCode::InvalidInput => DIMR_ERROR_INVALID_INPUT,
        ErrorCode::Mpi => DIMR_ERROR_MPI,
        ErrorCode::Xml => DIMR_ERROR_XML,
    }
}

pub fn last_error() -> String {
    LAST_ERROR.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

/// Runs `work` under the session's lock. A call from inside one of our own is refused.
pub fn with_session<T>(function: &str, work: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
    struct Holding;
    impl Drop for Holding {
        fn drop(&mut self) {
            HOLDS_SESSION.set(false);
        }
    }
    if HOLDS_SESSION.get() || host::in_callback() {
        let message = format!("{function} was called from inside another call. Call it afterwards");
        return Err(Error::invalid(message));
    }
    let mut session = SESSION.lock().unwrap_or_else(PoisonError::into_inner);
    HOLDS_SESSION.set(true);
    let _holding = Holding;
    work(&mut session)
}

pub fn with_runner<T>(function: &str, work: impl FnOnce(&mut Runner) -> Result<T>) -> Result<T> {
    with_session(function, |session| match &mut session.runner {
        Some(runner) => work(runner),
        None => Err(Error::invalid(format!("{function} needs a run. Call initialize first"))),
    })
}
