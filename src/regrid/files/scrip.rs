//! SCRIP: the centre and the corners of each cell.

use super::coordinates::Unit;
use super::{areas_from, check_size, mask_from, required};
use crate::error::Result;
use crate::netcdf::{Attributed, Dataset, shape_of};
use crate::regrid::{Cells, Grid, Place, Polygons};

/// Each cell has the next `width` corners. Missing ones at its end are padding.
pub fn padded_cells(nodes: Vec<Place>, width: usize) -> Cells {
    let (is_padding, count) =
        (|node: &Place| node[0].is_nan() && node[1].is_nan(), nodes.len() / width.max(1));
    let used = |id: usize| {
        nodes[id * width..][..width]
            .iter()
            .rposition(|node| !is_padding(node))
            .map_or(0, |last| last + 1)
    };
    let polygons = match nodes.iter().any(is_padding) {
        false => Polygons::uniform(count, width),
        true => (0..count).map(|id| (id * width) as u32..(id * width + used(id)) as u32).collect(),
    };
    Cells { nodes, polygons }
}

pub fn read(file: &Dataset) -> Result<Grid> {
    let pair = |kind: &str| -> Result<_> {
        let axis = |name: &str| required(file, &format!("grid_{kind}_{name}"), "a SCRIP grid");
        Ok([axis("lon")?, axis("lat")?])
    };
    let centres = pair("center")?;
    let count = centres[0].num_elements().unwrap_or(u64::MAX) as usize;
    let has_units = centres[0].text("units").is_some();
    // Only degrees go beyond a whole turn in radians.
    if !has_units
        && !file.read_unpacked(centres[0])?.iter().any(|lon| (7.0..=720.0).contains(&lon.abs()))
    {
        return Err(
            file.fault("grid_center_lon has no units. Say whether it is in degrees or radians")
        );
    }
    let (unit, corners) = (
        if has_units { Unit::required(file, centres[0])? } else { Unit::Degrees },
        pair("corner").ok(),
    );
    let width = corners.and_then(|[x, _]| shape_of(x).pop()).unwrap_or(0);
    check_size(file, count, width)?;
    let mut grid = unit.mark(Grid::of_places(unit.surface(), unit.places(file, centres, count)?));
    if let Some(corners) = corners.filter(|_| width > 0) {
        grid.cells = Some(padded_cells(unit.places(file, corners, count * width)?, width));
    }
    let dims =
        file.variable("grid_dims").map(|variable| file.read_unpacked(variable)).transpose()?;
    grid.rows = match dims.as_deref().unwrap_or_default() {
        &[nx, ny] if nx >= 1.0 && nx * ny == count as f64 => Some([nx as usize, ny as usize]),
        [] | [_] => None,
        dims => {
            return Err(file.fault(format_args!(
                "grid_dims is {dims:?}, and there are {count} cells. Correct it"
            )));
        }
    };
    (grid.mask, grid.areas) =
        (mask_from(file, "grid_imask", count)?, areas_from(file, "grid_area", count)?);
    grid.dimensions =
        centres[0].dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    Ok(grid)
}
