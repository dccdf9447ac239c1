//! Bilinear and patch weights.

use super::elements::Elements;
use super::patch::Patches;
use super::shape::weights_at_origin;
use crate::error::Result;
use crate::regrid::geometry::{Bounds, Point, Surface, distance, dot};
use crate::regrid::tree::Tree;
use crate::regrid::{Grid, Matrix, Method, Options, Pole, Workers};

/// A smaller weight is the rounding of a point on an edge.
const NOISE: f64 = 1e-15;

type Entries = Vec<(u32, f64)>;

/// The corners of the element that the ray from the sphere's centre through `point` meets, with weights.
fn locate(elements: &Elements, candidates: &[u32], point: Point) -> Option<Entries> {
    let view = elements.surface.view_from(point);
    candidates.iter().find_map(|&id| {
        let (corners, mut flat) = (elements.polygons.get(id as usize), [[0.0; 2]; 4]);
        let points = corners.iter().map(|&corner| elements.points[corner as usize]);
        flat.iter_mut().zip(points.clone()).for_each(|(flat, corner)| *flat = view(corner));
        let weights = weights_at_origin(&flat[..corners.len()])?;
        let height: f64 =
            points.zip(weights).map(|(corner, weight)| weight * dot(corner, point)).sum();
        (elements.surface == Surface::Plane || height > 0.0)
            .then(|| corners.iter().copied().zip(weights).collect())
    })
}

/// Shares the weight of an added pole among the places around it.
fn spread_poles(
    entries: Entries,
    elements: &Elements,
    source: &Grid,
    point: Point,
    pole: Pole,
) -> Entries {
    let (poles, mut entries): (Entries, Entries) =
        entries.into_iter().partition(|&(id, _)| id as usize >= source.len());
    for (id, weight) in poles {
        let mut row: Vec<_> = elements.pole_rows[id as usize - source.len()]
            .clone()
            .filter(|&id| source.takes_part(id))
            .collect();
        if let Pole::Nearest(count) = pole {
            row.sort_by(|&a, &b| {
                distance(elements.points[a], point).total_cmp(&distance(elements.points[b], point))
            });
            row.truncate(count);
        }
        entries.extend(row.iter().map(|&id| (id as u32, weight / row.len() as f64)));
    }
    entries
}

pub fn matrix(
    source: &Grid,
    destination: &Grid,
    options: &Options,
    workers: &Workers,
) -> Result<Matrix> {
    let (elements, points) =
        (Elements::of(source, options, workers)?, destination.points(workers)?);
    let bounds = |id: usize| {
        let bounds = Bounds::around(
            source.surface,
            elements.polygons.nodes_of(id).map(|corner| elements.points[corner]),
        );
        bounds.widened(1e-9 * bounds.size())
    };
    let tree = Tree::new(elements.polygons.len(), bounds, workers);
    let patches = (options.method == Method::Patch).then(|| Patches::new(&elements));
    let blend = |bilinear: Entries, point| {
        let Some(patches) = &patches else { return bilinear };
        let shares = bilinear.iter().filter(|(_, share)| share.abs() > NOISE).flat_map(
            |&(corner, share)| {
                let fitted = patches.weights(corner, point).unwrap_or_else(|| bilinear.clone());
                fitted.into_iter().map(move |(id, weight)| (id, share * weight))
            },
        );
        shares.collect()
    };
    let parts = workers.runs("interpolating", points.len(), 1024, |rows| {
        let (mut part, mut near) = (Matrix::default(), Vec::new());
        for row in rows {
            tree.find(&Bounds::at(points[row]), &mut near);
            let found =
                locate(&elements, &near, points[row]).filter(|_| destination.takes_part(row));
            let mut entries = spread_poles(
                blend(found.unwrap_or_default(), points[row]),
                &elements,
                source,
                points[row],
                options.pole,
            );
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
