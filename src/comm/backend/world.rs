//! Starting MPI, and finding the communicator that a run is to use.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use mpi::environment::{self, Universe};
use mpi::ffi;
use mpi::topology::{Communicator, SimpleCommunicator};

use super::Connection;
use super::connection::Request;
use crate::comm::backoff::Backoff;
use crate::comm::launcher;
use crate::error::{Error, ErrorCode, Result};

/// MPI, where `dimr-run` has initialized it. Dropping this finalizes it.
pub struct MpiSession(Option<Universe>);

impl MpiSession {
    /// None if no launcher started this process.
    pub fn start() -> Result<Option<Self>> {
        if !launcher::is_present() {
            return Ok(None);
        }
        let started = Self(mpi::initialize());
        let (size, launched) = (World(()).size(), launcher::least_ranks());
        if size == 1 && launched > 1 {
            let library = environment::library_version().unwrap_or_default();
            let library = library.split([',', '\n']).next().unwrap_or_default().replace('\t', " ");
            let message = format!(
                "this is one of several MPI ranks, but its MPI library sees no others. Start it \
                 with the mpirun of {library}, or build it with the MPI of this launcher"
            );
            return Err(Error::new(ErrorCode::Mpi, message));
        }
        Ok(Some(started))
    }
}

impl Drop for MpiSession {
    fn drop(&mut self) {
        // A kernel may have finalized MPI itself.
        if environment::is_finalized() {
            std::mem::forget(self.0.take());
        }
    }
}

/// `MPI_COMM_WORLD`. A value of this type shows that MPI had been initialized.
pub struct World(());

impl World {
    pub fn find(is_needed: bool) -> Result<Option<Self>> {
        if environment::is_initialized() && !environment::is_finalized() {
            Ok(Some(Self(())))
        } else if is_needed {
            let message = "MPI is not running. Call MPI_Init before initialize, in the MPI library \
                           that libdimr was built with";
            Err(Error::new(ErrorCode::Mpi, message))
        } else {
            Ok(None)
        }
    }

    pub fn size(&self) -> usize {
        SimpleCommunicator::world().size() as usize
    }

    /// Duplicates the communicator with this Fortran handle, or else the world. Collective.
    /// A polled barrier comes first, since `MPI_Comm_dup` would spin until all ranks have arrived.
    pub fn connect(&self, handle: Option<i32>) -> Result<Connection> {
        // SAFETY: MPI is running, and `parent` is its world or has been checked. A barrier has no
        // buffer.
        unsafe {
            let parent = handle.map_or(Ok(ffi::RSMPI_COMM_WORLD), |handle| self.checked(handle))?;
            let mut barrier = Request::of(|request| ffi::MPI_Ibarrier(parent, request));
            let mut backoff = Backoff::default();
            while barrier.test().is_none() {
                backoff.pause();
            }
            Ok(Connection::duplicate(parent))
        }
    }

    fn checked(&self, handle: i32) -> Result<ffi::MPI_Comm> {
        // SAFETY: MPI is running. It checks a handle that it is asked about, and reports a bad one
        // to the error handler of one of these two, which we replace meanwhile.
        unsafe {
            let replaced = [ffi::RSMPI_COMM_WORLD, ffi::RSMPI_COMM_SELF].map(|reporter| {
                let mut handler = MaybeUninit::uninit();
                ffi::MPI_Comm_get_errhandler(reporter, handler.as_mut_ptr());
                ffi::MPI_Comm_set_errhandler(reporter, ffi::RSMPI_ERRORS_RETURN);
                (reporter, handler.assume_init())
            });
            let (communicator, mut is_inter) = (ffi::RSMPI_Comm_f2c(handle), 0);
            let status = ffi::MPI_Comm_test_inter(communicator, &mut is_inter);
            for (reporter, mut handler) in replaced {
                ffi::MPI_Comm_set_errhandler(reporter, handler);
                ffi::MPI_Errhandler_free(&mut handler);
            }
            if status != ffi::MPI_SUCCESS as c_int || is_inter != 0 {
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
