//! On rank 0: the values of all ranks of one end of an item, as a table or an index counts them.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::sharing::End;
use crate::config::{Ends, Indices, Side};
use crate::regrid::{GlobalGrid, Piece};
use crate::tables;
use crate::values::TextList;

/// What one rank has of one end of the item.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    /// Has the model's global numbers, if it gives any.
    pub piece: Piece,
    /// The position of the rank in the component's `<process>`.
    pub order: usize,
    /// Every rank has the same values, as of a scalar or a data file.
    pub is_copy: bool,
    /// Only from the first rank.
    pub ids: Option<Ids>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Ids {
    pub list: TextList,
    /// The number of values for each id.
    pub each: usize,
    /// The ids are dealt out to the ranks, which then leave any index to rank 0.
    pub is_partial: bool,
}

pub struct Places<'a> {
    pub end: End,
    pub label: &'a str,
    /// None if the item has an index, whose positions count in their place.
    pub ids: Option<Ids>,
    /// The place that each position stands for, if the ranks have not applied the item's index.
    selected: Option<Vec<u32>>,
}

impl<'a> Places<'a> {
    /// Numbers the values of all ranks: by the model's global numbers, or else one rank after the other.
    pub fn join(
        side: Side,
        all: &mut [Ends<Option<Share>>],
        index: Option<&Indices>,
        label: &'a str,
    ) -> Self {
        let shares =
            all.iter_mut().enumerate().filter_map(|(rank, ends)| Some((rank, ends[side].take()?)));
        let mut shares: Vec<_> = shares.collect();
        shares.sort_by_key(|(_, share)| share.order);
        let (are_copies, ids) =
            (shares.iter().all(|(_, share)| share.is_copy), shares[0].1.ids.take());
        let (ranks, pieces): (Vec<_>, Vec<_>) =
            shares.into_iter().map(|(rank, it)| (rank, it.piece)).unzip();
        let (is_numbered, mut end) = (pieces.iter().all(|it| it.numbers.len() == it.count), 0);
        let numbers = pieces.iter().map(|piece| {
            let start = if are_copies { 0 } else { end };
            end = start + piece.count as u32;
            if is_numbered { piece.numbers.clone() } else { (start..end).collect() }
        });
        let numbers: Vec<Vec<u32>> = numbers.collect();
        let count = numbers.iter().flatten().max().map_or(0, |&last| last as usize + 1);
        let unapplied = index.filter(|_| ids.as_ref().is_some_and(|ids| ids.is_partial));
        Self {
            end: End { global: GlobalGrid::of_positions(count, &pieces, numbers), ranks, pieces },
            label,
            ids: ids.filter(|_| index.is_none()),
            selected: unapplied
                .map(|index| index.iter().cloned().flatten().map(|it| it as u32).collect()),
        }
    }

    pub fn count(&self) -> usize {
        self.selected.as_ref().map_or(self.end.global.owners.len(), Vec::len)
    }

    /// None if no rank has a value at this position.
    pub fn at(&self, position: usize) -> Option<u32> {
        let place =
            self.selected.as_ref().map_or(Some(position as u32), |it| it.get(position).copied())?;
        self.end.global.owners.get(place as usize)?.map(|_| place)
    }

    /// Gives the place that a cell of a table stands for, or else the rest of a sentence about that cell. Where
    /// ids are numbers, a number is an id and never a position.
    pub fn reader(&self, base: u32) -> impl Fn(&str) -> Result<u32, String> {
        let ids = self.ids.as_ref().filter(|ids| ids.each == 1).map(|ids| &ids.list);
        let are_positions = |ids: &TextList| {
            ids.iter().zip(0u32..).all(|(id, position)| id.parse() == Ok(position))
        };
        let ids = ids.filter(|ids| !are_positions(ids));
        let has_numbers =
            ids.is_some_and(|ids| ids.iter().any(|id| tables::position_in(id).is_ok()));
        let (by_id, label) = (ids.map_or(HashMap::new(), TextList::positions), self.label);
        move |text| {
            let position = tables::position_in(text);
            // A spreadsheet may have made 12.0 of the id 12.
            let as_number = || by_id.get(&*position.as_ref().ok()?.to_string());
            if let Some(&place) = by_id.get(text).or_else(|| has_numbers.then(as_number)?) {
                return Ok(place);
            } else if has_numbers || ids.is_some() && position.is_err() {
                return Err(format!("is no id of {label}. Correct it"));
            } else if let Some(ids) =
                self.ids.as_ref().filter(|ids| ids.each > 1 && position.is_err())
            {
                return Err(format!(
                    "is no position. {label} has {} values for each id, so write positions",
                    ids.each
                ));
            }
            position?.checked_sub(base).and_then(|position| self.at(position as usize)).ok_or_else(
                || {
                    let last = (self.count() + base as usize).saturating_sub(1);
                    let remedy = if base == 0 {
                        "If the table counts from 1, add base=\"1\""
                    } else {
                        "Correct it"
                    };
                    format!("is no position of {label}, which has {base} to {last}. {remedy}")
                },
            )
        }
    }
}
