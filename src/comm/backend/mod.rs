//! All calls of the MPI library. Without the feature `mpi`, types of the same names stand in.
#![cfg_attr(not(feature = "mpi"), allow(dead_code, reason = "only MPI reads the messages"))]

#[cfg(feature = "mpi")]
mod connection;
mod message;
#[cfg(feature = "mpi")]
mod sub_communicator;
#[cfg(not(feature = "mpi"))]
mod without_mpi;
#[cfg(feature = "mpi")]
mod world;

pub use message::{Incoming, Outgoing, Tag};
#[cfg(not(feature = "mpi"))]
pub use without_mpi::{Connection, MpiSession, PendingSend, SubCommunicator, World};
#[cfg(feature = "mpi")]
pub use {
    connection::{Connection, PendingSend},
    sub_communicator::SubCommunicator,
    world::{MpiSession, World},
};
