//! The ranks of a job. This build has one, and refuses to be one of several.

use std::env;

use crate::error::{Error, ErrorCode, Result};

/// Where MPI launchers say how many ranks they started, and which one this is.
const SIZE_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"];
const RANK_VARIABLES: [&str; 7] = [
    "PMI_RANK",
    "PMIX_RANK",
    "OMPI_COMM_WORLD_RANK",
    "OMPI_MCA_ns_nds_vpid",
    "MPIRUN_RANK",
    "MV2_COMM_WORLD_RANK",
    "MP_CHILD",
];

pub struct Ranks {
    pub size: usize,
}

impl Ranks {
    /// Each of several ranks would run the whole model, and all would write the same files.
    pub fn new(size: usize) -> Result<Self> {
        if size > 1 {
            let message = "this is one of several MPI ranks, and this build runs in one process. \
                           Start it without mpirun";
            return Err(Error::new(ErrorCode::Mpi, message));
        }
        Ok(Self { size: 1 })
    }
}

/// The least number of ranks that a launcher has started with this process.
pub fn launched_ranks() -> usize {
    let number = |name: &&str| env::var(name).ok()?.parse::<usize>().ok();
    let sizes = SIZE_VARIABLES.iter().filter_map(number);
    let ranks = RANK_VARIABLES.iter().filter_map(number);
    sizes.chain(ranks.map(|rank| rank.saturating_add(1))).fold(1, usize::max)
}
