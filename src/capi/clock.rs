//! The clock of the first block's master.

use super::arguments;
use super::session::{self, run_export, with_runner};
use crate::logging::Level;
use crate::model::Time;

/// # Safety
/// `into` must be NULL or have room for a double.
unsafe fn write_time(function: &str, which: Time, into: *mut f64) {
    let time = || with_runner(function, |runner| runner.time(which));
    // SAFETY: as the caller vouches.
    run_export(Level::Error, || unsafe { arguments::write(function, into, time) });
}

/// Writes the start time of the first block's master, in seconds.
///
/// # Safety
/// `seconds` has room for a double.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_start_time(seconds: *mut f64) {
    forward_to_kernel!(get_start_time(seconds: *mut f64));
    // SAFETY: as the host vouches.
    unsafe { write_time("get_start_time", Time::Start, seconds) }
}

/// Writes the end time of the first block's master, in seconds.
///
/// # Safety
/// `seconds` has room for a double.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_end_time(seconds: *mut f64) {
    forward_to_kernel!(get_end_time(seconds: *mut f64));
    // SAFETY: as the host vouches.
    unsafe { write_time("get_end_time", Time::End, seconds) }
}

/// Writes the current time of the first block's master, in seconds.
///
/// # Safety
/// `seconds` has room for a double.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_current_time(seconds: *mut f64) {
    forward_to_kernel!(get_current_time(seconds: *mut f64));
    // SAFETY: as the host vouches.
    unsafe { write_time("get_current_time", Time::Current, seconds) }
}

/// Writes the time step of the first block's master, in seconds.
///
/// # Safety
/// `seconds` has room for a double.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_time_step(seconds: *mut f64) {
    forward_to_kernel!(get_time_step(seconds: *mut f64));
    // SAFETY: as the host vouches.
    unsafe { write_time("get_time_step", Time::Step, seconds) }
}
