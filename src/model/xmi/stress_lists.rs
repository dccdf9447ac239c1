//! The cells of the entries of MODFLOW's stress packages. A stress has one value for each entry, and each
//! stress period may list other cells, so a position may come to mean another well or river cell.

use std::ffi::{CStr, CString};

use super::exports::Exports;
use super::modflow_grid::Nodes;
use crate::call::{self, ModelTime};
use crate::error::{Quoted, Result};
use crate::model::caller::c_name;
use crate::model::traits::GridUse;

/// The entries under one variable that has been written, or whose grid is in use.
pub struct StressList {
    pub variable: CString,
    node_list: CString,
    entry_count: CString,
    /// For each of the model's nodes, its cell within a layer. Recharge moves down from a dry cell by itself.
    cell_of_node: Vec<u32>,
    /// The cell of each entry when it was last looked at. None for an entry that is not in use.
    cells: Vec<Option<u32>>,
    has_looked: bool,
    has_warned: bool,
    pub grid_use: Option<GridUse>,
}

impl StressList {
    /// None unless the variable has one value for each entry of a package. `has` tells if a name exists.
    pub fn of(exports: &Exports, variable: &CStr, has: impl Fn(&str) -> bool) -> Option<Self> {
        let name = variable.to_str().ok()?;
        let ((model, _), (package, _)) = (name.split_once('/')?, name.rsplit_once('/')?);
        let (node_list, entry_count) = (format!("{package}/NODELIST"), format!("{package}/NBOUND"));
        let node_list = has(&node_list).then(|| c_name(node_list))?;
        let entries =
            exports.describe(&node_list).ok().filter(|it| it.number_type.bytes() == 4)?.count();
        let nodes = Nodes::read(exports, model).ok();
        (exports.describe(variable).ok()?.count() == entries).then(|| Self {
            variable: variable.into(),
            node_list,
            entry_count: c_name(entry_count),
            cell_of_node: nodes.iter().flat_map(|it| it.all().map(|cell| cell.in_layer)).collect(),
            cells: vec![None; entries],
            has_looked: false,
            has_warned: false,
            grid_use: None,
        })
    }

    /// The node of each entry, from 0. None for one that is not in use, or whose cell is not in the model.
    pub fn nodes<'a>(
        &self,
        exports: &Exports,
    ) -> Result<impl Iterator<Item = Option<usize>> + use<'a>> {
        // SAFETY: MODFLOW counts in integers.
        let used =
            unsafe { exports.integer(&self.entry_count) }.map_or(usize::MAX, |it| it as usize);
        let list: &'a [u8] = exports.values(&self.node_list, 4, 4 * self.cells.len())?;
        let nodes = list.as_chunks().0.iter().map(|&word| i32::from_ne_bytes(word)).enumerate();
        Ok(nodes.map(move |(entry, node)| (entry < used && node > 0).then(|| node as usize - 1)))
    }

    /// To be called after a step has been prepared. `is_written` has the entries that items write.
    pub fn check(&mut self, exports: &Exports, is_written: &[bool]) -> Result<()> {
        let (mut moved, mut moved_input, mut unused_input) = (None, None, None);
        for (entry, node) in self.nodes(exports)?.enumerate() {
            let cell = node.map(|node| self.cell_of_node.get(node).copied().unwrap_or(node as u32));
            let before = std::mem::replace(&mut self.cells[entry], cell);
            let has_moved = self.has_looked && cell != before;
            moved = moved.or(has_moved.then_some(entry));
            if is_written.get(entry) == Some(&true) {
                moved_input = moved_input.or((has_moved && before.is_some()).then_some(entry));
                unused_input = unused_input.or(cell.is_none().then_some(entry));
            }
        }
        self.has_looked = true;
        let name = || Quoted(self.variable.to_str().unwrap_or_default());
        let problem = match (self.grid_use, moved, unused_input, moved_input) {
            (Some(GridUse::Regridding), Some(entry), ..) => {
                let what = format_args!(
                    "has moved entry {entry} of {} to another cell, so it cannot be regridded any more. List the \
                     same cells in the same order in each stress period",
                    name()
                );
                return Err(call::failure(&exports.caller.callee, "update", what));
            }
            _ if self.has_warned => return Ok(()),
            (Some(GridUse::Results), Some(entry), ..) => format!(
                "has moved entry {entry} of {} to another cell {ModelTime}, and <results> keeps it in the cell of \
                 the first period. To record the entries by position, give the output an index",
                name()
            ),
            (_, _, Some(entry), _) => format!(
                "has no cell for entry {entry} of {} {ModelTime}, so the value that it is given has no effect. List \
                 each entry in each stress period, in an active cell",
                name()
            ),
            (.., Some(entry)) => format!(
                "has moved entry {entry} of {} to another cell {ModelTime}, which now gets that entry's value. List \
                 the same cells in the same order in each stress period",
                name()
            ),
            _ => return Ok(()),
        };
        self.has_warned = true;
        warning!("component {} {problem}", exports.caller.component());
        Ok(())
    }
}
