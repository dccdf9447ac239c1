//! A build without MPI.

use std::rc::Rc;

use super::{Incoming, Outgoing, Tag};
use crate::comm::launcher;
use crate::error::{Error, ErrorCode, Result};

/// Each of several ranks would run the whole model, and all would write the same files.
fn refusal() -> Error {
    let message = "this is one of several MPI ranks, and this build has no MPI. Start it without \
                   mpirun, or build it with: cargo build --release --features mpi";
    Error::new(ErrorCode::Mpi, message)
}

pub enum Started {}

impl Started {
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

    pub fn connect(&self, _: Option<i32>) -> Result<(Wire, usize, usize)> {
        match *self {}
    }
}

pub enum Wire {}

impl Wire {
    pub fn is_open(&self) -> bool {
        match *self {}
    }

    pub fn trade(
        &self,
        outgoing: Option<Outgoing>,
        incoming: Option<Incoming>,
        _: impl FnMut(),
    ) -> bool {
        let _ = outgoing.map(|message| (message.to, message.values, message.is_synchronous));
        let _ = incoming.map(|message| (message.from, message.values));
        match *self {}
    }

    pub fn post(&self, _: usize, _: Tag, _: Rc<[u8]>) -> Posted {
        match *self {}
    }

    pub fn take_from(&self, _: usize) -> Option<(Tag, Vec<u8>)> {
        let _ = Tag::Values;
        match *self {}
    }

    pub fn take_ping(&self) -> Option<usize> {
        match *self {}
    }

    pub fn has_anyone_left(&self) -> bool {
        match *self {}
    }

    pub fn subgroup(&self, _: &[usize]) -> SubCommunicator {
        match *self {}
    }

    pub fn abort(&self) -> ! {
        match *self {}
    }
}

pub enum Posted {}

impl Posted {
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
