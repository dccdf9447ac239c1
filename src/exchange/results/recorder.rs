//! One `<results>` in a run: its samplers on every rank, and its file on one.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;

use super::csv::CsvFile;
use super::layout::Field;
use super::lookup::{self, ModelOf, Shares};
use super::netcdf::NetCdfFile;
use super::sampler::Sampler;
use super::times::RecordTimes;
use crate::comm::{AllToAll, BlockRanks, Call, Job};
use crate::config::{ComponentId, Config, Results};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::journal::{Column, Journal, Shared, Trace};
use crate::memory;
use crate::model::Advance;
use crate::time::Dated;

pub struct Recorder {
    pub times: RecordTimes,
    pub samplers: Vec<Sampler>,
    /// How many records have been written.
    written: u64,
    /// Takes each rank's part of a record to the writer.
    gathering: AllToAll,
    own: Vec<f64>,
    all: Vec<f64>,
    /// Only on the master's first rank.
    writer: Option<Writer>,
}

struct Writer {
    fields: Vec<Field>,
    /// The values in the order of the fields. None if they arrive in that order.
    record: Option<Vec<f64>>,
    /// None until the block is known to start, so that a refused run leaves an older file alone.
    file: Option<(PathBuf, File)>,
    trace: Option<Shared<Trace>>,
    /// The names of the recorded components. Each is taken out when its stop has been warned of.
    running: HashMap<ComponentId, String>,
}

enum File {
    Csv(CsvFile),
    NetCdf(Box<NetCdfFile>),
}

impl Recorder {
    /// Looks the outputs up, and adds what is wrong with them to `problems`. All ranks call this.
    pub fn bind(
        config: &Config,
        results: &Results,
        times: RecordTimes,
        model_of: ModelOf,
        job: &Job,
        problems: &mut Vec<Error>,
    ) -> Result<Self> {
        let (samplers, shares) = lookup::samplers(config, results, model_of, job, problems)?;
        let width = samplers.iter().map(|sampler| sampler.width).sum();
        let writing_rank = job.ranks_of(config.blocks[results.block].master).root();
        let mut for_writer = vec![Vec::new(); job.size()];
        for_writer[writing_rank] = job.gather((width, shares))?;
        let by_rank: Vec<(usize, Shares)> = job.scatter(for_writer)?.unwrap_or_default();
        let widths = by_rank.iter().map(|(width, _)| *width).enumerate();
        let receives: Vec<_> = widths.filter(|&(_, width)| width > 0).collect();
        let sends = Vec::from_iter((width > 0).then_some((writing_rank, width)));
        let count = receives.iter().map(|(_, width)| width).sum();
        let writer = (job.rank() == writing_rank).then(|| {
            let fields = lookup::fields(config, results, by_rank, model_of, problems);
            let named = |id: ComponentId| (id, config.components[id].name.value.clone());
            let running = samplers.iter().map(|it| named(it.component)).collect();
            let record = (!Field::are_in_order(&fields, count)).then(Vec::new);
            Writer { fields, record, file: None, trace: None, running }
        });
        let own = memory::zeros(width, "recording results")?;
        let all = memory::zeros(count, "recording results")?;
        let gathering = AllToAll::new(job, &sends, &receives);
        Ok(Self { times, samplers, written: 0, gathering, own, all, writer })
    }

    /// Creates the file, and starts its plots.
    pub fn open(&mut self, path: PathBuf, results: &Results, journal: &Journal) -> Result<()> {
        let Some(Writer { fields, record, file, trace, .. }) = &mut self.writer else {
            return Ok(());
        };
        let (epoch, count) = (self.times.period.epoch, fields.iter().map(Field::count).sum());
        // The coordinates, the record as it is written, and in a table its text.
        memory::ensure_room(96 * count, format_args!("the results in {}", path.display()))?;
        record.iter_mut().for_each(|record| record.reserve_exact(count));
        let created = match results.is_netcdf {
            true => NetCdfFile::create(&path, fields, epoch).map(Box::new).map(File::NetCdf),
            false => CsvFile::create(&path, fields, epoch).map(File::Csv),
        };
        let created = created.map_err(|reason| unwritable(&path, &reason))?;
        let column = |field: &Field| {
            let (source, target, units) =
                (field.origin.clone(), field.name.clone(), field.units.clone());
            Column {
                source,
                target,
                units,
                width: field.count(),
                is_of_instances: field.ids.is_some(),
                ..Column::default()
            }
        };
        let name = results.file.value.display().to_string();
        *trace = journal.trace_results(name, epoch, || fields.iter().map(column).collect());
        *file = Some((path, created));
        Ok(())
    }

    /// Before an advance of the component of a sampler. Returns whether it must report its steps.
    #[inline]
    pub fn begin(
        &mut self,
        sampler: usize,
        advance: &Advance,
        ranks: &mut BlockRanks,
    ) -> Result<bool> {
        let sampler = &mut self.samplers[sampler];
        if sampler.needs_state_before(advance, &self.times) {
            ranks.begin_call(sampler.component, Call::GetVar)?;
        }
        sampler.begin(advance, &self.times)
    }

    #[inline]
    pub fn note_step(&mut self, sampler: usize, length: f64) -> Result<()> {
        self.samplers[sampler].note_step(length, &self.times)
    }

    #[inline]
    pub fn end(
        &mut self,
        sampler: usize,
        advance: &Advance,
        arrival: f64,
        ranks: &mut BlockRanks,
    ) -> Result<()> {
        let sampler = &mut self.samplers[sampler];
        if sampler.needs_state_after(advance, &self.times) {
            ranks.begin_call(sampler.component, Call::GetVar)?;
        }
        sampler.end(advance, arrival, &self.times)
    }

    /// Writes the records that all models have passed, or never will since they have stopped before
    /// the master's time `now`. All ranks of the block call this.
    #[inline]
    pub fn write(
        &mut self,
        now: f64,
        has_stopped: impl Fn(ComponentId) -> bool,
        ranks: &mut BlockRanks,
    ) -> Result<()> {
        let mut complete = u64::MAX;
        for sampler in &mut self.samplers {
            let is_behind = self.times.at(sampler.passed) <= now + self.times.tolerance;
            if is_behind && has_stopped(sampler.component) {
                ranks.begin_call(sampler.component, Call::GetVar)?;
                let is_there =
                    sampler.time().is_some_and(|time| time >= now - self.times.tolerance);
                if let Some(writer) = self.writer.as_mut().filter(|_| !is_there) {
                    writer.warn_of_stop(sampler, &self.times);
                }
                sampler.settle(now, &self.times)?;
            }
            complete = complete.min(sampler.passed);
        }
        // A record of a model that runs ahead waits for the master, in case the run fails before then.
        while self.written < complete && self.times.at(self.written) <= now + self.times.tolerance {
            self.own.clear();
            self.samplers.iter_mut().for_each(|it| it.move_record_to(&mut self.own));
            ranks.all_to_all(&mut self.gathering, &self.own, &mut self.all)?;
            ranks.note_possible_failure();
            if let Some(writer) = &mut self.writer {
                writer.append(&self.all, self.written, &self.times)?;
            }
            self.times.forget_before(self.written);
            self.written += 1;
        }
        Ok(())
    }
}

impl Writer {
    /// The file cannot show that a record is older than its time.
    #[cold]
    fn warn_of_stop(&mut self, sampler: &Sampler, times: &RecordTimes) {
        let Some((name, (path, _))) =
            self.running.remove(&sampler.component).zip(self.file.as_ref())
        else {
            return;
        };
        let dated = |time| Dated(time, times.period.epoch);
        let (stop, record) =
            (sampler.time().unwrap_or(times.period.start), times.at(sampler.passed));
        warning!(
            "component {} has stopped at {}, so from {} on, {} holds nothing later of it. To record it \
             to the end, give it ahead=\"true\", or a group after the master that runs then",
            Quoted(&name),
            dated(stop),
            dated(record),
            path.file_name().unwrap_or_default().display()
        );
    }

    #[inline]
    fn append(&mut self, all: &[f64], number: u64, times: &RecordTimes) -> Result<()> {
        let Some((path, file)) = &mut self.file else { return Ok(()) };
        let time = times.at(number);
        let record = self.record.as_mut().map_or(all, |record| {
            record.clear();
            self.fields.iter().for_each(|field| field.collect(all, record));
            record
        });
        let mut written = match file {
            File::Csv(file) => file.append(time, record),
            File::NetCdf(file) => file.append(times.before(number), time, record),
        };
        if times.is_last(number) {
            written = written.and_then(|()| file.finish());
        }
        if let Some(trace) = &self.trace {
            let (mut trace, mut rest) = (trace.lock(), record);
            for (index, field) in self.fields.iter().enumerate() {
                trace.add_array(time, index, rest.split_off(..field.count()));
            }
            trace.end_exchange(time);
        }
        written.map_err(|reason| unwritable(path, &reason))
    }
}

impl File {
    fn finish(&mut self) -> io::Result<()> {
        match self {
            Self::Csv(file) => file.finish(),
            Self::NetCdf(file) => file.finish(),
        }
    }
}

/// For a run that ends before its last record.
impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((path, file)) = &mut self.file
            && let Err(reason) = file.finish()
        {
            log::error!("{}", unwritable(path, &reason));
        }
    }
}

#[cold]
fn unwritable(path: &std::path::Path, reason: &io::Error) -> Error {
    let remedy = "Make room on the disk, or give <results> another file";
    Error::new(
        ErrorCode::Os,
        format!("cannot write the results to {}: {reason}. {remedy}", path.display()),
    )
}
