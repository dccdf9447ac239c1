//! For `dimr-run inspect`: the units and grids of a BMI 2.0 model, and where they break the rules.

use std::collections::BTreeSet;

use super::binding::About;
use super::binding::Function::*;
use super::instance::Instance;
use crate::error::{Error, Quoted, Result};
use crate::model::caller::{c_name, is_absence};
use crate::model::variables::Overview;
use crate::units;
use crate::values::Variable;

pub fn add_units_and_grids(model: &Instance, overview: &mut Overview) {
    let (deviations, mut grids) = (&mut overview.deviations, BTreeSet::new());
    for row in &mut overview.variables {
        let (name, quoted) = (c_name(&row.name), Quoted(&row.name));
        let units = model.text(VarUnits, About::Name(&name));
        if row.role == "state" && !units.as_ref().is_err_and(is_absence) {
            deviations
                .push(format!("{quoted} is both input and output, which ngen does not allow"));
        }
        row.units = units.unwrap_or_default();
        if units::is_known(&row.units) == Some(false) {
            let units = Quoted(&row.units);
            deviations.push(format!("{quoted} is in {units}, which UDUNITS does not know"));
        }
        let Ok(grid) = model.int(VarGrid, About::Name(&name)) else { continue };
        let location = model.text(VarLocation, About::Name(&name)).unwrap_or_default();
        let counter = match &*location {
            "edge" => EdgeCount,
            "face" => FaceCount,
            _ => GridSize,
        };
        if let Some(count) = row.variable.as_ref().map(Variable::count)
            && let Ok(places) = model.size(counter, About::Grid(grid))
            && count != places
        {
            deviations.push(format!(
                "{quoted} has {count} values, and its grid {places} places for them"
            ));
        }
        row.grid = format!("{grid} {location}").trim_end().to_owned();
        grids.insert(grid);
    }
    for grid in grids {
        match grid_line(model, grid, deviations) {
            Ok(line) => overview.grids.push(format!("{grid}: {line}")),
            Err(error) => deviations.push(format!("grid {grid}: {error}")),
        }
    }
}

/// One line about a grid. What it gets wrong goes to `deviations`.
fn grid_line(model: &Instance, grid: i32, deviations: &mut Vec<String>) -> Result<String> {
    let about = About::Grid(grid);
    let kind = model.text(GridType, about)?;
    if kind == "scalar" {
        return Ok(kind);
    }
    let (rank, size) = (model.size(GridRank, about)?, model.size(GridSize, about)?);
    let axes = &[GridX, GridY, GridZ][..rank.min(3)];
    let required = match &*kind {
        "uniform_rectilinear" => vec![GridShape, GridSpacing, GridOrigin],
        "rectilinear" | "structured_quadrilateral" => [&[GridShape], axes].concat(),
        "unstructured" => [axes, &[EdgeNodes, NodesPerFace, FaceNodes, FaceEdges]].concat(),
        "points" | "vector" => axes.to_vec(),
        _ => return Err(Error::invalid(format!("its type {kind:?} is none of BMI's"))),
    };
    let mut line = format!("{kind}, rank {rank}, {size} nodes");
    for function in required {
        let name = function.name().trim_start_matches("get_grid_").replace('_', " ");
        let values = match model.grid_values(function, grid) {
            Ok(values) => values,
            Err(_) if matches!(&*kind, "points" | "vector") => continue,
            Err(_) => {
                deviations.push(format!("grid {grid} gives no {name}"));
                continue;
            }
        };
        let (low, high) = values
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| (low.min(v), high.max(v)));
        let bound = match function {
            EdgeNodes | FaceNodes => model.size(NodeCount, about)?,
            FaceEdges => model.size(EdgeCount, about)?,
            _ => 0,
        };
        match function {
            GridShape if values.iter().product::<f64>() != size as f64 => {
                deviations.push(format!("grid {grid} has shape {values:?} and size {size}"))
            }
            GridShape | GridSpacing | GridOrigin => {
                line += &format!(", {name} {values:?}").replace(".0,", ",").replace(".0]", "]")
            }
            GridX | GridY | GridZ if !values.is_empty() => {
                line += &format!(", {name} {low} to {high}")
            }
            NodesPerFace => line += &format!(", {} faces", values.len()),
            _ if low < 0.0 || high >= bound as f64 => deviations.push(format!(
                "the {name} of grid {grid} run from {low} to {high}, not within 0 to {}",
                bound.saturating_sub(1)
            )),
            _ => {}
        }
    }
    Ok(line)
}
