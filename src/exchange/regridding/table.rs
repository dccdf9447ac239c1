//! The work of rank 0 for a `<map>`: reads its table as a sparse matrix, and divides that among the ranks.

use serde::{Deserialize, Serialize};

use super::sharing::{self, End, Part};
use crate::config::{Config, Ends, Map, Side};
use crate::error::{Error, Result};
use crate::memory;
use crate::regrid::{GlobalGrid, Matrix, Piece};
use crate::tables::{self, Link};

/// What one rank has of one end of the item.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    /// Has the model's global numbers, if it gives any.
    pub piece: Piece,
    /// The position of the rank in the component's `<process>`.
    pub order: usize,
    /// Every rank has the same values, as of a scalar or a data file.
    pub is_copy: bool,
}

/// Numbers the values of all ranks: by the model's global numbers, or else one rank after the other.
fn join(side: Side, all: &mut [Ends<Option<Share>>]) -> End {
    let shares =
        all.iter_mut().enumerate().filter_map(|(rank, ends)| Some((rank, ends[side].take()?)));
    let mut shares: Vec<_> = shares.collect();
    shares.sort_by_key(|(_, share)| share.order);
    let are_copies = shares.iter().all(|(_, share)| share.is_copy);
    let (ranks, pieces): (Vec<_>, Vec<_>) =
        shares.into_iter().map(|(rank, it)| (rank, it.piece)).unzip();
    let (is_numbered, mut end) = (pieces.iter().all(|it| it.numbers.len() == it.count), 0);
    let ids = pieces.iter().map(|piece| {
        let start = if are_copies { 0 } else { end };
        end = start + piece.count as u32;
        if is_numbered { piece.numbers.clone() } else { (start..end).collect() }
    });
    let ids: Vec<Vec<u32>> = ids.collect();
    let count = ids.iter().flatten().max().map_or(0, |&last| last as usize + 1);
    End { global: GlobalGrid::of_positions(count, &pieces, ids), ranks, pieces }
}

/// Returns each rank's part of the matrix, in order of rank.
pub fn parts(
    config: &Config,
    map: &Map,
    labels: Ends<&str>,
    mut all: Vec<Ends<Option<Share>>>,
) -> Result<Vec<Part>> {
    let values: usize =
        all.iter().flat_map(|it| [&it.source, &it.target]).flatten().map(|it| it.piece.count).sum();
    memory::ensure_room(64 * values, "the places of a table")?;
    let ends = Ends::from_fn(|side| join(side, &mut all));
    let place_in = |side: Side| {
        let owners = &ends[side].global.owners;
        move |text: &str| {
            let place = tables::position_in(text)?.checked_sub(map.base);
            place
                .filter(|&place| owners.get(place as usize).is_some_and(Option::is_some))
                .ok_or_else(|| {
                    let (first, last) =
                        (map.base as usize, (owners.len() + map.base as usize).saturating_sub(1));
                    let other = if map.base == 0 {
                        "If the table counts from 1, add base=\"1\""
                    } else {
                        "Correct it"
                    };
                    format!(
                        "is no position of {}, which has {first} to {last}. {other}",
                        labels[side]
                    )
                })
        }
    };
    let path = config.source.existing_file("table", &map.table)?;
    let table =
        tables::read_links(&path, &map.headings, place_in(Side::Source), place_in(Side::Target))?;
    table.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    memory::ensure_room(64 * table.links.len(), format_args!("the table {}", path.display()))?;

    // In the balance a source counts with all its weights, and so does the target of a mean.
    let mut totals = Ends::from_fn(|side| vec![0.0; ends[side].global.grid.len()]);
    for link in &table.links {
        totals.source[link.source as usize] += link.weight;
        totals.target[link.target as usize] += link.weight;
    }
    if !map.is_mean {
        totals.target.fill(1.0);
    } else if let Some(link) =
        table.links.iter().find(|it| totals.target[it.target as usize] <= 0.0)
    {
        let problem = "the weights for this row's target add up to 0 or less, so it has no mean. Correct them";
        return Err(Error::invalid(problem).in_file(path.display().to_string(), link.position()));
    }
    let entry = |it: &Link| (it.target, it.source, it.weight / totals.target[it.target as usize]);
    let matrix = Matrix::of_entries(totals.target.len(), table.links.iter().map(entry).collect());

    let mut parts = vec![Part { area_unit: Some(String::new()), ..Part::default() }; all.len()];
    for piece in 0..ends.target.pieces.len() {
        sharing::share_rows(&mut parts, &ends.source, &ends.target, piece, &matrix);
    }
    for side in Side::BOTH {
        let end = &ends[side];
        for (piece, &rank) in end.ranks.iter().enumerate() {
            let weight = |place: usize| {
                if end.owns(piece, place) {
                    totals[side][end.global.ids[piece][place] as usize]
                } else {
                    0.0
                }
            };
            parts[rank].areas[side] = match side {
                Side::Source => (0..end.pieces[piece].count).map(weight).collect(),
                Side::Target => {
                    parts[rank].places.iter().map(|&place| weight(place as usize)).collect()
                }
            };
        }
    }
    Ok(parts)
}
