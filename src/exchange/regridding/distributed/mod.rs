//! Making the weights of a `<regrid>` on the ranks of its target, so that no rank holds a whole grid.
//!
//! Each of those ranks gets the parts of both grids that lie around its own piece, with a margin that is wide enough
//! for the method, and makes its own rows from them. If any rank meets a problem or cannot be sure of its rows, all give
//! up, and rank 0 starts again with the whole grids. So that is also where errors get their messages.

mod crops;
mod rows;
mod survey;

use serde::Serialize;

use self::crops::{count_owned, gather_around};
use self::rows::{Outcome, Request, RowMaker, Rows};
use self::survey::{Coordinates, Grids, survey};
use super::sharing::{self, Part};
use super::site::Site;
use crate::comm::Job;
use crate::config::{Ends, Regrid, Side};
use crate::error::Result;
use crate::journal::Detail;
use crate::regrid::{Crs, Grid, LocatedPiece, Method, Options, Piece};

type OwnPieces = Ends<Option<std::result::Result<Piece, String>>>;

/// Merges a value over all ranks.
fn reduce<T: Serialize + serde::de::DeserializeOwned>(
    job: &Job,
    own: T,
    merge: impl Fn(&mut T, T),
) -> Result<T> {
    Ok(job.all_reduce(&own, merge)?.unwrap_or(own))
}

/// This rank's part of the weights. None on all ranks if rank 0 must make them. All ranks call this.
pub fn part(
    job: &Job,
    regrid: &Regrid,
    sites: &Ends<Site>,
    systems: Ends<Option<&Crs>>,
    pieces: &OwnPieces,
    detail: Detail,
) -> Result<Option<Part>> {
    let has_files = regrid.weights.is_some()
        || Side::BOTH.iter().any(|&side| regrid.grid_files[side].is_some());
    let is_partitioned = job.ranks_of(sites.target.component).is_partitioned();
    if has_files || !is_partitioned || regrid.extrapolation.is_some() || detail == Detail::Plots {
        return Ok(None);
    }
    let Some(Grids { own, coordinates, on_earth, notes }) =
        survey(job, regrid, sites, systems, pieces)?
    else {
        return Ok(None);
    };
    let mut spacing = Side::BOTH.map(|side| own[side].as_ref().map_or(0.0, |it| it.spacing));
    job.max_over_ranks(&mut spacing)?;
    let ([of_source, of_target], options) =
        (spacing, Options { is_source_cropped: true, ..regrid.options() });
    // A gradient turns about the covered part of its cell, so all that covers it is needed. A patch takes five rings.
    let target_margin =
        2.0 * of_target + if options.method == Method::Conserve2nd { 2.0 * of_source } else { 0.0 };
    let source_margin = target_margin + 2.0 * of_target + 7.0 * of_source;
    let region = own.target.as_ref().map(LocatedPiece::bounds);
    let crops = Ends {
        source: gather_around(
            job,
            own.source.as_ref(),
            region.map(|it| it.widened(source_margin)),
        )?,
        target: gather_around(
            job,
            own.target.as_ref(),
            region.map(|it| it.widened(target_margin)),
        )?,
    };
    let source_count = if detail == Detail::Times {
        Some(0)
    } else {
        count_owned(job, own.source.as_ref(), &coordinates.source)?
    };
    drop(own);

    let maker = RowMaker {
        job,
        regrid,
        options,
        coordinates: &coordinates,
        on_earth,
        reach: source_margin,
        own_count: pieces.target.iter().flatten().map(|piece| piece.count).sum(),
    };
    let made =
        if region.is_some() { maker.rows(crops).ok().flatten() } else { Some(Rows::default()) };
    let Rows { mut part, requests, mut outcome } = made.unwrap_or(Rows {
        outcome: Outcome { has_failed: true, ..Outcome::default() },
        ..Rows::default()
    });
    outcome.notes.merge(notes);
    (outcome.sizes.source, outcome.has_failed) =
        (source_count.unwrap_or(0), outcome.has_failed || source_count.is_none());
    let outcome = reduce(job, outcome, Outcome::merge)?;
    if outcome.has_failed || !outcome.has_weights {
        return Ok(None);
    }
    let source_count = pieces.source.iter().flatten().map(|piece| piece.count).sum();
    complete(&mut part, job.exchange(requests)?, source_count, &options, &coordinates.target);
    if job.rank() == 0 {
        outcome.report(&mut part, &options, &coordinates.target.name);
    }
    Ok(Some(part))
}

/// Adds to a rank's part what the others have asked of its `source_count` values.
fn complete(
    part: &mut Part,
    requests: Vec<(usize, Request)>,
    source_count: usize,
    options: &Options,
    target: &Coordinates,
) {
    if options.method.conserves() {
        part.area_unit = Some(sharing::area_unit(&target.apply_to(Grid::default())).0.into());
        part.areas.source = vec![0.0; source_count];
    }
    for (rank, Request { places, areas }) in requests {
        part.sends.extend((!places.is_empty()).then_some((rank, places)));
        areas.into_iter().for_each(|(place, area)| part.areas.source[place as usize] += area);
    }
}
