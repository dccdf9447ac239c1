//! The handlers on Windows: Ctrl-C asks for a stop, and a crash names the call under way.

use std::io::{self, Cursor, Write};
use std::thread;
use std::time::Duration;

use windows_sys::Win32::Foundation::{STATUS_CONTROL_C_EXIT, WAIT_OBJECT_0};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Diagnostics::Debug::{
    EXCEPTION_POINTERS, SetUnhandledExceptionFilter,
};
use windows_sys::Win32::System::Threading::{
    GetCurrentThreadId, INFINITE, OpenThread, SetThreadStackGuarantee, THREAD_SYNCHRONIZE,
    WaitForSingleObject,
};

use crate::call::{self, ModelTime};
use crate::exit_hook::{self, Outcome};
use crate::stop;
use crate::system::exit::terminate;

const PREFIX: &str = "dimr-run: error: ";
const CAUSES: [(u32, &str); 6] = [
    (0xC000_0005, "an access violation"),
    (0xC000_001D, "an illegal instruction"),
    (0xC000_0094, "an integer division by zero"),
    (0xC000_00FD, "a stack overflow"),
    (STATUS_CONTROL_C_EXIT as u32, "Ctrl-C"),
    // MinGW's `catch` lets these pass.
    (0xE06D_7363, "a C++ exception of Microsoft's runtime"),
];

pub fn install(_is_under_mpi: bool) {
    // SAFETY: both handlers stay, and have the types asked for.
    unsafe {
        // What is left for `crashed` after a stack overflow.
        SetThreadStackGuarantee(&mut (1 << 18));
        SetConsoleCtrlHandler(Some(interrupted), 1);
        SetUnhandledExceptionFilter(Some(crashed));
    }
    watch_main_thread();
    crate::system::exit::watch_under_wine();
}

/// A process lives as long as any of its threads, so ours would idle for ever without the main one.
/// A kernel can end that thread alone, and Wine does so when it overflows its stack.
fn watch_main_thread() {
    // SAFETY: the handle is never closed. If it is NULL, the wait fails at once.
    let main = unsafe { OpenThread(THREAD_SYNCHRONIZE, 0, GetCurrentThreadId()) } as usize;
    let _ = thread::Builder::new().spawn(move || {
        // SAFETY: see above.
        if unsafe { WaitForSingleObject(main as _, INFINITE) } == WAIT_OBJECT_0 {
            // Another thread's `exit` stops the main one and then this one, which must hold no lock then.
            thread::sleep(Duration::from_secs(1));
            let message = format!("a kernel ended the main thread {ModelTime}");
            let _ = writeln!(io::stderr(), "{PREFIX}{message}");
            finish(message, 1);
        }
    });
}

extern "system" fn interrupted(event: u32) -> i32 {
    let is_request = matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT);
    if is_request && !stop::request(libc::SIGINT) {
        // Left to Windows, this would look like a kernel's `exit`.
        end(STATUS_CONTROL_C_EXIT as u32);
    }
    is_request.into()
}

unsafe extern "system" fn crashed(exception: *const EXCEPTION_POINTERS) -> i32 {
    // SAFETY: Windows passes the record of the exception.
    end(unsafe { (*(*exception).ExceptionRecord).ExceptionCode } as u32)
}

fn end(code: u32) -> ! {
    let cause = CAUSES.iter().find(|(known, _)| *known == code);
    let cause = cause.map_or("an exception", |(_, cause)| cause);
    // The heap may be damaged.
    let mut buffer = [0; 2048];
    let mut line = Cursor::new(&mut buffer[..]);
    let _ = write!(line, "{PREFIX}ended by {cause} ({code:#010X})");
    // SAFETY: the process is ending.
    unsafe { call::inspect(|_, call| write!(line, " in {call}")) };
    let _ = writeln!(line);
    let length = line.position() as usize;
    if !exit_hook::is_only_report() {
        let _ = io::stderr().write_all(&buffer[..length]);
    }
    if !exit_hook::is_set() {
        terminate(code);
    }
    finish(String::from_utf8_lossy(&buffer[PREFIX.len()..length]).trim_end().to_owned(), code)
}

/// Runs the exit hook on another thread: this one may be out of stack, or hold a lock that it needs.
fn finish(message: String, status: u32) -> ! {
    const HOOK_TIMEOUT: Duration = Duration::from_secs(5);
    let _ = thread::Builder::new().spawn(move || {
        exit_hook::run(Outcome::Crashed, &message);
        terminate(status)
    });
    thread::sleep(HOOK_TIMEOUT);
    terminate(status)
}
