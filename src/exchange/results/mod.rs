//! `<results>`: recording variables at set times, as CSV or as CF NetCDF.
//!
//! Models pass a record's time at different moments of the run, since a follower may lag or run
//! ahead. So each has a `sampler` that queues its part of the records, and a record is written, by
//! the master's first rank, once all parts are there.

mod csv;
mod grid;
mod layout;
mod lookup;
mod netcdf;
mod recorder;
mod sampler;
mod times;

pub use recorder::Recorder;
pub use times::RecordTimes;
