//! Linux with glibc.

mod files;
mod host_state;
mod isolated_thread;
pub mod loader;
pub mod process;

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::OnceLock;

pub use files::*;
pub use host_state::{keeping_host_state, keeping_host_state_in_step};
pub use isolated_thread::spawn_isolated;

/// The address of this thread's `errno`.
#[inline(always)]
pub fn errno() -> *mut c_int {
    // SAFETY: the function has no preconditions.
    unsafe { libc::__errno_location() }
}

/// A monotonic time. Unless `is_precise`, it ticks every few milliseconds and is cheaper to read.
#[inline]
pub fn nanoseconds(is_precise: bool) -> i64 {
    let clock = if is_precise { libc::CLOCK_MONOTONIC } else { libc::CLOCK_MONOTONIC_COARSE };
    let mut now = MaybeUninit::uninit();
    // SAFETY: there is room for the result, and both clocks exist on every Linux.
    let now = unsafe {
        libc::clock_gettime(clock, now.as_mut_ptr());
        now.assume_init()
    };
    now.tv_sec * 1_000_000_000 + now.tv_nsec
}

/// Has `exit` call `handler`, before the handlers of all libraries that are loaded now.
pub fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the handler stays mapped, since `build.rs` links the library with `nodelete`.
    unsafe { libc::atexit(handler) };
}

/// Has `report_exit` called at an `exit`. If it gives true, the process ends with a status other than 0.
pub fn watch_exit(report_exit: fn(Option<i32>) -> bool) {
    struct Watch {
        process: u32,
        report_exit: fn(Option<i32>) -> bool,
    }
    static WATCH: OnceLock<Watch> = OnceLock::new();
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), context: *mut c_void) -> c_int;
    }
    extern "C" fn exiting(status: c_int, _: *mut c_void) {
        // A child that a kernel forks inherits the handler, and its exit is not ours.
        let watch = WATCH.get().filter(|watch| watch.process == std::process::id());
        if watch.is_some_and(|watch| (watch.report_exit)(Some(status))) && status & 0xff == 0 {
            // SAFETY: glibc lets a handler call `exit` again. It goes on with the remaining handlers,
            // which flush C streams and Fortran units, and ends with the newest status.
            unsafe { libc::exit(1) }
        }
    }
    WATCH.get_or_init(|| {
        // SAFETY: the handler stays mapped, since `build.rs` links the library with `nodelete`.
        unsafe { on_exit(exiting, std::ptr::null_mut()) };
        Watch { process: std::process::id(), report_exit }
    });
}
