//! Nodes, and the faces between them: ESMF's mesh, UGRID, and D-Flow FM's older net file.

use netcdf_reader::NcVariable;

use super::coordinates::{Unit, geographic_axis, projected_axis};
use super::field::transposed;
use super::{Choice, areas_from, check_size, mask_from, required, sized};
use crate::error::{Quoted, Result};
use crate::netcdf::{Attributed, Dataset, shape_of};
use crate::regrid::{Cells, Grid, Place, Polygons, Surface};

const NET_NODES: &str = "NetNode_x NetNode_y";

/// A number below `first`, or a missing one, is padding.
fn polygons<'a>(
    file: &Dataset,
    variable: &NcVariable,
    faces: impl Iterator<Item = &'a [f64]>,
    first: f64,
    nodes: usize,
) -> Result<Polygons> {
    let (mut polygons, part_break) = (Polygons::default(), variable.number("polygon_break_value"));
    for (id, face) in faces.enumerate() {
        if let Some(stray) = face.iter().find(|&&node| node - first >= nodes as f64) {
            return Err(file.fault(format_args!(
                "cell {} of {} has the node {stray}, and there are {nodes}, counted from {first}. Check its start_index",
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

fn two_dimensions(file: &Dataset, variable: &NcVariable) -> Result<[usize; 2]> {
    let shape: [usize; 2] = shape_of(variable)
        .try_into()
        .ok()
        .filter(|shape: &[usize; 2]| !shape.contains(&0))
        .ok_or_else(|| {
            file.fault(format_args!(
                "{} is empty, or does not have two dimensions. Correct the file",
                Quoted(&variable.name)
            ))
        })?;
    check_size(file, shape[0].max(shape[1]), shape[0].min(shape[1])).map(|()| shape)
}

fn grid_of(
    unit: Unit,
    cells: Cells,
    centres: Option<Vec<Place>>,
    is_on_nodes: bool,
    dimension: &str,
) -> Grid {
    let centres = centres.filter(|centres| centres.iter().flatten().all(|part| !part.is_nan()));
    let grid = if is_on_nodes {
        Grid::of_nodes(unit.surface(), cells)
    } else {
        Grid::of_cells(unit.surface(), cells, centres)
    };
    Grid { dimensions: vec![dimension.to_owned()], ..unit.mark(grid) }
}

pub fn read_esmf(file: &Dataset, choice: &Choice) -> Result<Grid> {
    let [coordinates, faces] =
        ["nodeCoords", "elementConn"].map(|name| required(file, name, "an ESMF mesh"));
    let (coordinates, faces) = (coordinates?, faces?);
    let unit = if coordinates.text("units").is_some() {
        Unit::required(file, coordinates)?
    } else {
        Unit::Degrees
    };
    let places = |variable: &NcVariable| -> Result<Vec<Place>> {
        let [count, width] = two_dimensions(file, variable)?;
        let values = unit.read(file, variable, count * width.max(2))?;
        Ok(values.chunks(width).map(|place| [place[0], place[1]]).collect())
    };
    let (nodes, counts) = (places(coordinates)?, required(file, "numElementConn", "an ESMF mesh")?);
    let (lengths, listed) = (file.read_unpacked(counts)?, file.read_unpacked(faces)?);
    let width = (faces.ndim() > 1)
        .then(|| two_dimensions(file, faces))
        .transpose()?
        .map(|[_, width]| width);
    let mut rest = &listed[..];
    let lists = lengths
        .iter()
        .map(|&length| rest.split_off(..width.unwrap_or(length as usize))?.get(..length as usize));
    let lists: Option<Vec<_>> = lists.collect();
    let lists = lists.ok_or_else(|| {
        file.fault("numElementConn asks for more nodes than elementConn has. Correct the file")
    })?;
    let polygons = polygons(
        file,
        faces,
        lists.into_iter(),
        faces.number("start_index").unwrap_or(1.0),
        nodes.len(),
    )?;
    let centres = file
        .variable("centerCoords")
        .map(places)
        .transpose()?
        .filter(|it| it.len() == lengths.len());
    let (along, mask) =
        if choice.is_on_nodes { (coordinates, "nodeMask") } else { (counts, "elementMask") };
    let dimension = along.dimensions.first().map_or("", |dimension| &dimension.name);
    let mut grid = grid_of(unit, Cells { nodes, polygons }, centres, choice.is_on_nodes, dimension);
    grid.mask = mask_from(file, mask, grid.len())?;
    grid.areas = areas_from(file, "elementArea", lengths.len())?.filter(|_| !choice.is_on_nodes);
    Ok(grid)
}

fn is_topology(variable: &&NcVariable) -> bool {
    ["cf_role", "standard_name"]
        .iter()
        .any(|name| variable.text(name).as_deref() == Some("mesh_topology"))
}

pub fn has_topology(file: &Dataset) -> bool {
    file.variables().iter().any(|variable| is_topology(&variable))
}

/// None in an older net file.
fn topology(file: &Dataset, name: Option<String>) -> Result<Option<&NcVariable>> {
    if let Some(name) = name {
        return required(file, &name, "the mesh").map(Some);
    }
    let meshes = file.variables().iter().filter(is_topology);
    let meshes: Vec<_> =
        meshes.filter(|mesh| mesh.text("face_node_connectivity").is_some()).collect();
    match meshes[..] {
        [only] => Ok(Some(only)),
        [] if file.variable("NetNode_x").is_some() => Ok(None),
        [] => Err(file.fault("there is no UGRID mesh with faces here. Check the file and its type; a 1D network cannot be regridded")),
        _ => {
            let names: Vec<_> = meshes.iter().map(|mesh| Quoted(&mesh.name).to_string()).collect();
            Err(file.fault(format_args!("there are several meshes: {}. Name one with --src_meshname or --dst_meshname", names.join(", "))))
        }
    }
}

/// The x and the y among the variables that an attribute lists.
fn listed_pair<'a>(file: &'a Dataset, names: &str) -> Option<[&'a NcVariable; 2]> {
    let listed: Vec<_> = names.split_whitespace().filter_map(|name| file.variable(name)).collect();
    let (&first, &second) = listed.first().zip(listed.get(1))?;
    Some(if geographic_axis(first).or(projected_axis(first)) == Some(1) {
        [second, first]
    } else {
        [first, second]
    })
}

fn unit_of_nodes(file: &Dataset, x: &NcVariable) -> Result<Unit> {
    let is_spherical = file.number("Spherical") == Some(1.0) && x.text("units").is_none();
    if is_spherical { Ok(Unit::Degrees) } else { Unit::required(file, x) }
}

pub fn read_ugrid(file: &Dataset, choice: &Choice) -> Result<Grid> {
    let of = choice.variable.as_deref().and_then(|name| file.variable(name));
    let mesh =
        topology(file, choice.mesh.clone().or(of.and_then(|variable| variable.text("mesh"))))?;
    let told = |attribute, in_net_file: &str| {
        mesh.map_or(in_net_file.to_owned(), |mesh| mesh.text(attribute).unwrap_or_default())
    };
    let faces = file.variable(&told("face_node_connectivity", "NetElemNode")).ok_or_else(|| {
        file.fault("its mesh has nodes and links, but no cells. Have D-Flow FM or its grid editor save it with cell information")
    })?;
    let pair =
        listed_pair(file, &told("node_coordinates", NET_NODES)).filter(|[x, _]| x.ndim() == 1);
    let pair = pair.ok_or_else(|| {
        file.fault("the node_coordinates of its mesh do not name two lists in it. Correct the file")
    })?;
    let unit = unit_of_nodes(file, pair[0])?;
    let nodes = unit.places(file, pair, shape_of(pair[0])[0])?;

    let centres = listed_pair(file, &told("face_coordinates", "")).filter(|[x, _]| x.ndim() == 1);
    let (shape, mut listed) = (two_dimensions(file, faces)?, file.read_unpacked(faces)?);
    let along = centres.map_or(told("face_dimension", ""), |[x, _]| x.dimensions[0].name.clone());
    let along = faces.dimensions.iter().position(|dimension| dimension.name == along);
    let axis = along.unwrap_or(usize::from(
        faces.dimensions[0].name.to_lowercase().contains("max")
            || (shape[0] <= 12 && shape[1] > 100),
    ));
    if axis == 1 {
        listed = transposed(&listed, shape[1]);
    }
    // A file that does not say where it counts from shows it if it has a node too many.
    let first = faces.number("start_index").unwrap_or(f64::from(
        mesh.is_none() || (listed.contains(&(nodes.len() as f64)) && !listed.contains(&0.0)),
    ));
    let polygons = polygons(file, faces, listed.chunks(shape[1 - axis]), first, nodes.len())?;
    let centres = centres.and_then(|pair| unit.places(file, pair, shape[axis]).ok());
    let node_dimension = &pair[0].dimensions[0];
    let is_on_nodes = choice.is_on_nodes
        || of.is_some_and(|variable| variable.dimensions.contains(node_dimension));
    let dimension = if is_on_nodes { node_dimension } else { &faces.dimensions[axis] };
    Ok(grid_of(unit, Cells { nodes, polygons }, centres, is_on_nodes, &dimension.name))
}

/// In the net file of one partition of D-Flow FM: each cell's global number, and the partition that owns it.
pub fn partition_of(file: &Dataset) -> Result<Option<Vec<(f64, f64)>>> {
    let named = |ending, older| {
        file.variables().iter().find(|it| it.name.ends_with(ending) || it.name == older)
    };
    let Some((numbers, domains)) =
        named("netelem_globalnr", "iglobal_s").zip(named("netelem_domain", "idomain"))
    else {
        return Ok(None);
    };
    let numbers = file.read_unpacked(numbers)?;
    let domains = sized(file, domains, numbers.len())?;
    Ok(Some(numbers.into_iter().zip(domains).collect()))
}

/// Of a net file of D-Flow FM, which need not have cells.
pub fn surface_of_net(file: &Dataset) -> Option<Surface> {
    let nodes = topology(file, None).ok().flatten().and_then(|mesh| mesh.text("node_coordinates"));
    let [x, _] = listed_pair(file, nodes.as_deref().unwrap_or(NET_NODES))?;
    unit_of_nodes(file, x).ok().map(Unit::surface)
}
