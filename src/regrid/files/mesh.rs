//! Reading unstructured meshes: ESMF's format, UGRID, and D-Flow FM's older net file.

use netcdf_reader::NcVariable;

use super::choice::GridSelection;
use super::coordinates::{Pair, Unit, Y, geographic_axis, projected_axis};
use super::field::transposed;
use super::variables::{check_size, read_areas, read_mask, read_sized, required};
use crate::error::{Quoted, Result};
use crate::netcdf::{Dataset, HasAttributes, shape_of};
use crate::regrid::{Cells, Crs, Grid, Place, Polygons, Surface};

const NET_NODES: &str = "NetNode_x NetNode_y";

/// Makes polygons from the node numbers in a connectivity variable, which count from `first`. A
/// lower number, or a missing one, is padding.
fn polygons<'a>(
    file: &Dataset,
    variable: &NcVariable,
    faces: impl Iterator<Item = &'a [f64]>,
    first: f64,
    nodes: usize,
) -> Result<Polygons> {
    let (mut polygons, part_break) = (Polygons::default(), variable.number("polygon_break_value"));
    for (id, face) in faces.enumerate() {
        if let Some(invalid) = face.iter().find(|&&node| node - first >= nodes as f64) {
            return Err(file.error(format_args!(
                "cell {} of {} has the node {invalid}, and there are {nodes}, counted from {first}. Check its start_index",
                id + 1,
                Quoted(&variable.name)
            )));
        }
        polygons.push(face.iter().filter_map(|&node| match node {
            _ if Some(node) == part_break => Some(Polygons::BREAK),
            _ => (node >= first).then_some((node - first) as u32),
        }));
    }
    Ok(polygons)
}

/// The shape of a variable that must be a table, such as one of nodes by face.
fn two_dimensions(file: &Dataset, variable: &NcVariable) -> Result<[usize; 2]> {
    let [rows @ (1..), columns @ (1..)] = shape_of(variable)[..] else {
        let problem = "is empty, or does not have two dimensions. Correct the file";
        return Err(file.error_about(variable, problem));
    };
    check_size(file, rows.max(columns), rows.min(columns))?;
    Ok([rows, columns])
}

/// A grid with its values on the faces. The file's centres are used only if none is missing.
fn on_faces(unit: Unit, cells: Cells, centres: Option<Vec<Place>>) -> Grid {
    let centres = centres.filter(|centres| centres.iter().flatten().all(|part| !part.is_nan()));
    Grid::of_cells(unit.surface(), cells, centres)
}

/// Reads `elementConn`: a padded table with a row per face, or all faces in one list.
fn esmf_faces(file: &Dataset, faces: &NcVariable, nodes: usize) -> Result<Polygons> {
    let counts = required(file, "numElementConn", "an ESMF mesh")?;
    let (lengths, listed) = (file.read_unpacked(counts)?, file.read_unpacked(faces)?);
    let width = if faces.ndim() > 1 { Some(two_dimensions(file, faces)?[1]) } else { None };
    let mut rest = &listed[..];
    let next_face = |length: usize| rest.split_off(..width.unwrap_or(length))?.get(..length);
    let lists: Option<Vec<_>> = lengths.iter().map(|&it| it as usize).map(next_face).collect();
    let lists = lists.ok_or_else(|| {
        file.error("numElementConn asks for more nodes than elementConn has. Correct the file")
    })?;
    polygons(file, faces, lists.into_iter(), faces.number("start_index").unwrap_or(1.0), nodes)
}

pub fn read_esmf(file: &Dataset, choice: &GridSelection) -> Result<Grid> {
    let variable = |name| required(file, name, "an ESMF mesh");
    let (coordinates, faces) = (variable("nodeCoords")?, variable("elementConn")?);
    let unit = Unit::or_degrees(file, coordinates)?;
    let places = |variable: &NcVariable| -> Result<Vec<Place>> {
        let [count, width] = two_dimensions(file, variable)?;
        let values = unit.read(file, variable, count * width.max(2))?;
        Ok(values.chunks(width).map(|place| [place[0], place[1]]).collect())
    };
    let nodes = places(coordinates)?;
    let polygons = esmf_faces(file, faces, nodes.len())?;
    let face_count = polygons.len();
    let centres = file.variable("centerCoords").map(places).transpose()?;
    let centres = centres.filter(|centres| centres.len() == face_count);
    let cells = Cells { nodes, polygons };
    let (mut grid, along, mask) = match choice.is_on_nodes {
        true => (Grid::of_nodes(unit.surface(), cells), coordinates, "nodeMask"),
        false => (on_faces(unit, cells, centres), variable("numElementConn")?, "elementMask"),
    };
    grid.dimensions = vec![along.dimensions.first().map_or(String::new(), |it| it.name.clone())];
    grid.mask = read_mask(file, mask, grid.len())?;
    grid.areas = read_areas(file, "elementArea", face_count)?.filter(|_| !choice.is_on_nodes);
    Ok(unit.apply_to(grid, coordinates))
}

fn is_topology(variable: &NcVariable) -> bool {
    let says_so = |name| variable.text(name).as_deref() == Some("mesh_topology");
    says_so("cf_role") || says_so("standard_name")
}

/// Whether a file is UGRID or an older net file.
pub fn has_mesh(file: &Dataset) -> bool {
    file.variables().iter().any(is_topology) || file.variable("NetNode_x").is_some()
}

/// The UGRID topology variable with this name, or else the only one. An older net file has none.
fn topology(file: &Dataset, name: Option<String>) -> Result<Option<&NcVariable>> {
    if let Some(name) = name {
        return required(file, &name, "the mesh").map(Some);
    }
    let has_faces =
        |it: &&NcVariable| is_topology(it) && it.text("face_node_connectivity").is_some();
    let meshes: Vec<_> = file.variables().iter().filter(has_faces).collect();
    match meshes[..] {
        [only] => Ok(Some(only)),
        [] if file.variable("NetNode_x").is_some() => Ok(None),
        [] => Err(file.error("there is no UGRID mesh with faces here. Check the file and its type; a 1D network cannot be regridded")),
        _ => {
            let names: Vec<_> = meshes.iter().map(|mesh| Quoted(&mesh.name).to_string()).collect();
            Err(file.error(format_args!("there are several meshes: {}. Name one with --src_meshname or --dst_meshname", names.join(", "))))
        }
    }
}

/// The x and the y among the variables that an attribute lists.
fn listed_pair<'a>(file: &'a Dataset, names: &str) -> Option<Pair<'a>> {
    let listed: Vec<_> = names.split_whitespace().filter_map(|name| file.variable(name)).collect();
    let (&first, &second) = listed.first().zip(listed.get(1))?;
    let is_y_first = geographic_axis(first).or(projected_axis(first)) == Some(Y);
    Some(if is_y_first { [second, first] } else { [first, second] })
}

fn unit_of_nodes(file: &Dataset, x: &NcVariable) -> Result<Unit> {
    let is_spherical = file.number("Spherical") == Some(1.0) && x.text("units").is_none();
    if is_spherical { Ok(Unit::Degrees) } else { Unit::required(file, x) }
}

/// Which of the two dimensions of a connectivity table counts the faces. UGRID allows either, so
/// if `face_dimension` is neither, the one that looks like a number of corners is ruled out.
fn face_axis(faces: &NcVariable, face_dimension: &str) -> usize {
    let (first, second) = (&faces.dimensions[0], &faces.dimensions[1]);
    let are_corners_first =
        first.name.to_lowercase().contains("max") || (first.size <= 12 && second.size > 100);
    let named = faces.dimensions.iter().position(|dimension| dimension.name == face_dimension);
    named.unwrap_or(usize::from(are_corners_first))
}

pub fn read_ugrid(file: &Dataset, choice: &GridSelection) -> Result<Grid> {
    let data = choice.variable_in(file);
    let mesh = topology(file, choice.mesh.clone().or(data.and_then(|data| data.text("mesh"))))?;
    let attribute = |name, in_net_file: &str| {
        mesh.map_or(in_net_file.to_owned(), |mesh| mesh.text(name).unwrap_or_default())
    };
    let coordinates = |names: String| listed_pair(file, &names).filter(|[x, _]| x.ndim() == 1);
    let faces = file.variable(&attribute("face_node_connectivity", "NetElemNode")).ok_or_else(|| {
        file.error("its mesh has nodes and links, but no cells. Have D-Flow FM or its grid editor save it with cell information")
    })?;
    let [x, y] = coordinates(attribute("node_coordinates", NET_NODES)).ok_or_else(|| {
        file.error("the node_coordinates of its mesh do not name two lists in it. Correct the file")
    })?;
    let unit = unit_of_nodes(file, x)?;
    let nodes = unit.places(file, [x, y], shape_of(x)[0])?;

    let centres = coordinates(attribute("face_coordinates", ""));
    let (shape, listed) = (two_dimensions(file, faces)?, file.read_unpacked(faces)?);
    let of_centres = centres.map(|[x, _]| x.dimensions[0].name.clone());
    let axis = face_axis(faces, &of_centres.unwrap_or(attribute("face_dimension", "")));
    let (face_count, width) = (shape[axis], shape[1 - axis]);
    let listed = if axis == 0 { listed } else { transposed(&listed, face_count) };
    // Without a `start_index`, a node number that is one too high shows that they count from 1.
    let counts_from_1 =
        mesh.is_none() || (listed.contains(&(nodes.len() as f64)) && !listed.contains(&0.0));
    let first = faces.number("start_index").unwrap_or(f64::from(counts_from_1));
    let polygons = polygons(file, faces, listed.chunks(width), first, nodes.len())?;

    let centres = centres.and_then(|pair| unit.places(file, pair, face_count).ok());
    let is_data_on_nodes = data.is_some_and(|data| data.dimensions.contains(&x.dimensions[0]));
    let (grid, dimension) = match choice.is_on_nodes || is_data_on_nodes {
        true => (Grid::of_nodes(unit.surface(), Cells { nodes, polygons }), &x.dimensions[0]),
        false => (on_faces(unit, Cells { nodes, polygons }, centres), &faces.dimensions[axis]),
    };
    Ok(Grid { dimensions: vec![dimension.name.clone()], ..unit.apply_to(grid, x) })
}

/// Reads each cell's global number and owning partition from one partition's D-Flow FM net file.
pub fn read_partition(file: &Dataset) -> Result<Option<Vec<(f64, f64)>>> {
    let named = |ending, older| {
        file.variables().iter().find(|it| it.name.ends_with(ending) || it.name == older)
    };
    let variables = named("netelem_globalnr", "iglobal_s").zip(named("netelem_domain", "idomain"));
    let Some((numbers, domains)) = variables else { return Ok(None) };
    let numbers = file.read_unpacked(numbers)?;
    let domains = read_sized(file, domains, numbers.len())?;
    Ok(Some(numbers.into_iter().zip(domains).collect()))
}

/// Whether a D-Flow FM net file, which need not have cells, is spherical or planar.
pub fn read_net_surface(file: &Dataset) -> Option<Surface> {
    let nodes = topology(file, None).ok().flatten().and_then(|mesh| mesh.text("node_coordinates"));
    let [x, _] = listed_pair(file, nodes.as_deref().unwrap_or(NET_NODES))?;
    unit_of_nodes(file, x).ok().map(Unit::surface)
}

/// The coordinate system of a D-Flow FM net file.
pub fn read_net_crs(file: &Dataset) -> Option<Crs> {
    super::grid_mapping::read(file, None, &Grid::of_places(read_net_surface(file)?, Vec::new()))
}
