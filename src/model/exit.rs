//! Makes a failure of a kernel's `exit`. Fortran's bare `stop` exits with status 0.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use super::activity;
use crate::last_words::{self, Outcome};
use crate::logging::{self, Level};

/// A child that a kernel forks inherits the handler, and its exit is not ours.
static OUR_PROCESS: OnceLock<u32> = OnceLock::new();

unsafe extern "C" {
    fn on_exit(handler: extern "C" fn(c_int, *mut c_void), context: *mut c_void) -> c_int;
}

pub fn watch() {
    OUR_PROCESS.get_or_init(|| {
        // SAFETY: the handler stays mapped, since `build.rs` links the library with `nodelete`.
        unsafe { on_exit(exiting, std::ptr::null_mut()) };
        std::process::id()
    });
}

extern "C" fn exiting(status: c_int, _: *mut c_void) {
    if OUR_PROCESS.get() != Some(&std::process::id()) {
        return;
    }
    // SAFETY: the process is ending.
    let Some(call) = (unsafe { activity::inspect(|_, call| call.to_string()) }) else {
        return;
    };
    let message =
        format!("{call} ended the process with status {status}. See the kernel's own log");
    // Thread-local storage is gone by now, which a program's own logger may not survive.
    let _ = std::panic::catch_unwind(|| logging::write(Level::Fatal, &message));
    last_words::say(Outcome::Exited, &message);
    if status & 0xff == 0 {
        // SAFETY: glibc lets a handler call `exit` again. It goes on with the remaining handlers,
        // which flush C streams and Fortran units, and ends with the newest status.
        unsafe { libc::exit(1) }
    }
}
