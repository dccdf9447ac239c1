//! ESMF's `--check`: how well weights carry a smooth field over.

use super::methods::ToWgs84;
use super::{Grid, MissingRule, Place, Surface, WeightInputs, Weights, Workers, systems};
use crate::error::Result;

/// The lines to log. The field is 2 + cos²(latitude) cos(2 longitude). A plane is stretched so that the source is 90° wide.
pub fn describe(inputs: WeightInputs, weights: &Weights, workers: &Workers) -> Result<Vec<String>> {
    let WeightInputs { source, destination, .. } = inputs;
    let field = |[x, y]: Place| 2.0 + y.to_radians().cos().powi(2) * (2.0 * x).to_radians().cos();
    let active =
        || (0..source.len()).filter(|&id| source.is_active(id)).map(|id| source.places[id]);
    let origin = active().next().unwrap_or_default();
    let width = active()
        .map(|[x, y]| (x - origin[0]).hypot(y - origin[1]))
        .fold(f64::MIN_POSITIVE, f64::max);
    let values = |grid: &Grid| -> Result<Vec<f64>> {
        let mover =
            systems::are_different(source, destination).then(|| ToWgs84::of(grid)).transpose()?;
        let in_degrees = |&place: &Place| match (&mover, grid.surface) {
            (Some(mover), _) => mover.place(place),
            (None, Surface::Sphere) => place,
            (None, Surface::Plane) => {
                [0, 1].map(|axis| 90.0 * (place[axis] - origin[axis]) / width)
            }
        };
        Ok(grid.places.iter().map(in_degrees).map(field).collect())
    };
    let (given, exact, mut result) =
        (values(source)?, values(destination)?, vec![0.0; destination.len()]);
    weights.matrix.multiply(&given, &mut result, workers);
    let mapped = || (0..destination.len()).filter(|&row| weights.matrix.is_mapped(row));
    let fractions = &weights.destination.fractions;
    let mean = |row: usize| {
        result[row] / if weights.rule == MissingRule::Conserving { fractions[row] } else { 1.0 }
    };
    let errors = || mapped().map(|row| (mean(row) / exact[row] - 1.0).abs());
    let (usual, largest) =
        (errors().sum::<f64>() / mapped().count() as f64, errors().fold(0.0, f64::max));
    let mut lines = vec![format!(
        "on a smooth field, the mean relative error is {usual:.3e}, and the largest {largest:.3e}"
    )];
    if weights.rule != MissingRule::Interpolating {
        let covered = (0..source.len()).filter(|&id| weights.source.fractions[id] > 0.0);
        let before: f64 = covered
            .map(|id| given[id] * weights.source.areas[id] * weights.source.fractions[id])
            .sum();
        let after: f64 =
            mapped().map(|row| mean(row) * weights.destination.areas[row] * fractions[row]).sum();
        lines.push(format!(
            "the relative error of its integral is {:.3e}",
            (after / before - 1.0).abs()
        ));
    }
    Ok(lines)
}
