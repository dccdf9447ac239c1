//! What one rank records while it runs, for the progress bar, the summary and the report.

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
pub use regridding::{Pixel, RegridRecord, integral, integral_of};
use serde::{Deserialize, Serialize};
pub use trace::{Column, ItemTrace, Point, Span, Trace};

use crate::call;
use crate::config::{ComponentId, Config, CouplerId};
use crate::error::Quoted;
use crate::logging::{KERNEL_TARGET, Level};
use crate::stopwatch::{Seconds, Stopwatch};
use crate::time::{Date, Dated};
use crate::values::DroppedInstance;

/// How many spans (see `trace`) all plots together may keep, and how many one plot may.
const MOST_SPANS: usize = 100_000;
const MOST_SPANS_PER_PLOT: usize = 400;

/// The first outputs of `<results>` get this many plots in all.
const MOST_PLOTS_OF_RESULTS: usize = 200;

/// A coupler, and the position of an item in it.
pub type ItemKey = (CouplerId, usize);

/// How much is recorded. Each level costs more than the one before.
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

/// The progress of the block that is running.
#[derive(Clone, Debug)]
pub struct BlockProgress {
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

impl BlockProgress {
    /// The date, to the second, of a model time.
    pub fn date_at(&self, time: f64) -> Option<String> {
        Dated(time.floor(), self.epoch).date().map(|date| date.to_string())
    }
}

/// A record that the step loop writes, and that the exit hook may read when the process ends.
#[derive(Clone, Debug, Default)]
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

/// A copy of all that one rank has recorded, which can be sent to rank 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Records {
    pub seconds: Seconds,
    /// By position in the configuration, on the first rank of each master.
    pub blocks: BTreeMap<usize, BlockRun>,
    pub messages: Messages,
    /// What kernels have logged, with a limit of its own so that it cannot displace our messages.
    pub kernel_messages: Messages,
    pub traces: BTreeMap<CouplerId, Trace>,
    /// By the file of each `<results>`.
    pub results: BTreeMap<String, Trace>,
    pub balances: Vec<(ItemKey, Balance)>,
    pub regridded: BTreeMap<ItemKey, RegridRecord>,
    pub dropped: Vec<(ComponentId, DroppedInstance)>,
}

#[derive(Debug, Default)]
struct State {
    outline: Outline,
    spans_per_plot: usize,
    records: Records,
    traces: Vec<(CouplerId, Shared<Trace>)>,
    results: Vec<(String, Shared<Trace>)>,
    balances: Vec<(ItemKey, Shared<Balance>)>,
    regridded: Vec<(ItemKey, Shared<RegridRecord>)>,
    /// The line of each item whose units are missing, unknown or assumed.
    doubtful_units: Vec<u32>,
    /// The position of the running block in the configuration, and its progress.
    progress: Option<(usize, BlockProgress)>,
    /// What the master's own clock read after the block advanced, where that is not the run's time.
    master_time: Option<f64>,
}

/// Shared between the runner, which writes it, and the program.
#[derive(Debug)]
pub struct Journal {
    pub(crate) stopwatch: Arc<Stopwatch>,
    detail: Detail,
    state: Shared<State>,
}

impl Journal {
    /// Starts the stopwatch.
    pub fn new(detail: Detail) -> Self {
        let stopwatch = Arc::new(Stopwatch::start(detail > Detail::Times));
        Self { stopwatch, detail, state: Shared::default() }
    }

    /// Records the outline of the configuration, if a summary or a report will need it.
    pub(crate) fn describe(&self, config: &Config) {
        if self.detail > Detail::Times {
            let (outline, mut state) = (Outline::of(config), self.state.lock());
            let plots: usize = outline.couplers.iter().map(|coupler| coupler.plots).sum();
            state.spans_per_plot = (MOST_SPANS / plots.max(1)).min(MOST_SPANS_PER_PLOT);
            state.outline = outline;
        }
    }

    /// Starts the trace of a coupler. Gives None unless items are recorded.
    pub(crate) fn trace(
        &self,
        id: CouplerId,
        epoch: Option<Date>,
        columns: impl FnOnce() -> Vec<Column>,
    ) -> Option<Shared<Trace>> {
        let mut state = self.state.lock();
        let coupler = state.outline.couplers.get_mut(id)?;
        let columns = columns();
        let plots = if self.detail == Detail::Plots { coupler.plots } else { 0 };
        coupler.items = columns.len();
        let trace = Shared::new(Trace::new(columns, plots, state.spans_per_plot));
        trace.lock().epoch = epoch;
        state.traces.push((id, trace.clone()));
        Some(trace)
    }

    pub(crate) fn balance(&self, id: CouplerId, item: usize, balance: Balance) -> Shared<Balance> {
        let shared = Shared::new(balance);
        self.state.lock().balances.push(((id, item), shared.clone()));
        shared
    }

    /// Starts the trace of a `<results>`. Gives None unless items are recorded.
    pub(crate) fn trace_results(
        &self,
        file: String,
        epoch: Option<Date>,
        columns: impl FnOnce() -> Vec<Column>,
    ) -> Option<Shared<Trace>> {
        let mut state = (self.detail > Detail::Times).then(|| self.state.lock())?;
        let plotted: usize = state.results.iter().map(|(_, trace)| trace.lock().plotted).sum();
        let plots = if self.detail == Detail::Plots { MOST_PLOTS_OF_RESULTS - plotted } else { 0 };
        let trace = Shared::new(Trace::new(columns(), plots, MOST_SPANS_PER_PLOT));
        trace.lock().epoch = epoch;
        state.results.push((file, trace.clone()));
        Some(trace)
    }

    pub(crate) fn note_dropped(&self, id: ComponentId, instances: Vec<DroppedInstance>) {
        self.state
            .lock()
            .records
            .dropped
            .extend(instances.into_iter().map(|instance| (id, instance)));
    }

    pub(crate) fn note_doubtful_units(&self, line: u32) {
        self.state.lock().doubtful_units.push(line);
    }

    pub(crate) fn doubtful_units(&self) -> Vec<u32> {
        self.state.lock().doubtful_units.clone()
    }

    pub(crate) fn balances(&self) -> Vec<(ItemKey, Balance)> {
        copies(&self.state.lock().balances)
    }

    pub(crate) fn detail(&self) -> Detail {
        self.detail
    }

    /// Starts the record of a regridded item, if items are recorded. The last block's record is kept.
    pub(crate) fn regridded(
        &self,
        id: CouplerId,
        item: usize,
        note: RegridRecord,
    ) -> Option<Shared<RegridRecord>> {
        let shared = (self.detail > Detail::Times).then(|| Shared::new(note))?;
        self.state.lock().regridded.push(((id, item), shared.clone()));
        Some(shared)
    }

    pub(crate) fn begin_block(&self, index: usize, run: BlockRun, is_parallel: bool) {
        let progress = BlockProgress {
            master: Quoted(&run.master).to_string(),
            from: run.reached,
            end: run.end,
            now: is_parallel.then_some(run.reached),
            epoch: run.epoch,
            began: Instant::now(),
        };
        let mut state = self.state.lock();
        state.progress = Some((index, progress));
        state.master_time = None;
        state.records.blocks.insert(index, run);
    }

    pub(crate) fn note_master_time(&self, time: Option<f64>) {
        self.state.lock().master_time = time;
    }

    pub(crate) fn end_block(&self) {
        let mut state = self.state.lock();
        state.note_model_time();
        state.progress = None;
    }

    /// None unless a block is advancing and this rank is the first of its master.
    pub fn progress(&self) -> Option<BlockProgress> {
        let (_, progress) = self.state.lock().progress.clone()?;
        Some(BlockProgress { now: progress.now.and(call::model_time()), ..progress })
    }

    /// Records a log message, if it is a warning or an error.
    pub fn note(&self, record: &log::Record<'_>) {
        let level = Level::of(record);
        if level >= Level::Warning {
            let text = record.args().to_string();
            let records = &mut self.state.lock().records;
            let is_from_kernel = record.target() == KERNEL_TARGET;
            let list =
                if is_from_kernel { &mut records.kernel_messages } else { &mut records.messages };
            list.note(level, text);
        }
    }

    pub(crate) fn read(&self) -> (Outline, Records) {
        let mut state = self.state.lock();
        state.note_model_time();
        let records = Records {
            seconds: self.stopwatch.seconds(state.outline.components.len()),
            traces: copies(&state.traces),
            results: copies(&state.results),
            balances: copies(&state.balances),
            regridded: copies(&state.regridded),
            ..state.records.clone()
        };
        (state.outline.clone(), records)
    }
}

/// The present values of shared records, with their keys.
fn copies<K: Clone, T: Clone, C: FromIterator<(K, T)>>(records: &[(K, Shared<T>)]) -> C {
    records.iter().map(|(key, record)| (key.clone(), record.lock().clone())).collect()
}

impl State {
    fn note_model_time(&mut self) {
        let running =
            self.progress.as_ref().and_then(|(index, _)| self.records.blocks.get_mut(index));
        if let Some((run, now)) = running.zip(self.master_time.or_else(call::model_time)) {
            run.reached = now;
        }
    }
}
