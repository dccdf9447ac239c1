//! The signal handlers of `dimr-run`. The library installs none in a host.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;

pub use platform::install;
