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
        let (rank, size) = world.rank_and_size();
        if communicator.is_none() {
            if self.uses_mpi != Some(true) {
                return refuse(
                    "this is one of several MPI ranks by numRanks. Set useMPI too".into(),
                );
            }
            for (key, told, real) in [("numRanks", self.size, size), ("myRank", self.rank, rank)] {
                if let Some(told) = told.filter(|&told| usize::try_from(told) != Ok(real)) {
                    return refuse(format!(
                        "{key} is {told}, but in MPI's world it is {real}. Correct it or, to use \
                         only some ranks, set mpiCommunicator"
                    ));
                }
            }
        }
        let connection = world.connect(communicator)?;
        Ok((size > 1).then_some(connection))
    }
}
