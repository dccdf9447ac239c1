//! Writing a weight file in ESMF's layout.

use std::hash::Hasher;
use std::ops::Range;
use std::path::Path;

use netcdf_reader::NcType;
use twox_hash::XxHash64;

use super::coordinates::{X, Y};
use super::weight_file::Side;
use crate::error::Result;
use crate::netcdf::{Attributes, FileFormat, Output, Schema, texts};
use crate::regrid::{
    Cells, Crs, Grid, Method, MissingRule, Polygons, Surface, WeightInputs, Weights, Workers,
    systems,
};

/// Raise this when a release computes other weights, so that cached ones are computed again.
const METHODS_VERSION: u8 = 1;

/// A hash of the grids and the options. It is stored with the weights, to show that they still fit.
pub fn fingerprint(inputs: WeightInputs, workers: &Workers) -> String {
    let (mut hasher, options) = (XxHash64::with_seed(0), inputs.options);
    hasher.write(format!("{METHODS_VERSION} {}", options.fingerprint_text()).as_bytes());
    if systems::are_different(inputs.source, inputs.destination) {
        let systems = [inputs.source, inputs.destination]
            .map(|grid| (grid.crs.as_ref().map(Crs::text), grid.metres));
        hasher.write(format!("{systems:?}").as_bytes());
    }
    for grid in [inputs.source, inputs.destination] {
        let outline = (grid.surface, grid.rows, grid.len(), grid.faces.is_some());
        hasher.write(format!("{outline:?}").as_bytes());
        let given = grid.areas.as_ref().filter(|_| options.uses_given_areas);
        let hashes = workers.map_chunks("writing the weights", grid.len(), 1024, |run| {
            let mut bytes = Vec::with_capacity(100 * run.len());
            for id in run {
                bytes.push(u8::from(grid.is_active(id)));
                let mut add = |place: [f64; 2]| {
                    bytes.extend_from_slice(
                        [place[0].to_le_bytes(), place[1].to_le_bytes()].as_flattened(),
                    )
                };
                add(grid.places[id]);
                given.iter().for_each(|areas| add([areas[id]; 2]));
                grid.cells.iter().for_each(|cells| cells.corners(id).for_each(&mut add));
            }
            XxHash64::oneshot(0, &bytes).to_le_bytes()
        });
        hasher.write(hashes.as_flattened());
        for face in grid.faces.iter().flat_map(|faces| faces.iter()) {
            face.iter().chain(&[u32::MAX - 1]).for_each(|node| hasher.write(&node.to_le_bytes()));
        }
    }
    format!("{:016x}", hasher.finish())
}

/// All that goes into a weight file.
pub struct Contents<'a> {
    pub inputs: WeightInputs<'a>,
    pub weights: &'a Weights,
    pub fingerprint: String,
    /// True for the cache of a run, and false for the output of `dimr-run weights`.
    pub is_cache: bool,
    /// False for ESMF's `--weight_only`.
    pub has_grids: bool,
}

impl Contents<'_> {
    pub fn write(&self, path: &Path, format: FileFormat, workers: &Workers) -> Result<()> {
        let Contents { inputs, weights, .. } = *self;
        let mut schema = Schema::new(global_attributes(self));
        if self.has_grids {
            add_grid(&mut schema, Side::SOURCE, inputs.source, inputs.destination);
            add_grid(&mut schema, Side::DESTINATION, inputs.destination, inputs.destination);
        }
        // Without any entries, `n_s` is made unlimited: no other dimension may be empty.
        let entries =
            schema.add_dimension("n_s", Some(weights.matrix.entries()).filter(|&n| n > 0));
        schema.add_dimension("num_wgts", Some(1));
        for (name, kind) in [("col", NcType::Int), ("row", NcType::Int), ("S", NcType::Double)] {
            schema.add(name, kind, &[entries], Vec::new());
        }
        let count = schema.variables.len();
        let output = Output::create(path, schema, 0, format)?;
        let put = |ids: Range<usize>| put_variable(&output, ids.start, self);
        let results = workers.map_chunks("writing the weights", count, 1, put);
        results.into_iter().collect::<Result<()>>().and_then(|()| output.finish())
    }
}

/// Writes the values of one variable of a weight file, as its name in the schema says.
fn put_variable(output: &Output, id: usize, contents: &Contents) -> Result<()> {
    let Contents { inputs, weights, .. } = *contents;
    let (name, matrix) = (&*output.schema().variables[id].name, &weights.matrix);
    let (grid, coverage) = match name.ends_with("_b") || name.starts_with("dst") {
        true => (inputs.destination, &weights.destination),
        false => (inputs.source, &weights.source),
    };
    let (cells, axis) = (0..grid.len(), if name.starts_with('y') { Y } else { X });
    match name.split('_').next().unwrap_or_default() {
        "src" | "dst" => output.put(id, 0, grid_dims(grid).into_iter().map(|size| size as f64)),
        "xc" | "yc" => output.put(id, 0, grid.places.iter().map(|place| place[axis])),
        "xv" | "yv" => {
            let width = corners_per_cell(grid);
            // Most grids need no padding, and their corners are written much faster as one list.
            if let Some(Cells { nodes, polygons }) = &grid.cells
                && let all = polygons.corners_of(cells.clone())
                && all.len() == width * grid.len()
                && !all.contains(&Polygons::BREAK)
            {
                return output.put(id, 0, all.iter().map(|&node| nodes[node as usize][axis]));
            }
            let corners = cells.flat_map(|cell| grid.padded_corners(cell, width));
            output.put(id, 0, corners.map(|corner| corner[axis]))
        }
        "mask" => output.put(id, 0, cells.map(|cell| f64::from(grid.is_active(cell)))),
        "area" => output.put(id, 0, coverage.areas.iter().copied()),
        "frac" => output.put(id, 0, coverage.fractions.iter().copied()),
        "col" => output.put(id, 0, matrix.without_rows().map(|(column, _)| f64::from(column + 1))),
        "row" => output.put(id, 0, matrix.all().map(|(row, ..)| (row + 1) as f64)),
        _ => output.put(id, 0, matrix.without_rows().map(|(_, weight)| weight)),
    }
}

fn grid_dims(grid: &Grid) -> Vec<usize> {
    grid.rows.map_or(vec![grid.len()], Vec::from)
}

fn corners_per_cell(grid: &Grid) -> usize {
    grid.most_corners().unwrap_or(1).max(1)
}

fn global_attributes(contents: &Contents) -> Attributes {
    let is_fracarea = contents.weights.rule == MissingRule::Averaging;
    let WeightInputs { source, destination, options } = contents.inputs;
    let (map_method, method) = match options.method {
        Method::Conserve => ("Conservative remapping", "First-order Conservative"),
        Method::Conserve2nd => ("Conservative remapping", "Second-order Conservative"),
        Method::Bilinear => ("Bilinear remapping", "Bilinear"),
        Method::Patch => ("Bilinear remapping", "Higher-order Patch"),
        Method::NearestSource => ("Bilinear remapping", "Nearest source to destination"),
        Method::NearestDestination => ("Bilinear remapping", "Nearest destination to source"),
    };
    texts([
        // NCO knows the layout by these words.
        ("title", "Weights in the layout of the ESMF Offline Regridding Weight Generator"),
        ("normalization", if is_fracarea { "fracarea" } else { "destarea" }),
        ("map_method", map_method),
        ("ESMF_regrid_method", method),
        ("conventions", "NCAR-CSM"),
        ("domain_a", &source.name),
        ("domain_b", &destination.name),
        ("grid_file_src", &source.name),
        ("grid_file_dst", &destination.name),
        ("source", concat!("dimr ", env!("CARGO_PKG_VERSION"))),
        ("format_version", "1"),
        ("dimr_fingerprint", &contents.fingerprint),
        ("dimr_purpose", if contents.is_cache { "cache" } else { "weights" }),
        ("src_dimensions", &source.dimensions.join(" ")),
        ("dst_dimensions", &destination.dimensions.join(" ")),
        ("src_coordinates", &source.coordinates.as_ref().map_or(String::new(), |it| it.join(" "))),
        ("src_crs", source.crs.as_ref().map_or("", Crs::text)),
        ("dst_crs", destination.crs.as_ref().map_or("", Crs::text)),
    ])
}

/// Adds the dimensions and the variables that describe one of the two grids. All areas are in the destination's unit.
fn add_grid(schema: &mut Schema, Side { suffix, prefix }: Side, grid: &Grid, destination: &Grid) {
    let places = schema.add_dimension(&format!("n_{suffix}"), Some(grid.len()));
    let corners = schema.add_dimension(&format!("nv_{suffix}"), Some(corners_per_cell(grid)));
    let rank = schema.add_dimension(&format!("{prefix}_grid_rank"), Some(grid_dims(grid).len()));
    let length_unit =
        |grid: &Grid| systems::unit_name(grid.metres).filter(|_| grid.surface == Surface::Plane);
    let unit = length_unit(grid).unwrap_or("degrees");
    let square =
        &*length_unit(destination).map_or("square radians".into(), |unit| format!("{unit}2"));
    schema.add(&format!("{prefix}_grid_dims"), NcType::Int, &[rank], Vec::new());
    let mut add = |name, kind, dimensions: &[usize], units| {
        schema.add(&format!("{name}_{suffix}"), kind, dimensions, texts([("units", units)]))
    };
    for (centre, corner) in [("xc", "xv"), ("yc", "yv")] {
        add(centre, NcType::Double, &[places], unit);
        add(corner, NcType::Double, &[places, corners], unit);
    }
    add("mask", NcType::Int, &[places], "unitless");
    add("area", NcType::Double, &[places], square);
    add("frac", NcType::Double, &[places], "unitless");
}
