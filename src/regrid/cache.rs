//! Weights for a run: from a file if that fits, or else made and stored there.

use std::path::Path;

use super::files::weight_file::{self, Origin, WeightFile, difference, fingerprint};
use super::{Grid, Method, Options, Rule, Weights, Workers, weights};
use crate::error::{Error, Result};
use crate::netcdf::{FileFormat, Output};

/// How far a centre may be off, as a part of the distance to its neighbour: in ours, and in another's.
const SLACKS: [f64; 2] = [1e-6, 0.25];

pub struct Wish<'a> {
    pub grids: [&'a Grid; 2],
    pub options: Options,
    /// False if any method will do that the file has.
    pub names_method: bool,
    /// A grid is known only from the file itself, so no other weights can be made.
    pub is_blind: bool,
}

impl Wish<'_> {
    /// What speaks against the weights in a file, if anything does.
    fn misfit(
        &self,
        stored: &WeightFile,
        workers: &Workers,
    ) -> Result<std::result::Result<Weights, String>> {
        let (is_ours, wanted) = (stored.fingerprint().is_some(), self.options.method);
        // ESMF's own word for every other method is "Bilinear remapping".
        let is_other = |told: Method| {
            told != wanted && (is_ours || told != Method::Bilinear || wanted == Method::Conserve)
        };
        if let Some(told) = stored.method().filter(|&told| self.names_method && is_other(told)) {
            return Ok(Err(format!("its method is {told:?}, not {wanted:?}").to_lowercase()));
        } else if stored.is_cache() && !self.is_blind && self.names_method {
            return Ok(Err("a grid, a mask or an option has changed".into()));
        }
        for (side, grid) in self.grids.into_iter().enumerate() {
            let Some(told) = stored.grid(side, false)? else {
                log::warn!(
                    "{} has no coordinates, so nothing shows that it is for {}",
                    stored.file.name(),
                    grid.name
                );
                continue;
            };
            if let Some(difference) =
                difference(&told, grid, SLACKS[usize::from(!is_ours)], workers)?
            {
                return Ok(Err(difference));
            } else if let Some(id) =
                (0..grid.len()).find(|&id| is_ours && told.takes_part(id) != grid.takes_part(id))
            {
                return Ok(Err(format!(
                    "it and {} differ in the mask of {}",
                    grid.name,
                    grid.label(id)
                )));
            }
        }
        let weights = stored.weights(self.grids.map(Grid::len))?;
        let masked = weights.matrix.all().find(|&(_, column, _)| !self.grids[0].takes_part(column));
        Ok(match masked {
            Some((_, column, _)) => Err(format!(
                "it uses {}, which {} masks",
                self.grids[0].label(column),
                self.grids[0].name
            )),
            None if self.options.divides_by_fraction && weights.rule != Rule::Averaging => {
                Err("it is not fracarea".into())
            }
            None => Ok(weights),
        })
    }

    pub fn fulfil(&self, file: Option<&Path>, workers: &Workers) -> Result<Weights> {
        let ([source, destination], options) = (self.grids, &self.options);
        let Some(path) = file else { return weights(source, destination, options, workers) };
        let fingerprint = fingerprint(self.grids, options, workers);
        if path.exists() {
            let stored = WeightFile::open(path)?;
            let found = match stored.fingerprint() == Some(fingerprint.clone()) {
                true => Ok(stored.weights(self.grids.map(Grid::len))?),
                false => self.misfit(&stored, workers)?,
            };
            match found {
                Ok(weights) => {
                    log::info!("using the weights in {}", path.display());
                    return Ok(weights);
                }
                Err(reason)
                    if stored.fingerprint().is_some() && self.names_method && !self.is_blind =>
                {
                    log::warn!("the weights in {} are made again: {reason}", path.display());
                }
                Err(reason) => {
                    return Err(stored.file.fault(format_args!(
                        "these weights do not fit: {reason}. Make them again, or name another file"
                    )));
                }
            }
        } else if !self.names_method {
            return Err(Error::invalid(format!(
                "{} does not exist. Give <regrid> a method to make it with",
                path.display()
            )));
        }
        Output::check_path(path)?;
        let weights = weights(source, destination, options, workers)?;
        weight_file::write(
            path,
            FileFormat::Offset64,
            self.grids,
            &weights,
            Origin { options, fingerprint, is_cache: true },
            workers,
        )?;
        log::info!("stored the weights in {}", path.display());
        Ok(weights)
    }
}
