//! The keys of `set_var` that are meant for the runner itself.

use std::ffi::{CStr, c_void};
use std::time::Duration;

use super::session::with_session;
use crate::Options;
use crate::error::{Error, Quoted, Result};
use crate::logging::Level;
use crate::logging::host::{self, Redirect};
use crate::system::path_from_c;

fn change_options(change: impl FnOnce(&mut Options)) -> Result<()> {
    with_session("set_var", |session| {
        change(&mut session.options);
        Ok(())
    })
}

/// # Safety
/// `value` must point to what `key` takes.
pub unsafe fn set(key: &str, value: *const c_void) -> Result<()> {
    // SAFETY: called only for keys that take an int.
    let int = || unsafe { value.cast::<i32>().read_unaligned() };
    match key {
        "useMPI" => {
            // SAFETY: this key takes a byte.
            let is_true = unsafe { value.cast::<u8>().read() } != 0;
            change_options(|options| options.placement.uses_mpi = Some(is_true))?;
        }
        "numRanks" => change_options(|options| options.placement.size = Some(int()))?,
        "myRank" => change_options(|options| options.placement.rank = Some(int()))?,
        "mpiCommunicator" => {
            change_options(|options| options.placement.communicator = Some(int()))?
        }
        "isolate" => change_options(|options| options.isolates = Some(int() != 0))?,
        "stallWarning" => {
            // SAFETY: this key takes a double.
            let seconds = unsafe { value.cast::<f64>().read_unaligned() };
            let wait = Duration::try_from_secs_f64(seconds).map_err(|_| {
                let message =
                    format!("stallWarning is {seconds}. Give seconds, or 0 for no warning");
                Error::invalid(message)
            })?;
            change_options(|options| options.warn_of_stalls(wait))?;
        }
        "debugLevel" => host::configure(|_| Level::from_number(int()).choose()),
        "feedbackLevel" => host::configure(|log| log.feedback_level = Level::from_number(int())),
        "redirectFile" => {
            // SAFETY: this key takes a C string.
            let redirect = match unsafe { CStr::from_ptr(value.cast()) }.to_bytes() {
                b"stdout/stderr" | b"" => Redirect::Terminal,
                path => Redirect::File(path_from_c(path)),
            };
            host::configure(|log| log.redirect = redirect);
            if with_session("set_var", |session| Ok(session.runner.is_some()))? {
                host::open_file();
            }
        }
        _ => {
            return Err(Error::invalid(format!(
                "set_var does not know {}. Write component/variable, or one of useMPI, numRanks, \
                 myRank, mpiCommunicator, isolate, stallWarning, debugLevel, feedbackLevel and redirectFile",
                Quoted(key)
            )));
        }
    }
    Ok(())
}
