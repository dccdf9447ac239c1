//! An item with `<regrid>`. Rank 0 makes the weights once. From then on each rank of the target gets the
//! values that it needs from their owners, and applies its own rows.

mod plan;
mod sharing;

use std::ops::RangeInclusive;

use sharing::Part;

use crate::call::guard;
use crate::comm::{AllToAll, BlockRanks, Job};
use crate::config::{ComponentId, Config, Missing, Regrid};
use crate::error::{Error, Quoted, Result};
use crate::journal::{RegridNote, Shared};
use crate::memory;
use crate::model::{Model, numbers_of};
use crate::regrid::files::is_set;
use crate::regrid::{Grid, Mesh, Piece, Rule, Workers};
use crate::values::NumberType;

/// One end of the item, on a rank that has it.
pub struct Site<'a> {
    pub model: &'a dyn Model,
    pub component: ComponentId,
    pub name: &'a str,
    /// Of the values that the item selects.
    pub count: usize,
}

pub struct Regridding {
    part: Part,
    all_to_all: AllToAll,
    /// The source's values as doubles, those that leave this rank, and those that arrive.
    own: Vec<f64>,
    sent: Vec<f64>,
    received: Vec<f64>,
    /// One for each place of the target that is mapped.
    result: Vec<f64>,
    /// One for each place, for those who watch.
    shown: Vec<f64>,
    workers: Workers,
    note: Option<Shared<RegridNote>>,
}

impl Site<'_> {
    /// What the model cannot tell is no error yet, since a file may.
    fn piece(&self, mask: Option<&str>, job: &Job) -> std::result::Result<Piece, String> {
        memory::ensure_room(Grid::bytes_for(self.count, 4 * self.count), "asking for its grid")
            .map_err(|error| error.to_string())?;
        let team = job.ranks_of(self.component);
        let part = team
            .list()
            .iter()
            .position(|&rank| rank == job.rank())
            .filter(|_| team.is_partitioned());
        let mut piece = match guard(|| self.model.piece(self.name, self.count, part)) {
            Ok(piece) if piece.count == self.count || piece.has_tail => piece,
            Ok(Piece { count, .. }) => {
                let reason = format!(
                    "it has {} values, and its grid {count} places. Select one layer by index",
                    self.count
                );
                Piece::new(Mesh::Unknown(reason), self.count)
            }
            Err(error) => Piece::new(Mesh::Unknown(error.to_string()), self.count),
        };
        if let Some(name) = mask.filter(|_| !matches!(piece.mesh, Mesh::File(..))) {
            let values = guard(|| numbers_of(self.model, name))
                .map_err(|error| format!("its mask cannot be read: {error}"))?;
            if ![piece.count, self.count].contains(&values.len()) {
                return Err(format!(
                    "its mask {} has {} values, and its grid {} places",
                    Quoted(name),
                    values.len(),
                    piece.count
                ));
            }
            piece.mask = values[..piece.count].iter().copied().map(is_set).collect();
        }
        Ok(piece)
    }
}

impl Regridding {
    /// All ranks call this. On rank 0 the inner error says why it cannot run; the others only get none.
    pub fn bind(
        config: &Config,
        regrid: &Regrid,
        sites: [Option<Site>; 2],
        labels: [&str; 2],
        job: &Job,
        missing: Missing,
    ) -> Result<std::result::Result<Self, Option<Error>>> {
        let pieces = [0, 1].map(|side| {
            sites[side].as_ref().map(|site| site.piece(regrid.masks[side].as_deref(), job))
        });
        let (all, mut problem) = (job.gather(pieces)?, None);
        let parts = match job.rank() {
            0 => plan::parts(config, regrid, labels, all, job.journal().detail())
                .map_err(|error| problem = Some(error))
                .ok(),
            _ => None,
        };
        let parts =
            parts.map_or(vec![None; job.size()], |parts| parts.into_iter().map(Some).collect());
        let Some(mut part) = job.scatter(parts)?.flatten() else { return Ok(Err(problem)) };
        if missing == Missing::Error {
            // Then no missing value may be passed over.
            part.rule = Rule::Interpolating;
        }
        let sends: Vec<_> = part.sends.iter().map(|(rank, places)| (*rank, places.len())).collect();
        let carried: usize = sends.iter().chain(&part.receives).map(|(_, count)| count).sum();
        // The result and its places, and the values that leave and arrive.
        let bytes = 3 * size_of::<f64>() * part.target_count + size_of::<f64>() * carried;
        memory::ensure_room(bytes, format_args!("regridding to {}", labels[1]))?;
        let buffer =
            |parcels: &[(usize, usize)]| vec![0.0; parcels.iter().map(|(_, count)| count).sum()];
        Ok(Ok(Self {
            all_to_all: AllToAll::new(job, &sends, &part.receives),
            own: Vec::new(),
            sent: buffer(&sends),
            received: buffer(&part.receives),
            result: vec![0.0; part.places.len()],
            shown: Vec::with_capacity(part.target_count),
            workers: Workers::new(job.uses_mpi().then_some(1)),
            note: None,
            part,
        }))
    }

    pub fn take_note(&mut self) -> RegridNote {
        let note = std::mem::take(&mut self.part.note);
        RegridNote { area_unit: self.area_unit().into(), ..note }
    }

    /// Empty unless it conserves.
    pub fn area_unit(&self) -> &str {
        &self.part.area_unit
    }

    pub fn keep_note_in(&mut self, note: Option<Shared<RegridNote>>) {
        self.note = note;
    }

    /// Of the target on this rank: all its places, and those that get a value.
    pub fn counts(&self) -> [usize; 2] {
        [self.part.target_count, self.result.len()]
    }

    /// Where the values go, given the position of each of the target's places.
    pub fn positions(&self, all: impl Iterator<Item = usize>) -> Vec<RangeInclusive<usize>> {
        let all: Vec<_> = all.take(self.part.target_count).collect();
        let positions: Vec<_> = self.part.places.iter().map(|&place| all[place as usize]).collect();
        positions.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..=run[run.len() - 1]).collect()
    }

    /// For an integral over the source's values, and one over the results. Empty unless it conserves.
    pub fn areas(&self) -> &[Vec<f64>; 2] {
        &self.part.areas
    }

    pub fn run(
        &mut self,
        number_type: NumberType,
        bytes: &[u8],
        block_ranks: &mut BlockRanks,
    ) -> Result<&[f64]> {
        // SAFETY: any bytes make a double.
        let own = match unsafe { bytes.align_to() } {
            ([], doubles, []) if number_type == NumberType::Double => doubles,
            _ => {
                self.own.clear();
                self.own.extend(number_type.reals(bytes));
                &self.own
            }
        };
        let leaving = self.part.sends.iter().flat_map(|(_, places)| places);
        self.sent.iter_mut().zip(leaving).for_each(|(slot, &place)| *slot = own[place as usize]);
        block_ranks.all_to_all(&mut self.all_to_all, &self.sent, &mut self.received)?;
        let source = if self.part.receives.is_empty() { own } else { &self.received };
        let partly_missing =
            self.part.rule.apply(&self.part.matrix, source, &mut self.result, &self.workers);
        if let Some(note) = &self.note {
            note.lock().add([own, &self.result], &self.part.areas, partly_missing);
        }
        Ok(&self.result)
    }

    /// The values of the mapped places among all, with NaN for the others.
    pub fn spread(&mut self, values: &[f64]) -> &[f64] {
        self.shown.resize(self.part.target_count, f64::NAN);
        self.part
            .places
            .iter()
            .zip(values)
            .for_each(|(&place, &value)| self.shown[place as usize] = value);
        &self.shown
    }
}
