//! A bounding volume hierarchy for finding the cells near another. Its boxes are in single precision, and a node keeps
//! those of its children side by side, so that vector instructions test them at once.

use wide::{CmpLe, f32x8};

use super::geometry::{Bounds, Point, minus};
use super::tree::in_z_order;
use super::workers::Workers;

/// The number of children of a node.
const FAN: usize = 8;
const CHUNK: usize = 1 << 14;

/// The low x, y and z, and then the high ones.
type Rounded = [f32; 6];
/// Each of those six numbers for all children.
type Node = [[f32; FAN]; 6];

const EMPTY: Rounded =
    [f32::INFINITY, f32::INFINITY, f32::INFINITY, -f32::INFINITY, -f32::INFINITY, -f32::INFINITY];

pub struct BoxTree {
    /// Coordinates are relative to this, so that a small region far from 0 keeps its digits.
    origin: Point,
    /// The number of the box in each leaf.
    ids: Vec<u32>,
    /// The nodes on each level, starting with the parents of the leaves.
    levels: Vec<Vec<Node>>,
}

/// Rounding keeps the order of numbers, so boxes that intersect still do.
#[inline(always)]
fn rounded(bounds: &Bounds, origin: Point) -> Rounded {
    let ([a, b, c], [d, e, f]) = (minus(bounds.low, origin), minus(bounds.high, origin));
    [a as f32, b as f32, c as f32, d as f32, e as f32, f as f32]
}

fn around(node: &Node) -> Rounded {
    let pick =
        |part: usize, best: f32, &own: &f32| if (own < best) == (part < 3) { own } else { best };
    std::array::from_fn(|part| {
        node[part].iter().fold(EMPTY[part], |best, own| pick(part, best, own))
    })
}

fn parents(count: usize, child: impl Fn(usize) -> Rounded + Sync, workers: &Workers) -> Vec<Node> {
    let mut nodes = vec![[[0.0; FAN]; 6]; count.div_ceil(FAN).max(1)];
    workers.each(nodes.chunks_mut(CHUNK / FAN).enumerate(), |(chunk, nodes)| {
        for (node, first) in nodes.iter_mut().zip((chunk * CHUNK..).step_by(FAN)) {
            for slot in 0..FAN {
                let own = if first + slot < count { child(first + slot) } else { EMPTY };
                node.iter_mut().zip(own).for_each(|(part, own)| part[slot] = own);
            }
        }
    });
    nodes
}

impl BoxTree {
    /// Builds a tree of the boxes numbered from 0 to `count`, leaving out the empty ones.
    pub fn new(count: usize, bounds: impl Fn(usize) -> Bounds + Sync, workers: &Workers) -> Self {
        let origin =
            (0..count).map(&bounds).find(|it| !it.is_empty()).map_or([0.0; 3], |it| it.low);
        let mut boxes = vec![[0.0; 6]; count];
        workers.each(boxes.chunks_mut(CHUNK).enumerate(), |(chunk, boxes)| {
            boxes
                .iter_mut()
                .zip(chunk * CHUNK..)
                .for_each(|(own, id)| *own = rounded(&bounds(id), origin));
        });
        let widened = |id: usize| {
            let [a, b, c, d, e, f] = boxes[id].map(f64::from);
            Bounds { low: [a, b, c], high: [d, e, f] }
        };
        let ids = in_z_order(count, widened, workers);
        let mut levels = vec![parents(ids.len(), |leaf| boxes[ids[leaf] as usize], workers)];
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            levels.push(parents(level.len(), |node| around(&level[node]), workers));
        }
        Self { origin, ids, levels }
    }

    /// Fills `found` with the numbers of the boxes that intersect `query` or nearly do, in no order.
    #[inline(always)]
    pub fn find(&self, query: &Bounds, found: &mut Vec<u32>) {
        let query = rounded(query, self.origin);
        let query: [f32x8; 6] = std::array::from_fn(|part| f32x8::splat(query[part]));
        // The list is a queue of nodes, one level after the other.
        found.clear();
        found.push(0);
        let mut done = 0;
        for level in self.levels.iter().rev() {
            for index in std::mem::replace(&mut done, found.len())..found.len() {
                let (parent, node) = (found[index], &level[found[index] as usize]);
                let meets = |axis: usize| {
                    f32x8::from(node[axis]).cmp_le(query[axis + 3])
                        & query[axis].cmp_le(f32x8::from(node[axis + 3]))
                };
                let mut hits = (meets(0) & meets(1) & meets(2)).move_mask();
                while hits != 0 {
                    found.push(parent * FAN as u32 + hits.trailing_zeros());
                    hits &= hits - 1;
                }
            }
        }
        found.drain(..done);
        found.iter_mut().for_each(|leaf| *leaf = self.ids[*leaf as usize]);
    }
}
