//! The handlers on Linux: SIGINT and SIGTERM ask for a stop, and a crash names the call under way.

use std::ffi::{c_int, c_void};
use std::io::{Cursor, Write};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::exit_hook::{self, Outcome};
use crate::{call, logging, stop};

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

static IS_UNDER_MPI: AtomicBool = AtomicBool::new(false);

fn name(signal: c_int) -> &'static str {
    let known = SIGNALS.iter().find(|(number, _)| *number == signal);
    known.map_or("a signal", |(_, name)| name)
}

pub fn install(is_under_mpi: bool) {
    IS_UNDER_MPI.store(is_under_mpi, Relaxed);
    // A kernel that overflows the stack leaves none for the handler.
    let stack = vec![0u8; 1 << 20].leak();
    let stack =
        libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
    // SAFETY: the stack is never freed, zeros are a valid `sigaction`, and `handle` does only
    // what a signal handler may.
    unsafe {
        libc::sigaltstack(&stack, ptr::null_mut());
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handle as extern "C" fn(_, _, _) as usize;
        action.sa_flags = libc::SA_ONSTACK | libc::SA_RESTART | libc::SA_SIGINFO;
        for (signal, _) in SIGNALS {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
        // Rust ignores SIGPIPE, and the scripts that a kernel starts would inherit that.
        action.sa_sigaction = do_nothing as extern "C" fn(_, _, _) as usize;
        libc::sigaction(libc::SIGPIPE, &action, ptr::null_mut());
    }
}

extern "C" fn do_nothing(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {}

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let is_request = matches!(signal, libc::SIGINT | libc::SIGTERM);
    if is_request && stop::request(signal) {
        return;
    }
    // SAFETY: the system passes the details of the signal, and these two have a sender.
    let is_from_outside = is_request && unsafe { (*info).si_pid() != libc::getpid() };
    // After a rank has failed, the launcher signals the others, and prints the reason itself.
    if !(is_from_outside && IS_UNDER_MPI.load(Relaxed)) {
        report_crash(signal);
    }
    // SAFETY: these calls are safe in a handler. The signal arrives when the handler returns.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

fn report_crash(signal: c_int) {
    const PREFIX: &str = "dimr-run: error: ";
    let mut buffer = [0; 4096];
    let mut line = Cursor::new(&mut buffer[..]);
    let _ = write!(line, "{PREFIX}");
    if IS_UNDER_MPI.load(Relaxed) {
        let _ = write!(line, "rank {} ", logging::rank());
    }
    let _ = write!(line, "ended by {}", name(signal));
    // SAFETY: the process is ending.
    unsafe { call::inspect(|_, call| write!(line, " in {call}")) };
    let _ = writeln!(line);
    let length = line.position() as usize;
    if !exit_hook::is_only_report() {
        // SAFETY: the buffer holds that many bytes, and the call is safe in a handler.
        unsafe { libc::write(libc::STDERR_FILENO, buffer.as_ptr().cast(), length) };
    }
    if exit_hook::is_set() {
        let cause = || String::from_utf8_lossy(&buffer[PREFIX.len()..length]);
        in_child_process(|| exit_hook::run(Outcome::Crashed, cause().trim_end()));
    }
}

/// Runs `work` in a forked child, and waits for it. The heap may be damaged or locked, and if the
/// child crashes or hangs over that, this process still dies of its own signal.
fn in_child_process(work: impl FnOnce()) {
    const MOST_SECONDS: u32 = 5;
    // SAFETY: these are bare system calls, which a handler may make; `fork` would take locks.
    unsafe {
        match libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0, 0, 0, 0) {
            0 => {
                let mut none = std::mem::zeroed();
                libc::sigemptyset(&mut none);
                for (signal, _) in SIGNALS.into_iter().chain([(libc::SIGALRM, "")]) {
                    libc::signal(signal, libc::SIG_DFL);
                }
                libc::sigprocmask(libc::SIG_SETMASK, &none, ptr::null_mut());
                libc::alarm(MOST_SECONDS);
                work();
                libc::_exit(0)
            }
            -1 => {}
            child => _ = libc::waitpid(child as libc::pid_t, ptr::null_mut(), 0),
        }
    }
}
