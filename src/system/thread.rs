//! Background threads that leave the process's signals to the kernels' thread.

use std::io;
use std::thread::{Builder, JoinHandle};

/// Starts a thread with all signals blocked. Windows has none to block.
pub fn spawn_without_signals(work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    // SAFETY: zeros are room for a set, and each is filled before it is read.
    #[cfg(unix)]
    let before = unsafe {
        let (mut all, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut before);
        before
    };
    let spawned = Builder::new().spawn(work);
    // SAFETY: the set was filled above.
    #[cfg(unix)]
    unsafe {
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut())
    };
    spawned
}
