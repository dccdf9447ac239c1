//! What `dimr-run` needs beyond [`Runner`](crate::Runner). No part of the public interface.

mod signals;

pub use signals::handle_signals;
pub(crate) use signals::name as signal_name;

pub use crate::logging::{FATAL_TARGET, Level, line};

use crate::Options;

/// The options of a process that an MPI launcher may have started.
pub fn launch_options() -> Options {
    let mut options = Options::default();
    options.ranks = crate::comm::launched_ranks();
    options
}
