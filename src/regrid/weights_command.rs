//! The command `dimr-run weights`.

use std::path::PathBuf;

use super::derived_cells::is_periodic;
use super::files::weight_file::{Contents, fingerprint};
use super::files::{self, GridSelection};
use super::{
    Grid, Method, Options, Surface, WeightInputs, Workers, compute_weights, prepare_grids,
};
use crate::error::{Error, Result};
use crate::netcdf::{FileFormat, Output};

/// A grid to read from a file.
#[derive(Clone, Debug)]
pub struct GridFile {
    /// The NetCDF file.
    pub path: PathBuf,
    /// Which of its grids to read.
    pub choice: GridSelection,
}

/// A weight file to make.
#[derive(Clone, Debug)]
pub struct WeightRequest {
    /// The source and the destination.
    pub grids: [GridFile; 2],
    /// How the weights are made.
    pub options: Options,
    /// Allows destinations that get no value, which are otherwise an error.
    pub ignores_unmapped: bool,
    /// Where to write.
    pub output: PathBuf,
    /// The NetCDF format of the weight file.
    pub format: FileFormat,
}

impl GridFile {
    fn read(&self, prefers_plane: bool) -> Result<Grid> {
        files::read(&self.path, &GridSelection { prefers_plane, ..self.choice.clone() })
    }
}

impl WeightRequest {
    /// Computes the weights and writes the file.
    pub fn run(&self, workers: &Workers) -> Result<()> {
        let ([source_file, destination_file], options) = (&self.grids, &self.options);
        Output::check_not_an_input(&self.output, [&source_file.path, &destination_file.path])?;
        workers.begin("reading the grids", 0);
        let mut grids = workers.each(&self.grids, |file| file.read(false));
        let (mut source, mut destination) = (grids.remove(0)?, grids.remove(0)?);
        files::match_plane(&mut source, &destination, || source_file.read(true).ok());
        files::match_plane(&mut destination, &source, || destination_file.read(true).ok());
        prepare_grids(&mut source, &mut destination, options.method)?;
        let inputs = WeightInputs { source: &source, destination: &destination, options };
        check_options(inputs)?;

        let weights = compute_weights(inputs, workers)?;
        let is_checked = !self.ignores_unmapped && options.method != Method::NearestDestination;
        if is_checked && let Some(problem) = weights.unmapped(&destination, &source.name) {
            let remedy = "To leave what is unmapped without weights, add --ignore_unmapped";
            return Err(Error::invalid(format!("{problem}. {remedy}")));
        }

        workers.begin("writing the weights", 0);
        let fingerprint = fingerprint(inputs, workers);
        let contents = Contents { inputs, weights: &weights, fingerprint, is_cache: false };
        contents.write(&self.output, self.format, workers)?;
        let unmapped = (0..destination.len()).filter(|&row| !weights.matrix.is_mapped(row)).count();
        let (entries, path) = (weights.matrix.entries(), self.output.display());
        let sizes =
            format!("{entries} weights from {} to {} places", source.len(), destination.len());
        inform!("wrote {sizes}, of which {unmapped} are unmapped or masked, to {path}");
        Ok(())
    }
}

/// Refuses, or warns of, options that do not suit the grids.
fn check_options(WeightInputs { source, destination, options }: WeightInputs) -> Result<()> {
    if options.uses_given_areas && source.areas.is_none() && destination.areas.is_none() {
        let remedy = "Add grid_area or elementArea, or leave out --user_areas";
        return Err(Error::invalid(format!("neither grid file has areas. {remedy}")));
    }
    let is_interpolated = matches!(options.method, Method::Bilinear | Method::Patch);
    let could_be_global = source.surface == Surface::Sphere && source.rows.is_some();
    if is_interpolated && !options.is_source_regional && could_be_global && !is_periodic(source) {
        let verdict = "so it is taken as regional. Say so with --src_regional";
        warning!("the rows of {} do not go round the globe, {verdict}", source.name);
    }
    Ok(())
}
