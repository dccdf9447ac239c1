//! A model coupler that runs configurations written for DIMR, the Deltares Integrated Model Runner.
//!
//! C, C++ and Fortran hosts use the shared library and `include/dimr.h`. Rust programs use
//! [`Runner`], which reports through the `log` crate.

mod capi;
mod comm;
mod config;
mod error;
mod exchange;
mod logging;
mod model;
#[doc(hidden)]
pub mod program;
mod run;
mod schedule;

pub use error::{Error, ErrorCode};
pub use run::{Options, Runner};
