//! Windows, with MinGW.

pub mod exit;
mod files;
pub mod loader;
pub mod process;

use std::ffi::c_int;
use std::io;
use std::sync::LazyLock;
use std::thread::{self, JoinHandle};
use std::time::Instant;

pub use exit::watch_exit;
pub use files::*;

/// The address of this thread's `errno`, in our own C library.
pub fn errno() -> *mut c_int {
    unsafe extern "C" {
        safe fn _errno() -> *mut c_int;
    }
    _errno()
}

/// A monotonic time. Unless `is_precise`, it ticks every few milliseconds.
pub fn nanoseconds(is_precise: bool) -> i64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as i64 & if is_precise { !0 } else { !0 << 22 }
}

/// Does nothing: a DLL's exit handlers run after the other threads have been killed, perhaps with a
/// lock that the handler needs.
pub fn at_exit(_: extern "C" fn()) {}

/// Only runs `work`: Python sets its handlers and locale in a C library other than ours.
pub fn keeping_host_state<T>(work: impl FnOnce() -> T) -> T {
    work()
}

pub use keeping_host_state as keeping_host_state_in_step;

/// Starts a background thread. On Windows it needs no isolation from the kernels' thread.
pub fn spawn_isolated(work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().spawn(work)
}
