//! `initialize`, `update` and `finalize`.

use std::ffi::{c_char, c_int};

use super::arguments;
use super::session::{self, run_export, with_runner, with_session};
use crate::Runner;
use crate::error::Error;
use crate::logging::{Level, host};
use crate::system::path_from_c;

/// Reads the configuration (`-` is standard input), loads every kernel and starts the first block.
///
/// Returns `DIMR_OK` or an error code. After a failure no kernel is left running.
///
/// # Safety
/// `config` is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn initialize(config: *const c_char) -> c_int {
    forward_to_kernel!(initialize(config: *const c_char) -> c_int);
    run_export(Level::Fatal, || {
        // SAFETY: as the host vouches.
        let path = unsafe { arguments::c_string("initialize", "config", config) }?;
        with_session("initialize", |session| {
            if session.runner.is_some() {
                let message = "initialize was called during a run. Call finalize first";
                return Err(Error::invalid(message));
            }
            host::open_file();
            let path = path_from_c(path.to_bytes());
            session.runner = Some(Runner::initialize(path, &session.options)?);
            Ok(())
        })
    })
}

/// Advances the first block by `dt` seconds. A negative `dt` means one time step of the master.
///
/// Returns `DIMR_OK` or an error code. After a kernel has failed, call `finalize`.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn update(dt: f64) -> c_int {
    forward_to_kernel!(update(dt: f64) -> c_int);
    run_export(Level::Fatal, || with_runner("update", |runner| runner.update(dt)))
}

/// Finalizes the first block and, unless it has failed, runs each later block from start to end.
///
/// Returns `DIMR_OK`, also without a run, or an error code. Either way `initialize` may follow.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn finalize() -> c_int {
    forward_to_kernel!(finalize() -> c_int);
    let mut has_ended = false;
    let code = run_export(Level::Fatal, || {
        with_session("finalize", |session| {
            has_ended = true;
            session.runner.take().map_or(Ok(()), Runner::finalize)
        })
    });
    if has_ended {
        host::close_file();
    }
    code
}
