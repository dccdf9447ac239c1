//! What one rank notes while it runs, for the progress bar, the summary and the report.

mod balance;
mod messages;
mod outline;
mod regridding;
mod trace;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

pub use balance::{Balance, Outflow};
pub use messages::{Message, Messages};
pub use outline::{BlockOutline, MOST_PLOTS, Outline};
pub use regridding::{Pixel, RegridNote, integral, integral_of};
use serde::{Deserialize, Serialize};
pub use trace::{Column, ItemTrace, Point, Trace};

use crate::call;
use crate::config::{Config, CouplerId};
use crate::logging::{KERNEL_TARGET, Level};
use crate::stopwatch::{Seconds, Stopwatch};
use crate::time::{Date, Dated};

/// Of all plots together, and of one.
const MOST_SPANS: (usize, usize) = (100_000, 400);

/// How much is noted. Each step costs more than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Times, on a coarse clock.
    Times,
    /// Precise times, and each item's range and flaws.
    Items,
    /// Also the items' values over time.
    Plots,
}

/// How far a block has come.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlockRun {
    pub master: String,
    pub start: f64,
    pub end: f64,
    pub reached: f64,
    pub epoch: Option<Date>,
}

/// A block that is advancing.
#[derive(Clone, Debug)]
pub struct Stage {
    /// The master's name, ready for a message.
    pub master: String,
    /// The model time at which it began, which may lie past the master's start.
    pub from: f64,
    /// The master's end time.
    pub end: f64,
    /// The model time now. None for a lone `<start>`, which is one long call.
    pub now: Option<f64>,
    pub(crate) epoch: Option<Date>,
    /// When it began.
    pub began: Instant,
}

impl Stage {
    /// The date, to the second, of a model time.
    pub fn date_at(&self, time: f64) -> Option<String> {
        Dated(time.floor(), self.epoch).date().map(|date| date.to_string())
    }
}

/// The step loop writes it, and a handler may read it when the process ends.
#[derive(Clone, Debug)]
pub struct Shared<T>(Arc<Mutex<T>>);

impl<T> Shared<T> {
    fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A copy of one rank's notes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Notes {
    pub seconds: Seconds,
    /// By position in the configuration, on the first rank of each master.
    pub blocks: BTreeMap<usize, BlockRun>,
    pub messages: Messages,
    /// What kernels have logged, with a limit of its own so that it cannot displace our messages.
    pub kernel_messages: Messages,
    pub traces: BTreeMap<CouplerId, Trace>,
    /// With the coupler, and the item's position in it.
    pub balances: Vec<((CouplerId, usize), Balance)>,
    pub regridded: BTreeMap<(CouplerId, usize), RegridNote>,
}

#[derive(Debug, Default)]
struct Pages {
    outline: Outline,
    spans_per_plot: usize,
    notes: Notes,
    traces: Vec<(CouplerId, Shared<Trace>)>,
    balances: Vec<((CouplerId, usize), Shared<Balance>)>,
    regridded: Vec<((CouplerId, usize), Shared<RegridNote>)>,
    stage: Option<(usize, Stage)>,
    /// What the master's own clock read after the block advanced, where that is not the run's time.
    master_time: Option<f64>,
}

/// Shared between the runner, which writes it, and the program.
#[derive(Debug)]
pub struct Journal {
    pub(crate) stopwatch: Arc<Stopwatch>,
    detail: Detail,
    pages: Mutex<Pages>,
}

impl Journal {
    /// Starts the stopwatch.
    pub fn new(detail: Detail) -> Self {
        Self {
            stopwatch: Arc::new(Stopwatch::start(detail > Detail::Times)),
            detail,
            pages: Mutex::default(),
        }
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn describe(&self, config: &Config) {
        if self.detail > Detail::Times {
            let (outline, mut pages) = (Outline::of(config), self.pages());
            let plots: usize = outline.couplers.iter().map(|coupler| coupler.plots).sum();
            (pages.spans_per_plot, pages.outline) =
                ((MOST_SPANS.0 / plots.max(1)).min(MOST_SPANS.1), outline);
        }
    }

    pub(crate) fn trace(
        &self,
        id: CouplerId,
        epoch: Option<Date>,
        columns: impl FnOnce() -> Vec<Column>,
    ) -> Option<Shared<Trace>> {
        let mut pages = self.pages();
        let coupler = pages.outline.couplers.get_mut(id)?;
        let (columns, plots) =
            (columns(), coupler.plots * usize::from(self.detail == Detail::Plots));
        coupler.items = columns.len();
        let trace = Shared::new(Trace::new(columns, plots, pages.spans_per_plot));
        trace.lock().epoch = epoch;
        pages.traces.push((id, trace.clone()));
        Some(trace)
    }

    pub(crate) fn balance(&self, id: CouplerId, item: usize, balance: Balance) -> Shared<Balance> {
        let shared = Shared::new(balance);
        self.pages().balances.push(((id, item), shared.clone()));
        shared
    }

    pub(crate) fn balances(&self) -> Vec<((CouplerId, usize), Balance)> {
        self.pages().balances()
    }

    pub(crate) fn detail(&self) -> Detail {
        self.detail
    }

    /// None unless items are noted. Of a coupler in several blocks, the last is kept.
    pub(crate) fn regridded(
        &self,
        id: CouplerId,
        item: usize,
        note: RegridNote,
    ) -> Option<Shared<RegridNote>> {
        let shared = (self.detail > Detail::Times).then(|| Shared::new(note))?;
        self.pages().regridded.push(((id, item), shared.clone()));
        Some(shared)
    }

    pub(crate) fn begin_block(&self, index: usize, run: BlockRun, is_parallel: bool) {
        let master = crate::error::Quoted(&run.master).to_string();
        let now = is_parallel.then_some(run.reached);
        let stage = Stage {
            master,
            from: run.reached,
            end: run.end,
            now,
            epoch: run.epoch,
            began: Instant::now(),
        };
        let mut pages = self.pages();
        pages.stage = Some((index, stage));
        pages.master_time = None;
        pages.notes.blocks.insert(index, run);
    }

    pub(crate) fn note_master_time(&self, time: Option<f64>) {
        self.pages().master_time = time;
    }

    pub(crate) fn end_block(&self) {
        let mut pages = self.pages();
        pages.note_model_time();
        pages.stage = None;
    }

    /// None unless a block is advancing and this rank is the first of its master.
    pub fn stage(&self) -> Option<Stage> {
        let (_, stage) = self.pages().stage.clone()?;
        Some(Stage { now: stage.now.and(call::model_time()), ..stage })
    }

    /// Keeps a warning or an error.
    pub fn note(&self, record: &log::Record<'_>) {
        let level = Level::of(record);
        if level >= Level::Warning {
            let text = record.args().to_string();
            let notes = &mut self.pages().notes;
            let is_from_kernel = record.target() == KERNEL_TARGET;
            let list =
                if is_from_kernel { &mut notes.kernel_messages } else { &mut notes.messages };
            list.note(level, text);
        }
    }

    pub(crate) fn read(&self) -> (Outline, Notes) {
        let mut pages = self.pages();
        pages.note_model_time();
        let notes = Notes {
            seconds: self.stopwatch.seconds(pages.outline.components.len()),
            traces: pages.traces.iter().map(|(id, trace)| (*id, trace.lock().clone())).collect(),
            balances: pages.balances(),
            regridded: pages
                .regridded
                .iter()
                .map(|(key, note)| (*key, note.lock().clone()))
                .collect(),
            ..pages.notes.clone()
        };
        (pages.outline.clone(), notes)
    }
}

impl Pages {
    fn balances(&self) -> Vec<((CouplerId, usize), Balance)> {
        self.balances.iter().map(|(key, balance)| (*key, balance.lock().clone())).collect()
    }

    fn note_model_time(&mut self) {
        let running = self.stage.as_ref().and_then(|(index, _)| self.notes.blocks.get_mut(index));
        if let Some((run, now)) = running.zip(self.master_time.or_else(call::model_time)) {
            run.reached = now;
        }
    }
}
