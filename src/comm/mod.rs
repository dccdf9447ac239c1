//! The ranks of an MPI job, and all messages between them. Without MPI, a job has one rank.
//!
//! Collective calls are built from point-to-point messages (see `route`), because those of MPI hold
//! a core while they wait, and cannot be interrupted. Every rank makes the same calls in the same
//! order, inside [`Job::collectively`], which makes one rank's error that of all (see `failure`).

mod all_to_all;
mod backend;
mod backoff;
mod block_ranks;
mod call_watcher;
mod collectives;
mod component_ranks;
mod failure;
mod job;
pub mod launcher;
mod placement;
mod rank_set;
mod route;
mod stall;

pub use all_to_all::AllToAll;
pub use backend::{
    KernelMpi, MpiCheck, MpiSession, SubCommunicator, describe_mpi, is_mpi_available, is_mpi_file,
};
pub use block_ranks::{BlockRanks, Transfer};
pub use call_watcher::CallWatcher;
pub use collectives::Mismatch;
pub use component_ranks::{Call, ComponentRanks, RankList};
pub use job::Job;
pub use placement::Placement;
pub use rank_set::RankSet;
