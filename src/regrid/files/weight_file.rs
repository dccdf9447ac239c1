//! Writing and reading weight files in ESMF's layout.

use std::hash::Hasher;
use std::ops::Range;
use std::path::Path;

use netcdf_reader::NcType;
use twox_hash::XxHash64;

use super::coordinates::{X, Y};
use super::scrip::{read_cells, rows_of};
use super::variables::{read_if_present, read_mask, read_sized, required};
use crate::error::Result;
use crate::memory;
use crate::netcdf::{Attributes, Dataset, FileFormat, HasAttributes, Output, Schema, texts};
use crate::regrid::geometry::distance;
use crate::regrid::tree::Tree;
use crate::regrid::{
    Coverage, Grid, Matrix, Method, MissingRule, Surface, WeightInputs, Weights, Workers,
};

/// Raise this when a release computes other weights, so that cached ones are computed again.
const METHODS_VERSION: u8 = 1;
/// The tolerance of [`difference`] for another tool's file, which may define centres otherwise.
pub const FOREIGN_TOLERANCE: f64 = 0.25;

/// How a weight file marks the names that belong to one grid, as in `xc_a` and `src_grid_dims`.
#[derive(Clone, Copy)]
pub struct Side {
    suffix: &'static str,
    prefix: &'static str,
}

impl Side {
    pub const SOURCE: Self = Self { suffix: "a", prefix: "src" };
    pub const DESTINATION: Self = Self { suffix: "b", prefix: "dst" };
}

/// A hash of the grids and the options. It is stored with the weights, to show that they still fit.
pub fn fingerprint(inputs: WeightInputs, workers: &Workers) -> String {
    let (mut hasher, options) = (XxHash64::with_seed(0), inputs.options);
    hasher.write(format!("{METHODS_VERSION} {options:?}").as_bytes());
    for grid in [inputs.source, inputs.destination] {
        let outline = (grid.surface, grid.rows, grid.len(), grid.faces.is_some());
        hasher.write(format!("{outline:?}").as_bytes());
        let given = grid.areas.as_ref().filter(|_| options.uses_given_areas);
        let hashes = workers.map_chunks("writing the weights", grid.len(), 1024, |run| {
            let mut bytes = Vec::with_capacity(100 * run.len());
            for id in run {
                bytes.push(u8::from(grid.is_active(id)));
                let mut add = |place: [f64; 2]| {
                    bytes.extend_from_slice(place.map(f64::to_le_bytes).as_flattened())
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
}

impl Contents<'_> {
    pub fn write(&self, path: &Path, format: FileFormat, workers: &Workers) -> Result<()> {
        let Contents { inputs, weights, .. } = *self;
        let mut schema = Schema::new(global_attributes(self));
        add_grid(&mut schema, Side::SOURCE, inputs.source);
        add_grid(&mut schema, Side::DESTINATION, inputs.destination);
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
            let corners = cells.flat_map(|cell| grid.padded_corners(cell, width));
            output.put(id, 0, corners.map(|corner| corner[axis]))
        }
        "mask" => output.put(id, 0, cells.map(|cell| f64::from(grid.is_active(cell)))),
        "area" => output.put(id, 0, coverage.areas.iter().copied()),
        "frac" => output.put(id, 0, coverage.fractions.iter().copied()),
        "col" => output.put(id, 0, matrix.all().map(|(_, column, _)| (column + 1) as f64)),
        "row" => output.put(id, 0, matrix.all().map(|(row, ..)| (row + 1) as f64)),
        _ => output.put(id, 0, matrix.all().map(|(.., weight)| weight)),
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
    ])
}

/// Adds the dimensions and the variables that describe one of the two grids.
fn add_grid(schema: &mut Schema, Side { suffix, prefix }: Side, grid: &Grid) {
    let places = schema.add_dimension(&format!("n_{suffix}"), Some(grid.len()));
    let corners = schema.add_dimension(&format!("nv_{suffix}"), Some(corners_per_cell(grid)));
    let rank = schema.add_dimension(&format!("{prefix}_grid_rank"), Some(grid_dims(grid).len()));
    let (unit, square) = match (grid.surface, grid.metres) {
        (Surface::Sphere, _) => ("degrees", "square radians"),
        (Surface::Plane, 1000.0) => ("km", "km2"),
        (Surface::Plane, 0.3048) => ("ft", "ft2"),
        (Surface::Plane, _) => ("m", "m2"),
    };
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

pub struct WeightFile {
    pub file: Dataset,
}

impl WeightFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = Dataset::open(path)?;
        required(&file, "S", "weights in ESMF's layout")?;
        Ok(Self { file })
    }

    pub fn fingerprint(&self) -> Option<String> {
        self.file.text("dimr_fingerprint")
    }

    /// Whether dimr wrote the file, and not another tool.
    pub fn is_ours(&self) -> bool {
        self.fingerprint().is_some()
    }

    pub fn is_cache(&self) -> bool {
        self.file.text("dimr_purpose").as_deref() == Some("cache")
    }

    /// The method that the file's attributes name, if any.
    pub fn method(&self) -> Option<Method> {
        let texts = ["ESMF_regrid_method", "map_method"].map(|name| self.file.text(name));
        let named = texts.into_iter().flatten().collect::<String>().to_lowercase();
        let words = [
            ("conserv", Method::Conserve),
            ("patch", Method::Patch),
            ("nearest dest", Method::NearestDestination),
            ("nearest", Method::NearestSource),
            ("bilinear", Method::Bilinear),
        ];
        words.into_iter().find(|(word, _)| named.contains(word)).map(|(_, method)| method)
    }

    /// Reads one of the two grids. None if the file has weights alone.
    pub fn grid(&self, side: Side) -> Result<Option<Grid>> {
        self.read_grid(side, |corners| corners > 2)
    }

    pub fn grid_without_cells(&self, side: Side) -> Result<Option<Grid>> {
        self.read_grid(side, |_| false)
    }

    fn read_grid(&self, side: Side, wants_corners: fn(usize) -> bool) -> Result<Option<Grid>> {
        let (file, Side { suffix, prefix }) = (&self.file, side);
        let variable = |name| file.variable(&format!("{name}_{suffix}"));
        let pair = |x, y| Some([variable(x)?, variable(y)?]);
        let Some(centres) = pair("xc", "yc") else { return Ok(None) };
        let mut grid = read_cells(file, centres, pair("xv", "yv"), wants_corners)?;
        grid.rows = rows_of(&read_if_present(file, &format!("{prefix}_grid_dims"))?, grid.len());
        let dimensions = file.text(&format!("{prefix}_dimensions")).unwrap_or_default();
        grid.dimensions = dimensions.split_whitespace().map(String::from).collect();
        grid.name = file.name();
        grid.mask = read_mask(file, &format!("mask_{suffix}"), grid.len())?;
        Ok(Some(grid))
    }

    /// Reads the weights, for grids with these numbers of places.
    pub fn weights(&self, sources: usize, destinations: usize) -> Result<Weights> {
        let mut weights = Weights::interpolating(self.matrix(sources, destinations)?, sources);
        if self.method() == Some(Method::Conserve) {
            let source = self.coverage(Side::SOURCE, sources)?;
            if let Some(both) = source.zip(self.coverage(Side::DESTINATION, destinations)?) {
                (weights.source, weights.destination) = both;
                let is_fracarea = self.file.text("normalization").as_deref() == Some("fracarea");
                weights.rule =
                    if is_fracarea { MissingRule::Averaging } else { MissingRule::Conserving };
            }
        }
        Ok(weights)
    }

    fn coverage(&self, side: Side, count: usize) -> Result<Option<Coverage>> {
        let variable = |name| self.file.variable(&format!("{name}_{}", side.suffix));
        let Some((area, frac)) = variable("area").zip(variable("frac")) else { return Ok(None) };
        let read = |variable| read_sized(&self.file, variable, count);
        Ok(Some(Coverage { areas: read(area)?, fractions: read(frac)? }))
    }

    fn matrix(&self, sources: usize, destinations: usize) -> Result<Matrix> {
        let file = &self.file;
        let values = file.read_unpacked(required(file, "S", "the weights")?)?;
        // This covers the rows and columns as read, the list of entries, and the matrix.
        let bytes = 64 * values.len() + 32 * (sources + destinations);
        file.ensure_room(bytes, "reading the weights")?;
        let indices = |name: &str, size: usize| -> Result<_> {
            let indices = read_sized(file, required(file, name, "the weights")?, values.len())?;
            match indices.iter().find(|index| !(1.0..=size as f64).contains(index)) {
                Some(invalid) => Err(file.error(format_args!("{name} has {invalid}, and the grid has places from 1 to {size}. Check that these are its weights"))),
                None => Ok(indices.into_iter().map(|index| index as u32 - 1)),
            }
        };
        if values.iter().any(|weight| !weight.is_finite()) {
            return Err(file.error("a weight in S is missing or infinite. Make the weights again"));
        }
        let entries = indices("row", destinations)?.zip(indices("col", sources)?).zip(&values);
        let entries = entries.map(|((row, column), &weight)| (row, column, weight));
        let entries = entries.filter(|&(.., weight)| weight != 0.0);
        Ok(Matrix::of_entries(destinations, entries.collect()))
    }
}

/// Describes how `grid` differs from the grid in a weight file, if it does. A centre may be off by
/// `tolerance` times the distance to its nearest neighbour.
pub fn difference(
    stored: &Grid,
    grid: &Grid,
    tolerance: f64,
    workers: &Workers,
) -> Result<Option<String>> {
    let (name, count) = (&grid.name, grid.len());
    if stored.len() != count {
        return Ok(Some(format!("it is for {} places, and {name} has {count}", stored.len())));
    } else if stored.surface != grid.surface {
        return Ok(Some(format!("one of it and {name} is in degrees, and the other in metres")));
    }
    // This covers the grid's points, and a tree to search them.
    memory::ensure_room(150 * count, format_args!("comparing the weights with {name}"))?;
    let scale = stored.metres / grid.metres;
    let stored_point =
        |id: usize| grid.surface.to_point(stored.places[id].map(|part| part * scale));
    let points = grid.points(workers)?;
    let tree = std::cell::LazyCell::new(|| Tree::of_points(&points, &grid.mask, workers));
    let is_off = |&id: &usize| {
        let gap = distance(points[id], stored_point(id));
        let is_too_far = |(_, spacing): (usize, f64)| gap.is_nan() || gap > tolerance * spacing;
        let is_compared = grid.is_active(id) && stored.is_active(id);
        is_compared && gap != 0.0 && tree.nearest(points[id], Some(0.0)).is_some_and(is_too_far)
    };
    let off = (0..count).find(is_off);
    Ok(off.map(|id| format!("it has {}, and {name} has {}", stored.label(id), grid.label(id))))
}
