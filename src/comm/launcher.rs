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

fn largest(variables: &[&str]) -> usize {
    variables.iter().filter_map(|name| env::var(name).ok()?.parse().ok()).max().unwrap_or(0)
}

pub fn rank() -> usize {
    largest(&RANK_VARIABLES)
}

/// A lower bound on the number of ranks. Some launchers set only the rank.
pub fn least_ranks() -> usize {
    largest(&SIZE_VARIABLES).max(rank().saturating_add(1))
}

/// The number of tasks that `srun` has started. They may be separate runs, and not MPI ranks.
pub fn slurm_tasks() -> usize {
    largest(&["SLURM_STEP_NUM_TASKS"])
}
