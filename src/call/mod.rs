//! What surrounds every call of a host into us, and every call of ours into a model.
//!
//! The working directory, the floating-point mode and the record of the call under way belong to
//! the whole process, so they are kept here and not in a run.

mod exit;
pub mod float_mode;
mod folder;
mod guard;
pub mod host_call;
mod record;

pub use exit::watch_exit;
pub use folder::{Folder, Folders, lack_of_files, numbered};
pub use guard::guard;
pub use record::{
    CallId, CallReader, Callee, Calling, FunctionName, ModelTime, during, epoch, failure, inspect,
    model_time, set_epoch, set_model_time,
};
