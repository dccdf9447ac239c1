//! Finding things by their bounds: they are sorted along a Z-order curve, and packed in levels.

use std::ops::Range;

use super::geometry::{Bounds, Point};
use super::workers::Workers;

const FAN: usize = 4;

pub struct Tree {
    ids: Vec<u32>,
    /// The things' own bounds first.
    levels: Vec<Vec<Bounds>>,
}

/// Puts two zeros between each two of 21 bits.
fn spread(number: u64) -> u64 {
    let steps = [
        (32, 0x1f_0000_0000_ffff),
        (16, 0x1f_0000_ff00_00ff),
        (8, 0x100f_00f0_0f00_f00f),
        (4, 0x10c3_0c30_c30c_30c3),
        (2, 0x1249_2492_4924_9249),
    ];
    steps.iter().fold(number, |bits, &(shift, mask)| (bits | bits << shift) & mask)
}

impl Tree {
    /// Of the things from 0 to `count`, without those whose bounds are empty.
    pub fn new(count: usize, bounds: impl Fn(usize) -> Bounds + Sync, workers: &Workers) -> Self {
        const TASK: &str = "sorting cells";
        let wholes = workers
            .runs(TASK, count, 1 << 14, |run| run.map(&bounds).fold(Bounds::EMPTY, Bounds::with));
        let whole = wholes.into_iter().fold(Bounds::EMPTY, Bounds::with);
        let scale = f64::from((1 << 20) - 1) / whole.size();
        let mut keyed = workers
            .runs(TASK, count, count.div_ceil(8).max(1 << 14), |run| {
                let keyed = run
                    .map(|id| (bounds(id), id as u32))
                    .filter(|(own, _)| !own.is_empty())
                    .map(|(own, id)| {
                        let bits = |axis: usize| {
                            spread(
                                ((own.low[axis] + own.high[axis] - 2.0 * whole.low[axis]) * scale)
                                    as u64,
                            ) << axis
                        };
                        (bits(0) | bits(1) | bits(2), id)
                    });
                let mut keyed: Vec<_> = keyed.collect();
                keyed.sort_unstable();
                keyed
            })
            .concat();
        // This sort merges the runs that it finds.
        keyed.sort();
        let ids: Vec<_> = keyed.into_iter().map(|(_, id)| id).collect();
        let mut leaves = vec![[[0.0; 3]; 2]; ids.len()];
        workers.each(leaves.chunks_mut(1 << 14).zip(ids.chunks(1 << 14)), |(leaves, ids)| {
            leaves
                .iter_mut()
                .zip(ids.iter().map(|&id| bounds(id as usize)))
                .for_each(|(leaf, own)| *leaf = [own.low, own.high]);
        });
        let leaves: Vec<_> = leaves.into_iter().map(|[low, high]| Bounds { low, high }).collect();
        let mut levels = vec![leaves];
        while let Some(level) = levels.last().filter(|level| level.len() > FAN) {
            levels.push(
                level
                    .chunks(FAN)
                    .map(|group| group.iter().copied().fold(Bounds::EMPTY, Bounds::with))
                    .collect(),
            );
        }
        Self { ids, levels }
    }

    pub fn of_points(
        points: &[Point],
        is_wanted: impl Fn(usize) -> bool + Sync,
        workers: &Workers,
    ) -> Self {
        Self::new(
            points.len(),
            |id| if is_wanted(id) { Bounds::at(points[id]) } else { Bounds::EMPTY },
            workers,
        )
    }

    fn children(&self, level: usize, parent: usize) -> Range<usize> {
        parent * FAN..self.levels[level].len().min((parent + 1) * FAN)
    }

    /// Those whose bounds meet `query`, in rising order.
    pub fn find(&self, query: &Bounds, found: &mut Vec<u32>) {
        found.clear();
        self.descend(self.levels.len() - 1, 0, query, found);
        found.sort_unstable();
    }

    fn descend(&self, level: usize, parent: usize, query: &Bounds, found: &mut Vec<u32>) {
        // One branch that cannot be foreseen for each node that is met, not for each that is tried.
        let children = self.levels[level][self.children(level, parent)].iter().enumerate();
        let mut met = children
            .fold(0u32, |met, (child, bounds)| met | u32::from(bounds.meets(query)) << child);
        while met != 0 {
            let node = parent * FAN + met.trailing_zeros() as usize;
            met &= met - 1;
            if level == 0 {
                found.push(self.ids[node])
            } else {
                self.descend(level - 1, node, query, found)
            }
        }
    }

    /// In a tree of points: the nearest that is farther than `least`, and how far it is. A tie goes by
    /// place, so that the order of the points does not matter.
    pub fn nearest(&self, point: Point, least: Option<f64>) -> Option<(usize, f64)> {
        let mut best = (f64::INFINITY, [f64::INFINITY; 3], u32::MAX);
        self.approach(
            self.levels.len() - 1,
            0,
            point,
            least.map_or(-1.0, |least| least * least),
            &mut best,
        );
        (best.2 != u32::MAX).then(|| (best.2 as usize, best.0.sqrt()))
    }

    fn approach(
        &self,
        level: usize,
        parent: usize,
        point: Point,
        least: f64,
        best: &mut (f64, Point, u32),
    ) {
        let (mut order, children) = ([(0.0, 0); FAN], self.children(level, parent));
        let order = &mut order[..children.len()];
        order.iter_mut().zip(children).for_each(|(slot, node)| {
            *slot = (self.levels[level][node].squared_distance(point), node)
        });
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for &mut (gap, node) in order {
            if gap > best.0 {
                break;
            } else if level > 0 {
                self.approach(level - 1, node, point, least, best);
            } else if gap > least && (gap, self.levels[0][node].low, self.ids[node]) < *best {
                *best = (gap, self.levels[0][node].low, self.ids[node]);
            }
        }
    }
}

/// For each point, the first of those that lie within its tolerance of it.
pub fn first_twins(
    points: &[Point],
    tolerance: impl Fn(usize) -> f64 + Sync,
    workers: &Workers,
) -> Vec<u32> {
    let tree =
        Tree::of_points(points, |id| points[id].iter().all(|part| part.is_finite()), workers);
    let runs = workers.runs("joining cells", points.len(), 4096, |run| {
        let mut found = Vec::new();
        let first = |id: usize| {
            tree.find(&Bounds::at(points[id]).widened(tolerance(id)), &mut found);
            found.first().copied().unwrap_or(id as u32)
        };
        run.map(first).collect::<Vec<_>>()
    });
    let mut firsts = runs.concat();
    (0..firsts.len()).for_each(|id| firsts[id] = firsts[firsts[id] as usize]);
    firsts
}
