//! An item with `<regrid>`. Rank 0 makes the weights once. From then on each rank of the target gets the
//! values that it needs from their owners, and applies its own rows.

mod plan;
mod sharing;

use sharing::Part;

use super::facts::Context;
use crate::call::guard;
use crate::comm::{AllToAll, BlockRanks, Job};
use crate::config::{ComponentId, Ends, Indices, Missing, Regrid, Side};
use crate::error::{Error, Quoted, Result};
use crate::journal::{RegridRecord, Shared};
use crate::memory;
use crate::model::Model;
use crate::regrid::files::is_set;
use crate::regrid::{Grid, Mesh, MissingRule, Piece, Workers};
use crate::values::{NumberType, bytes_as_doubles};

/// One end of the item.
pub struct Site<'a> {
    /// None on a rank that lacks the variable.
    pub model: Option<&'a dyn Model>,
    pub component: ComponentId,
    pub name: &'a str,
    pub label: String,
    /// The number of values that the item selects.
    pub count: usize,
}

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

impl Site<'_> {
    /// This rank's piece of the grid. That the model has no grid is no error yet, since a file may.
    fn piece(&self, model: &dyn Model, mask: Option<&str>, job: &Job) -> Result<Piece> {
        let Self { name, count, .. } = *self;
        memory::ensure_room(Grid::bytes_for(count, 4 * count), "asking for its grid")?;
        let ranks = job.ranks_of(self.component);
        let part = ranks.list().iter().position(|&rank| rank == job.rank());
        let grids = model.grids().ok_or_else(|| Error::invalid("this kernel tells no grid"));
        let unknown = |reason| Piece::new(Mesh::Unknown(reason), count);
        let mut piece =
            match guard(|| grids?.piece(name, count, part.filter(|_| ranks.is_partitioned()))) {
                Ok(piece) if piece.count == count || piece.has_tail => piece,
                Ok(Piece { count: places, .. }) => unknown(format!(
                    "it has {count} values, and its grid {places} places. Select one layer by index"
                )),
                Err(error) => unknown(error.to_string()),
            };
        if let Some(mask) = mask.filter(|_| !matches!(piece.mesh, Mesh::File(..))) {
            let values = guard(|| model.variables().doubles(mask));
            let values = values.map_err(|error| error.at("its mask cannot be read"))?;
            let (mask, given, places) = (Quoted(mask), values.len(), piece.count);
            if given != places && given != count {
                let message =
                    format!("its mask {mask} has {given} values, and its grid {places} places");
                return Err(Error::invalid(message));
            }
            piece.mask = values[..places].iter().copied().map(is_set).collect();
        }
        Ok(piece)
    }
}

impl Regridding {
    /// Rank 0 makes the weights, and each rank gets its part. All ranks call this. If there can be no
    /// weights, all get none, and rank 0 gives the reason to `refuse`.
    pub fn share_weights(
        context: &Context,
        regrid: &Regrid,
        sites: &Ends<Site>,
        refuse: impl FnOnce(Error),
    ) -> Result<Option<Part>> {
        let (config, job, detail) = (context.config, context.job(), context.journal.detail());
        let pieces = Ends::from_fn(|side| {
            let piece = sites[side].piece(sites[side].model?, regrid.masks[side].as_deref(), job);
            Some(piece.map_err(|error| error.to_string()))
        });
        let (all, labels) = (job.gather(pieces)?, Ends::from_fn(|side| &*sites[side].label));
        let parts = (job.rank() == 0).then(|| plan::parts(config, regrid, labels, all, detail));
        let parts = match parts.and_then(|parts| parts.map_err(refuse).ok()) {
            Some(parts) => parts.into_iter().map(Some).collect(),
            None => vec![None; job.size()],
        };
        Ok(job.scatter(parts)?.flatten())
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

    /// Empty unless it conserves.
    pub fn area_unit(&self) -> &str {
        &self.part.area_unit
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
