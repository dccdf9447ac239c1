//! Windows, with MinGW.

mod files;
pub mod loader;
pub mod signals;

use std::ffi::{c_int, c_void};
use std::io;
use std::sync::{LazyLock, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Instant;

pub use files::*;
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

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

static BLAME: OnceLock<fn(Option<i32>) -> bool> = OnceLock::new();

/// A kernel may have a C library of its own, whose `exit` runs no handler of ours. The loader calls this.
#[used]
#[unsafe(link_section = ".CRT$XLB")]
static ON_DETACH: extern "system" fn(*mut c_void, u32, *mut c_void) = {
    extern "system" fn detaching(_: *mut c_void, reason: u32, _: *mut c_void) {
        const PROCESS_DETACH: u32 = 0;
        if reason == PROCESS_DETACH && BLAME.get().is_some_and(|blame| blame(None)) {
            // SAFETY: the process is ending anyway. This is the one way left to change its status.
            unsafe { TerminateProcess(GetCurrentProcess(), 1) };
        }
    }
    detaching
};

/// `blame` hears of an `exit`, with its status if that is known. If it says true, the status is not 0.
pub fn watch_exit(blame: fn(Option<i32>) -> bool) {
    BLAME.get_or_init(|| {
        // Kernels keep our logger, so `FreeLibrary` must leave us mapped.
        loader::pin(std::hint::black_box(&raw const ON_DETACH).cast());
        blame
    });
}
