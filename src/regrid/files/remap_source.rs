//! Finding the source grid of some weights in the input of `dimr-run regrid`.

use std::collections::HashSet;

use netcdf_reader::NcVariable;

use super::coordinates::{geographic_axis, projected_axis};
use super::field::GridVariable;
use super::weight_file::{FOREIGN_TOLERANCE, difference};
use super::{GridSelection, read_grid};
use crate::error::{ErrorCode, Result};
use crate::netcdf::{Dataset, HasAttributes, holds_numbers};
use crate::regrid::{Grid, Surface, Workers, systems};

/// Where a file has a grid.
pub struct SourceInFile {
    /// Slowest first.
    pub dimensions: Vec<String>,
    coordinates: Option<[String; 2]>,
}

/// The ways to read each of the grids that a file may have, as on a staggered grid, the likeliest first.
fn selections(
    input: &Dataset,
    coordinates: Option<[String; 2]>,
    prefers_plane: bool,
) -> Vec<GridSelection> {
    let usual = GridSelection { prefers_plane, is_quiet: true, ..GridSelection::default() };
    let named = coordinates.map(|it| GridSelection { coordinates: Some(it), ..usual.clone() });
    let (mut seen, on_nodes) =
        (HashSet::new(), GridSelection { is_on_nodes: true, ..usual.clone() });
    let key = |it: &NcVariable| {
        let last = Vec::from_iter(it.dimensions.iter().rev().take(2).map(|it| it.name.clone()));
        (last, it.text("coordinates"), it.text("mesh"))
    };
    let others = input
        .variables()
        .iter()
        .filter(|it| (it.ndim() > 1 || it.text("mesh").is_some()) && seen.insert(key(it)));
    let others =
        others.map(|it| GridSelection { variable: Some(it.name.clone()), ..usual.clone() });
    named.into_iter().chain([usual.clone(), on_nodes]).chain(others).collect()
}

impl SourceInFile {
    pub fn find(input: &Dataset, source: &Grid, workers: &Workers) -> Result<Self> {
        let mut first_difference = None;
        for choice in
            selections(input, source.coordinates.clone(), source.surface == Surface::Plane)
        {
            let own = match read_grid(input, &choice) {
                Ok(own) if own.len() == source.len() && own.surface == source.surface => own,
                // A grid that does not fit in memory must not be taken for one that is absent.
                Err(error) if error.code() == ErrorCode::Os => return Err(error),
                _ => continue,
            };
            // The weights may have been made with a system that overrules the file's.
            let systems = own
                .crs
                .clone()
                .zip(source.crs.as_ref())
                .filter(|_| systems::are_different(&own, source));
            let own = Grid {
                crs: None,
                metres: if own.has_unit { own.metres } else { source.metres },
                ..own
            };
            match difference(source, &own, FOREIGN_TOLERANCE, workers)? {
                Some(difference) => _ = first_difference.get_or_insert(difference),
                None => {
                    if let Some((told, of_weights)) = systems {
                        warning!(
                            "{} says that it is in {told}, and the weights take it to be in {of_weights}",
                            own.name
                        );
                    }
                    return Ok(Self { dimensions: own.dimensions, coordinates: own.coordinates });
                }
            }
        }
        match first_difference {
            Some(difference) => Err(source.error(format_args!(
                "{difference}. Make the weights with that file as the source"
            ))),
            None => Ok(Self { dimensions: dimensions_by_size(input, source)?, coordinates: None }),
        }
    }

    /// For weights without their grids, whose highest source is `highest`: the smallest grid of the input that has it, or
    /// else the smallest field.
    pub fn assume(input: &Dataset, highest: usize) -> Result<(Self, usize)> {
        let grids = selections(input, None, false)
            .into_iter()
            .filter_map(|choice| read_grid(input, &choice).ok());
        let mut found: Vec<_> = grids
            .map(|it| (it.len(), Self { dimensions: it.dimensions, coordinates: it.coordinates }))
            .collect();
        if found.is_empty() {
            let ends = input
                .variables()
                .iter()
                .flat_map(|it| [1, 2].map(|count| it.dimensions.rchunks_exact(count).next()));
            found.extend(ends.flatten().map(|last| {
                let dimensions = last.iter().map(|it| it.name.clone()).collect();
                (
                    last.iter().fold(1usize, |count, it| count.saturating_mul(it.size as usize)),
                    Self { dimensions, coordinates: None },
                )
            }));
        }
        let smallest = found
            .into_iter()
            .filter(|(count, _)| *count >= highest)
            .min_by_key(|(count, _)| *count);
        let problem = format_args!(
            "no variable has the {highest} values that the weights take. Check that they are for its grid"
        );
        smallest.map(|(count, it)| (it, count)).ok_or_else(|| input.error(problem))
    }

    /// None unless the variable holds numbers on this grid. With the same dimensions, it may still name other coordinates.
    pub fn fields_of<'a>(
        &self,
        input: &Dataset,
        variable: &'a NcVariable,
    ) -> Option<GridVariable<'a>> {
        let listed = variable.text("coordinates").unwrap_or_default();
        let is_elsewhere =
            self.coordinates.as_ref().and_then(|[x, _]| input.variable(x)).is_some_and(|x| {
                let axes = |it| (geographic_axis(it), projected_axis(it));
                let mut alike = listed
                    .split(' ')
                    .filter_map(|name| input.variable(name))
                    .filter(|it| it.ndim() > 0 && axes(it) == axes(x));
                axes(x) != (None, None)
                    && alike.clone().count() > 0
                    && alike.all(|it| it.name != x.name)
            });
        GridVariable::of(variable, &self.dimensions)
            .filter(|_| holds_numbers(variable) && !is_elsewhere)
    }
}

/// Finds the source grid's dimensions by their sizes, in an input without matching coordinates.
fn dimensions_by_size(input: &Dataset, source: &Grid) -> Result<Vec<String>> {
    let shapes = [source.rows.map(|[nx, ny]| vec![ny, nx]), Some(vec![source.len()])];
    let mut found: Vec<Vec<String>> = Vec::new();
    for shape in shapes.into_iter().flatten() {
        let windows =
            input.variables().iter().flat_map(|it| it.dimensions.windows(shape.len()).rev());
        let fitting = windows
            .filter(|window| window.iter().map(|it| it.size as usize).eq(shape.iter().copied()));
        found.extend(fitting.map(|window| window.iter().map(|it| it.name.clone()).collect()));
    }
    let named = found.iter().find(|names| **names == source.dimensions);
    named.or(found.first()).cloned().ok_or_else(|| {
        let size = source.rows.map_or(source.len().to_string(), |[nx, ny]| format!("{ny} by {nx}"));
        input.error(format_args!("no variable has the {size} values that the weights take. Check that they are for its grid"))
    })
}
