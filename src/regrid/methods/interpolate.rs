//! Bilinear and patch weights.

use super::elements::Elements;
use super::patch::Patches;
use super::shape::weights_at_origin;
use crate::error::Result;
use crate::regrid::geometry::{Bounds, Point, Surface, distance, dot};
use crate::regrid::tree::Tree;
use crate::regrid::{Matrix, Method, Pole, WeightInputs, Workers};

/// A smaller weight is only the rounding error for a point on an edge.
const NOISE: f64 = 1e-15;

/// One row of weights, as `(source, weight)`.
type Entries = Vec<(u32, f64)>;

/// The bilinear weights of the corners of the first of `candidates` that contains `point`.
fn locate(elements: &Elements, candidates: &[u32], point: Point) -> Option<Entries> {
    let project = elements.surface.projection_at(point);
    candidates.iter().find_map(|&id| {
        let (corners, mut flat) = (elements.polygons.get(id as usize), [[0.0; 2]; 4]);
        let points = corners.iter().map(|&corner| elements.points[corner as usize]);
        flat.iter_mut().zip(points.clone()).for_each(|(flat, corner)| *flat = project(corner));
        let weights = weights_at_origin(&flat[..corners.len()])?;
        // The projection also shows elements on the far side of the sphere.
        let height: f64 =
            points.zip(weights).map(|(corner, weight)| weight * dot(corner, point)).sum();
        (elements.surface == Surface::Plane || height > 0.0)
            .then(|| corners.iter().copied().zip(weights).collect())
    })
}

/// Shares the weight of an added pole among the places around it.
fn spread_poles(entries: Entries, elements: &Elements, point: Point, pole: Pole) -> Entries {
    let first_pole = elements.points.len() - elements.pole_rows.len();
    let (poles, mut entries): (Entries, Entries) =
        entries.into_iter().partition(|&(id, _)| id as usize >= first_pole);
    for (id, weight) in poles {
        let mut row = elements.pole_rows[id as usize - first_pole].clone();
        if let Pole::Nearest(count) = pole {
            let gap = |id: usize| distance(elements.points[id], point);
            row.sort_by(|&a, &b| gap(a).total_cmp(&gap(b)));
            row.truncate(count);
        }
        entries.extend(row.iter().map(|&id| (id as u32, weight / row.len() as f64)));
    }
    entries
}

/// Blends the patches around an element's corners by their bilinear weights. A corner without a
/// patch contributes the bilinear weights themselves.
fn blend_patches(patches: &Patches, bilinear: &Entries, point: Point) -> Entries {
    let mut blended = Vec::new();
    for &(corner, share) in bilinear.iter().filter(|(_, share)| share.abs() > NOISE) {
        let fitted = patches.weights(corner, point).unwrap_or_else(|| bilinear.clone());
        blended.extend(fitted.into_iter().map(|(id, weight)| (id, share * weight)));
    }
    blended
}

pub fn matrix(inputs: WeightInputs, workers: &Workers) -> Result<Matrix> {
    let WeightInputs { source, destination, options } = inputs;
    let elements = Elements::of(source, options, workers)?;
    let points = destination.points(workers)?;
    let bounds = |id: usize| {
        let corners = elements.polygons.nodes_of(id).map(|corner| elements.points[corner]);
        let bounds = Bounds::around(source.surface, corners);
        bounds.widened(1e-9 * bounds.size())
    };
    let tree = Tree::new(elements.polygons.len(), bounds, workers);
    let patches = (options.method == Method::Patch).then(|| Patches::new(&elements));
    let parts = workers.map_chunks("interpolating", points.len(), 1024, |rows| {
        let (mut part, mut near) = (Matrix::default(), Vec::new());
        for row in rows {
            let point = points[row];
            tree.find(&Bounds::at(point), &mut near);
            let found = locate(&elements, &near, point).filter(|_| destination.is_active(row));
            let mut entries = found.unwrap_or_default();
            if let Some(patches) = &patches {
                entries = blend_patches(patches, &entries, point);
            }
            entries = spread_poles(entries, &elements, point, options.pole);
            entries.sort_by_key(|&(id, _)| id);
            let summed = entries
                .chunk_by(|a, b| a.0 == b.0)
                .map(|same| (same[0].0, same.iter().map(|(_, weight)| weight).sum::<f64>()));
            part.push_row(summed.filter(|(_, weight)| weight.abs() > NOISE));
        }
        part
    });
    Ok(Matrix::stacked(parts))
}
