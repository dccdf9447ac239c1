//! The work of rank 0 for a `<map>`, or for pairing instances: makes a sparse matrix of the links, and divides
//! that among the ranks.

use super::pairing;
use super::places::{Places, Share};
use super::sharing::{self, Part};
use crate::config::{Config, Ends, Handling, Map, Side};
use crate::error::{Error, Result};
use crate::memory;
use crate::regrid::Matrix;
use crate::tables::{self, Link};

fn read_links(config: &Config, map: &Map, places: &Ends<Places>) -> Result<Vec<Link>> {
    let path = config.source.existing_file("table", &map.table)?;
    let table = tables::read_links(
        &path,
        &map.headings,
        places.source.reader(map.base),
        places.target.reader(map.base),
    )?;
    table.warnings.iter().for_each(|warning| warning!("{warning}"));
    memory::ensure_room(64 * table.links.len(), format_args!("the table {}", path.display()))?;
    let has_no_mean =
        |rows: &&[Link]| map.is_mean && rows.iter().map(|link| link.weight).sum::<f64>() <= 0.0;
    if let Some(rows) = table.links.chunk_by(|a, b| a.target == b.target).find(has_no_mean) {
        let problem = "the weights for this row's target add up to 0 or less, so it has no mean. Correct them";
        return Err(Error::invalid(problem).in_file(path.display().to_string(), rows[0].position()));
    }
    Ok(table.links)
}

/// Returns each rank's part of the matrix, in order of rank.
pub fn parts(
    config: &Config,
    handling: &Handling,
    labels: Ends<&str>,
    mut all: Vec<Ends<Option<Share>>>,
) -> Result<Vec<Part>> {
    let values: usize =
        all.iter().flat_map(|it| [&it.source, &it.target]).flatten().map(|it| it.piece.count).sum();
    memory::ensure_room(128 * values, "the places of a table")?;
    let places = Ends::from_fn(|side| {
        Places::join(side, &mut all, handling.index[side].as_ref(), labels[side])
    });
    let links = match &handling.map {
        Some(map) => read_links(config, map, &places)?,
        None => pairing::links(&places)?,
    };
    let ends = Ends { source: places.source.end, target: places.target.end };

    // In the balance a source counts with all its weights, and so does the target of a mean.
    let mut totals = Ends::from_fn(|side| vec![0.0; ends[side].global.grid.len()]);
    for link in &links {
        totals.source[link.source as usize] += link.weight;
        totals.target[link.target as usize] += link.weight;
    }
    if !handling.map.as_ref().is_some_and(|map| map.is_mean) {
        totals.target.fill(1.0);
    }
    let entry = |it: &Link| (it.target, it.source, it.weight / totals.target[it.target as usize]);
    let matrix = Matrix::of_entries(totals.target.len(), links.iter().map(entry).collect());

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
