//! The summary and the report of a run, from the journals of its ranks.

mod diagram;
mod map;
mod numbers;
mod page;
mod plot;
mod summary;
mod ticks;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

pub use numbers::{counted, duration};

use crate::comm::Job;
use crate::config::CouplerId;
use crate::error::{Error, ErrorCode, Result};
use crate::exit_hook::{self, Outcome};
use crate::journal::{
    Balance, BlockRun, Detail, Journal, Message, Messages, Notes, Outline, RegridNote, Trace,
};
use crate::logging::{self, Level};
use crate::stopwatch::Seconds;
use crate::{Options, stop, whole_file};

/// All that is known of a run.
struct Story {
    config: String,
    started: jiff::ZonedDateTime,
    wall_seconds: f64,
    outcome: Outcome,
    cause: Option<String>,
    ranks: usize,
    outline: Outline,
    /// By rank. A process that ends abruptly knows only its own.
    seconds: BTreeMap<usize, Seconds>,
    blocks: BTreeMap<usize, BlockRun>,
    /// Ours, rank by rank.
    messages: Vec<Message>,
    further_messages: u64,
    /// Those of all ranks together, since partitions mostly say the same.
    kernel_messages: Messages,
    traces: BTreeMap<CouplerId, Trace>,
    /// By coupler and item.
    balances: BTreeMap<(CouplerId, usize), Balance>,
    regridded: BTreeMap<(CouplerId, usize), RegridNote>,
}

/// Writes the summary and the report, however the run ends.
pub struct Reporter {
    /// Absolute, since a process may end in a kernel's folder.
    summary: Option<PathBuf>,
    report: Option<PathBuf>,
    config: String,
    started: (jiff::ZonedDateTime, Instant),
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
            started: (jiff::ZonedDateTime::now(), Instant::now()),
            journal: Arc::new(Journal::new(detail)),
        })
    }

    /// What the run notes.
    pub fn journal(&self) -> &Arc<Journal> {
        &self.journal
    }

    /// Whether there is a file to write.
    pub fn is_wanted(&self) -> bool {
        self.summary.is_some() || self.report.is_some()
    }

    /// Does `run` with `options` between a first and a last writing of the files. All ranks call this.
    ///
    /// The first shows early that the files can be written, and replaces those of an earlier run,
    /// which would otherwise outlast a kill. `run` logs its own failure; ours is logged here.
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
        let Ok(job) =
            Job::join(&options.placement, None, self.journal.stopwatch.clone()).inspect_err(report)
        else {
            return false;
        };
        let (rank, ranks) = (job.rank(), job.size());
        let alone = move |reporter: &Self, outcome, cause: Option<String>| {
            let (outline, notes) = reporter.journal.read();
            reporter.write(&reporter.story(outcome, cause, ranks, outline, [(rank, notes)]))
        };
        let begun = job.collectively(Level::Fatal, || {
            if rank == 0 { alone(self, Outcome::Unfinished, None) } else { Ok(()) }
        });
        if begun.inspect_err(report).is_err() {
            return false;
        }
        let reporter = self.clone();
        exit_hook::set(move |outcome, cause| {
            let _ = alone(&reporter, outcome, Some(cause.to_owned())).inspect_err(report);
        });

        let cause = run(&options).err().map(|error| error.to_string());
        let outcome = match cause {
            None => Outcome::Succeeded,
            Some(_) if stop::check().is_err() => Outcome::Stopped,
            Some(_) => Outcome::Failed,
        };
        let (outline, notes) = self.journal.read();
        let written = match job.gather((outcome, notes)) {
            _ if rank != 0 => Ok(()),
            Ok(all) => {
                let outcome = all.iter().map(|(outcome, _)| *outcome).fold(outcome, Outcome::max);
                let notes = all.into_iter().map(|(_, notes)| notes).enumerate();
                self.write(&self.story(outcome, cause, ranks, outline, notes))
            }
            Err(_) => alone(self, outcome, cause),
        };
        written.inspect_err(report).is_ok() && outcome == Outcome::Succeeded
    }

    fn story(
        &self,
        outcome: Outcome,
        cause: Option<String>,
        ranks: usize,
        outline: Outline,
        notes: impl IntoIterator<Item = (usize, Notes)>,
    ) -> Story {
        let mut story = Story {
            config: self.config.clone(),
            started: self.started.0.clone(),
            wall_seconds: self.started.1.elapsed().as_secs_f64(),
            outcome,
            cause,
            ranks,
            outline,
            seconds: BTreeMap::new(),
            blocks: BTreeMap::new(),
            messages: Vec::new(),
            further_messages: 0,
            kernel_messages: Messages::default(),
            traces: BTreeMap::new(),
            balances: BTreeMap::new(),
            regridded: BTreeMap::new(),
        };
        for (rank, mut notes) in notes {
            // A rank that could not read the configuration has no components.
            notes.seconds.components.resize(story.outline.components.len(), 0.0);
            story.seconds.insert(rank, notes.seconds);
            story.blocks.extend(notes.blocks);
            let is_news = |message: &Message| Some(&message.text) != story.cause.as_ref();
            for message in notes.messages.kept.iter_mut().chain(&mut notes.kernel_messages.kept) {
                message.ranks = vec![rank];
            }
            story.messages.extend(notes.messages.kept.into_iter().filter(is_news));
            story.further_messages += notes.messages.further;
            story.kernel_messages.merge(notes.kernel_messages);
            for (&id, trace) in &notes.traces {
                story.outline.couplers[id].items = trace.items.len();
            }
            story.traces.extend(notes.traces);
            for (key, note) in notes.regridded {
                match story.regridded.get_mut(&key) {
                    Some(kept) => kept.merge(note),
                    // Only rank 0 knows the grids.
                    None => story.regridded.extend((rank == 0).then_some((key, note))),
                }
            }
            Balance::add_rank(&mut story.balances, notes.balances);
        }
        story
    }

    fn write(&self, story: &Story) -> Result<()> {
        let write = |path: &Option<PathBuf>, flag: &str, render: fn(&Story) -> String| {
            let Some(path) = path else { return Ok(()) };
            // A pipe would get both writings.
            if story.outcome == Outcome::Unfinished && whole_file::is_stream(path) {
                return Ok(());
            }
            whole_file::write(path, |file| file.write_all(render(story).as_bytes())).map_err(
                |reason| {
                    let message = format!(
                        "cannot write {}: {reason}. Give {flag} another path",
                        path.display()
                    );
                    Error::new(ErrorCode::Os, message)
                },
            )
        };
        write(&self.summary, "--summary", summary::render).and(write(
            &self.report,
            "--report",
            page::render,
        ))
    }
}

impl Story {
    /// Of each account, the time on the rank that spent most on it.
    fn slowest(&self) -> Seconds {
        let most = |of: &dyn Fn(&Seconds) -> f64| self.seconds.values().map(of).fold(0.0, f64::max);
        Seconds {
            components: (0..self.outline.components.len())
                .map(|id| most(&|seconds| seconds.components[id]))
                .collect(),
            exchanges: most(&|seconds| seconds.exchanges),
            waiting: most(&|seconds| seconds.waiting),
            other: most(&|seconds| seconds.other),
        }
    }
}
