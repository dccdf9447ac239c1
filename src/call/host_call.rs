//! One call of a host into the runner.

use std::cell::Cell;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

use crate::call::{Folder, float_mode};
use crate::error::Result;
use crate::system::float::DefaultMode;

/// The working directory and the record of the call under way belong to the whole process.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

thread_local! {
    /// How many host calls this thread is in. It exceeds 1 when a model is itself a run.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

pub fn is_on_this_thread() -> bool {
    DEPTH.get() > 0
}

pub fn is_under_way() -> bool {
    matches!(ONE_AT_A_TIME.try_lock(), Err(TryLockError::WouldBlock))
}

/// Keeps other runners out, and puts the thread in the default floating-point mode. When it ends, it
/// restores the host's mode and working directory.
pub struct HostCall {
    host_folder: Folder,
    _mode: DefaultMode,
    _lock: Option<MutexGuard<'static, ()>>,
}

impl HostCall {
    pub fn begin() -> Result<Self> {
        let _lock = (!is_on_this_thread())
            .then(|| ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner));
        let host_folder = Folder::open(Path::new("."))?;
        let _mode = DefaultMode::enter();
        if !is_on_this_thread() {
            float_mode::follow_host(_mode.host_mode());
        }
        DEPTH.set(DEPTH.get() + 1);
        Ok(Self { host_folder, _mode, _lock })
    }
}

impl Drop for HostCall {
    fn drop(&mut self) {
        DEPTH.set(DEPTH.get() - 1);
        if let Err(error) = self.host_folder.enter() {
            log::error!("the host's working directory was not restored: {error}");
        }
    }
}
