//! All that differs between Linux and Windows. Both halves offer the same names.

mod exports;
pub mod float;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod own;

use std::path::PathBuf;

pub use own::*;

/// A library or a program in this process.
pub struct LoadedObject {
    pub path: PathBuf,
    pub base: usize,
}

pub use exports::{Exports, own_address};
