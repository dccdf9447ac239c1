//! Weights in ESMF's layout, with a fingerprint of what they were made from.

use std::hash::Hasher;
use std::path::Path;

use netcdf_reader::NcType;
use twox_hash::XxHash64;

use super::coordinates::Unit;
use super::scrip::padded_cells;
use super::{check_size, mask_from, required, sized};
use crate::error::Result;
use crate::memory;
use crate::netcdf::{Attributed, Dataset, FileFormat, Output, Schema, shape_of, texts};
use crate::regrid::geometry::distance;
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, Method, Options, Rule, Shares, Surface, Weights, Workers};

/// Rises when a release would give other weights, so that caches are made again.
const METHODS_VERSION: u8 = 1;

pub fn fingerprint(grids: [&Grid; 2], options: &Options, workers: &Workers) -> String {
    let mut hasher = XxHash64::with_seed(0);
    hasher.write(format!("{METHODS_VERSION} {options:?}").as_bytes());
    for grid in grids {
        hasher.write(
            format!("{:?}", (grid.surface, grid.rows, grid.len(), grid.faces.is_some())).as_bytes(),
        );
        let given = grid.areas.as_ref().filter(|_| options.uses_given_areas);
        let hashes = workers.runs("writing the weights", grid.len(), 1024, |run| {
            let mut bytes = Vec::with_capacity(100 * run.len());
            for id in run {
                bytes.push(u8::from(grid.takes_part(id)));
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

/// What a file says about where it comes from.
pub struct Origin<'a> {
    pub options: &'a Options,
    pub fingerprint: String,
    /// It is the cache of a run, not the work of `dimr-run weights`.
    pub is_cache: bool,
}

pub fn write(
    path: &Path,
    format: FileFormat,
    grids: [&Grid; 2],
    weights: &Weights,
    origin: Origin,
    workers: &Workers,
) -> Result<()> {
    let widths =
        grids.map(|grid| grid.cells.as_ref().map_or(1, |cells| cells.polygons.widest().max(1)));
    let output = Output::create(path, schema(grids, widths, weights, origin), 0, format)?;
    let put = |id: usize| {
        let (name, matrix) = (&*output.schema().variables[id].name, &weights.matrix);
        let side = usize::from(name.ends_with("_b") || name.starts_with("dst"));
        let (grid, shares, axis) = (
            grids[side],
            [&weights.source, &weights.destination][side],
            usize::from(name.starts_with('y')),
        );
        match name.split('_').next().unwrap_or_default() {
            "src" | "dst" => output.put(
                id,
                0,
                grid.rows.map_or(vec![grid.len()], Vec::from).into_iter().map(|it| it as f64),
            ),
            "xc" | "yc" => output.put(id, 0, grid.places.iter().map(|place| place[axis])),
            "xv" | "yv" => output.put(
                id,
                0,
                (0..grid.len())
                    .flat_map(|cell| grid.padded_corners(cell, widths[side]))
                    .map(|it| it[axis]),
            ),
            "mask" => output.put(
                id,
                0,
                (0..grid.len()).map(|id| f64::from(u8::from(grid.takes_part(id)))),
            ),
            "area" => output.put(id, 0, shares.areas.iter().copied()),
            "frac" => output.put(id, 0, shares.fractions.iter().copied()),
            "col" => output.put(id, 0, matrix.all().map(|(_, column, _)| (column + 1) as f64)),
            "row" => output.put(id, 0, matrix.all().map(|(row, ..)| (row + 1) as f64)),
            _ => output.put(id, 0, matrix.all().map(|(.., weight)| weight)),
        }
    };
    workers
        .runs("writing the weights", output.schema().variables.len(), 1, |ids| put(ids.start))
        .into_iter()
        .collect::<Result<()>>()?;
    output.finish()
}

fn schema(grids: [&Grid; 2], widths: [usize; 2], weights: &Weights, origin: Origin) -> Schema {
    let (map_method, method) = match origin.options.method {
        Method::Conserve => ("Conservative remapping", "First-order Conservative"),
        Method::Bilinear => ("Bilinear remapping", "Bilinear"),
        Method::Patch => ("Bilinear remapping", "Higher-order Patch"),
        Method::NearestSource => ("Bilinear remapping", "Nearest source to destination"),
        Method::NearestDestination => ("Bilinear remapping", "Nearest destination to source"),
    };
    let mut schema = Schema::new(texts([
        // NCO knows the layout by these words.
        ("title", "Weights in the layout of the ESMF Offline Regridding Weight Generator"),
        ("normalization", if weights.rule == Rule::Averaging { "fracarea" } else { "destarea" }),
        ("map_method", map_method),
        ("ESMF_regrid_method", method),
        ("conventions", "NCAR-CSM"),
        ("domain_a", &grids[0].name),
        ("domain_b", &grids[1].name),
        ("grid_file_src", &grids[0].name),
        ("grid_file_dst", &grids[1].name),
        ("source", concat!("dimr ", env!("CARGO_PKG_VERSION"))),
        ("format_version", "1"),
        ("dimr_fingerprint", &origin.fingerprint),
        ("dimr_purpose", if origin.is_cache { "cache" } else { "weights" }),
        ("src_dimensions", &grids[0].dimensions.join(" ")),
        ("dst_dimensions", &grids[1].dimensions.join(" ")),
    ]));
    for ((grid, width), (side, end)) in
        grids.into_iter().zip(widths).zip([("a", "src"), ("b", "dst")])
    {
        let places = schema.dimension(&format!("n_{side}"), Some(grid.len()));
        let corners = schema.dimension(&format!("nv_{side}"), Some(width));
        let rank = schema
            .dimension(&format!("{end}_grid_rank"), Some(1 + usize::from(grid.rows.is_some())));
        let (unit, square) = match (grid.surface, grid.metres) {
            (Surface::Sphere, _) => ("degrees", "square radians"),
            (Surface::Plane, 1000.0) => ("km", "km2"),
            (Surface::Plane, 0.3048) => ("ft", "ft2"),
            (Surface::Plane, _) => ("m", "m2"),
        };
        schema.add(&format!("{end}_grid_dims"), NcType::Int, &[rank], Vec::new());
        let mut add = |name, kind, dimensions: &[usize], units| {
            schema.add(&format!("{name}_{side}"), kind, dimensions, texts([("units", units)]))
        };
        for (centre, corner) in [("xc", "xv"), ("yc", "yv")] {
            add(centre, NcType::Double, &[places], unit);
            add(corner, NcType::Double, &[places, corners], unit);
        }
        add("mask", NcType::Int, &[places], "unitless");
        add("area", NcType::Double, &[places], square);
        add("frac", NcType::Double, &[places], "unitless");
    }
    // Only the dimension of records may be empty.
    let entries =
        schema.dimension("n_s", Some(weights.matrix.entries()).filter(|&count| count > 0));
    schema.dimension("num_wgts", Some(1));
    for (name, kind) in [("col", NcType::Int), ("row", NcType::Int), ("S", NcType::Double)] {
        schema.add(name, kind, &[entries], Vec::new());
    }
    schema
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

    /// None for a file that we did not write.
    pub fn fingerprint(&self) -> Option<String> {
        self.file.text("dimr_fingerprint")
    }

    pub fn is_cache(&self) -> bool {
        self.file.text("dimr_purpose").as_deref() == Some("cache")
    }

    /// None if the file does not say.
    pub fn method(&self) -> Option<Method> {
        let told = ["ESMF_regrid_method", "map_method"]
            .iter()
            .filter_map(|name| self.file.text(name))
            .collect::<String>()
            .to_lowercase();
        let words = [
            ("conserv", Method::Conserve),
            ("patch", Method::Patch),
            ("nearest dest", Method::NearestDestination),
            ("nearest", Method::NearestSource),
            ("bilinear", Method::Bilinear),
        ];
        words.into_iter().find(|(word, _)| told.contains(word)).map(|(_, method)| method)
    }

    /// The source for 0, and the destination for 1. None if the file has weights alone.
    pub fn grid(&self, side: usize, with_cells: bool) -> Result<Option<Grid>> {
        let (file, (letter, end)) = (&self.file, [("a", "src"), ("b", "dst")][side]);
        let pair = |x: &str, y: &str| {
            Some([
                file.variable(&format!("{x}_{letter}"))?,
                file.variable(&format!("{y}_{letter}"))?,
            ])
        };
        let Some(centres) = pair("xc", "yc") else { return Ok(None) };
        let (count, corners) =
            (centres[0].num_elements().unwrap_or(u64::MAX) as usize, pair("xv", "yv"));
        let width = corners.and_then(|[x, _]| shape_of(x).pop()).unwrap_or(0);
        check_size(file, count, width)?;
        let unit = if centres[0].text("units").is_some() {
            Unit::required(file, centres[0])?
        } else {
            Unit::Degrees
        };
        let mut grid =
            unit.mark(Grid::of_places(unit.surface(), unit.places(file, centres, count)?));
        if let Some(corners) = corners.filter(|_| with_cells && width > 2) {
            grid.cells = Some(padded_cells(unit.places(file, corners, count * width)?, width));
        }
        let dims = file
            .variable(&format!("{end}_grid_dims"))
            .map(|it| file.read_unpacked(it))
            .transpose()?;
        grid.rows = dims
            .and_then(|dims| <[f64; 2]>::try_from(dims).ok())
            .filter(|[nx, ny]| *nx >= 1.0 && nx * ny == count as f64)
            .map(|dims| dims.map(|it| it as usize));
        grid.dimensions = file
            .text(&format!("{end}_dimensions"))
            .unwrap_or_default()
            .split_whitespace()
            .map(String::from)
            .collect();
        (grid.name, grid.mask) = (file.name(), mask_from(file, &format!("mask_{letter}"), count)?);
        Ok(Some(grid))
    }

    /// For grids with so many places.
    pub fn weights(&self, sizes: [usize; 2]) -> Result<Weights> {
        let file = &self.file;
        let values = file.read_unpacked(required(file, "S", "the weights")?)?;
        // The rows and columns as they are read, a list of entries, and the matrix that is made of it.
        let bytes = 64 * values.len() + 32 * (sizes[0] + sizes[1]);
        memory::ensure_room(bytes, "reading the weights").map_err(|error| error.at(file.name()))?;
        let indices = |name: &str, size: usize| -> Result<_> {
            let indices = sized(file, required(file, name, "the weights")?, values.len())?;
            match indices.iter().find(|index| !(1.0..=size as f64).contains(index)) {
                Some(stray) => Err(file.fault(format_args!("{name} has {stray}, and the grid has places from 1 to {size}. Check that these are its weights"))),
                None => Ok(indices.into_iter().map(|index| index as u32 - 1)),
            }
        };
        if values.iter().any(|weight| !weight.is_finite()) {
            return Err(file.fault("a weight in S is missing or infinite. Make the weights again"));
        }
        let entries = indices("row", sizes[1])?.zip(indices("col", sizes[0])?).zip(&values);
        let entries = entries
            .filter(|(_, weight)| **weight != 0.0)
            .map(|((row, column), &weight)| (row, column, weight));
        let mut weights =
            Weights::interpolating(Matrix::of_entries(sizes[1], entries.collect()), sizes[0]);
        let shares = |side: &str, size| -> Result<_> {
            let [areas, fractions] =
                ["area", "frac"].map(|name| file.variable(&format!("{name}_{side}")));
            let Some((areas, fractions)) = areas.zip(fractions) else { return Ok(None) };
            Ok(Some(Shares {
                areas: sized(file, areas, size)?,
                fractions: sized(file, fractions, size)?,
            }))
        };
        if self.method() == Some(Method::Conserve)
            && let Some(both) = shares("a", sizes[0])?.zip(shares("b", sizes[1])?)
        {
            (weights.source, weights.destination) = both;
            let is_divided = file.text("normalization").as_deref() == Some("fracarea");
            weights.rule = if is_divided { Rule::Averaging } else { Rule::Conserving };
        }
        Ok(weights)
    }
}

/// How `grid` differs from the one that a weight file tells. A centre may be off by `slack` times the
/// distance to its nearest neighbour, since tools put it in different places.
pub fn difference(
    told: &Grid,
    grid: &Grid,
    slack: f64,
    workers: &Workers,
) -> Result<Option<String>> {
    if told.len() != grid.len() {
        return Ok(Some(format!(
            "it is for {} places, and {} has {}",
            told.len(),
            grid.name,
            grid.len()
        )));
    } else if told.surface != grid.surface {
        return Ok(Some(format!(
            "one of it and {} is in degrees, and the other in metres",
            grid.name
        )));
    }
    // Its points, and a tree to search them.
    memory::ensure_room(
        150 * grid.len(),
        format_args!("comparing the weights with {}", grid.name),
    )?;
    let scale = told.metres / grid.metres;
    let theirs = |id: usize| grid.surface.lift(told.places[id].map(|part| part * scale));
    let (ours, tree) = (grid.points(workers)?, std::cell::OnceCell::new());
    let is_off = |&id: &usize| {
        let gap = distance(ours[id], theirs(id));
        let neighbour = || {
            tree.get_or_init(|| Tree::of_points(&ours, |id| grid.takes_part(id), workers))
                .nearest(ours[id], Some(0.0))
        };
        grid.takes_part(id)
            && told.takes_part(id)
            && gap != 0.0
            && neighbour().is_some_and(|(_, spacing)| gap.is_nan() || gap > slack * spacing)
    };
    Ok((0..grid.len())
        .find(is_off)
        .map(|id| format!("it has {}, and {} has {}", told.label(id), grid.name, grid.label(id))))
}
