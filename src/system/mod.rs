//! All that differs between Linux and Windows. Both halves offer the same names.

mod exports;
pub mod float;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod platform;
mod thread;

pub use exports::{Exports, own_address};
pub use platform::*;
pub use thread::spawn_without_signals;

/// The name of a private copy of a library is this, so many random letters, and the system's suffix.
pub const COPY_PREFIX: &str = ".dimr-";
pub const COPY_LETTERS: usize = 6;

/// A shared library or a program that is mapped into this process.
pub struct LoadedObject {
    /// The loader's name for it.
    pub path: std::path::PathBuf,
    /// The address at which it is mapped.
    pub base: usize,
}

/// Why the loader could not open a library, with the loader's own message.
pub enum OpenError {
    NotFound,
    Dependency(String),
    Other(String),
}

/// Runs `aside` on another thread if one can be had, and `here` on this one.
pub fn side_by_side<A: Send, B>(
    mut aside: impl FnMut() -> A + Send,
    here: impl FnOnce() -> B,
) -> (A, B) {
    let (helped, own) = std::thread::scope(|scope| {
        let helper = std::thread::Builder::new().spawn_scoped(scope, &mut aside);
        let own = here();
        (helper.ok().and_then(|helper| helper.join().ok()), own)
    });
    (helped.unwrap_or_else(aside), own)
}
