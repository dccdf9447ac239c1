//! A polynomial of degree 2 around a corner, fitted by least squares, as weights of the places that it
//! was fitted to.

use super::elements::Elements;
use super::shape::Flat;
use crate::regrid::geometry::Point;
use crate::regrid::grid::Polygons;

/// At an edge of the grid, the first ring of elements has too few places.
const MOST_RINGS: usize = 4;
const MOST_PLACES: usize = 100;
/// The sum of the weights' sizes is how much a fit can magnify noise. Beyond the first of these it
/// tries a further ring, and beyond the second it is of no use.
const MAGNIFICATIONS: (f64, f64) = (3.0, 50.0);

pub struct Patches<'a> {
    elements: &'a Elements,
    by_corner: Polygons,
}

impl<'a> Patches<'a> {
    pub fn new(elements: &'a Elements) -> Self {
        Self { elements, by_corner: elements.polygons.by_node(elements.points.len(), |node| node) }
    }

    /// None where the places around `corner` do not settle a polynomial.
    pub fn weights(&self, corner: u32, point: Point) -> Option<Vec<(u32, f64)>> {
        let Elements { surface, points, polygons, first_cap, .. } = self.elements;
        let view = surface.view_from(points[corner as usize]);
        let (mut places, mut best) = (vec![corner], None::<(f64, Vec<_>)>);
        for ring in 0..MOST_RINGS {
            let around = places
                .iter()
                .flat_map(|&place| self.by_corner.get(place as usize))
                .map(|&id| id as usize);
            places = around
                .filter(|id| id < first_cap)
                .flat_map(|id| polygons.get(id))
                .copied()
                .collect();
            places.sort_unstable();
            places.dedup();
            if ring > 0 && places.len() > MOST_PLACES {
                break;
            }
            let Some(weights) = fit(
                places.iter().map(|&place| view(points[place as usize])).collect(),
                view(point),
            ) else {
                continue;
            };
            let magnification = weights.iter().map(|weight| weight.abs()).sum();
            if magnification < best.as_ref().map_or(MAGNIFICATIONS.1, |(least, _)| *least) {
                best = Some((magnification, places.iter().copied().zip(weights).collect()));
            }
            if magnification < MAGNIFICATIONS.0 {
                break;
            }
        }
        best.map(|(_, weights)| weights)
    }
}

/// Makes the six terms orthonormal over the places, and carries their values at `point` along as one
/// more entry. The squares are taken of terms that are orthonormal already, so long cells do no harm.
fn fit(mut places: Vec<Flat>, point: Flat) -> Option<Vec<f64>> {
    let count = places.len();
    places.push(point);
    let product = |a: &[f64], b: &[f64]| a[..count].iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut terms: Vec<Vec<f64>> = Vec::with_capacity(6);
    for index in 0..6 {
        let mut term: Vec<_> = match index {
            0 => vec![1.0; count + 1],
            1 | 2 => places.iter().map(|place| place[index - 1]).collect(),
            _ => terms[1 + usize::from(index == 5)]
                .iter()
                .zip(&terms[1 + usize::from(index > 3)])
                .map(|(a, b)| a * b)
                .collect(),
        };
        let before = product(&term, &term).sqrt();
        // A second pass removes what rounding left of the first.
        for earlier in terms.iter().chain(&terms) {
            let share = product(&term, earlier);
            term.iter_mut().zip(earlier).for_each(|(value, other)| *value -= share * other);
        }
        let size = product(&term, &term).sqrt();
        (size > if index < 3 { 1e-9 } else { 1e-3 } * before).then_some(())?;
        terms.push(term.into_iter().map(|value| value / size).collect());
    }
    Some((0..count).map(|place| terms.iter().map(|term| term[place] * term[count]).sum()).collect())
}
