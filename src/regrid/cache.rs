//! The weights for a `<regrid>`: read from its weight file if they fit, or else computed and stored.

use std::path::Path;

use super::files::weight_file::{self, Side, WeightFile, difference};
use super::files::weight_output::{Contents, fingerprint};
use super::{Grid, Method, MissingRule, WeightInputs, Weights, Workers, compute_weights, systems};
use crate::error::{Error, Result};
use crate::netcdf::{FileFormat, HasAttributes, Output};

/// The tolerance of [`difference`] for a file that we wrote, which has our own cell centres.
const OWN_TOLERANCE: f64 = 1e-6;

/// The weights that are wanted.
pub struct WeightQuery<'a> {
    pub inputs: WeightInputs<'a>,
    /// False if the user named no method, so that whichever the file has will do.
    pub is_method_given: bool,
    /// One grid is known only from the weight file, so the weights cannot be computed again.
    pub has_unknown_grid: bool,
}

/// Weights from a file, or the reason why they do not fit.
type Checked = std::result::Result<Weights, String>;

impl WeightQuery<'_> {
    pub fn load_or_compute(&self, file: Option<&Path>, workers: &Workers) -> Result<Weights> {
        let Some(path) = file else { return compute_weights(self.inputs, workers) };
        let fingerprint = fingerprint(self.inputs, workers);
        if path.exists() {
            let stored = WeightFile::open(path)?;
            let is_same = stored.fingerprint().as_ref() == Some(&fingerprint);
            let reason = match self.read(&stored, is_same, workers)? {
                Ok(mut weights) => {
                    weights.note_overlaps(self.inputs.source, self.inputs.destination);
                    inform!("using the weights in {}", path.display());
                    return Ok(weights);
                }
                Err(reason) => reason,
            };
            if !(stored.is_ours() && self.can_compute()) {
                let problem = format!("these weights do not fit: {reason}");
                return Err(stored.file.error(problem + ". Make them again, or name another file"));
            }
            warning!("the weights in {} are made again: {reason}", path.display());
        } else if !self.is_method_given {
            let remedy = "Give <regrid> a method to make it with";
            return Err(Error::invalid(format!("{} does not exist. {remedy}", path.display())));
        }
        Output::check_path(path)?;
        let weights = compute_weights(self.inputs, workers)?;
        let contents = Contents {
            inputs: self.inputs,
            weights: &weights,
            fingerprint,
            is_cache: true,
            has_grids: true,
        };
        contents.write(path, FileFormat::Offset64, workers)?;
        inform!("stored the weights in {}", path.display());
        Ok(weights)
    }

    fn can_compute(&self) -> bool {
        self.is_method_given && !self.has_unknown_grid
    }

    /// Reads the weights. They are checked first, unless the file `is_same` by its fingerprint.
    fn read(&self, stored: &WeightFile, is_same: bool, workers: &Workers) -> Result<Checked> {
        let WeightInputs { source, destination, options } = self.inputs;
        if is_same {
            return stored.weights(source.len(), destination.len()).map(Ok);
        } else if let Some(reason) = self.method_mismatch(stored) {
            return Ok(Err(reason));
        } else if stored.is_cache() && self.can_compute() {
            return Ok(Err("a grid, a mask or an option has changed".into()));
        }
        let has_systems =
            ["src_crs", "dst_crs"].iter().any(|name| stored.file.text(name).is_some());
        if stored.is_ours()
            && !has_systems
            && source.surface == destination.surface
            && systems::are_different(source, destination)
        {
            return Ok(Err("it takes both grids to be in one coordinate system".into()));
        }
        for (side, grid) in [(Side::SOURCE, source), (Side::DESTINATION, destination)] {
            if let Some(reason) = stored.grid_mismatch(side, grid, workers)? {
                return Ok(Err(reason));
            }
        }
        let weights = stored.weights(source.len(), destination.len())?;
        let masked = weights.matrix.all().find(|&(_, column, _)| !source.is_active(column));
        if let Some((_, column, _)) = masked {
            let (place, name) = (source.label(column), &source.name);
            return Ok(Err(format!("it uses {place}, which {name} masks")));
        } else if options.divides_by_fraction && weights.rule != MissingRule::Averaging {
            return Ok(Err("it is not fracarea".into()));
        }
        Ok(Ok(weights))
    }

    fn method_mismatch(&self, stored: &WeightFile) -> Option<String> {
        let (found, wanted) = (stored.method()?, self.inputs.options.method);
        // ESMF labels every method that is not conservative "Bilinear remapping".
        let may_be_wanted = !stored.is_ours() && found == Method::Bilinear && !wanted.conserves();
        let differs = self.is_method_given && found != wanted && !may_be_wanted;
        differs.then(|| format!("its method is {found:?}, not {wanted:?}").to_lowercase())
    }
}

impl WeightFile {
    /// How one of the grids in this file differs from `grid`, if it does.
    fn grid_mismatch(&self, side: Side, grid: &Grid, workers: &Workers) -> Result<Option<String>> {
        let name = &grid.name;
        let Some(in_file) = self.grid_without_cells(side)? else {
            let file = self.file.name();
            warning!("{file} has no coordinates, so nothing shows that it is for {name}");
            return Ok(None);
        };
        let tolerance = if self.is_ours() { OWN_TOLERANCE } else { weight_file::FOREIGN_TOLERANCE };
        let difference = difference(&in_file, grid, tolerance, workers)?;
        if difference.is_some() || !self.is_ours() {
            return Ok(difference);
        }
        let differing = (0..grid.len()).find(|&id| in_file.is_active(id) != grid.is_active(id));
        Ok(differing.map(|id| format!("it and {name} differ in the mask of {}", grid.label(id))))
    }
}
