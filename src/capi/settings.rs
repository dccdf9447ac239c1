//! The keys of `set_var` that are meant for the runner itself.

use std::ffi::{CStr, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;

use super::session::with_session;
use crate::error::{Error, Quoted, Result};
use crate::logging::Level;
use crate::logging::host::{self, Redirect};

/// # Safety
/// `value` must point to what `key` takes.
pub unsafe fn set(key: &str, value: *const c_void) -> Result<()> {
    // SAFETY: called only for keys that take an int.
    let int = || unsafe { value.cast::<i32>().read_unaligned() };
    match key {
        // In one process only the number of ranks matters, to refuse several.
        "useMPI" | "myRank" => {}
        "numRanks" => with_session("set_var", |session| {
            session.ranks = int().max(1) as usize;
            Ok(())
        })?,
        "debugLevel" => host::configure(|_| Level::from_number(int()).choose()),
        "feedbackLevel" => host::configure(|log| log.feedback_level = Level::from_number(int())),
        "redirectFile" => {
            // SAFETY: this key takes a C string.
            let redirect = match unsafe { CStr::from_ptr(value.cast()) }.to_bytes() {
                b"stdout/stderr" | b"" => Redirect::Terminal,
                path => Redirect::File(OsStr::from_bytes(path).into()),
            };
            host::configure(|log| log.redirect = redirect);
            if with_session("set_var", |session| Ok(session.runner.is_some()))? {
                host::open_file();
            }
        }
        _ => {
            return Err(Error::invalid(format!(
                "set_var does not know {}. Write component/variable, or one of useMPI, numRanks, \
                 myRank, debugLevel, feedbackLevel and redirectFile",
                Quoted(key)
            )));
        }
    }
    Ok(())
}
