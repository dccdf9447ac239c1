//! The program's handlers for Ctrl-C and for crashes. The library installs none in a host.

use std::ffi::c_int;

use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Diagnostics::Debug::{
    EXCEPTION_EXECUTE_HANDLER, EXCEPTION_POINTERS, SetUnhandledExceptionFilter,
};

use crate::last_words::{self, Outcome};
use crate::model::activity;
use crate::run::stop;

pub fn name(_: c_int) -> &'static str {
    "Ctrl-C"
}

pub fn install(_is_under_mpi: bool) {
    // SAFETY: both handlers stay, and have the types asked for.
    unsafe {
        SetConsoleCtrlHandler(Some(interrupted), 1);
        SetUnhandledExceptionFilter(Some(crashed));
    }
}

/// False lets Windows end the process.
unsafe extern "system" fn interrupted(event: u32) -> i32 {
    i32::from(matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) && stop::request(libc::SIGINT))
}

unsafe extern "system" fn crashed(exception: *const EXCEPTION_POINTERS) -> i32 {
    // SAFETY: Windows passes the record, and the process is ending.
    let (code, call) = unsafe {
        (
            (*(*exception).ExceptionRecord).ExceptionCode,
            activity::inspect(|_, call| format!(" in {call}")),
        )
    };
    let message = format!("ended by the exception {code:#010X}{}", call.unwrap_or_default());
    eprintln!("dimr-run: error: {message}");
    last_words::say(Outcome::Crashed, &message);
    EXCEPTION_EXECUTE_HANDLER
}
