//! The kinds of message between ranks.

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
