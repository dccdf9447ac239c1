//! What `dimr-run` needs beyond [`Runner`](crate::Runner). No part of the public interface.

pub use crate::comm::describe_mpi;
pub use crate::inspect::{Check, Format, Plan, check_syntax, print_overview};
pub use crate::journal::{BlockProgress, Journal};
pub use crate::logging::{FATAL_TARGET, Level, line, report};
pub use crate::report::{Reporter, duration};
pub use crate::system::{create_for_appending, reserve_standard_output, spawn_isolated};

/// For the program's allocator.
pub mod memory {
    pub use crate::memory::{Bytes, REMEDY};
}

/// For the commands `weights` and `regrid`.
pub mod regrid {
    pub use crate::netcdf::FileFormat;
    pub use crate::regrid::files::{GridSelection, GridType};
    pub use crate::regrid::{
        Crs, Extrapolation, GridFile, Method, Options, Pole, Remapping, WeightRequest, Workers,
    };
}

use std::path::Path;
use std::time::Duration;

use crate::comm::{MpiSession, Placement, launcher};
use crate::exit_hook::{self, Outcome};
use crate::model::isolated;
use crate::run::{interfaces, kernel_mpi};
use crate::{Error, Options, signals, stop};

/// Whether a launcher has started this process as a rank other than the first.
pub fn is_secondary_rank() -> bool {
    launcher::rank() > 0
}

/// If a host has started this process as a worker, serves that host and tells whether that ended well.
pub fn serve_if_worker() -> Option<bool> {
    isolated::serve_if_worker(interfaces::adapter_named, || signals::install(false))
}

/// Writes the summary and the report, if they are wanted, of a run that cannot return to its caller.
pub fn report_sudden_failure(cause: &str) {
    exit_hook::run(Outcome::Failed, cause);
}

/// MPI, if a launcher has started this process. It must outlive the run.
pub struct Launch(Option<MpiSession>);

impl Launch {
    /// Starts the MPI that fits the configuration, or refuses to be one of several ranks that cannot reach each other.
    pub fn begin(config: &Path) -> Result<Self, Error> {
        let started = MpiSession::start(|| kernel_mpi::of_config(config))?;
        let tasks = launcher::slurm_tasks();
        if started.is_none() && tasks > 1 {
            log::warn!(
                "srun has started {tasks} tasks, and this one runs the whole model on its own. If \
                 they are ranks, give srun the --mpi= of your MPI"
            );
        }
        Ok(Self(started))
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
        stop::note_handlers();
    }
}
