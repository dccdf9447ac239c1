//! Weights between grids in different coordinate systems. Both are brought to the longitudes and latitudes of WGS 84,
//! where no projection can fail or cut a cell in two.

use crate::error::Result;
use crate::memory;
use crate::regrid::crs::Projection;
use crate::regrid::geometry::{Bounds, Place, Point, Surface, distance};
use crate::regrid::outlines::Outlines;
use crate::regrid::systems::EARTH_RADIUS;
use crate::regrid::{Cells, Grid, MissingRule, Polygons, WeightInputs, Weights, Workers};

/// An edge is halved until great circles follow it to this fraction of its length, at most this many times.
const STRAIGHT: f64 = 4e-6;
const MOST_HALVINGS: u32 = 5;

/// Takes the places of one grid to WGS 84.
pub struct ToWgs84<'a> {
    grid: &'a Grid,
    /// None if they are there already.
    projections: Option<[Projection; 2]>,
}

impl<'a> ToWgs84<'a> {
    pub fn of(grid: &'a Grid) -> Result<Self> {
        let is_there = grid.surface == Surface::Sphere && grid.crs.is_none();
        Ok(Self {
            grid,
            projections: Some([grid.projection()?, Projection::wgs84()]).filter(|_| !is_there),
        })
    }

    pub fn place(&self, place: Place) -> Place {
        self.projections
            .as_ref()
            .map_or(place, |[own, wgs84]| own.transform(self.grid.in_metres(place), wgs84))
    }

    /// Its cells still have their corners alone.
    fn grid(&self, has_cells: bool, workers: &Workers) -> Result<Grid> {
        let all = |places: &[Place]| {
            workers.map("transforming coordinates", places.len(), |id| self.place(places[id]))
        };
        let (grid, places) = (self.grid, all(&self.grid.places));
        if let Some(id) = (0..grid.len()).find(|&id| grid.is_active(id) && places[id][0].is_nan()) {
            let crs = grid.crs.as_ref().map_or("degrees".into(), ToString::to_string);
            return Err(grid.error(format_args!(
                "{} is not on the earth in {crs}. Check the system, or mask it",
                grid.label(id)
            )));
        }
        let cells = grid.cells.as_ref().filter(|_| has_cells);
        Ok(Grid {
            name: grid.name.clone(),
            rows: grid.rows,
            cells: cells.map(|it| Cells { nodes: all(&it.nodes), polygons: it.polygons.clone() }),
            faces: grid.faces.clone(),
            mask: grid.mask.clone(),
            dimensions: grid.dimensions.clone(),
            ..Grid::of_places(Surface::Sphere, places)
        })
    }

    /// Adds the places between the ends of an edge, which is straight in a plane, and in degrees follows a parallel if it
    /// can. Two cells that share the edge get the same places.
    fn add_between(
        &self,
        ends: [(Place, Point); 2],
        tolerance: f64,
        halvings: u32,
        nodes: &mut Vec<Place>,
    ) {
        let [([x0, y0], first), ([x1, y1], last)] = ends;
        let turns =
            if self.grid.surface == Surface::Sphere { ((x1 - x0) / 360.0).round() } else { 0.0 };
        if halvings == 0 || self.grid.surface == Surface::Sphere && y0 != y1 {
            return;
        }
        let own = [x0.midpoint(x1 - 360.0 * turns), y0.midpoint(y1)];
        let place = self.place(own);
        let point = Surface::Sphere.to_point_or_nan(place);
        if distance(point, Surface::Sphere.centroid([first, last].into_iter())) > tolerance {
            self.add_between([ends[0], (own, point)], tolerance, halvings - 1, nodes);
            nodes.push(place);
            self.add_between([(own, point), ends[1]], tolerance, halvings - 1, nodes);
        }
    }

    /// Gives more corners to the `moved` cells that reach into `region`.
    fn follow_edges(&self, own: &Cells, moved: &mut Cells, region: &Bounds, workers: &Workers) {
        let parts =
            workers.map_chunks("transforming coordinates", own.polygons.len(), 4096, |ids| {
                let end = |node: u32| {
                    (
                        own.nodes[node as usize],
                        Surface::Sphere.to_point_or_nan(moved.nodes[node as usize]),
                    )
                };
                let (mut added, mut counts) = (Vec::new(), Vec::new());
                for id in ids {
                    let is_near = bounds_of(moved.corners(id)).intersects(region);
                    for ring in own.polygons.get(id).split(|&node| node == Polygons::BREAK) {
                        for (&from, &to) in ring.iter().zip(ring.iter().cycle().skip(1)) {
                            let before = added.len();
                            if is_near {
                                let ends = [end(from), end(to)];
                                // The least is what the projections' own iterations leave: about 0.1 mm.
                                let tolerance =
                                    (STRAIGHT * distance(ends[0].1, ends[1].1)).max(2e-11);
                                self.add_between(ends, tolerance, MOST_HALVINGS, &mut added);
                            }
                            counts.push((added.len() - before) as u8);
                        }
                    }
                }
                (added, counts)
            });
        let (mut next, mut counts) =
            (moved.nodes.len() as u32, parts.iter().flat_map(|(_, counts)| counts));
        moved.nodes.extend(parts.iter().flat_map(|(added, _)| added));
        moved.polygons = Polygons::default();
        for corners in own.polygons.iter() {
            moved.polygons.push(corners.iter().flat_map(|&node| {
                let count = if node == Polygons::BREAK {
                    0
                } else {
                    counts.next().map_or(0, |&it| u32::from(it))
                };
                next += count;
                [node].into_iter().chain(next - count..next)
            }));
        }
    }
}

/// With room for the bends of the edges between them.
fn bounds_of(corners: impl Iterator<Item = Place>) -> Bounds {
    let bounds =
        Bounds::around(Surface::Sphere, corners.map(|it| Surface::Sphere.to_point_or_nan(it)));
    if bounds.is_empty() { bounds } else { bounds.widened(0.05 * bounds.size()) }
}

pub fn weights(inputs: WeightInputs, workers: &Workers) -> Result<Weights> {
    let WeightInputs { source, destination, options } = inputs;
    let conserves = options.method.conserves();
    if options.uses_given_areas {
        return Err(source.error(
            "the areas of two coordinate systems cannot be compared. Leave out --user_areas",
        ));
    }
    let places = source.len() + destination.len();
    memory::ensure_room(Grid::bytes_for(places, 8 * places), "transforming the grids")?;
    let movers = [ToWgs84::of(source)?, ToWgs84::of(destination)?];
    let mut moved =
        [movers[0].grid(true, workers)?, movers[1].grid(conserves || options.creeps(), workers)?];
    let regions = moved
        .each_ref()
        .map(|grid| bounds_of(grid.cells.iter().flat_map(|it| it.nodes.iter().copied())));
    for ((mover, grid), region) in
        movers.iter().zip(&mut moved).zip(regions.iter().rev()).filter(|_| conserves)
    {
        if let Some((own, cells)) = mover.grid.cells.as_ref().zip(grid.cells.as_mut()) {
            mover.follow_edges(own, cells, region, workers);
        }
    }
    let inputs = WeightInputs { source: &moved[0], destination: &moved[1], options };
    let is_on_map = conserves && destination.surface == Surface::Plane;
    let map_areas = is_on_map
        .then(|| Outlines::of(destination, true, workers).map(|it| it.areas()))
        .transpose()?;
    let mut weights = super::in_one_system(inputs, map_areas.as_deref(), workers)?;
    map_areas
        .into_iter()
        .for_each(|areas| measure_in_plane(&mut weights, areas, destination.metres));
    Ok(weights)
}

/// Gives all areas as they are on the destination's map, since a model computes its volumes from those.
fn measure_in_plane(weights: &mut Weights, areas: Vec<f64>, metres: f64) {
    let Weights { matrix, source, destination, rule, .. } = weights;
    let mut covered = vec![0.0; source.areas.len()];
    for (row, column, weight) in matrix.all() {
        covered[column] += weight
            * areas[row]
            * if *rule == MissingRule::Averaging { destination.fractions[row] } else { 1.0 };
    }
    for ((area, &fraction), covered) in source.areas.iter_mut().zip(&source.fractions).zip(covered)
    {
        *area = if fraction > 0.0 {
            covered / fraction
        } else {
            *area * (EARTH_RADIUS / metres).powi(2)
        };
    }
    destination.areas = areas;
}
