//! Reading a weight file: in ESMF's layout, which is ours, with its weights alone as xESMF writes them, or in CDO's.

use std::path::Path;

use netcdf_reader::NcVariable;

use super::scrip::{read_cells, rows_of};
use super::variables::{read_if_present, read_mask, read_sized, required};
use crate::error::Result;
use crate::memory;
use crate::netcdf::{Dataset, HasAttributes, shape_of};
use crate::regrid::geometry::distance;
use crate::regrid::tree::Tree;
use crate::regrid::{Coverage, Crs, Grid, Matrix, Method, MissingRule, Weights, Workers};

/// ESMF's name for a variable of one grid, without its suffix, and CDO's, without its prefix.
const GRID_NAMES: [(&str, &str); 7] = [
    ("xc", "grid_center_lon"),
    ("yc", "grid_center_lat"),
    ("xv", "grid_corner_lon"),
    ("yv", "grid_corner_lat"),
    ("mask", "grid_imask"),
    ("area", "grid_area"),
    ("frac", "grid_frac"),
];
/// The tolerance of [`difference`] for another tool's file, which may define centres otherwise.
pub const FOREIGN_TOLERANCE: f64 = 0.25;

/// How a weight file marks the names that belong to one grid, as in `xc_a` and `src_grid_dims`.
#[derive(Clone, Copy)]
pub struct Side {
    pub(super) suffix: &'static str,
    pub(super) prefix: &'static str,
}

impl Side {
    pub const SOURCE: Self = Self { suffix: "a", prefix: "src" };
    pub const DESTINATION: Self = Self { suffix: "b", prefix: "dst" };
}

pub struct WeightFile {
    pub file: Dataset,
    is_from_cdo: bool,
}

impl WeightFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = Dataset::open(path)?;
        let Some(weights) = file.variable("remap_matrix") else {
            required(&file, "S", "weights in ESMF's layout")?;
            return Ok(Self { file, is_from_cdo: false });
        };
        let method = file.text("map_method").unwrap_or_default();
        let is_unscaled =
            method.starts_with("Conserv") && file.text("normalization").as_deref() == Some("none");
        if shape_of(weights).get(1).is_some_and(|&count| count > 1)
            || method.starts_with("Largest")
            || is_unscaled
        {
            return Err(file.error("its method is no weighted sum of the source's values. Make the weights with gencon, genbil, gendis or gennn"));
        }
        Ok(Self { file, is_from_cdo: true })
    }

    /// The name in this file of a variable of one grid, given as in [`GRID_NAMES`].
    fn name_of(&self, name: &str, Side { suffix, prefix }: Side) -> String {
        let for_cdo = GRID_NAMES.iter().find(|(own, _)| self.is_from_cdo && *own == name);
        for_cdo.map_or(format!("{name}_{suffix}"), |(_, other)| format!("{prefix}_{other}"))
    }

    /// The variable with the weights, or with their rows or columns, by ESMF's name and CDO's.
    fn of_matrix(&self, names: [&str; 2]) -> Result<&NcVariable> {
        required(&self.file, names[usize::from(self.is_from_cdo)], "the weights")
    }

    /// The highest source and destination that have a weight, counted from 1.
    pub fn highest_places(&self) -> Result<[usize; 2]> {
        let highest = |names| {
            Ok(self.file.read_unpacked(self.of_matrix(names)?)?.into_iter().fold(0.0, f64::max)
                as usize)
        };
        highest(["col", "src_address"])
            .and_then(|sources| Ok([sources, highest(["row", "dst_address"])?]))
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
            ("second-order", Method::Conserve2nd),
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
        let (file, prefix) = (&self.file, side.prefix);
        let variable = |name| file.variable(&self.name_of(name, side));
        let pair = |x, y| Some([variable(x)?, variable(y)?]);
        let Some(centres) = pair("xc", "yc") else { return Ok(None) };
        let mut grid = read_cells(file, centres, pair("xv", "yv"), wants_corners)?;
        grid.rows = rows_of(&read_if_present(file, &format!("{prefix}_grid_dims"))?, grid.len());
        let dimensions = file.text(&format!("{prefix}_dimensions")).unwrap_or_default();
        grid.dimensions = dimensions.split_whitespace().map(String::from).collect();
        grid.name = file.name();
        grid.mask = read_mask(file, &self.name_of("mask", side), grid.len())?;
        grid.adopt_crs(file.text(&format!("{prefix}_crs")).map(|text| Crs::unchecked(&text)));
        let coordinates = file.text(&format!("{prefix}_coordinates")).unwrap_or_default();
        grid.coordinates = coordinates.split_once(' ').map(|(x, y)| [x.into(), y.into()]);
        Ok(Some(grid))
    }

    /// Reads the weights, for grids with these numbers of places.
    pub fn weights(&self, sources: usize, destinations: usize) -> Result<Weights> {
        let mut weights = Weights::interpolating(self.matrix(sources, destinations)?, sources);
        weights.has_gradients = self.method() == Some(Method::Conserve2nd);
        if self.method().is_some_and(Method::conserves) {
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
        let variable = |name| self.file.variable(&self.name_of(name, side));
        let Some((area, frac)) = variable("area").zip(variable("frac")) else { return Ok(None) };
        let read = |variable| read_sized(&self.file, variable, count);
        Ok(Some(Coverage { areas: read(area)?, fractions: read(frac)? }))
    }

    fn matrix(&self, sources: usize, destinations: usize) -> Result<Matrix> {
        let file = &self.file;
        let values = file.read_unpacked(self.of_matrix(["S", "remap_matrix"])?)?;
        // This covers the rows and columns as read, the list of entries, and the matrix.
        let bytes = 64 * values.len() + 32 * (sources + destinations);
        file.ensure_room(bytes, "reading the weights")?;
        let indices = |names, size: usize| -> Result<_> {
            let variable @ NcVariable { name, .. } = self.of_matrix(names)?;
            let indices = read_sized(file, variable, values.len())?;
            match indices.iter().find(|index| !(1.0..=size as f64).contains(index)) {
                Some(invalid) => Err(file.error(format_args!("{name} has {invalid}, and the grid has places from 1 to {size}. Check that these are its weights"))),
                None => Ok(indices.into_iter().map(|index| index as u32 - 1)),
            }
        };
        let entries = indices(["row", "dst_address"], destinations)?
            .zip(indices(["col", "src_address"], sources)?);
        let entries = entries.zip(&values).map(|((row, column), &weight)| (row, column, weight));
        let (sound, others): (Vec<_>, Vec<_>) =
            entries.filter(|it| it.2 != 0.0).partition(|it| it.2.is_finite());
        let matrix = Matrix::of_entries(destinations, sound);
        // xESMF, which writes no grids, marks an unmapped destination with a single NaN.
        let has_grids = file.variable(&self.name_of("xc", Side::SOURCE)).is_some();
        match others.iter().any(|&(row, _, weight)| {
            has_grids || !weight.is_nan() || matrix.is_mapped(row as usize)
        }) {
            true => Err(file.error("a weight in S is missing or infinite. Make the weights again")),
            false => Ok(matrix),
        }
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
    if let (Some(own), Some(other)) = (&stored.crs, &grid.crs)
        && crate::regrid::systems::are_different(stored, grid)
    {
        return Ok(Some(format!("it is for {own}, and {name} is in {other}")));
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
