//! A bounding volume hierarchy, packed along a Z-order curve, for finding points.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::geometry::{Bounds, Point};
use super::workers::Workers;

/// The number of children of a node.
const FAN: usize = 4;
const CHUNK: usize = 1 << 14;

pub struct Tree {
    /// The number of the point in each leaf.
    ids: Vec<u32>,
    /// The boxes of the nodes on each level, starting with the leaves.
    levels: Vec<Vec<Bounds>>,
}

/// Spreads 21 bits over every third position, to interleave them into a Z-order key.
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

/// The numbers below `count` whose boxes are not empty, sorted by the Z-order of their centres.
pub fn in_z_order(
    count: usize,
    bounds: impl Fn(usize) -> Bounds + Sync,
    workers: &Workers,
) -> Vec<u32> {
    const TASK: &str = "sorting cells";
    let parts = workers.map_chunks(TASK, count, CHUNK, |ids| Bounds::union_of(ids.map(&bounds)));
    let whole = Bounds::union_of(parts);
    let scale = f64::from((1 << 20) - 1) / whole.size();
    let key = |own: Bounds| {
        let centre = |axis: usize| (own.low[axis] + own.high[axis] - 2.0 * whole.low[axis]) * scale;
        spread(centre(0) as u64) | spread(centre(1) as u64) << 1 | spread(centre(2) as u64) << 2
    };
    // One word is sorted much faster than a pair, so the number takes the place of the key's last bits.
    let id_mask = count.next_power_of_two() as u64 - 1;
    let sort_chunk = |ids: Range<usize>| {
        let boxes = ids.map(|id| (bounds(id), id as u64)).filter(|(own, _)| !own.is_empty());
        let mut keyed: Vec<_> = boxes.map(|(own, id)| key(own) & !id_mask | id).collect();
        keyed.sort_unstable();
        keyed
    };
    let mut keyed = workers
        .map_chunks(TASK, count, count.div_ceil(workers.count()).max(CHUNK), sort_chunk)
        .concat();
    // The stable sort finds the sorted chunks, and only merges them.
    keyed.sort();
    // Where a mesh is very fine, those last bits matter.
    for close in
        keyed.chunk_by_mut(|a, b| a | id_mask == b | id_mask).filter(|close| close.len() > FAN)
    {
        close.sort_by_cached_key(|word| key(bounds((word & id_mask) as usize)));
    }
    keyed.into_iter().map(|word| (word & id_mask) as u32).collect()
}

/// A point found in a search. The order of the fields breaks ties by position, so that the result
/// does not depend on how the points are numbered.
#[derive(PartialEq, PartialOrd)]
struct Candidate {
    squared_gap: f64,
    point: Point,
    id: u32,
}

impl Tree {
    /// Builds a tree of the boxes numbered from 0 to `count`, leaving out the empty ones.
    fn new(count: usize, bounds: impl Fn(usize) -> Bounds + Sync, workers: &Workers) -> Self {
        let ids = in_z_order(count, &bounds, workers);
        // Arrays of zeros, unlike `Bounds`, are allocated without being written first.
        let mut leaves = vec![[[0.0; 3]; 2]; ids.len()];
        workers.each(leaves.chunks_mut(CHUNK).zip(ids.chunks(CHUNK)), |(leaves, ids)| {
            for (leaf, &id) in leaves.iter_mut().zip(ids) {
                let Bounds { low, high } = bounds(id as usize);
                *leaf = [low, high];
            }
        });
        let leaves: Vec<_> = leaves.into_iter().map(|[low, high]| Bounds { low, high }).collect();
        let mut levels = vec![leaves];
        while let Some(level) = levels.last().filter(|level| level.len() > FAN) {
            let parents = level.chunks(FAN).map(|group| Bounds::union_of(group.iter().copied()));
            levels.push(parents.collect());
        }
        Self { ids, levels }
    }

    /// Builds a tree of the finite points that are true in `mask`. An empty mask keeps them all.
    pub fn of_points(points: &[Point], mask: &[bool], workers: &Workers) -> Self {
        let is_finite = |id: usize| points[id].iter().all(|part| part.is_finite());
        let is_wanted = |id: usize| mask.get(id) != Some(&false) && is_finite(id);
        let bounds = |id| if is_wanted(id) { Bounds::at(points[id]) } else { Bounds::EMPTY };
        Self::new(points.len(), bounds, workers)
    }

    fn children(&self, level: usize, parent: usize) -> Range<usize> {
        parent * FAN..self.levels[level].len().min((parent + 1) * FAN)
    }

    /// Fills `found` with the numbers of the boxes that intersect `query`, in rising order.
    fn find(&self, query: &Bounds, found: &mut Vec<u32>) {
        found.clear();
        self.collect_hits(self.levels.len() - 1, 0, query, found);
        found.sort_unstable();
    }

    fn collect_hits(&self, level: usize, parent: usize, query: &Bounds, found: &mut Vec<u32>) {
        // A bit mask costs one unpredictable branch per hit, where an `if` costs one per child.
        let children = self.levels[level][self.children(level, parent)].iter().enumerate();
        let mut hits = children.fold(0u32, |hits, (child, bounds)| {
            hits | u32::from(bounds.intersects(query)) << child
        });
        while hits != 0 {
            let node = parent * FAN + hits.trailing_zeros() as usize;
            hits &= hits - 1;
            if level == 0 {
                found.push(self.ids[node])
            } else {
                self.collect_hits(level - 1, node, query, found)
            }
        }
    }

    /// The number and the distance of the nearest point, among those farther away than `least`.
    pub fn nearest(&self, point: Point, least: Option<f64>) -> Option<(usize, f64)> {
        let mut best =
            Candidate { squared_gap: f64::INFINITY, point: [f64::INFINITY; 3], id: u32::MAX };
        let least_squared = least.map_or(-1.0, |least| least * least);
        self.search(self.levels.len() - 1, 0, point, least_squared, &mut best);
        (best.id != u32::MAX).then(|| (best.id as usize, best.squared_gap.sqrt()))
    }

    /// The `count` nearest points, and any that are no further away than the last of those.
    pub fn nearest_few(&self, point: Point, count: usize) -> Vec<u32> {
        // The bits of distances have the same order as the distances.
        let entry = |level: usize, node: usize| {
            Reverse((self.levels[level][node].squared_distance(point).to_bits(), level, node))
        };
        let (top, mut found, mut furthest) = (self.levels.len() - 1, Vec::new(), 0);
        let mut queue: BinaryHeap<_> = self.children(top, 0).map(|node| entry(top, node)).collect();
        while let Some(Reverse((gap, level, node))) =
            queue.pop().filter(|it| found.len() < count || it.0.0 <= furthest)
        {
            if level == 0 {
                found.push(self.ids[node]);
                furthest = gap;
            } else {
                queue.extend(self.children(level - 1, node).map(|child| entry(level - 1, child)));
            }
        }
        found
    }

    fn search(&self, level: usize, parent: usize, point: Point, least: f64, best: &mut Candidate) {
        let (mut order, children) = ([(0.0, 0); FAN], self.children(level, parent));
        let order = &mut order[..children.len()];
        order.iter_mut().zip(children).for_each(|(slot, node)| {
            *slot = (self.levels[level][node].squared_distance(point), node)
        });
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for &mut (squared_gap, node) in order {
            if squared_gap > best.squared_gap {
                break;
            } else if level > 0 {
                self.search(level - 1, node, point, least, best);
            } else if squared_gap > least {
                let (point, id) = (self.levels[0][node].low, self.ids[node]);
                let found = Candidate { squared_gap, point, id };
                if found < *best {
                    *best = found;
                }
            }
        }
    }
}

/// Merges coincident points: gives for each the lowest-numbered point within its tolerance.
pub fn merge_coincident(points: &[Point], tolerances: &[f64], workers: &Workers) -> Vec<u32> {
    let tree = Tree::of_points(points, &[], workers);
    let chunks = workers.map_chunks("joining cells", points.len(), 4096, |run| {
        let mut found = Vec::new();
        let first = |id: usize| {
            tree.find(&Bounds::at(points[id]).widened(tolerances[id]), &mut found);
            found.first().copied().unwrap_or(id as u32)
        };
        run.map(first).collect::<Vec<_>>()
    });
    let mut firsts = chunks.concat();
    (0..firsts.len()).for_each(|id| firsts[id] = firsts[firsts[id] as usize]);
    firsts
}
