//! The two ends of a coupler or an item.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Source,
    Target,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Source, Self::Target];

    pub fn name(self) -> &'static str {
        Ends { source: "source", target: "target" }[self]
    }
}

/// One value for the source and one for the target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ends<T> {
    pub source: T,
    pub target: T,
}

impl<T> Ends<T> {
    pub fn from_fn(mut value: impl FnMut(Side) -> T) -> Self {
        Self { source: value(Side::Source), target: value(Side::Target) }
    }
}

impl<T> Index<Side> for Ends<T> {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        if side == Side::Source { &self.source } else { &self.target }
    }
}

impl<T> IndexMut<Side> for Ends<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        if side == Side::Source { &mut self.source } else { &mut self.target }
    }
}
