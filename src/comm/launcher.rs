//! What an MPI launcher leaves in the environment of the processes that it starts.

use std::env;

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

#[cfg(feature = "mpi")]
pub fn is_present() -> bool {
    least_ranks() > 1 || RANK_VARIABLES.iter().any(|name| env::var_os(name).is_some())
}

/// The least number of ranks that were started with this process.
pub fn least_ranks() -> usize {
    let number = |name: &&str| env::var(name).ok()?.parse::<usize>().ok();
    let sizes = SIZE_VARIABLES.iter().filter_map(number);
    let ranks = RANK_VARIABLES.iter().filter_map(number);
    sizes.chain(ranks.map(|rank| rank.saturating_add(1))).fold(1, usize::max)
}
