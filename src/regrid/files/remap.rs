//! Applying weights to the variables of a file, one field at a time.

use std::path::Path;

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use super::coordinates::{geographic_axis, projected_axis};
use super::weight_file::{WeightFile, difference};
use super::{Choice, Horizontal, grid_in, required};
use crate::error::{ErrorCode, Quoted, Result};
use crate::memory;
use crate::netcdf::{
    Attributed, Attributes, Dataset, FILL, FileFormat, Output, Schema, holds_numbers, shape_of,
    texts,
};
use crate::regrid::{Grid, Rule, Surface, Workers};

/// These describe the old grid, or the way in which values were stored.
const OUTDATED: [&str; 16] = [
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

fn attributes_of(owner: &impl Attributed, is_kept: impl Fn(&str) -> bool) -> Attributes {
    owner
        .attribute_list()
        .iter()
        .filter(|it| is_kept(&it.name))
        .map(|it| (it.name.clone(), it.value.clone()))
        .collect()
}

/// The dimensions along which the input has the source grid, slowest first.
fn source_dimensions(input: &Dataset, source: &Grid, workers: &Workers) -> Result<Vec<String>> {
    let choices = [false, true].map(|is_on_nodes| Choice {
        is_on_nodes,
        prefers_plane: source.surface == Surface::Plane,
        ..Choice::default()
    });
    for choice in &choices {
        let own = match grid_in(input, choice) {
            Ok(own) if own.len() == source.len() && own.surface == source.surface => own,
            // A grid that does not fit in memory must not be taken for one that is absent.
            Err(error) if error.code() == ErrorCode::Os => return Err(error),
            _ => continue,
        };
        return match difference(source, &own, 0.25, workers)? {
            Some(difference) => Err(source.fault(format_args!(
                "{difference}. Make the weights with that file as the source"
            ))),
            None => Ok(own.dimensions),
        };
    }
    let shapes = [source.rows.map(|[nx, ny]| vec![ny, nx]), Some(vec![source.len()])];
    let mut found: Vec<Vec<String>> = Vec::new();
    for shape in shapes.into_iter().flatten() {
        let windows = input
            .variables()
            .iter()
            .flat_map(|variable| variable.dimensions.windows(shape.len()).rev());
        let fitting = windows
            .filter(|window| window.iter().map(|it| it.size as usize).eq(shape.iter().copied()));
        found.extend(fitting.map(|window| window.iter().map(|it| it.name.clone()).collect()));
    }
    let named = found.iter().find(|names| **names == source.dimensions);
    named.or(found.first()).cloned().ok_or_else(|| {
        let size = source.rows.map_or(source.len().to_string(), |[nx, ny]| format!("{ny} by {nx}"));
        input.fault(format_args!("no variable has the {size} values that the weights take. Check that they are for its grid"))
    })
}

fn describes_grid(input: &Dataset, variable: &NcVariable) -> bool {
    let is_coordinate = |it: &NcVariable| {
        geographic_axis(it).is_some() || (projected_axis(it).is_some() && it.ndim() < 3)
    };
    let names_it = |other: &NcVariable| {
        let roles = [
            "cell_measures",
            "grid_mapping",
            "mesh",
            "node_coordinates",
            "face_coordinates",
            "face_node_connectivity",
        ];
        let lists = roles
            .into_iter()
            .chain(is_coordinate(other).then_some("bounds"))
            .filter_map(|role| other.text(role));
        lists.into_iter().any(|names| names.split(' ').any(|name| name == variable.name))
    };
    is_coordinate(variable)
        || variable
            .text("cf_role")
            .is_some_and(|role| role.starts_with("mesh_") || role.ends_with("connectivity"))
        || input.variables().iter().any(names_it)
}

/// The destination's coordinates in the output: their names, and all their values.
struct Coordinates {
    dimensions: Vec<usize>,
    auxiliary: String,
    values: Vec<(usize, Vec<f64>)>,
}

fn add_coordinates(schema: &mut Schema, grid: &Grid) -> Coordinates {
    let axes = match grid.surface {
        Surface::Sphere => {
            [("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north")]
        }
        Surface::Plane => {
            [("x", "projection_x_coordinate", "m"), ("y", "projection_y_coordinate", "m")]
        }
    };
    let is_regular = |&[nx, _]: &[usize; 2]| {
        grid.places
            .iter()
            .enumerate()
            .all(|(id, place)| *place == [grid.places[id % nx][0], grid.places[id - id % nx][1]])
    };
    let width = grid.cells.as_ref().map(|cells| cells.polygons.widest());
    let regular = grid.rows.filter(is_regular).filter(|_| width.is_none_or(|width| width == 4));
    let dimensions = match (grid.rows, regular) {
        (_, Some([nx, ny])) => {
            vec![schema.new_dimension(axes[1].0, ny), schema.new_dimension(axes[0].0, nx)]
        }
        (Some([nx, ny]), _) => vec![schema.new_dimension("j", ny), schema.new_dimension("i", nx)],
        _ => vec![schema.new_dimension("ncol", grid.len())],
    };
    let corners =
        width.map(|width| schema.new_dimension("nv", if regular.is_some() { 2 } else { width }));
    let (mut values, mut names) = (Vec::new(), Vec::new());
    for (axis, (name, standard_name, units)) in axes.into_iter().enumerate() {
        let (ids, mut along): (Vec<_>, _) = match regular {
            Some(rows) => (
                (0..rows[axis]).map(|index| index * [1, rows[0]][axis]).collect(),
                vec![dimensions[1 - axis]],
            ),
            None => ((0..grid.len()).collect(), dimensions.clone()),
        };
        let name = if regular.is_some() {
            schema.dimensions[along[0]].name.clone()
        } else {
            schema.free_name(name)
        };
        let bounds = schema.free_name(&format!("{name}_bnds"));
        let attributes = texts([
            ("standard_name", standard_name),
            ("units", units),
            ("bounds", if corners.is_some() { &bounds } else { "" }),
        ]);
        let centre = |&id: &usize| grid.places[id][axis] * grid.metres;
        values.push((
            schema.add(&name, NcType::Double, &along, attributes),
            ids.iter().map(centre).collect(),
        ));
        if let Some((width, corners)) = width.zip(corners) {
            let of_cell = |&id: &usize| {
                let own: Vec<_> = grid
                    .padded_corners(id, width)
                    .map(|corner| corner[axis] * grid.metres)
                    .collect();
                if regular.is_some() { vec![own[0], own[2]] } else { own }
            };
            along.push(corners);
            values.push((
                schema.add(&bounds, NcType::Double, &along, Vec::new()),
                ids.iter().flat_map(of_cell).collect(),
            ));
        }
        names.push(name);
    }
    Coordinates {
        dimensions,
        auxiliary: if regular.is_some() { String::new() } else { names.join(" ") },
        values,
    }
}

/// With `only` empty, all variables on the grid.
pub fn remap(
    weights: &Path,
    input: &Path,
    output: &Path,
    only: &[String],
    workers: &Workers,
) -> Result<()> {
    let (stored, input) = (WeightFile::open(weights)?, Dataset::open(input)?);
    let (Some(source), Some(destination)) = (stored.grid(0, false)?, stored.grid(1, true)?) else {
        return Err(stored
            .file
            .fault("it has weights alone, without their grids. Make a whole weight file"));
    };
    let weights = stored.weights([source.len(), destination.len()])?;
    let dimensions = source_dimensions(&input, &source, workers)?;
    let on_grid =
        |variable| Horizontal::of(variable, &dimensions).filter(|_| holds_numbers(variable));
    let named = |name: &String| {
        on_grid(required(&input, name, "regridding")?).ok_or_else(|| {
            input.fault(format_args!("{} is not on the source grid. Name another", Quoted(name)))
        })
    };
    let all = || {
        input
            .variables()
            .iter()
            .filter(|it| !describes_grid(&input, it))
            .filter_map(on_grid)
            .collect()
    };
    let fields: Vec<_> =
        if only.is_empty() { all() } else { only.iter().map(named).collect::<Result<_>>()? };
    if fields.is_empty() {
        return Err(input.fault(
            "it has the source grid, and no variable on it. Check that it is the right file",
        ));
    }
    let is_apart = |it: &&NcVariable| {
        it.dimensions.iter().all(|own| !dimensions.contains(&own.name))
            && !describes_grid(&input, it)
    };
    let (copied, lost): (Vec<_>, Vec<_>) = input
        .variables()
        .iter()
        .filter(is_apart)
        .partition(|it| it.dtype.classic_type_code().is_some());
    lost.iter().for_each(|variable| {
        log::warn!("{} is left out: a classic file cannot hold its type", Quoted(&variable.name))
    });

    let mut schema = Schema::new(attributes_of(&input, |name| !name.starts_with('_')));
    schema.attributes.retain(|(name, _)| name != "map_file");
    schema.attributes.extend(texts([("map_file", &*stored.file.name())]));
    let mut shapes: Vec<Vec<_>> = copied.iter().map(|it| it.dimensions.iter().collect()).collect();
    shapes.extend(
        fields
            .iter()
            .map(|field| field.others().map(|axis| &field.variable.dimensions[axis]).collect()),
    );
    let is_always_first =
        |name: &str| shapes.iter().all(|shape| shape.iter().skip(1).all(|it| it.name != name));
    let record = shapes
        .iter()
        .filter_map(|shape| shape.first())
        .find(|it| it.is_unlimited && is_always_first(&it.name));
    if let Some(empty) = shapes.iter().flatten().find(|it| it.size == 0 && Some(*it) != record) {
        return Err(input.fault(format_args!(
            "its dimension {} is empty. Remove the variables that have it",
            Quoted(&empty.name)
        )));
    }
    let mut ids_of = |shape: &Vec<_>| -> Vec<_> {
        shape
            .iter()
            .map(|it: &&netcdf_reader::NcDimension| {
                schema.dimension(&it.name, (Some(it) != record).then_some(it.size as usize))
            })
            .collect()
    };
    let along: Vec<_> = shapes.iter().map(&mut ids_of).collect();
    for (variable, along) in
        copied.iter().copied().chain(fields.iter().map(|field| field.variable)).zip(&along)
    {
        schema.add(
            &variable.name,
            variable.dtype.clone(),
            along,
            attributes_of(variable, |_| true),
        );
    }
    let corners = destination.cells.as_ref().map_or(0, |cells| cells.polygons.widest());
    let bytes = Grid::bytes_for(destination.len(), corners * destination.len());
    memory::ensure_room(bytes, format_args!("writing {}", output.display()))?;
    let coordinates = add_coordinates(&mut schema, &destination);
    for (variable, field) in schema.variables[copied.len()..].iter_mut().zip(&fields) {
        let is_single =
            matches!(field.variable.dtype, NcType::Float | NcType::Short | NcType::Byte);
        let fill = if is_single {
            NcAttrValue::Floats(vec![FILL as f32])
        } else {
            NcAttrValue::Doubles(vec![FILL])
        };
        variable.kind = if is_single { NcType::Float } else { NcType::Double };
        variable.dimensions.extend(&coordinates.dimensions);
        variable.attributes.retain(|(name, _)| !OUTDATED.contains(&&**name));
        variable.attributes.extend(
            texts([("coordinates", &*coordinates.auxiliary)])
                .into_iter()
                .chain([("_FillValue".into(), fill)]),
        );
    }

    let output = Output::create(
        output,
        schema,
        record.map_or(0, |it| it.size as usize),
        FileFormat::Offset64,
    )?;
    for (id, variable) in copied.iter().enumerate().filter(|(_, it)| !shape_of(it).contains(&0)) {
        output.put_bytes(id, 0, &input.read_stored(variable)?)?;
    }
    coordinates
        .values
        .into_iter()
        .try_for_each(|(id, values)| output.put(id, 0, values.into_iter()))?;
    workers
        .begin("regridding", fields.iter().map(Horizontal::fields).fold(0, usize::saturating_add));
    let (mut result, partly_covered) =
        (vec![0.0; destination.len()], weights.partly_covered().count());
    for (id, field) in (copied.len()..).zip(&fields) {
        let mut most_diluted = 0;
        for index in 0..field.fields() {
            let partly_missing = weights.rule.apply(
                &weights.matrix,
                &field.read(&input, index)?,
                &mut result,
                workers,
            );
            most_diluted = most_diluted.max(partly_missing.max(partly_covered));
            output.put(
                id,
                index * result.len(),
                result.iter().map(|&value| if value.is_nan() { FILL } else { value }),
            )?;
            workers.advance(1);
        }
        if most_diluted > 0 && weights.rule == Rule::Conserving {
            log::warn!(
                "{} is covered only in part in {most_diluted} cells, where it is spread over the whole cell to keep its \
                 integral. For the mean of the covered part, make the weights with --norm_type fracarea",
                Quoted(&output.schema().variables[id].name)
            );
        }
    }
    output.finish()
}
