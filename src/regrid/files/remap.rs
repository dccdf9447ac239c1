//! The command `dimr-run regrid`: applies weights to the variables of a file, one field at a time.

use std::collections::HashSet;
use std::path::PathBuf;

use netcdf_reader::{NcAttrValue, NcDimension, NcType, NcVariable};

use super::coordinates::{geographic_axis, projected_axis};
use super::field::GridVariable;
use super::grid_mapping::tells_system;
use super::remap_grid::{Coordinates, add_coordinates};
use super::remap_source::SourceInFile;
use super::variables::required;
use super::weight_file::{FOREIGN_TOLERANCE, Side, WeightFile, difference};
use crate::error::{Quoted, Result};
use crate::memory;
use crate::netcdf::{
    Attributes, Dataset, FILL, FileFormat, HasAttributes, Output, Schema, Variable, texts,
    value_count,
};
use crate::regrid::{Grid, GridFile, Method, MissingRule, Weights, Workers};
use crate::values::first_few;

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
    /// The weight file.
    pub weights: PathBuf,
    /// The destination grid, for weights that do not describe it fully.
    pub destination: Option<GridFile>,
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
        let (source, given) =
            (stored.grid_without_cells(Side::SOURCE)?, self.destination_grid(&stored, workers)?);
        let (in_file, sources, destinations) = match (&source, &given) {
            (Some(source), Some(destination)) => {
                (SourceInFile::find(&input, source, workers)?, source.len(), destination.len())
            }
            _ => assume_sizes(&stored, &input, given.as_ref())?,
        };
        let mut weights = stored.weights(sources, destinations)?;
        if let Some((source, destination)) = source.as_ref().zip(given.as_ref()) {
            weights.note_overlaps(source, destination);
            weights.notes.log();
        }
        let regridded = variables_to_regrid(&input, &in_file, &self.variables)?;
        let copied = variables_to_copy(&input, &in_file, &regridded, self.variables.is_empty());

        let is_kept =
            |name: &str| !name.starts_with('_') && name != "map_file" && !tells_system(name);
        let mut schema = Schema::new(attributes_of(&input, is_kept));
        schema.attributes.extend(texts([("map_file", stored.file.name())]));
        let records = add_variables(&mut schema, &input, &copied, &regridded)?;
        let regridded_ids = copied.len()..schema.variables.len();
        let corners = given.as_ref().and_then(Grid::most_corners).unwrap_or(0) * destinations;
        memory::ensure_room(
            Grid::bytes_for(destinations, corners),
            format_args!("writing {}", self.output.display()),
        )?;
        let coordinates = match &given {
            Some(grid) => add_coordinates(&mut schema, grid),
            None => Coordinates {
                dimensions: vec![
                    schema.add_dimension(&schema.unused_name("ncol"), Some(destinations)),
                ],
                ..Coordinates::default()
            },
        };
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
            let lost = write_regridded(&input, variable, &weights, &output, id, workers)?;
            if lost > 0 && stored.method() == Some(Method::NearestSource) {
                warning!(
                    "{0} is missing at {lost} destinations, since it is at their nearest source. To take the nearest that has a \
                     value, make the weights with --src_missingvalue {0}",
                    Quoted(&variable.variable.name)
                );
            }
        }
        output.finish()
    }

    /// From the file that the user has named, or else from the weights, if they have it.
    fn destination_grid(&self, stored: &WeightFile, workers: &Workers) -> Result<Option<Grid>> {
        let in_weights = stored.grid(Side::DESTINATION)?;
        let Some(file) = &self.destination else { return Ok(in_weights) };
        let grid = file.read(in_weights.as_ref())?;
        match in_weights
            .map(|it| difference(&it, &grid, FOREIGN_TOLERANCE, workers))
            .transpose()?
            .flatten()
        {
            Some(difference) => Err(stored
                .file
                .error(format_args!("{difference}. Name the grid that the weights were made for"))),
            None => Ok(Some(grid)),
        }
    }
}

/// For weights without their grids: where the input has the source, and the sizes of both grids.
fn assume_sizes(
    stored: &WeightFile,
    input: &Dataset,
    destination: Option<&Grid>,
) -> Result<(SourceInFile, usize, usize)> {
    let [sources, destinations] = stored.highest_places()?;
    let (in_file, sources) = SourceInFile::assume(input, sources)?;
    stored.file.ensure_room(64 * destinations, "its destinations")?;
    let (name, along) = (stored.file.name(), in_file.dimensions.join(" and "));
    warning!(
        "{name} has weights alone, so nothing shows that they are for the {sources} values along {along}"
    );
    if destination.is_none() {
        warning!(
            "the output is a list of {destinations} values without coordinates. Name its grid with --destination"
        );
    }
    Ok((in_file, sources, destination.map_or(destinations, Grid::len)))
}

fn attributes_of(owner: &impl HasAttributes, is_kept: impl Fn(&str) -> bool) -> Attributes {
    let kept = owner.attribute_list().iter().filter(|attribute| is_kept(&attribute.name));
    kept.map(|attribute| (attribute.name.clone(), attribute.value.clone())).collect()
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
        let is_mapping = value_count(variable) <= 1
            && variable.attributes.iter().any(|it| tells_system(&it.name));
        if is_coordinate
            || is_mapping
            || role.starts_with("mesh_")
            || role.ends_with("connectivity")
        {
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
    source: &SourceInFile,
    only: &[String],
) -> Result<Vec<GridVariable<'a>>> {
    let on_grid = |it| source.fields_of(input, it);
    let named = |name: &String| {
        let variable = required(input, name, "regridding")?;
        let problem = "is not on the source grid. Name another";
        on_grid(variable).ok_or_else(|| input.error_about(variable, problem))
    };
    if !only.is_empty() {
        let mut seen = HashSet::new();
        return only.iter().filter(|name| seen.insert(*name)).map(named).collect();
    }
    let description = grid_description(input);
    let data = input.variables().iter().filter(|variable| !description.contains(&variable.name));
    let found: Vec<_> = data.filter_map(on_grid).collect();
    let problem = "it has the source grid, and no variable on it. Check that it is the right file";
    if found.is_empty() { Err(input.error(problem)) } else { Ok(found) }
}

/// Warns of the variables that are neither copied nor regridded, if the user `wants_all`.
fn variables_to_copy<'a>(
    input: &'a Dataset,
    source: &SourceInFile,
    regridded: &[GridVariable],
    wants_all: bool,
) -> Vec<&'a NcVariable> {
    let (mut copied, mut left_out, description) = (Vec::new(), Vec::new(), grid_description(input));
    input.unread_groups().inspect(|warning| warning!("{warning}"));
    for variable in input.variables() {
        let is_regridded = regridded.iter().any(|it| it.variable.name == variable.name);
        if is_regridded || description.contains(&variable.name) {
            continue;
        } else if variable.dimensions.iter().any(|it| source.dimensions.contains(&it.name)) {
            left_out.push(Quoted(&variable.name));
        } else if variable.dtype.classic_type_code().is_some() {
            copied.push(variable);
        } else {
            let name = Quoted(&variable.name);
            warning!("{name} is left out: only numbers and characters are copied");
        }
    }
    if wants_all && !left_out.is_empty() {
        let names = Vec::from_iter(left_out.iter().map(Quoted::to_string)).join(", ");
        warning!(
            "these share a dimension with the source grid, but are no numbers on it, and are left out: {names}"
        );
    }
    let measures = regridded.iter().filter_map(|it| it.variable.text("cell_measures"));
    let measures: HashSet<_> = measures
        .filter_map(|it| Some(input.variable(it.rsplit(' ').next()?)?.name.clone()))
        .collect();
    if !measures.is_empty() {
        inform!(
            "the sizes of the source's cells are left out: {}",
            first_few(measures.iter().map(|it| Quoted(it)))
        );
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
    variable
        .attributes
        .retain(|(name, _)| !DROPPED_ATTRIBUTES.contains(&&**name) && !tells_system(name));
    variable.attributes.extend(coordinates.attributes.clone());
    variable.attributes.push(("_FillValue".into(), fill));
}

/// Regrids each field of `data` in turn, and writes it to the output's variable `id`. Returns the most destinations
/// in one field that are missing because their sources are.
fn write_regridded(
    input: &Dataset,
    data: &GridVariable,
    weights: &Weights,
    output: &Output,
    id: usize,
    workers: &Workers,
) -> Result<usize> {
    let mut result = vec![0.0; weights.matrix.rows()];
    let (partly_covered, mut diluted, mut lost) = (weights.partly_covered().count(), 0, 0);
    for index in 0..data.field_count() {
        let field = data.read(input, index)?;
        let partly_missing =
            weights.rule_for_missing().apply(&weights.matrix, &field, &mut result, workers);
        diluted = diluted.max(partly_missing).max(partly_covered);
        lost = lost.max(
            (0..result.len())
                .filter(|&row| result[row].is_nan() && weights.matrix.is_mapped(row))
                .count(),
        );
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
    Ok(lost)
}
