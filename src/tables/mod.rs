//! Files of values over time: text tables, CF NetCDF files and exchange logs. And the tables of `<map>`
//! and `<instances>`.

mod adjusted;
mod cf;
mod csv;
mod cursor;
mod exchange_log;
mod joined;
mod ngen;
mod options;
mod selected;
mod stacked;
mod table;

use std::path::{Path, PathBuf};

pub use cf::ids::read_ids;
pub use csv::links::{Link, LinkHeadings, position_in, read_links};
pub use csv::texts::{TextColumn, TextTable};
pub use cursor::Cursor;
pub use joined::matching_files;
pub use options::{Interpolation, Options};
pub use selected::select_by_id;
pub use stacked::Stack;
pub use table::{Column, Table};

use crate::error::{Error, Result};
use crate::netcdf;

/// A table, with what its files say about using it.
pub struct Contents {
    pub table: Table,
    pub interpolation: Option<Interpolation>,
    pub warnings: Vec<Error>,
}

/// Reads a file of any of these formats, which its first bytes tell apart.
fn read_one(path: &Path, options: &Options) -> Result<Contents> {
    if !netcdf::is_netcdf(path) {
        return csv::read(path, options);
    }
    let contents = cf::read(path, options)?;
    Ok(Contents { table: adjusted::with_gaps(contents.table, options), ..contents })
}

/// Reads one or more files as one table.
pub fn read(first: &Path, others: &[PathBuf], options: &Options) -> Result<Contents> {
    let Contents { table, interpolation, warnings } = if others.is_empty() {
        read_one(first, options)?
    } else {
        joined::read(first, others, options)?
    };
    let interpolation = options.interpolation.or(interpolation);
    let table = match interpolation {
        Some(Interpolation::Backward) => adjusted::backward(table)?,
        _ => table,
    };
    let table = if options.holds_last_row { adjusted::holding_last_row(table)? } else { table };
    Ok(Contents { table, interpolation, warnings })
}
