//! An item with `<regrid>` or `<map>`, or between instances that do not line up. A sparse matrix is made once,
//! by rank 0 or in parts by the ranks of the target. From then on each rank of the target gets the values that it needs from their owners, and applies its own rows.

mod distributed;
mod frame;
pub mod order;
mod pairing;
mod places;
mod plan;
mod sharing;
mod site;
mod table;

use sharing::Part;
pub use site::Site;

use super::facts::Context;
use crate::comm::{AllToAll, BlockRanks, Job};
use crate::config::{Ends, Handling, Indices, Missing, Regrid, Side};
use crate::error::{Error, Result};
use crate::journal::{RegridRecord, Shared};
use crate::memory;
use crate::model::GridUse;
use crate::regrid::{MissingRule, Workers};
use crate::values::{NumberType, bytes_as_doubles};

pub struct Regridding {
    part: Part,
    all_to_all: AllToAll,
    from: NumberType,
    /// The source's values as doubles, those that leave this rank, and those that arrive.
    own: Vec<f64>,
    sent: Vec<f64>,
    received: Vec<f64>,
    /// One value for each place of the target that is mapped.
    result: Vec<f64>,
    /// One value for each place of the target, for a log or a trace.
    shown: Vec<f64>,
    workers: Workers,
    note: Option<Shared<RegridRecord>>,
}

/// Gives each rank its part of what rank 0 has made. If that has failed, all get none, and rank 0 gives the
/// reason to `refuse`.
fn scatter(
    job: &Job,
    make: impl FnOnce() -> Result<Vec<Part>>,
    refuse: impl FnOnce(Error),
) -> Result<Option<Part>> {
    let parts = match (job.rank() == 0).then(make).and_then(|parts| parts.map_err(refuse).ok()) {
        Some(parts) => parts.into_iter().map(Some).collect(),
        None => vec![None; job.size()],
    };
    Ok(job.scatter(parts)?.flatten())
}

impl Regridding {
    /// This rank's part of the weights of a `<regrid>`. All ranks call this. See [`scatter`].
    pub fn share_weights(
        context: &Context,
        regrid: &Regrid,
        sites: &Ends<Site>,
        refuse: impl FnOnce(Error),
    ) -> Result<Option<Part>> {
        let (config, job, detail) = (context.config, context.job(), context.journal.detail());
        Side::BOTH.iter().try_for_each(|&side| sites[side].prepare(GridUse::Regridding))?;
        let pieces = Ends::from_fn(|side| {
            let piece = sites[side].piece(regrid.masks[side].as_deref(), job);
            piece.map_err(|error| error.to_string()).transpose()
        });
        let systems = Ends::from_fn(|side| config.components[sites[side].component].crs.as_ref());
        if let Some(part) = distributed::part(job, regrid, sites, systems, &pieces, detail)? {
            return Ok(Some(part));
        }
        let (all, labels) = (job.gather(pieces)?, Ends::from_fn(|side| &*sites[side].label));
        scatter(job, || plan::parts(config, regrid, labels, systems, all, detail), refuse)
    }

    /// As [`share_weights`](Self::share_weights), for a `<map>`, or else for pairing instances.
    pub fn share_table(
        context: &Context,
        handling: &Handling,
        sites: &Ends<Site>,
        refuse: impl FnOnce(Error),
    ) -> Result<Option<Part>> {
        let (job, labels) = (context.job(), Ends::from_fn(|side| &*sites[side].label));
        let all = job.gather(Ends::from_fn(|side| sites[side].share(job)))?;
        scatter(job, || table::parts(context.config, handling, labels, all), refuse)
    }

    pub fn new(
        mut part: Part,
        from: NumberType,
        missing: Missing,
        note: Option<Shared<RegridRecord>>,
        target: &str,
        job: &Job,
    ) -> Result<Self> {
        if missing == Missing::Error {
            // Then no missing value may be passed over.
            part.rule = MissingRule::Interpolating;
        }
        let zeros = |count| memory::zeros(count, format_args!("regridding to {target}"));
        let sends: Vec<_> = part.sends.iter().map(|(rank, places)| (*rank, places.len())).collect();
        Ok(Self {
            all_to_all: AllToAll::new(job, &sends, &part.receives),
            from,
            own: Vec::new(),
            sent: zeros(sends.iter().map(|(_, count)| count).sum())?,
            received: zeros(part.receives.iter().map(|(_, count)| count).sum())?,
            result: zeros(part.places.len())?,
            shown: zeros(part.target_count)?,
            workers: Workers::new(job.uses_mpi().then_some(1)),
            note,
            part,
        })
    }

    /// None unless it conserves.
    pub fn area_unit(&self) -> Option<&str> {
        self.part.area_unit.as_deref()
    }

    /// What each of the source's values, or each result, counts for in an integral.
    pub fn areas(&self, side: Side) -> &[f64] {
        &self.part.areas[side]
    }

    /// The number of places of the target on this rank.
    pub fn target_count(&self) -> usize {
        self.part.target_count
    }

    /// How many of those get a value.
    pub fn mapped_count(&self) -> usize {
        self.result.len()
    }

    /// Where the results go in a target of `count` values, of which `<targetIndex>` has `selected`
    /// some. None if they fill it in order.
    pub fn positions(&self, selected: Option<Indices>, count: usize) -> Option<Indices> {
        let whole = vec![0..=count.saturating_sub(1)];
        let all: Vec<_> = selected.unwrap_or(whole.clone()).into_iter().flatten().collect();
        let positions: Vec<_> = self.part.places.iter().map(|&place| all[place as usize]).collect();
        let runs = positions.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..=run[run.len() - 1]);
        Some(runs.collect()).filter(|runs| *runs != whole)
    }

    #[inline(never)]
    pub fn run(&mut self, bytes: &[u8], ranks: &mut BlockRanks) -> Result<&[f64]> {
        let own = match bytes_as_doubles(bytes) {
            Some(doubles) if self.from == NumberType::Double => doubles,
            _ => {
                self.own.clear();
                memory::reserve(&mut self.own, bytes.len() / self.from.bytes(), "regridding")?;
                self.own.extend(self.from.reals(bytes));
                &self.own
            }
        };
        let leaving = self.part.sends.iter().flat_map(|(_, places)| places);
        self.sent.iter_mut().zip(leaving).for_each(|(slot, &place)| *slot = own[place as usize]);
        ranks.all_to_all(&mut self.all_to_all, &self.sent, &mut self.received)?;
        let source = if self.part.receives.is_empty() { own } else { &self.received };
        let partly_missing =
            self.part.rule.apply(&self.part.matrix, source, &mut self.result, &self.workers);
        if let Some(note) = &self.note {
            let values = Ends { source: own, target: &self.result };
            note.lock().add(values, &self.part.areas, partly_missing);
        }
        Ok(&self.result)
    }

    /// The values of the mapped places among all, with NaN for the others.
    pub fn with_unmapped(&mut self, values: &[f64]) -> &[f64] {
        self.shown.fill(f64::NAN);
        let places = self.part.places.iter().zip(values);
        places.for_each(|(&place, &value)| self.shown[place as usize] = value);
        &self.shown
    }
}
