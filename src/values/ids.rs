//! The ids that name the first dimension of a variable: those of instances, or of the stations in a file.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

/// Many short texts in one allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextList {
    text: String,
    ends: Vec<usize>,
}

impl TextList {
    pub fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len());
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, index: usize) -> &str {
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The position of each text. Of equal ones it is that of the last.
    pub fn positions(&self) -> HashMap<&str, u32> {
        self.iter().zip(0..).collect()
    }

    /// Equal for equal lists, on any rank.
    pub fn fingerprint(&self) -> u64 {
        self.iter().fold(0, |seed, text| XxHash64::oneshot(seed, text.as_bytes()))
    }
}

impl<T: AsRef<str>> FromIterator<T> for TextList {
    fn from_iter<I: IntoIterator<Item = T>>(texts: I) -> Self {
        let mut list = Self::default();
        texts.into_iter().for_each(|text| list.push(text.as_ref()));
        list
    }
}

/// The ids of a first dimension, and those that one rank has.
#[derive(Clone)]
pub struct IdShare {
    pub ids: Arc<TextList>,
    /// Positions among the ids, in rising order. Never empty.
    pub own: Arc<[u32]>,
}

impl IdShare {
    pub fn of_file(ids: TextList) -> Self {
        Self { own: (0..ids.len() as u32).collect(), ids: Arc::new(ids) }
    }

    /// Whether other ranks have the rest.
    pub fn is_partial(&self) -> bool {
        self.own.len() < self.ids.len()
    }

    /// The id at a position among this rank's own.
    pub fn own_id(&self, index: usize) -> &str {
        self.ids.get(self.own[index] as usize)
    }

    /// The position in the whole variable of each value of this rank, where an id has `each` values.
    pub fn global_positions(&self, each: usize) -> Vec<u32> {
        let each = each as u32;
        self.own.iter().flat_map(|&number| number * each..(number + 1) * each).collect()
    }
}

/// An instance that has failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DroppedInstance {
    /// Its row in the table.
    pub row: u32,
    pub id: String,
    pub cause: String,
}

/// What messages call one instance of a component.
pub fn instance_name(component: &str, id: &str) -> String {
    format!("{component}[{id}]")
}

/// The first few of a list for a message, and how many more there are.
pub fn first_few(mut all: impl Iterator<Item = impl Display>) -> String {
    const MOST_LISTED: usize = 20;
    let listed: Vec<_> = all.by_ref().take(MOST_LISTED).map(|it| it.to_string()).collect();
    match all.count() {
        0 => listed.join(", "),
        more => format!("{}, and {more} more", listed.join(", ")),
    }
}
