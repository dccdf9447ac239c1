//! The dimensions and coordinates of an output in a NetCDF file: CF for a grid in rows or a set of
//! points, and UGRID for a mesh.

use netcdf_reader::{NcAttrValue, NcType};

use super::layout::Field;
use crate::netcdf::{Attributes, Schema, Variable, texts};
use crate::regrid::files::grid_mapping;
use crate::regrid::{Grid, Place, Polygons, Surface};
use crate::values::TextList;

/// What a variable needs in order to lie on a grid.
#[derive(Clone, Default)]
pub struct Placement {
    pub dimensions: Vec<usize>,
    pub attributes: Attributes,
}

/// Whether two outputs can share their coordinates.
pub fn is_same(field: &Field, other: &Field) -> bool {
    let same = |a: &Grid, b: &Grid| {
        a.rows == b.rows && a.places == b.places && a.surface == b.surface && a.crs == b.crs
    };
    field.grid.as_ref().zip(other.grid.as_ref()).is_some_and(|(a, b)| same(a, b))
}

pub fn add(schema: &mut Schema, field: &Field) -> Placement {
    let Some(grid) = &field.grid else {
        let dimension = |&length| add_dimension(schema, &format!("{}_index", field.name), length);
        return Placement {
            dimensions: field
                .shape
                .iter()
                .skip(field.ids.is_some().into())
                .map(dimension)
                .collect(),
            attributes: Vec::new(),
        };
    };
    let mut writer = GridWriter { schema, grid, has_known_surface: field.has_known_surface };
    let mut placement = match (grid.rows, &grid.cells, &grid.faces) {
        (Some([nx, ny]), ..) => writer.rows(nx, ny),
        (None, Some(cells), _) if !grid.has_derived_cells => {
            writer.mesh(&cells.nodes, &cells.polygons, true)
        }
        (None, _, Some(faces)) => writer.mesh(&grid.places, faces, false),
        _ => {
            let dimensions = vec![add_dimension(writer.schema, "point", grid.len())];
            let coordinates = writer.coordinates("", &grid.places, &dimensions);
            Placement { dimensions, attributes: texts([("coordinates", coordinates)]) }
        }
    };
    placement.attributes.extend(grid_mapping::add(schema, grid));
    placement
}

/// A dimension of instances, whose coordinate has their ids as rows of characters.
pub fn add_instances(schema: &mut Schema, ids: &TextList) -> usize {
    let (name, width) = (
        schema.unused_name("instance"),
        ids.iter().map(str::len).fold(1, usize::max).next_multiple_of(4),
    );
    let dimensions = [
        schema.add_dimension(&name, Some(ids.len())),
        add_dimension(schema, &format!("{name}_id_length"), width),
    ];
    let attributes = texts([("cf_role", "timeseries_id"), ("_Encoding", "utf-8")]);
    let id = schema.add(&name, NcType::Char, &dimensions, attributes);
    let padded = ids.iter().flat_map(|id| id.bytes().chain(std::iter::repeat(0)).take(width));
    schema.variables[id].contents = Some(padded.collect());
    dimensions[0]
}

/// The dimension of this many layers, which are numbered from 1 at the top.
pub fn add_layers(schema: &mut Schema, count: usize) -> usize {
    let is_it = |it: &Variable| {
        it.kind == NcType::Int
            && it.name.starts_with("layer")
            && schema.dimensions[it.dimensions[0]].length == Some(count)
    };
    if let Some(existing) = schema.variables.iter().find(|it| is_it(it)) {
        return existing.dimensions[0];
    }
    let name = schema.unused_name("layer");
    let dimension = schema.add_dimension(&name, Some(count));
    let attributes = [("standard_name", "model_level_number"), ("axis", "Z"), ("positive", "down")];
    let id = schema.add(&name, NcType::Int, &[dimension], texts(attributes));
    schema.variables[id].contents = Some((1..=count as i32).flat_map(i32::to_be_bytes).collect());
    dimension
}

fn add_dimension(schema: &mut Schema, name: &str, length: usize) -> usize {
    schema.add_dimension(&schema.unused_name(name), Some(length))
}

#[derive(Clone, Copy)]
enum Axis {
    X,
    Y,
}

struct GridWriter<'a> {
    schema: &'a mut Schema,
    grid: &'a Grid,
    has_known_surface: bool,
}

impl GridWriter<'_> {
    fn name(&self, axis: Axis) -> &'static str {
        let names = if self.grid.surface == Surface::Sphere { ["lon", "lat"] } else { ["x", "y"] };
        names[axis as usize]
    }

    fn coordinate(&mut self, name: &str, axis: Axis, places: &[Place], dimensions: &[usize]) {
        let is_sphere = self.grid.surface == Surface::Sphere;
        let (scale, unit) = self.grid.unit_for_output();
        let (standard_name, units) = match (axis, is_sphere) {
            (Axis::X, true) => ("longitude", "degrees_east"),
            (Axis::Y, true) => ("latitude", "degrees_north"),
            (Axis::X, false) => ("projection_x_coordinate", unit),
            (Axis::Y, false) => ("projection_y_coordinate", unit),
        };
        // BMI gives no units for coordinates, so those of such a model get none.
        let attributes = match self.has_known_surface {
            true => texts([("standard_name", standard_name), ("units", units)]),
            false => texts([("axis", ["X", "Y"][axis as usize])]),
        };
        let id = self.schema.add(name, NcType::Double, dimensions, attributes);
        let values = places.iter().flat_map(|place| (place[axis as usize] * scale).to_be_bytes());
        self.schema.variables[id].contents = Some(values.collect());
    }

    /// Adds both coordinates of some places, and returns their names.
    fn coordinates(&mut self, prefix: &str, places: &[Place], dimensions: &[usize]) -> String {
        let names = [Axis::X, Axis::Y].map(|axis| {
            let name = self.schema.unused_name(&format!("{prefix}{}", self.name(axis)));
            self.coordinate(&name, axis, places, dimensions);
            name
        });
        names.join(" ")
    }

    fn rows(&mut self, nx: usize, ny: usize) -> Placement {
        let places = &self.grid.places;
        let is_on_axes =
            |(at, place): (usize, &Place)| *place == [places[at % nx][0], places[at - at % nx][1]];
        if !places.iter().enumerate().all(is_on_axes) {
            let dimensions = vec![
                add_dimension(self.schema, "row", ny),
                add_dimension(self.schema, "column", nx),
            ];
            let coordinates = self.coordinates("", places, &dimensions);
            return Placement { dimensions, attributes: texts([("coordinates", coordinates)]) };
        }
        let first_column: Vec<_> = places.iter().step_by(nx).copied().collect();
        let dimensions =
            [(Axis::Y, &first_column[..]), (Axis::X, &places[..nx])].map(|(axis, along)| {
                let name = self.schema.unused_name(self.name(axis));
                let dimension = self.schema.add_dimension(&name, Some(along.len()));
                self.coordinate(&name, axis, along, &[dimension]);
                dimension
            });
        Placement { dimensions: dimensions.into(), attributes: Vec::new() }
    }

    fn mesh(&mut self, nodes: &[Place], faces: &Polygons, is_on_faces: bool) -> Placement {
        let int = |name: &str, value| (name.to_owned(), NcAttrValue::Ints(vec![value]));
        let mesh = self.schema.unused_name("mesh");
        let topology = self.schema.add(&mesh, NcType::Int, &[], Vec::new());
        let most_corners =
            (0..faces.len()).map(|face| faces.nodes_of(face).count()).max().unwrap_or(1);
        let sizes = [("node", nodes.len()), ("face", faces.len()), ("corner", most_corners)];
        let [node, face, corner] = sizes
            .map(|(name, length)| add_dimension(self.schema, &format!("{mesh}_{name}"), length));

        let connectivity = self.schema.unused_name(&format!("{mesh}_face_nodes"));
        let mut attributes = texts([("cf_role", "face_node_connectivity")]);
        attributes.extend([int("start_index", 0), int("_FillValue", -1)]);
        let id = self.schema.add(&connectivity, NcType::Int, &[face, corner], attributes);
        let padded = |face| {
            faces
                .nodes_of(face)
                .map(|node| node as i32)
                .chain(std::iter::repeat(-1))
                .take(most_corners)
        };
        self.schema.variables[id].contents =
            Some((0..faces.len()).flat_map(padded).flat_map(i32::to_be_bytes).collect());

        let of_nodes = self.coordinates(&format!("{mesh}_node_"), nodes, &[node]);
        let of_faces = is_on_faces
            .then(|| self.coordinates(&format!("{mesh}_face_"), &self.grid.places, &[face]));
        let topology = &mut self.schema.variables[topology];
        topology.contents = Some(vec![0; 4]);
        topology.attributes = texts([
            ("cf_role", "mesh_topology"),
            ("node_coordinates", &of_nodes),
            ("face_node_connectivity", &connectivity),
            ("face_coordinates", of_faces.as_deref().unwrap_or_default()),
        ]);
        topology.attributes.push(int("topology_dimension", 2));
        let (dimension, location) = if is_on_faces { (face, "face") } else { (node, "node") };
        let attributes = [
            ("mesh", mesh),
            ("location", location.into()),
            ("coordinates", of_faces.unwrap_or(of_nodes)),
        ];
        Placement { dimensions: vec![dimension], attributes: texts(attributes) }
    }
}
