//! What left the source of a `mean` or an `integral` item, and what reached its target.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Balance {
    pub source: String,
    pub target: String,
    pub method: String,
    /// Each is a sum over all values, integrated over time.
    pub left: f64,
    pub reached: f64,
    /// Of those two; empty if they are not known.
    pub units: [String; 2],
    /// From the source's units to the target's, on a rank that counts what arrives. None if it takes
    /// more than a factor.
    pub factor: Option<f64>,
    /// Each rank of the source has other values, not the same one.
    pub is_spread: bool,
    pub has_source: bool,
}

impl Balance {
    /// Adds the shares of another rank, or those of another period.
    pub fn pool<K: Ord>(
        all: &mut BTreeMap<K, Self>,
        shares: impl IntoIterator<Item = (K, Self)>,
        is_other_period: bool,
    ) {
        for (key, share) in shares {
            match all.entry(key) {
                Entry::Vacant(place) => _ = place.insert(share),
                Entry::Occupied(mut kept) => kept.get_mut().merge(share, is_other_period),
            }
        }
    }

    fn merge(&mut self, other: Self, is_other_period: bool) {
        self.left = match (self.has_source, other.has_source) {
            (true, true) if !self.is_spread && !is_other_period => self.left.max(other.left),
            _ => self.left + other.left,
        };
        self.has_source |= other.has_source;
        self.reached += other.reached;
        self.factor = self.factor.or(other.factor);
    }

    /// What left, with its units: the target's, if it can be converted.
    pub fn left_for_comparison(&self) -> (f64, &str) {
        self.factor
            .map_or((self.left, &self.units[0]), |factor| (self.left * factor, &self.units[1]))
    }

    /// The part of what left that the target has gained, or lost if it is negative.
    pub fn relative_difference(&self) -> Option<f64> {
        let left = self.left * self.factor?;
        Some(if left == self.reached { 0.0 } else { (self.reached - left) / left.abs() })
            .filter(|it| it.is_finite())
    }
}
