//! The rows of one NetCDF file that belong to some instances, found by id.

use std::path::PathBuf;

use super::read_ids;
use super::table::{Rows, Table};
use crate::error::{Error, Quoted, Result};
use crate::values::{IdShare, first_few};

struct Selected {
    rows: Box<dyn Rows>,
    selections: Vec<Selection>,
    values: Vec<f64>,
}

#[derive(Default)]
struct Selection {
    /// For each instance, the position of its id in the file.
    positions: Vec<u32>,
    /// The number of values that an instance gets.
    each: usize,
}

/// Gives each column a first dimension of these instances. One without ids is the same for all.
pub fn select_by_id(mut table: Table, files: &[PathBuf], share: &IdShare) -> Result<Table> {
    let (mut selections, mut has_ids) = (Vec::new(), false);
    for column in &mut table.columns {
        let ids = column.names.first().map_or(Ok(None), |name| read_ids(files, name))?;
        let mut positions = vec![0; share.own.len()];
        if let Some(ids) = ids {
            let (known, own) =
                (ids.positions(), || (0..share.own.len()).map(|it| share.own_id(it)));
            positions = own().filter_map(|id| known.get(id).copied()).collect();
            if positions.len() < share.own.len() {
                let missing = first_few(own().filter(|id| !known.contains_key(id)).map(Quoted));
                let problem =
                    format!("it lacks the ids {missing}. Add them, or remove those instances");
                column.fault = Some(Error::invalid(problem).at(files[0].display()));
            }
            column.shape.remove(0);
            has_ids = true;
        }
        selections.push(Selection { positions, each: column.shape.iter().product() });
        column.shape.insert(0, share.own.len());
    }
    if !has_ids {
        let problem = "it has no ids, so all instances would get the same values. Put {{id}} in the <inputFile>, \
                       or remove <instances>";
        return Err(Error::invalid(problem).at(files[0].display()));
    }
    Ok(Table {
        rows: Box::new(Selected { rows: table.rows, selections, values: Vec::new() }),
        ..table
    })
}

impl Rows for Selected {
    fn count(&self) -> usize {
        self.rows.count()
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        self.rows.time(row)
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let (all, Selection { positions, each }) =
            (self.rows.values(column, row)?, &self.selections[column]);
        self.values.clear();
        self.values.extend(positions.iter().flat_map(|&it| &all[it as usize * each..][..*each]));
        Ok(&self.values)
    }
}
