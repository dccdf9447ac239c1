//! `dimr-run weights` and `dimr-run regrid`.

use std::path::{Path, PathBuf};

use super::edges::wraps_round;
use super::files::weight_file::{self, Origin, fingerprint};
use super::files::{self, Choice, on_one_surface, remap};
use super::{Method, Options, Surface, Workers, reconcile, weights};
use crate::error::{Error, Result};
use crate::netcdf::{FileFormat, Output};

/// A grid, by its file.
#[derive(Clone, Debug)]
pub struct GridFile {
    /// Of the file.
    pub path: PathBuf,
    /// Of the grid in it.
    pub choice: Choice,
}

/// A weight file to make.
#[derive(Clone, Debug)]
pub struct WeightRequest {
    /// The source and the destination.
    pub grids: [GridFile; 2],
    /// Of the weights.
    pub options: Options,
    /// Otherwise a destination without a value is an error.
    pub ignores_unmapped: bool,
    /// Where to write.
    pub output: PathBuf,
    /// Of the output.
    pub format: FileFormat,
}

/// A file to regrid.
#[derive(Clone, Debug)]
pub struct Remapping {
    /// In ESMF's layout.
    pub weights: PathBuf,
    /// On the source grid.
    pub input: PathBuf,
    /// Where to write.
    pub output: PathBuf,
    /// If empty, all that are on the grid.
    pub variables: Vec<String>,
}

fn check_output(output: &Path, inputs: [&Path; 2]) -> Result<()> {
    if output.canonicalize().is_ok_and(|output| {
        inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == output))
    }) {
        return Err(Error::invalid(format!(
            "{} is an input, so it cannot be the output too. Name another file",
            output.display()
        )));
    }
    Output::check_path(output)
}

impl WeightRequest {
    /// Writes the file.
    pub fn run(&self, workers: &Workers) -> Result<()> {
        check_output(&self.output, [&self.grids[0].path, &self.grids[1].path])?;
        workers.begin("reading the grids", 0);
        let read = |side: usize, prefers_plane| {
            files::read(
                &self.grids[side].path,
                &Choice { prefers_plane, ..self.grids[side].choice.clone() },
            )
        };
        let mut grids = workers.each(0..2, |side| read(side, false)).into_iter();
        let (Some(source), Some(destination)) =
            (grids.next().transpose()?, grids.next().transpose()?)
        else {
            return Ok(());
        };
        let [mut source, mut destination] =
            on_one_surface(|side| read(side, true).ok(), [source, destination]);
        let options = &self.options;
        reconcile(&mut source, &mut destination, options.method)?;
        let is_interpolated = matches!(options.method, Method::Bilinear | Method::Patch);
        if options.uses_given_areas && source.areas.is_none() && destination.areas.is_none() {
            return Err(Error::invalid(
                "neither grid file has areas. Add grid_area or elementArea, or leave out --user_areas",
            ));
        } else if is_interpolated
            && !options.is_source_regional
            && source.surface == Surface::Sphere
            && source.rows.is_some()
            && !wraps_round(&source)
        {
            log::warn!(
                "the rows of {} do not go round the globe, so it is taken as regional. Say so with --src_regional",
                source.name
            );
        }
        let weights = weights(&source, &destination, options, workers)?;
        let is_checked = !self.ignores_unmapped && options.method != Method::NearestDestination;
        if let Some(problem) = weights.unmapped(&destination, &source.name).filter(|_| is_checked) {
            return Err(Error::invalid(format!(
                "{problem}. To leave what is unmapped without weights, add --ignore_unmapped"
            )));
        }
        workers.begin("writing the weights", 0);
        let origin = Origin {
            options,
            fingerprint: fingerprint([&source, &destination], options, workers),
            is_cache: false,
        };
        weight_file::write(
            &self.output,
            self.format,
            [&source, &destination],
            &weights,
            origin,
            workers,
        )?;
        let unmapped = (0..destination.len()).filter(|&row| !weights.matrix.is_mapped(row)).count();
        log::info!(
            "wrote {} weights from {} to {} places, of which {unmapped} are unmapped or masked, to {}",
            weights.matrix.entries(),
            source.len(),
            destination.len(),
            self.output.display()
        );
        Ok(())
    }
}

impl Remapping {
    /// Writes the file.
    pub fn run(&self, workers: &Workers) -> Result<()> {
        check_output(&self.output, [&self.weights, &self.input])?;
        workers.begin("reading the weights", 0);
        remap::remap(&self.weights, &self.input, &self.output, &self.variables, workers)
    }
}
