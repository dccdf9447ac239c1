//! The calls of MPI that we make. Without the feature `mpi`, the same types exist and have no values.

#[cfg(not(feature = "mpi"))]
mod absent;
#[cfg(feature = "mpi")]
mod messages;
#[cfg(feature = "mpi")]
mod subgroup;
#[cfg(feature = "mpi")]
mod world;

#[cfg(not(feature = "mpi"))]
pub use absent::{Posted, Started, SubCommunicator, Wire, World};
#[cfg(feature = "mpi")]
pub use {
    messages::{Posted, Wire},
    subgroup::SubCommunicator,
    world::{Started, World},
};

/// What a message is. Those from one rank arrive in the order sent, except a ping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// A leg of a route.
    Values,
    /// Empty, so that it fits any receive: the sender has left the routes.
    Left,
    /// Why it has left.
    Note,
    /// Empty. Its sender learns when it has been received.
    Ping,
}

pub struct Outgoing<'a> {
    pub to: usize,
    pub values: &'a [f64],
    /// It counts as sent only once it is being received.
    pub is_synchronous: bool,
}

pub struct Incoming<'a> {
    pub from: usize,
    pub values: &'a mut [f64],
}
