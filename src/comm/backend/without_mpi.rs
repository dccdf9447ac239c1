//! Stand-ins for a build without MPI. The types are empty enums, so no method can be called.

use std::rc::Rc;

use super::{Incoming, Outgoing, Tag};
use crate::comm::launcher;
use crate::error::{Error, ErrorCode, Result};

/// Without MPI, each of several ranks would run the whole model and write the same files.
fn refusal() -> Error {
    let message = "this is one of several MPI ranks, and this build has no MPI. Start it without \
                   mpirun, or build it with: cargo build --release --features mpi";
    Error::new(ErrorCode::Mpi, message)
}

pub enum MpiSession {}

impl MpiSession {
    pub fn start() -> Result<Option<Self>> {
        if launcher::least_ranks() > 1 { Err(refusal()) } else { Ok(None) }
    }
}

pub enum World {}

impl World {
    pub fn find(is_needed: bool) -> Result<Option<Self>> {
        if is_needed || launcher::least_ranks() > 1 { Err(refusal()) } else { Ok(None) }
    }

    pub fn size(&self) -> usize {
        match *self {}
    }

    pub fn connect(&self, _: Option<i32>) -> Result<Connection> {
        match *self {}
    }
}

pub enum Connection {}

impl Connection {
    pub fn rank(&self) -> usize {
        match *self {}
    }

    pub fn size(&self) -> usize {
        match *self {}
    }

    pub fn is_open(&self) -> bool {
        match *self {}
    }

    pub fn send_receive(
        &self,
        _: Option<Outgoing>,
        _: Option<Incoming>,
        _: impl FnMut(),
    ) -> Result<()> {
        match *self {}
    }

    pub fn start_send(&self, _: usize, _: Tag, _: Rc<[u8]>) -> PendingSend {
        match *self {}
    }

    pub fn try_receive(&self, _: usize) -> Option<(Tag, Vec<u8>)> {
        match *self {}
    }

    pub fn try_receive_ping(&self) -> Option<usize> {
        match *self {}
    }

    pub fn has_interrupt(&self) -> bool {
        match *self {}
    }

    pub fn sub_communicator(&self, _: &[usize]) -> SubCommunicator {
        match *self {}
    }

    pub fn abort(&self) -> ! {
        match *self {}
    }
}

pub enum PendingSend {}

impl PendingSend {
    pub fn is_done(&mut self) -> bool {
        match *self {}
    }
}

pub enum SubCommunicator {}

impl SubCommunicator {
    pub fn fortran_handle(&self) -> i32 {
        match *self {}
    }
}
