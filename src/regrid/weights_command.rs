//! The command `dimr-run weights`.

use std::path::PathBuf;

use super::derived_cells::is_periodic;
use super::files::weight_output::{Contents, fingerprint};
use super::files::{self, GridSelection};
use super::{
    Crs, Grid, Method, Notes, Options, Surface, WeightInputs, Workers, accuracy, compute_weights,
    prepare_grids,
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
    /// Its coordinate system, in place of any that the file tells.
    pub crs: Option<Crs>,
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
    /// The file describes both grids too.
    pub has_grids: bool,
    /// Logs how well the weights carry a smooth field over.
    pub reports_accuracy: bool,
}

impl GridFile {
    /// Of a file with two kinds of coordinates, those that suit the `other` grid.
    pub(super) fn read(&self, other: Option<&Grid>) -> Result<Grid> {
        let surface = self.crs.as_ref().and_then(Crs::surface).or(other.map(|it| it.surface));
        let other_crs = other.and_then(|it| it.crs.clone()).filter(|_| self.crs.is_none());
        let choice = GridSelection {
            prefers_plane: surface == Some(Surface::Plane),
            other_crs,
            ..self.choice.clone()
        };
        let (mut grid, mut notes) = (files::read(&self.path, &choice)?, Notes::default());
        self.crs.iter().try_for_each(|crs| grid.impose_crs(crs, &mut notes))?;
        notes.log();
        Ok(grid)
    }
}

impl WeightRequest {
    /// Computes the weights and writes the file.
    pub fn run(&self, workers: &Workers) -> Result<()> {
        let ([source_file, destination_file], options) = (&self.grids, &self.options);
        Output::check_not_an_input(&self.output, [&source_file.path, &destination_file.path])?;
        workers.begin("reading the grids", 0);
        let mut grids = workers.each(&self.grids, |file| file.read(None));
        let (mut source, mut destination) = (grids.remove(0)?, grids.remove(0)?);
        files::match_plane(&mut source, &destination, || source_file.read(Some(&destination)).ok());
        files::match_plane(&mut destination, &source, || destination_file.read(Some(&source)).ok());
        let mut notes = Notes::default();
        prepare_grids(&mut source, &mut destination, options.method, &mut notes)?;
        notes.log();
        let inputs = WeightInputs { source: &source, destination: &destination, options };
        check_options(inputs)?;

        let mut weights = compute_weights(inputs, workers)?;
        weights.notes.log();
        let is_checked = !self.ignores_unmapped && options.method != Method::NearestDestination;
        if is_checked && let Some(problem) = weights.unmapped(&destination, &source.name) {
            let remedy = "To leave what is unmapped without weights, add --ignore_unmapped";
            return Err(Error::invalid(format!("{problem}. {remedy}")));
        }

        if self.reports_accuracy {
            accuracy::describe(inputs, &weights, workers)?
                .iter()
                .for_each(|line| inform!("{line}"));
        }
        workers.begin("writing the weights", 0);
        let fingerprint = fingerprint(inputs, workers);
        let contents = Contents {
            inputs,
            weights: &weights,
            fingerprint,
            is_cache: false,
            has_grids: self.has_grids,
        };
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
    let could_be_global = source.surface == Surface::Sphere && source.rows.is_some();
    if options.method.interpolates()
        && !options.is_source_regional
        && could_be_global
        && !is_periodic(source)
    {
        let verdict = "so it is taken as regional. Say so with --src_regional";
        warning!("the rows of {} do not go round the globe, {verdict}", source.name);
    }
    Ok(())
}
