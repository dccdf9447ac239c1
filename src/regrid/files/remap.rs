//! The command `dimr-run regrid`: applies weights to the variables of a file, one field at a time.

use std::collections::HashSet;
use std::path::PathBuf;

use netcdf_reader::{NcAttrValue, NcDimension, NcType, NcVariable};

use super::coordinates::{X, Y, geographic_axis, projected_axis};
use super::field::GridVariable;
use super::variables::required;
use super::weight_file::{FOREIGN_TOLERANCE, Side, WeightFile, difference};
use super::{GridSelection, read_grid};
use crate::error::{ErrorCode, Quoted, Result};
use crate::memory;
use crate::netcdf::{
    Attributes, Dataset, FILL, FileFormat, HasAttributes, Output, Schema, Variable, holds_numbers,
    texts, value_count,
};
use crate::regrid::{Grid, MissingRule, Place, Surface, Weights, Workers};

/// The attributes that a regridded variable loses: they describe its old grid or its packing.
const DROPPED_ATTRIBUTES: [&str; 16] = [
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
    "actual_range",
    "coordinates",
    "grid_mapping",
    "mesh",
    "location",
    "cell_measures",
    "CDI_grid_type",
    "_ChunkSizes",
];

/// A file to regrid.
#[derive(Clone, Debug)]
pub struct Remapping {
    /// The weight file, in ESMF's layout.
    pub weights: PathBuf,
    /// The file with variables on the source grid. Those that are not on it are copied.
    pub input: PathBuf,
    /// Where to write.
    pub output: PathBuf,
    /// The variables to regrid. If empty, all that are on the source grid.
    pub variables: Vec<String>,
    /// The format of the output.
    pub format: FileFormat,
}

impl Remapping {
    /// Regrids the variables and writes the output.
    pub fn run(&self, workers: &Workers) -> Result<()> {
        Output::check_not_an_input(&self.output, [&self.weights, &self.input])?;
        workers.begin("reading the weights", 0);
        let (stored, input) = (WeightFile::open(&self.weights)?, Dataset::open(&self.input)?);
        let grids = stored.grid_without_cells(Side::SOURCE)?.zip(stored.grid(Side::DESTINATION)?);
        let (source, destination) = grids.ok_or_else(|| {
            stored.file.error("it has weights alone, without their grids. Make a whole weight file")
        })?;
        let weights = stored.weights(source.len(), destination.len())?;
        let grid_dimensions = source_dimensions(&input, &source, workers)?;
        let regridded = variables_to_regrid(&input, &grid_dimensions, &self.variables)?;
        let copied = variables_to_copy(&input, &grid_dimensions);

        let is_kept = |name: &str| !name.starts_with('_') && name != "map_file";
        let mut schema = Schema::new(attributes_of(&input, is_kept));
        schema.attributes.extend(texts([("map_file", stored.file.name())]));
        let records = add_variables(&mut schema, &input, &copied, &regridded)?;
        let regridded_ids = copied.len()..schema.variables.len();
        let corners = destination.most_corners().unwrap_or(0) * destination.len();
        let bytes = Grid::bytes_for(destination.len(), corners);
        memory::ensure_room(bytes, format_args!("writing {}", self.output.display()))?;
        let coordinates = add_coordinates(&mut schema, &destination);
        for variable in &mut schema.variables[regridded_ids.clone()] {
            move_to_destination(variable, &coordinates);
        }

        let output = Output::create(&self.output, schema, records, self.format)?;
        for (id, variable) in copied.iter().enumerate().filter(|(_, it)| value_count(it) > 0) {
            output.put_bytes(id, 0, &input.read_stored(variable)?)?;
        }
        for (id, values) in coordinates.values_by_id {
            output.put(id, 0, values.into_iter())?;
        }
        let fields = regridded.iter().map(GridVariable::field_count).fold(0, usize::saturating_add);
        workers.begin("regridding", fields);
        for (id, variable) in regridded_ids.zip(&regridded) {
            write_regridded(&input, variable, &weights, &output, id, workers)?;
        }
        output.finish()
    }
}

fn attributes_of(owner: &impl HasAttributes, is_kept: impl Fn(&str) -> bool) -> Attributes {
    let kept = owner.attribute_list().iter().filter(|attribute| is_kept(&attribute.name));
    kept.map(|attribute| (attribute.name.clone(), attribute.value.clone())).collect()
}

/// The dimensions along which the input has the source grid, slowest first.
fn source_dimensions(input: &Dataset, source: &Grid, workers: &Workers) -> Result<Vec<String>> {
    let prefers_plane = source.surface == Surface::Plane;
    for is_on_nodes in [false, true] {
        let choice = GridSelection { is_on_nodes, prefers_plane, ..GridSelection::default() };
        let own = match read_grid(input, &choice) {
            Ok(own) if own.len() == source.len() && own.surface == source.surface => own,
            // A grid that does not fit in memory must not be taken for one that is absent.
            Err(error) if error.code() == ErrorCode::Os => return Err(error),
            _ => continue,
        };
        if let Some(difference) = difference(source, &own, FOREIGN_TOLERANCE, workers)? {
            let remedy = "Make the weights with that file as the source";
            return Err(source.error(format_args!("{difference}. {remedy}")));
        }
        return Ok(own.dimensions);
    }
    dimensions_by_size(input, source)
}

/// Finds the source grid's dimensions by their sizes, in an input without matching coordinates.
fn dimensions_by_size(input: &Dataset, source: &Grid) -> Result<Vec<String>> {
    let shapes = [source.rows.map(|[nx, ny]| vec![ny, nx]), Some(vec![source.len()])];
    let mut found: Vec<Vec<String>> = Vec::new();
    for shape in shapes.into_iter().flatten() {
        let windows =
            input.variables().iter().flat_map(|it| it.dimensions.windows(shape.len()).rev());
        let fitting = windows
            .filter(|window| window.iter().map(|it| it.size as usize).eq(shape.iter().copied()));
        found.extend(fitting.map(|window| window.iter().map(|it| it.name.clone()).collect()));
    }
    let named = found.iter().find(|names| **names == source.dimensions);
    named.or(found.first()).cloned().ok_or_else(|| {
        let size = source.rows.map_or(source.len().to_string(), |[nx, ny]| format!("{ny} by {nx}"));
        input.error(format_args!("no variable has the {size} values that the weights take. Check that they are for its grid"))
    })
}

/// The names of the variables that describe the grid, such as its coordinates, and are not data.
fn grid_description(input: &Dataset) -> HashSet<String> {
    const REFERENCES: [&str; 6] = [
        "cell_measures",
        "grid_mapping",
        "mesh",
        "node_coordinates",
        "face_coordinates",
        "face_node_connectivity",
    ];
    let mut names = HashSet::new();
    for variable in input.variables() {
        let is_coordinate = geographic_axis(variable).is_some()
            || (projected_axis(variable).is_some() && variable.ndim() < 3);
        let role = variable.text("cf_role").unwrap_or_default();
        if is_coordinate || role.starts_with("mesh_") || role.ends_with("connectivity") {
            names.insert(variable.name.clone());
        }
        let attributes = REFERENCES.into_iter().chain(is_coordinate.then_some("bounds"));
        for list in attributes.filter_map(|attribute| variable.text(attribute)) {
            names.extend(list.split(' ').map(str::to_owned));
        }
    }
    names
}

fn variables_to_regrid<'a>(
    input: &'a Dataset,
    grid_dimensions: &[String],
    only: &[String],
) -> Result<Vec<GridVariable<'a>>> {
    let on_grid = |it| GridVariable::of(it, grid_dimensions).filter(|_| holds_numbers(it));
    let named = |name: &String| {
        let variable = required(input, name, "regridding")?;
        let problem = "is not on the source grid. Name another";
        on_grid(variable).ok_or_else(|| input.error_about(variable, problem))
    };
    if !only.is_empty() {
        return only.iter().map(named).collect();
    }
    let description = grid_description(input);
    let data = input.variables().iter().filter(|variable| !description.contains(&variable.name));
    let found: Vec<_> = data.filter_map(on_grid).collect();
    let problem = "it has the source grid, and no variable on it. Check that it is the right file";
    if found.is_empty() { Err(input.error(problem)) } else { Ok(found) }
}

fn variables_to_copy<'a>(input: &'a Dataset, grid_dimensions: &[String]) -> Vec<&'a NcVariable> {
    let (mut copied, description) = (Vec::new(), grid_description(input));
    input.unread_groups().inspect(|warning| warning!("{warning}"));
    for variable in input.variables() {
        let is_on_grid = variable.dimensions.iter().any(|it| grid_dimensions.contains(&it.name));
        if is_on_grid || description.contains(&variable.name) {
            continue;
        } else if variable.dtype.classic_type_code().is_some() {
            copied.push(variable);
        } else {
            let name = Quoted(&variable.name);
            warning!("{name} is left out: only numbers and characters are copied");
        }
    }
    copied
}

/// Adds the copied variables and then the regridded ones, still without the dimensions of a grid.
/// Returns the number of records.
fn add_variables(
    schema: &mut Schema,
    input: &Dataset,
    copied: &[&NcVariable],
    regridded: &[GridVariable],
) -> Result<usize> {
    let mut shapes: Vec<Vec<_>> = copied.iter().map(|it| it.dimensions.iter().collect()).collect();
    for data in regridded {
        shapes.push(data.other_axes().map(|axis| &data.variable.dimensions[axis]).collect());
    }
    // A classic file has one unlimited dimension at most, which comes first wherever it is used.
    let is_always_first =
        |name: &str| shapes.iter().all(|shape| shape.iter().skip(1).all(|it| it.name != name));
    let mut firsts = shapes.iter().filter_map(|shape| shape.first().copied());
    let unlimited = firsts.find(|it| it.is_unlimited && is_always_first(&it.name));
    let length = |it: &NcDimension| (Some(it) != unlimited).then_some(it.size as usize);
    if let Some(empty) = shapes.iter().flatten().find(|it| length(it) == Some(0)) {
        let problem = "is empty. Remove the variables that have it";
        return Err(input.error(format_args!("its dimension {} {problem}", Quoted(&empty.name))));
    }
    let variables = copied.iter().copied().chain(regridded.iter().map(|data| data.variable));
    for (variable, shape) in variables.zip(&shapes) {
        let ids = shape.iter().map(|it| schema.find_or_add_dimension(&it.name, length(it)));
        let ids: Vec<_> = ids.collect();
        schema.add(&variable.name, variable.dtype.clone(), &ids, attributes_of(variable, |_| true));
    }
    Ok(unlimited.map_or(0, |dimension| dimension.size as usize))
}

/// Gives a regridded variable the destination's dimensions, a real type and a fill value.
fn move_to_destination(variable: &mut Variable, coordinates: &Coordinates) {
    let (kind, fill) = match matches!(variable.kind, NcType::Float | NcType::Short | NcType::Byte) {
        true => (NcType::Float, NcAttrValue::Floats(vec![FILL as f32])),
        false => (NcType::Double, NcAttrValue::Doubles(vec![FILL])),
    };
    variable.kind = kind;
    variable.dimensions.extend(&coordinates.dimensions);
    variable.attributes.retain(|(name, _)| !DROPPED_ATTRIBUTES.contains(&&**name));
    variable.attributes.extend(texts([("coordinates", coordinates.auxiliary.join(" "))]));
    variable.attributes.push(("_FillValue".into(), fill));
}

/// Regrids each field of `data` in turn, and writes it to the output's variable `id`.
fn write_regridded(
    input: &Dataset,
    data: &GridVariable,
    weights: &Weights,
    output: &Output,
    id: usize,
    workers: &Workers,
) -> Result<()> {
    let mut result = vec![0.0; weights.matrix.rows()];
    let (partly_covered, mut diluted) = (weights.partly_covered().count(), 0);
    for index in 0..data.field_count() {
        let field = data.read(input, index)?;
        let partly_missing = weights.rule.apply(&weights.matrix, &field, &mut result, workers);
        diluted = diluted.max(partly_missing).max(partly_covered);
        let filled = result.iter().map(|&value| if value.is_nan() { FILL } else { value });
        output.put(id, index * result.len(), filled)?;
        workers.advance(1);
    }
    if diluted > 0 && weights.rule == MissingRule::Conserving {
        warning!(
            "{} is covered only in part in {diluted} cells, where it is spread over the whole cell to keep its \
             integral. For the mean of the covered part, make the weights with --norm_type fracarea",
            Quoted(&data.variable.name)
        );
    }
    Ok(())
}

/// The destination grid in the output.
struct Coordinates {
    /// The dimensions of one field, slowest first.
    dimensions: Vec<usize>,
    /// The names for the attribute `coordinates`. A rectilinear grid needs none.
    auxiliary: Vec<String>,
    /// The values of each coordinate or bounds variable.
    values_by_id: Vec<(usize, Vec<f64>)>,
}

/// Whether a grid can be written as two axes.
fn is_rectilinear(grid: &Grid) -> bool {
    let (Some([nx, _]), places) = (grid.rows, &grid.places) else { return false };
    let is_on_axes = |id: usize| places[id] == [places[id % nx][X], places[id - id % nx][Y]];
    grid.most_corners().is_none_or(|corners| corners == 4) && (0..grid.len()).all(is_on_axes)
}

/// Adds the dimensions of a grid, its CF coordinate variables and their bounds.
fn add_coordinates(schema: &mut Schema, grid: &Grid) -> Coordinates {
    let geographic = [("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north")];
    let projected = [("x", "projection_x_coordinate", "m"), ("y", "projection_y_coordinate", "m")];
    let axes = if grid.surface == Surface::Sphere { geographic } else { projected };
    let [x_name, y_name] = axes.map(|(name, ..)| name);
    let (is_rectilinear, width) = (is_rectilinear(grid), grid.most_corners());
    let mut add = |name, length| schema.add_dimension(&schema.unused_name(name), Some(length));
    let dimensions = match grid.rows {
        Some([nx, ny]) if is_rectilinear => vec![add(y_name, ny), add(x_name, nx)],
        Some([nx, ny]) => vec![add("j", ny), add("i", nx)],
        None => vec![add("ncol", grid.len())],
    };
    let corner_dimension = width.map(|width| add("nv", if is_rectilinear { 2 } else { width }));
    let (mut values_by_id, mut auxiliary) = (Vec::new(), Vec::new());
    for (axis, (name, standard_name, units)) in axes.into_iter().enumerate() {
        // The axes of a rectilinear grid are its first row and its first column.
        let (mut count, mut stride, mut along) = (grid.len(), 1, dimensions.clone());
        if let Some([nx, ny]) = grid.rows.filter(|_| is_rectilinear) {
            (count, stride) = if axis == X { (nx, 1) } else { (ny, nx) };
            along = vec![dimensions[if axis == X { 1 } else { 0 }]];
        }
        let cells = (0..count).map(|index| index * stride);
        let name = match is_rectilinear {
            true => schema.dimensions[along[0]].name.clone(),
            false => schema.unused_name(name),
        };
        let bounds = width.map_or(String::new(), |_| schema.unused_name(&format!("{name}_bnds")));
        let attributes = [("standard_name", standard_name), ("units", units), ("bounds", &bounds)];
        let coordinate = |place: Place| place[axis] * grid.metres;
        let id = schema.add(&name, NcType::Double, &along, texts(attributes));
        values_by_id.push((id, cells.clone().map(|cell| coordinate(grid.places[cell])).collect()));
        if let Some(width) = width {
            // The two bounds on an axis are those of opposite corners.
            let step = if is_rectilinear { 2 } else { 1 };
            let corners = cells.flat_map(|cell| grid.padded_corners(cell, width).step_by(step));
            along.extend(corner_dimension);
            let id = schema.add(&bounds, NcType::Double, &along, Vec::new());
            values_by_id.push((id, corners.map(coordinate).collect()));
        }
        auxiliary.extend((!is_rectilinear).then_some(name));
    }
    Coordinates { dimensions, auxiliary, values_by_id }
}
