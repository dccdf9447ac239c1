//! Bilinear and patch weights.

use super::elements::{Cap, Elements};
use super::great_circles;
use super::patch::Patches;
use super::shape::weights_at_origin;
use crate::error::Result;
use crate::regrid::box_tree::BoxTree;
use crate::regrid::geometry::{Bounds, Place, Point, Surface, dot};
use crate::regrid::{Grid, Matrix, Method, Notes, Pole, WeightInputs, Workers};

/// A smaller weight is only the rounding error for a point on an edge.
const NOISE: f64 = 1e-15;

/// One row of weights, as `(source, weight)`.
type Entries = Vec<(u32, f64)>;

/// The first of `candidates` that contains `point`, and the bilinear weights of its corners.
fn locate(elements: &Elements, candidates: &[u32], point: Point) -> Option<(usize, Entries)> {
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
            .then(|| (id as usize, corners.iter().copied().zip(weights).collect()))
    })
}

fn follow_great_circles(entries: &mut Entries, elements: &Elements, point: Point) {
    let corners: Vec<_> = entries.iter().map(|&(id, _)| elements.points[id as usize]).collect();
    let weights = great_circles::weights(&corners, point).into_iter().flatten();
    entries.iter_mut().zip(weights).for_each(|(entry, weight)| entry.1 = weight);
}

/// Shares the weight of an added pole among the places around it. The point lies in the triangle `element`.
fn spread_pole(entries: &mut Entries, cap: &Cap, element: &[u32], grid: &Grid, pole: Option<Pole>) {
    let weight: f64 = entries.iter().filter(|it| it.0 as usize >= grid.len()).map(|it| it.1).sum();
    entries.retain(|&(id, _)| (id as usize) < grid.len());
    let (ring, side) = (&cap.ring, cap.ring.iter().position(|&id| id == element[0]).unwrap_or(0));
    let count = if let Some(Pole::Nearest(count)) = pole { count } else { ring.len() };
    let around = ring.iter().cycle().skip(side + 1 + ring.len() - count / 2).take(count);
    let active: Vec<_> = around.filter(|&&id| grid.is_active(id as usize)).collect();
    entries.extend(active.iter().map(|&&id| (id, weight / active.len() as f64)));
}

/// A row on a pole has a value for each longitude, as a wind component needs. A destination on that pole is interpolated
/// along the row.
fn along_pole(elements: &Elements, grid: &Grid, [x, y]: Place) -> Option<Entries> {
    let row = elements
        .rows_on_poles
        .iter()
        .find(|row| y.abs() >= 90.0 && grid.places[row.start][1] * y > 0.0)?;
    let nearest = |sign: f64| {
        let gaps = row.clone().map(|id| ((sign * (grid.places[id][0] - x)).rem_euclid(360.0), id));
        gaps.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|&(_, id)| grid.is_active(id))
    };
    let ((west_gap, west), (east_gap, east)) = (nearest(-1.0)?, nearest(1.0)?);
    let share = if west_gap == 0.0 { 0.0 } else { west_gap / (west_gap + east_gap) };
    Some(vec![(west as u32, 1.0 - share), (east as u32, share)])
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

pub fn matrix(inputs: WeightInputs, notes: &mut Notes, workers: &Workers) -> Result<Matrix> {
    let WeightInputs { source, destination, options } = inputs;
    let elements = Elements::of(source, options, workers)?;
    let points = destination.points(workers)?;
    let bounds = |id: usize| {
        let corners = elements.polygons.nodes_of(id).map(|corner| elements.points[corner]);
        let bounds = Bounds::around(source.surface, corners);
        bounds.widened(1e-9 * bounds.size())
    };
    let tree = BoxTree::new(elements.polygons.len(), bounds, workers);
    let patches = (options.method == Method::Patch).then(|| Patches::new(&elements));
    let parts = workers.map_chunks("interpolating", points.len(), 1024, |rows| {
        let (mut part, mut near, mut in_wide_caps) = (Matrix::default(), Vec::new(), 0);
        for row in rows {
            let (point, mut entries) = (points[row], Vec::new());
            tree.find(&Bounds::at(point), &mut near);
            near.sort_unstable();
            if let Some((element, found)) =
                locate(&elements, &near, point).filter(|_| destination.is_active(row))
            {
                entries = found;
                if options.follows_great_circles && source.surface == Surface::Sphere {
                    follow_great_circles(&mut entries, &elements, point);
                }
                if let Some(patches) = &patches {
                    entries = blend_patches(patches, &entries, point);
                }
                if let Some(cap) = elements.caps.iter().find(|cap| cap.elements.contains(&element))
                {
                    spread_pole(
                        &mut entries,
                        cap,
                        elements.polygons.get(element),
                        source,
                        options.pole,
                    );
                    in_wide_caps += usize::from(cap.is_wide);
                }
                entries = along_pole(&elements, source, destination.places[row]).unwrap_or(entries);
            }
            part.push_summed(&mut entries, NOISE);
        }
        (part, in_wide_caps)
    });
    let in_wide_caps: usize = parts.iter().map(|(_, count)| count).sum();
    if in_wide_caps > 0 && options.pole.is_none() {
        notes.warn(format!(
            "{} ends far from the pole, so {in_wide_caps} places of {} beyond its last row get values made up from that \
             row. To leave them unmapped, give --pole none, or pole=\"none\" in <regrid>",
            source.name, destination.name
        ));
    }
    Ok(Matrix::stacked(parts.into_iter().map(|(part, _)| part).collect()))
}
