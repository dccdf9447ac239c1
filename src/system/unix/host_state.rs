//! The settings of the process that Python code may change: signal handlers, signal mask and locale.

use std::ffi::{CStr, c_int};
use std::{mem, ptr};

/// The signals that Python and its packages commonly take over.
const COMMON_SIGNALS: [c_int; 4] = [libc::SIGINT, libc::SIGTERM, libc::SIGPIPE, libc::SIGXFSZ];
const LAST_SIGNAL: c_int = 64;
/// Room for the locale names of all categories.
const LOCALE_BYTES: usize = 1024;

/// Runs `work`, and then restores the locale, the signal mask and all signal handlers.
pub fn keeping_host_state<T>(work: impl FnOnce() -> T) -> T {
    keeping::<_, { LAST_SIGNAL as usize }>(std::array::from_fn(|index| index as c_int + 1), work)
}

/// As [`keeping_host_state`] for the step loop: fewer signals, since each takes two system calls.
pub fn keeping_host_state_in_step<T>(work: impl FnOnce() -> T) -> T {
    keeping(COMMON_SIGNALS, work)
}

fn keeping<T, const COUNT: usize>(signals: [c_int; COUNT], work: impl FnOnce() -> T) -> T {
    // SAFETY: zeros are a valid `sigaction` and set of signals, and only what was read is written
    // back. The name that `setlocale` gives is a C string, and is used before its next call.
    unsafe {
        let action_of = |signal| {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            action
        };
        let locale_name = || CStr::from_ptr(libc::setlocale(libc::LC_ALL, ptr::null()));
        let actions = signals.map(action_of);
        let mut mask = mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut mask);
        let (mut buffer, name) = ([0; LOCALE_BYTES], locale_name().to_bytes_with_nul());
        let locale = buffer.get_mut(..name.len()).map(|room| {
            room.copy_from_slice(name);
            &*room
        });

        let result = work();

        for (signal, before) in signals.into_iter().zip(&actions) {
            let now = action_of(signal);
            if now.sa_sigaction != before.sa_sigaction || now.sa_flags != before.sa_flags {
                libc::sigaction(signal, before, ptr::null_mut());
            }
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, &mask, ptr::null_mut());
        if let Some(locale) = locale.filter(|&name| name != locale_name().to_bytes_with_nul()) {
            libc::setlocale(libc::LC_ALL, locale.as_ptr().cast());
        }
        result
    }
}
