//! All calls of the MPI library. Without the feature `mpi`, types of the same names stand in.
#![cfg_attr(not(feature = "mpi"), allow(dead_code, reason = "only MPI reads the messages"))]

#[cfg(feature = "mpi")]
mod connection;
#[cfg(feature = "mpi")]
mod sub_communicator;
#[cfg(not(feature = "mpi"))]
mod without_mpi;
#[cfg(feature = "mpi")]
mod world;

#[cfg(not(feature = "mpi"))]
pub use without_mpi::{Connection, MpiSession, PendingSend, SubCommunicator, World};
#[cfg(feature = "mpi")]
pub use {
    connection::{Connection, PendingSend},
    sub_communicator::SubCommunicator,
    world::{MpiSession, World},
};

/// The MPI tag of a message. Messages from one rank arrive in the order sent, except pings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// The doubles of one round of a collective call.
    Values,
    /// The sender has stopped its collective work. This is empty, so that it fits any receive.
    Interrupt,
    /// Follows an interrupt, and says why the sender has stopped.
    Report,
    /// Empty and synchronous, so that the sender learns when it has been received.
    Ping,
}

pub struct Outgoing<'a> {
    pub to: usize,
    pub values: &'a [f64],
    /// Use `MPI_Issend`, which completes only once the receive has started.
    pub is_synchronous: bool,
}

pub struct Incoming<'a> {
    pub from: usize,
    pub values: &'a mut [f64],
}
