//! The signal handlers of `dimr-run`. The library installs none in a host.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod own;

pub use own::install;
