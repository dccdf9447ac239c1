//! The host's loggers, and the last error.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int, c_uint, c_void};
use std::sync::Arc;

use super::session::{self, run_export};
use crate::call::guard;
use crate::logging::Level;
use crate::logging::host::{self, Callback};

/// Receives a message and its level: 0 all, 1 debug, 2 info, 3 warning, 4 error, 5 fatal.
pub type DimrLogger = Option<unsafe extern "C-unwind" fn(level: c_int, message: *const c_char)>;

/// Receives the local time, a message and its level. The strings last until it returns.
pub type DimrLoggerCallback =
    Option<unsafe extern "C-unwind" fn(time: *mut c_char, message: *mut c_char, level: c_uint)>;

fn c_bytes(text: &str) -> Vec<u8> {
    text.bytes().filter(|&byte| byte != 0).chain([0]).collect()
}

/// An exception from the host's logger is dropped: a run does not end over its log.
fn callback(call: impl Fn(Level, *mut c_char, *mut c_char) + Send + Sync + 'static) -> Callback {
    Arc::new(move |level, time, message| {
        let (mut time, mut message) = (c_bytes(time), c_bytes(message));
        let _ = guard(|| {
            call(level, time.as_mut_ptr().cast(), message.as_mut_ptr().cast());
            Ok(())
        });
    })
}

fn replace(slot: fn(&mut host::HostLog) -> &mut Option<Callback>, new: Option<Callback>) {
    run_export(Level::Error, || {
        host::replace_callback(slot, new);
        Ok(())
    });
}

/// Sends every message at `debugLevel` or above to `logger` too. NULL removes it.
///
/// # Safety
/// `logger` stays callable until it is replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn set_logger(logger: DimrLogger) {
    forward_to_kernel!(set_logger(logger: DimrLogger));
    let wrapped = logger.map(|logger| {
        // SAFETY: the host vouches for the function, and the message is a C string.
        callback(move |level, _, message| unsafe { logger(level as c_int, message) })
    });
    replace(|log| &mut log.logger, wrapped);
}

/// Sends every message at `feedbackLevel` or above to `logger`, as Delta Shell expects. NULL
/// removes it.
///
/// # Safety
/// `logger` stays callable until it is replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn set_logger_callback(logger: DimrLoggerCallback) {
    forward_to_kernel!(set_logger_callback(logger: DimrLoggerCallback));
    let wrapped = logger.map(|logger| {
        // SAFETY: the host vouches for the function, and both texts are C strings that it may change.
        callback(move |level, time, message| unsafe { logger(time, message, level as c_uint) })
    });
    replace(|log| &mut log.feedback, wrapped);
}

/// Does nothing. DIMR's own program calls it with a C++ object.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn set_dimr_logger(logger: *mut c_void) {
    let _ = logger;
}

/// The message of the last call that failed, in UTF-8, or an empty string. Never NULL.
///
/// The string lasts until this thread calls this function again.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn dimr_last_error() -> *const c_char {
    thread_local! {
        static SHOWN: RefCell<CString> = RefCell::default();
    }
    let shown = SHOWN.try_with(|shown| {
        let mut shown = shown.borrow_mut();
        let message =
            CString::from_vec_with_nul(c_bytes(&session::last_error())).unwrap_or_default();
        if *shown != message {
            *shown = message;
        }
        shown.as_ptr()
    });
    shown.unwrap_or(c"".as_ptr())
}

/// `DIMR_OK` or the error code of this thread's last call, also of one that returns nothing.
///
/// This function and `dimr_last_error` do not count as calls.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn dimr_last_status() -> c_int {
    session::last_status()
}
