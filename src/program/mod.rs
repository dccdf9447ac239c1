//! What `dimr-run` needs beyond [`Runner`](crate::Runner). No part of the public interface.

mod bystander;
mod signals;

pub use bystander::spawn_bystander;
pub(crate) use signals::name as signal_name;

pub use crate::inspect::{Check, Format, Plan, check_syntax, survey};
pub use crate::journal::{Journal, Stage};
pub use crate::logging::{FATAL_TARGET, Level, create_file, line, report};
pub use crate::report::{Reporter, duration};

/// For the commands `weights` and `regrid`.
pub mod regrid {
    pub use crate::netcdf::FileFormat;
    pub use crate::regrid::files::{Choice, GridType};
    pub use crate::regrid::{GridFile, Method, Options, Pole, Remapping, WeightRequest, Workers};
}

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use crate::comm::{Placement, Started};
use crate::{Error, Options};

/// Gives standard output to the caller alone. What others print there goes to standard error.
pub fn reserve_standard_output() -> io::Result<File> {
    let reserved = io::stdout().as_fd().try_clone_to_owned()?;
    // SAFETY: both descriptors stay open.
    match unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(reserved.into()),
    }
}

/// MPI, if a launcher has started this process. It must outlive the run.
pub struct Launch(Option<Started>);

impl Launch {
    /// Starts MPI, or refuses to be one of several ranks that cannot reach each other.
    pub fn begin() -> Result<Self, Error> {
        Started::start().map(Self)
    }

    /// Whether MPI was started.
    pub fn is_under_mpi(&self) -> bool {
        self.0.is_some()
    }

    /// Options for a run on all ranks.
    pub fn options(&self, stall_warning: Duration) -> Options {
        let mut options = Options::default();
        options.placement = if self.is_under_mpi() { Placement::WORLD } else { Placement::ALONE };
        options.warn_of_stalls(stall_warning);
        options
    }

    /// Names the kernel that crashes, and stops in order on SIGINT and SIGTERM.
    pub fn handle_signals(&self) {
        signals::install(self.is_under_mpi());
    }
}
