//! Patch recovery: a least-squares polynomial of degree 2 around a corner of an element, expressed
//! as weights of the places that it is fitted to.

use super::elements::Elements;
use super::shape::Flat;
use crate::regrid::geometry::Point;
use crate::regrid::grid::Polygons;

/// A patch grows by rings of elements, since at the grid's edge the first has too few places.
const MOST_RINGS: usize = 4;
const MOST_PLACES: usize = 100;
/// A fit magnifies noise by the sum of its absolute weights. Below this, no further ring is tried.
const GOOD_MAGNIFICATION: f64 = 3.0;
/// A fit that magnifies noise this much is not used.
const MOST_MAGNIFICATION: f64 = 50.0;

pub struct Patches<'a> {
    elements: &'a Elements,
    by_corner: Polygons,
}

impl<'a> Patches<'a> {
    pub fn new(elements: &'a Elements) -> Self {
        Self { elements, by_corner: elements.polygons.by_node(elements.points.len(), |node| node) }
    }

    /// The weights at `point` of the patch around `corner`. None if no polynomial fits well there.
    pub fn weights(&self, corner: u32, point: Point) -> Option<Vec<(u32, f64)>> {
        let Elements { surface, points, polygons, first_cap, .. } = self.elements;
        let project = surface.projection_at(points[corner as usize]);
        let (mut places, mut best) = (vec![corner], None);
        let mut least_magnification = MOST_MAGNIFICATION;
        for ring in 0..MOST_RINGS {
            let around = places.iter().flat_map(|&place| self.by_corner.get(place as usize));
            let without_caps = around.map(|&id| id as usize).filter(|id| id < first_cap);
            places = without_caps.flat_map(|id| polygons.get(id)).copied().collect();
            places.sort_unstable();
            places.dedup();
            if ring > 0 && places.len() > MOST_PLACES {
                break;
            }
            let flat = places.iter().map(|&place| project(points[place as usize])).collect();
            let Some(weights) = fit(flat, project(point)) else { continue };
            let magnification = weights.iter().map(|weight| weight.abs()).sum();
            if magnification < least_magnification {
                least_magnification = magnification;
                best = Some(places.iter().copied().zip(weights).collect());
            }
            if magnification < GOOD_MAGNIFICATION {
                break;
            }
        }
        best
    }
}

/// The weight of each place in the fit's value at `point`, or None if the fit is ill-conditioned.
/// Gram-Schmidt makes the terms 1, x, y, xx, xy and yy orthonormal over the places, with `point` as
/// one more entry. The last three are built from the orthonormal x and y, so long cells do no harm.
fn fit(mut places: Vec<Flat>, point: Flat) -> Option<Vec<f64>> {
    let count = places.len();
    places.push(point);
    let dot = |a: &[f64], b: &[f64]| a[..count].iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let multiply = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect();
    let mut terms: Vec<Vec<f64>> = Vec::with_capacity(6);
    for index in 0..6 {
        let mut term: Vec<_> = match index {
            0 => vec![1.0; count + 1],
            1 | 2 => places.iter().map(|place| place[index - 1]).collect(),
            3 => multiply(&terms[1], &terms[1]),
            4 => multiply(&terms[1], &terms[2]),
            _ => multiply(&terms[2], &terms[2]),
        };
        let before = dot(&term, &term).sqrt();
        // A second pass removes what rounding left of the first.
        for earlier in terms.iter().chain(&terms) {
            let share = dot(&term, earlier);
            term.iter_mut().zip(earlier).for_each(|(value, other)| *value -= share * other);
        }
        let size = dot(&term, &term).sqrt();
        let least_size = if index < 3 { 1e-9 } else { 1e-3 } * before;
        if size.partial_cmp(&least_size) != Some(std::cmp::Ordering::Greater) {
            return None;
        }
        terms.push(term.into_iter().map(|value| value / size).collect());
    }
    Some((0..count).map(|place| terms.iter().map(|term| term[place] * term[count]).sum()).collect())
}
