//! What left the source of a `mean` or an `integral` item, and what reached its target.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use serde::{Deserialize, Serialize};

use crate::config::Ends;

/// A difference below this fraction of a source's gross outflow is taken for rounding error.
const ROUNDING: f64 = 1e-9;

/// What has left a source, summed over all values and integrated over time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Outflow {
    pub net: f64,
    /// The sum of absolute values. It scales the rounding error, since a tide's net flow is near 0.
    pub gross: f64,
}

impl std::ops::Add for Outflow {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { net: self.net + other.net, gross: self.gross + other.gross }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Balance {
    pub source: String,
    pub target: String,
    pub method: String,
    pub left: Outflow,
    /// What the target has run with, summed in the same way.
    pub reached: f64,
    /// The units of `left` and of `reached`, each empty if it is not known.
    pub units: Ends<String>,
    /// The factor from the source's units to the target's. None on a rank that does not count what
    /// arrives, or if the conversion is more than a factor.
    pub factor: Option<f64>,
    /// The source's ranks each hold a part of the values, and not copies of the same.
    pub is_spread: bool,
    pub has_source: bool,
    /// An advance of the target has ended at another time than its values were for.
    pub has_missed_times: bool,
}

impl Balance {
    /// Adds the balances of one rank to `all`. A rank has one for each block that uses an item.
    pub fn add_rank<K: Ord>(all: &mut BTreeMap<K, Self>, shares: Vec<(K, Self)>) {
        let mut own = BTreeMap::new();
        Self::pool(&mut own, shares, true);
        Self::pool(all, own, false);
    }

    /// Merges in balances from another rank or, if `is_other_period`, from another block.
    fn pool<K: Ord>(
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
            (true, true) if !self.is_spread && !is_other_period => {
                if other.left.net > self.left.net { other.left } else { self.left }
            }
            _ => self.left + other.left,
        };
        self.has_source |= other.has_source;
        self.has_missed_times |= other.has_missed_times;
        self.reached += other.reached;
        self.factor = self.factor.or(other.factor);
    }

    /// What left, with its units: the target's, if it can be converted.
    pub fn left_for_comparison(&self) -> (f64, &str) {
        match self.factor {
            Some(factor) => (self.left.net * factor, &self.units.target),
            None => (self.left.net, &self.units.source),
        }
    }

    /// Whether the target has run with more or less than left the source, beyond rounding.
    pub fn is_off(&self) -> bool {
        self.factor.is_some_and(|factor| {
            let difference = self.reached - self.left.net * factor;
            difference.abs() > ROUNDING * (self.left.gross * factor).abs()
        })
    }

    /// The part of what left that the target has gained, or lost if it is negative.
    pub fn relative_difference(&self) -> Option<f64> {
        let left = self.left.net * self.factor?;
        Some(if left == self.reached { 0.0 } else { (self.reached - left) / left.abs() })
            .filter(|it| it.is_finite())
    }
}
