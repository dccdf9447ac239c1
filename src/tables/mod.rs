//! Files of values over time: CSV tables, CF NetCDF files and exchange logs.

mod cf;
mod csv;
mod cursor;
mod exchange_log;
mod options;
mod table;

use std::path::Path;

pub use cursor::Cursor;
pub use options::Options;
pub use table::Table;

use crate::error::Result;
use crate::netcdf;

/// Reads a file of any of these formats, which its first bytes tell apart.
pub fn read(path: &Path, options: &Options) -> Result<Table> {
    if netcdf::is_netcdf(path) { cf::read(path, options) } else { csv::read(path, options) }
}
