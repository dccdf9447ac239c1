//! Windows, with MinGW.

mod exit;
mod files;
pub mod loader;
pub mod signals;

use std::ffi::c_int;
use std::io;
use std::sync::LazyLock;
use std::thread::{self, JoinHandle};
use std::time::Instant;

pub use exit::watch_exit;
pub use files::*;

/// That of the present thread, in our own C library.
pub fn errno() -> *mut c_int {
    unsafe extern "C" {
        safe fn _errno() -> *mut c_int;
    }
    _errno()
}

/// The coarse clock ticks every few milliseconds.
pub fn nanoseconds(is_precise: bool) -> i64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as i64 & if is_precise { !0 } else { !0 << 22 }
}

/// A thread that the one which calls kernels does not notice.
pub fn spawn_bystander(work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().spawn(work)
}
