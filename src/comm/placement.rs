//! Which ranks a run is to use, as the host has told it.

use super::wire::{Wire, World};
use crate::error::{Error, ErrorCode, Result};

/// The keys `useMPI`, `numRanks`, `myRank` and `mpiCommunicator`, where they have been set.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    pub uses_mpi: Option<bool>,
    pub size: Option<i32>,
    pub rank: Option<i32>,
    pub communicator: Option<i32>,
}

impl Placement {
    pub const ALONE: Self = Self { uses_mpi: None, size: None, rank: None, communicator: None };
    pub const WORLD: Self = Self { uses_mpi: Some(true), ..Self::ALONE };

    /// The wire, this rank and the number of ranks; or none for a process that is on its own.
    pub(super) fn connect(&self) -> Result<Option<(Wire, usize, usize)>> {
        let refuse = |message: String| Err(Error::new(ErrorCode::Mpi, message));
        let communicator = self.communicator.filter(|_| self.uses_mpi != Some(false));
        let has_several = self.size.is_some_and(|size| size > 1);
        if communicator.is_none() && !has_several {
            let is_told_alone = self.size.is_some();
            if is_told_alone || self.uses_mpi != Some(true) {
                return Ok(None);
            }
        }
        let Some(world) = World::find(has_several || communicator.is_some())? else {
            return Ok(None);
        };
        let size = world.size();
        if communicator.is_none() {
            if self.uses_mpi != Some(true) {
                return refuse(
                    "this is one of several MPI ranks by numRanks. Set useMPI too".into(),
                );
            } else if let Some(told) = self.size.filter(|&told| told as usize != size) {
                return refuse(format!(
                    "numRanks is {told}, but MPI's world has {size} ranks. Correct it or, to use \
                     only some of them, set mpiCommunicator"
                ));
            }
        }
        let connection = world.connect(communicator)?;
        Ok((size > 1).then_some(connection))
    }

    /// This may fail on some ranks only, so it comes after all have connected.
    pub(super) fn check_rank(&self, rank: usize) -> Result<()> {
        match self.rank.filter(|&told| self.communicator.is_none() && told as usize != rank) {
            Some(told) => {
                let message = format!("myRank is {told}. Pass the result of MPI_Comm_rank");
                Err(Error::new(ErrorCode::Mpi, message))
            }
            None => Ok(()),
        }
    }
}
