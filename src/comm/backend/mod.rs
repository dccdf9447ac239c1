//! All calls of the MPI library, through one [table](table::Mpi) of its functions and constants.
//!
//! By default the library is chosen and loaded at run time (`choice`, `library`). With the feature
//! `mpi`, the table is filled from the MPI that the `mpi` crate was built against (`linked`).

mod choice;
mod connection;
mod library;
#[cfg(feature = "mpi")]
mod linked;
mod message;
mod sub_communicator;
mod table;
mod world;

pub use choice::{KernelMpi, MpiCheck, describe_mpi, is_mpi_available};
pub use connection::{Connection, PendingSend};
pub use library::is_mpi_file;
pub use message::{Incoming, Outgoing, Tag};
pub use sub_communicator::SubCommunicator;
pub use world::{MpiSession, World};
