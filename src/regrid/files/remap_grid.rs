//! The destination grid in the output of `dimr-run regrid`.

use netcdf_reader::NcType;

use super::coordinates::{X, Y};
use super::grid_mapping;
use crate::netcdf::{Attributes, Schema, texts};
use crate::regrid::{Grid, Place, Surface};

#[derive(Default)]
pub struct Coordinates {
    /// The dimensions of one field, slowest first.
    pub dimensions: Vec<usize>,
    /// Those that tie a field to its coordinates and their system.
    pub attributes: Attributes,
    /// The values of each coordinate or bounds variable.
    pub values_by_id: Vec<(usize, Vec<f64>)>,
}

/// Whether a grid can be written as two axes.
fn is_rectilinear(grid: &Grid) -> bool {
    let (Some([nx, _]), places) = (grid.rows, &grid.places) else { return false };
    let is_on_axes = |id: usize| places[id] == [places[id % nx][X], places[id - id % nx][Y]];
    grid.most_corners().is_none_or(|corners| corners == 4) && (0..grid.len()).all(is_on_axes)
}

/// Adds the dimensions of a grid, its CF coordinate variables and their bounds.
pub fn add_coordinates(schema: &mut Schema, grid: &Grid) -> Coordinates {
    let geographic = [("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north")];
    let (scale, unit) = grid.unit_for_output();
    let projected =
        [("x", "projection_x_coordinate", unit), ("y", "projection_y_coordinate", unit)];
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
        let mut centres: Vec<_> =
            cells.clone().map(|cell| grid.places[cell][axis] * scale).collect();
        // CDO brings all longitudes between 0 and 360, and an axis must not jump.
        let wraps = is_rectilinear && axis == X && grid.surface == Surface::Sphere;
        let near = |value: f64, other: f64| {
            if wraps { value - 360.0 * ((value - other) / 360.0).round() } else { value }
        };
        let is_rising = near(centres[1.min(count - 1)], centres[0]) > centres[0];
        if wraps && centres.windows(2).any(|pair| (pair[1] > pair[0]) != is_rising) {
            (1..count)
                .rev()
                .for_each(|next| centres[next - 1] = near(centres[next - 1], centres[next]));
        }
        let id = schema.add(&name, NcType::Double, &along, texts(attributes));
        values_by_id.push((id, centres.clone()));
        if let Some(width) = width {
            // The two bounds on an axis are those of opposite corners.
            let step = if is_rectilinear { 2 } else { 1 };
            let corners = cells.zip(centres).flat_map(|(cell, centre)| {
                let value = move |corner: Place| corner[axis] * scale;
                let beside_centre = move |value: f64| {
                    if (value - centre).abs() > 180.0 { near(value, centre) } else { value }
                };
                grid.padded_corners(cell, width).step_by(step).map(value).map(beside_centre)
            });
            along.extend(corner_dimension);
            let id = schema.add(&bounds, NcType::Double, &along, Vec::new());
            values_by_id.push((id, corners.collect()));
        }
        auxiliary.extend((!is_rectilinear).then_some(name));
    }
    let attributes =
        [texts([("coordinates", auxiliary.join(" "))]), grid_mapping::add(schema, grid)].concat();
    Coordinates { dimensions, attributes, values_by_id }
}
