//! The life cycle of a run: loading the components, starting each block, stepping it, and failing.

pub(crate) mod block;
pub(crate) mod clock;
pub(crate) mod components;
mod coupled;
pub(crate) mod dates;
mod exports;
mod inputs;
pub(crate) mod instances;
pub(crate) mod interfaces;
pub(crate) mod isolation;
pub(crate) mod kernel_mpi;
mod last_warnings;
pub(crate) mod layout;
mod master_steps;
mod options;
mod overwrites;
pub(crate) mod pacing;
mod parallel;
mod runner;
pub(crate) mod sequence;
mod timeline;
mod timings;
mod unclaimed;
mod variables;

pub(crate) use coupled::Coupled;
pub use options::Options;
pub use runner::Runner;
