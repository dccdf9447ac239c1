//! What `dimr-run inspect` shows of an XMI kernel. MODFLOW lists all its memory, and the others nothing.

use std::collections::BTreeMap;

use super::kernel::Kernel;
use super::modflow_grid::Nodes;
use super::profile::Family;
use super::sfincs_grid;
use crate::model::caller::c_name;
use crate::model::variables::{Listing, Overview};
use crate::values::NumberType;

/// Arrays of a stress package that only its solver has a use for.
const INNER: [&str; 6] = ["RHS", "HCOF", "BOUND", "SIMTOMVR", "CONDINPUT", "AUXVAR_IDM"];

pub fn complete(kernel: &Kernel, overview: &mut Overview) {
    let (exports, profile) = (&kernel.exports, kernel.profile());
    for &(name, role) in profile.unlisted {
        // SFINCS gives a size for some arrays that it does not have.
        let variable =
            exports.describe(&c_name(name)).ok().filter(|it| it.count() > 0 && kernel.has(name));
        let row = |variable| Listing {
            name: name.into(),
            role: role.into(),
            variable: Some(variable),
            ..Listing::default()
        };
        overview.variables.extend(variable.map(row));
    }
    match profile.family {
        Family::Modflow => complete_modflow(kernel, overview),
        Family::Sfincs => {
            if let Ok(piece) = sfincs_grid::piece(exports) {
                let rows = piece
                    .rows
                    .map(|[columns, rows]| format!(" among {rows} rows by {columns} columns"));
                overview.grids.push(format!(
                    "cells: {} active{}",
                    piece.count,
                    rows.unwrap_or_default()
                ));
                overview.variables.iter_mut().for_each(|row| row.grid = "cells".into());
            }
            overview
                .deviations
                .push("it reports no units: qext is in m/s, and levels are in m".into());
        }
        Family::Ribasim | Family::Other => {}
    }
}

/// The main variables are each model's state, and the values and flows of its stress packages.
fn complete_modflow(kernel: &Kernel, overview: &mut Overview) {
    // Those notes are about its text variables.
    overview.deviations.clear();
    overview.variables.sort_by(|a, b| a.name.cmp(&b.name));
    let models = overview.variables.iter().filter_map(|row| row.name.strip_suffix("/DIS/MSHAPE"));
    let models = models.filter(|model| !model.contains('/') && !model.starts_with("__"));
    let models: BTreeMap<_, _> =
        models.map(|model| (model.to_owned(), Nodes::read(&kernel.exports, model).ok())).collect();
    for row in overview.variables.iter_mut().filter(|_| !models.is_empty()) {
        let (package, name) = row.name.rsplit_once('/').unwrap_or_default();
        let model = package.split('/').next().unwrap_or_default();
        let count = row
            .variable
            .as_ref()
            .filter(|it| it.number_type == NumberType::Double)
            .map(|it| it.count());
        let node_list = Some(format!("{package}/NODELIST")).filter(|it| kernel.has(it));
        let entries =
            node_list.and_then(|it| kernel.exports.describe(&c_name(it)).ok()).map(|it| it.count());
        let is_array = || kernel.exports.is_array(&c_name(&row.name));
        let is_stress =
            models.contains_key(model) && count.is_some() && count == entries && is_array();
        let nodes = models.get(model).and_then(Option::as_ref);
        if is_stress {
            row.grid = format!("{model} entries");
        } else if count.is_some() && count == nodes.map(Nodes::len) && is_array() {
            row.grid = format!("{model} cells");
        }
        let is_state = name == "X" && models.contains_key(package);
        row.is_minor = !(is_state || (is_stress && !INNER.contains(&name)));
    }
    let grids = models
        .iter()
        .filter_map(|(model, nodes)| Some(format!("{model}: {}", nodes.as_ref()?.describe())));
    overview.grids.extend(grids);
}
