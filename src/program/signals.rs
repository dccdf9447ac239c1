//! The program's signal handlers. The library installs none in a host.

use std::ffi::c_int;
use std::io::{Cursor, Write};
use std::ptr;

use crate::model::activity;
use crate::run::stop;

const SIGNALS: [(c_int, &str); 10] = [
    (libc::SIGINT, "SIGINT"),
    (libc::SIGTERM, "SIGTERM"),
    (libc::SIGSEGV, "SIGSEGV"),
    (libc::SIGBUS, "SIGBUS"),
    (libc::SIGFPE, "SIGFPE"),
    (libc::SIGILL, "SIGILL"),
    (libc::SIGABRT, "SIGABRT"),
    (libc::SIGTRAP, "SIGTRAP"),
    (libc::SIGXCPU, "SIGXCPU"),
    (libc::SIGXFSZ, "SIGXFSZ"),
];

pub fn name(signal: c_int) -> &'static str {
    let known = SIGNALS.iter().find(|(number, _)| *number == signal);
    known.map_or("a signal", |(_, name)| name)
}

/// Names the kernel that crashes, and stops in order on SIGINT and SIGTERM.
pub fn handle_signals() {
    // A kernel that overflows the stack leaves none for the handler.
    let stack = vec![0u8; 256 << 10].leak();
    let stack =
        libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
    // SAFETY: the stack is never freed, zeros are a valid `sigaction`, and `handle` does only
    // what a signal handler may.
    unsafe {
        libc::sigaltstack(&stack, ptr::null_mut());
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handle as extern "C" fn(c_int) as usize;
        action.sa_flags = libc::SA_ONSTACK | libc::SA_RESTART;
        for (signal, _) in SIGNALS {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
        // Rust ignores SIGPIPE, and the scripts that a kernel starts would inherit that.
        action.sa_sigaction = do_nothing as extern "C" fn(c_int) as usize;
        libc::sigaction(libc::SIGPIPE, &action, ptr::null_mut());
    }
}

extern "C" fn do_nothing(_: c_int) {}

extern "C" fn handle(signal: c_int) {
    if matches!(signal, libc::SIGINT | libc::SIGTERM) && stop::request(signal) {
        return;
    }
    let mut buffer = [0; 4096];
    let mut line = Cursor::new(&mut buffer[..]);
    let _ = write!(line, "dimr-run: error: ended by {}", name(signal));
    // SAFETY: the process is ending.
    unsafe { activity::inspect(|_, call| write!(line, " in {call}")) };
    let _ = writeln!(line);
    let length = line.position() as usize;
    // SAFETY: these calls are safe in a handler. The signal arrives when the handler returns.
    unsafe {
        libc::write(libc::STDERR_FILENO, buffer.as_ptr().cast(), length);
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
