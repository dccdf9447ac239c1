//! Starting MPI, and finding the communicator that a run is to use.

use std::ptr;

use super::choice::{self, Choice, KernelMpi};
use super::connection::{Connection, Request};
use super::table::{Handle, Mpi};
use crate::comm::backoff::Backoff;
use crate::comm::launcher;
use crate::error::{Error, ErrorCode, Result};

/// MPI, where `dimr-run` has initialized it. Dropping this finalizes it.
pub struct MpiSession(&'static Mpi);

impl MpiSession {
    /// None if no launcher started this process, or if it is the only rank and finds no MPI.
    pub fn start(of_kernels: impl FnOnce() -> Option<KernelMpi>) -> Result<Option<Self>> {
        if !launcher::is_present() {
            return Ok(None);
        }
        let is_one_of_several = launcher::least_ranks() > 1;
        let choice = match Choice::for_program(of_kernels) {
            Err(_) if !is_one_of_several && !launcher::may_have_more_ranks() => return Ok(None),
            choice => choice?,
        };
        choice.check_launcher()?;
        let (wrong_launcher, mpi) = (choice.wrong_launcher(), choice.adopt()?);
        // SAFETY: MPI takes NULL for the arguments of the program, and nobody has initialized it.
        unsafe { (mpi.functions.init)(ptr::null_mut(), ptr::null_mut()) };
        let started = Self(mpi);
        if is_one_of_several && World(mpi).size() == 1 {
            Err(wrong_launcher)
        } else {
            Ok(Some(started))
        }
    }
}

impl Drop for MpiSession {
    fn drop(&mut self) {
        // A kernel may have finalized MPI itself.
        if !self.0.is_finalized() {
            // SAFETY: MPI is running, and the run has ended.
            unsafe { (self.0.functions.finalize)() };
        }
    }
}

/// `MPI_COMM_WORLD`. A value of this type shows that MPI had been initialized.
pub struct World(&'static Mpi);

impl World {
    pub fn find(is_needed: bool) -> Result<Option<Self>> {
        match choice::running()? {
            // Without MPI, each of several ranks would run the whole model and write the same files.
            None if is_needed || launcher::least_ranks() > 1 => {
                let which = if cfg!(feature = "mpi") {
                    ", in the MPI library that libdimr was built with"
                } else {
                    ""
                };
                let message = format!("MPI is not running. Call MPI_Init before initialize{which}");
                Err(Error::new(ErrorCode::Mpi, message))
            }
            running => Ok(running.map(Self)),
        }
    }

    pub fn size(&self) -> usize {
        // SAFETY: MPI is running.
        unsafe { self.0.size_of(self.0.constants.comm_world) }
    }

    /// Duplicates the communicator with this Fortran handle, or else the world. Collective.
    /// A polled barrier comes first, since `MPI_Comm_dup` would spin until all ranks have arrived.
    pub fn connect(&self, handle: Option<i32>) -> Result<Connection> {
        let mpi = self.0;
        let parent = handle.map_or(Ok(mpi.constants.comm_world), |handle| self.checked(handle))?;
        // SAFETY: MPI is running, and `parent` is its world or has been checked. A barrier has no
        // buffer.
        unsafe {
            let mut barrier = Request::of(|request| (mpi.functions.ibarrier)(parent, request));
            let mut backoff = Backoff::default();
            while barrier.test(mpi).is_none() {
                backoff.pause();
            }
            Ok(Connection::duplicate(mpi, parent))
        }
    }

    fn checked(&self, handle: i32) -> Result<Handle> {
        let Mpi { functions, constants } = self.0;
        // SAFETY: MPI is running. It checks a handle that it is asked about, and reports a bad one
        // to the error handler of one of these two, which we replace meanwhile.
        unsafe {
            let replaced = [constants.comm_world, constants.comm_self].map(|reporter| {
                let mut handler = 0;
                (functions.comm_get_errhandler)(reporter, &mut handler);
                (functions.comm_set_errhandler)(reporter, constants.errors_return);
                (reporter, handler)
            });
            let (communicator, mut is_inter) = ((constants.from_fortran)(handle), 0);
            let status = (functions.comm_test_inter)(communicator, &mut is_inter);
            for (reporter, mut handler) in replaced {
                (functions.comm_set_errhandler)(reporter, handler);
                (functions.errhandler_free)(&mut handler);
            }
            if status != 0 || is_inter != 0 {
                let message = format!(
                    "mpiCommunicator {handle} is no intracommunicator of this rank. Pass the \
                     address of an int that holds the result of MPI_Comm_c2f"
                );
                return Err(Error::new(ErrorCode::Mpi, message));
            }
            Ok(communicator)
        }
    }
}
