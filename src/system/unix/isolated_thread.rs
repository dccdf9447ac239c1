//! A background thread that neither takes the signals of the kernels' thread nor slows it down.

use std::io;
use std::sync::mpsc;
use std::thread::JoinHandle;

/// `work` takes no signals, and can use only the files that are open now.
pub fn spawn_isolated(work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    let (has_unshared, wait) = mpsc::channel::<()>();
    let body = move || {
        // While threads share a table of files, each change of directory counts references to it,
        // which is a tenth of a small step. Where this call fails, that is all that is lost.
        // SAFETY: the range holds no descriptor, so this only gives the thread its own copy.
        unsafe {
            libc::syscall(libc::SYS_close_range, u32::MAX, u32::MAX, libc::CLOSE_RANGE_UNSHARE)
        };
        drop(has_unshared);
        work();
    };
    let spawned = crate::system::spawn_without_signals(body);
    // Wait until the thread has copied the table: a later copy could hold a kernel's pipe open.
    let _ = wait.recv();
    spawned
}
