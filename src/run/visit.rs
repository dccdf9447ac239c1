//! One call of a host into the runner.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::Result;
use crate::model::Folder;

/// The working directory and the record of the call under way belong to the whole process.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// Keeps other runners out, and restores the host's working directory when it ends.
pub struct Visit {
    host_folder: Folder,
    _turn: MutexGuard<'static, ()>,
}

impl Visit {
    pub fn begin() -> Result<Self> {
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let host_folder = Folder::open(Path::new("."))?;
        Ok(Self { host_folder, _turn })
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if let Err(error) = self.host_folder.enter() {
            log::error!("the host's working directory was not restored: {error}");
        }
    }
}
