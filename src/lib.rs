//! A model coupler that runs configurations written for DIMR, the Deltares Integrated Model Runner.
//!
//! C, C++ and Fortran hosts use the shared library and `include/dimr.h`. Rust programs use
//! [`Runner`], which reports through the `log` crate.

// First, since the other modules use its macros.
#[macro_use]
mod logging;

mod call;
mod capi;
mod comm;
mod config;
mod error;
mod exchange;
mod exit_hook;
mod inspect;
mod journal;
mod memory;
mod model;
mod netcdf;
#[doc(hidden)]
pub mod program;
mod regrid;
mod report;
mod run;
mod schedule;
mod signals;
mod stop;
mod stopwatch;
mod system;
mod tables;
mod text;
mod time;
mod units;
mod values;
mod whole_file;

pub use error::{Error, ErrorCode};
pub use run::{Options, Runner};
