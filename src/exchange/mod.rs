//! Passing the items of a coupler from one model to another, in three phases.
//!
//! 1. **Ask** (`facts`): each rank looks the items up in its models, and all ranks share the answers.
//! 2. **Plan** (`plan`): a pure function groups the items in batches, or finds what is wrong.
//! 3. **Run** (`batch`): the values of a batch go through the stages `source`, `transport` and
//!    `delivery`. A plain DIMR item takes the same way, with nothing to do at any stage.

mod absences;
mod balance;
mod batch;
mod build;
mod conversion;
mod coupler;
mod delivery;
mod facts;
mod log;
mod named_values;
mod observer;
mod plan;
mod regridding;
mod results;
mod shared_targets;
mod source;
mod sum;
mod transport;
mod window;

pub use absences::no_such_variable;
pub use coupler::{Exchange, Setup};
pub use facts::Context;
pub use log::LoggedPeriod;
pub use observer::Observers;
pub use results::{RecordTimes, Recorder};
pub use shared_targets::SharedTargets;
