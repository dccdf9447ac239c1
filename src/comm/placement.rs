//! Which ranks a run is to use, as the host has told it.

use super::backend::{Connection, World};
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

    /// Connects to the other ranks. Gives None for a process that runs without any.
    pub(super) fn connect(&self) -> Result<Option<Connection>> {
        let communicator = self.communicator.filter(|_| self.uses_mpi != Some(false));
        let needs_mpi = communicator.is_some() || self.size.is_some_and(|size| size > 1);
        let may_use_mpi = self.uses_mpi == Some(true) && self.size.is_none();
        if !needs_mpi && !may_use_mpi {
            return Ok(None);
        }
        let Some(world) = World::find(needs_mpi)? else { return Ok(None) };
        if communicator.is_none() {
            self.check_size(world.size())?;
        }
        let connection = world.connect(communicator)?;
        Ok((world.size() > 1).then_some(connection))
    }

    /// Checks the host's keys against the size of `MPI_COMM_WORLD`.
    fn check_size(&self, size: usize) -> Result<()> {
        let message = if self.uses_mpi != Some(true) {
            "this is one of several MPI ranks by numRanks. Set useMPI too".to_owned()
        } else if let Some(told) = self.size.filter(|&told| told as usize != size) {
            format!(
                "numRanks is {told}, but MPI's world has {size} ranks. Correct it or, to use \
                 only some of them, set mpiCommunicator"
            )
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorCode::Mpi, message))
    }

    /// Checks `myRank`. That may fail on some ranks only, so it is done after all have connected.
    pub(super) fn check_rank(&self, rank: usize) -> Result<()> {
        if let Some(told) = self.rank.filter(|_| self.communicator.is_none())
            && told as usize != rank
        {
            let message = format!("myRank is {told}. Pass the result of MPI_Comm_rank");
            return Err(Error::new(ErrorCode::Mpi, message));
        }
        Ok(())
    }
}
