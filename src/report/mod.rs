//! The summary and the report of a run, from the journals of its ranks.

mod diagram;
mod map;
mod numbers;
mod page;
mod plot;
mod results;
mod summary;
mod ticks;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

pub use numbers::{counted, duration};
use results::RunResults;

use crate::comm::Job;
use crate::error::{Error, ErrorCode, Result};
use crate::exit_hook::{self, Outcome};
use crate::journal::{Detail, Journal, Outline, Records};
use crate::logging::{self, Level};
use crate::{Options, stop, whole_file};

/// Writes the summary and the report, however the run ends.
pub struct Reporter {
    /// Both paths are absolute, since the process may end in a kernel's folder.
    summary: Option<PathBuf>,
    report: Option<PathBuf>,
    config: String,
    started: jiff::ZonedDateTime,
    timer: Instant,
    journal: Arc<Journal>,
}

impl Reporter {
    /// Starts the journal, and writes nothing yet.
    pub fn new(config: &Path, summary: Option<&Path>, report: Option<&Path>) -> Arc<Self> {
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or(path.to_owned());
        let detail = match (summary, report) {
            (None, None) => Detail::Times,
            (_, None) => Detail::Items,
            (_, Some(_)) => Detail::Plots,
        };
        Arc::new(Self {
            summary: summary.map(absolute),
            report: report.map(absolute),
            config: config.display().to_string(),
            started: jiff::ZonedDateTime::now(),
            timer: Instant::now(),
            journal: Arc::new(Journal::new(detail)),
        })
    }

    /// The journal that the run writes to.
    pub fn journal(&self) -> &Arc<Journal> {
        &self.journal
    }

    /// Whether there is a file to write.
    pub fn is_wanted(&self) -> bool {
        self.summary.is_some() || self.report.is_some()
    }

    /// Calls `run`, and writes the files before and after it. Collective. Gives whether all succeeded.
    ///
    /// Writing before shows early that the files can be written, and replaces those of an earlier
    /// run, which would outlast a kill. `run` logs its own failure; ours is logged here.
    pub fn around(
        self: &Arc<Self>,
        mut options: Options,
        run: impl FnOnce(&Options) -> Result<()>,
    ) -> bool {
        options.journal = Some(self.journal.clone());
        if !self.is_wanted() {
            return run(&options).is_ok();
        }
        let report = |error: &Error| logging::report(Level::Fatal, error);
        let joined = Job::join(&options.placement, None, self.journal.stopwatch.clone());
        let Ok(job) = joined.inspect_err(report) else { return false };
        let (rank, ranks) = (job.rank(), job.size());
        let write_own_rank = move |reporter: &Self, outcome, cause: Option<String>| {
            let (outline, records) = reporter.journal.read();
            reporter.write(&reporter.results(outcome, cause, ranks, outline, [(rank, records)]))
        };
        let begun = job.collectively(Level::Fatal, || {
            if rank == 0 { write_own_rank(self, Outcome::Unfinished, None) } else { Ok(()) }
        });
        if begun.inspect_err(report).is_err() {
            return false;
        }
        let reporter = self.clone();
        exit_hook::set(move |outcome, cause| {
            let _ = write_own_rank(&reporter, outcome, Some(cause.to_owned())).inspect_err(report);
        });

        let cause = run(&options).err().map(|error| error.to_string());
        let outcome = match cause {
            None => Outcome::Succeeded,
            Some(_) if stop::check().is_err() => Outcome::Stopped,
            Some(_) => Outcome::Failed,
        };
        let (outline, records) = self.journal.read();
        let written = match job.gather((outcome, records)) {
            _ if rank != 0 => Ok(()),
            Ok(all) => {
                let outcome = all.iter().map(|(outcome, _)| *outcome).fold(outcome, Outcome::max);
                let records = all.into_iter().map(|(_, records)| records).enumerate();
                self.write(&self.results(outcome, cause, ranks, outline, records))
            }
            Err(_) => write_own_rank(self, outcome, cause),
        };
        written.inspect_err(report).is_ok() && outcome == Outcome::Succeeded
    }

    fn results(
        &self,
        outcome: Outcome,
        cause: Option<String>,
        ranks: usize,
        outline: Outline,
        by_rank: impl IntoIterator<Item = (usize, Records)>,
    ) -> RunResults {
        let mut results = RunResults {
            config: self.config.clone(),
            started: self.started.clone(),
            wall_seconds: self.timer.elapsed().as_secs_f64(),
            outcome,
            cause,
            ranks,
            outline,
            ..RunResults::default()
        };
        by_rank.into_iter().for_each(|(rank, records)| results.add_rank(rank, records));
        results
    }

    fn write(&self, results: &RunResults) -> Result<()> {
        let write = |path: &Option<PathBuf>, flag: &str, render: fn(&RunResults) -> String| {
            let Some(path) = path else { return Ok(()) };
            // A pipe cannot be replaced, so it gets only the final text.
            if results.outcome == Outcome::Unfinished && whole_file::is_stream(path) {
                return Ok(());
            }
            let written =
                whole_file::write(path, |file| file.write_all(render(results).as_bytes()));
            written.map_err(|reason| {
                let path = path.display();
                let message = format!("cannot write {path}: {reason}. Give {flag} another path");
                Error::new(ErrorCode::Os, message)
            })
        };
        let summary = write(&self.summary, "--summary", summary::render);
        summary.and(write(&self.report, "--report", page::render))
    }
}
