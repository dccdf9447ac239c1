//! The journals of all ranks, merged into what the summary and the report show.

use std::collections::BTreeMap;

use crate::config::{ComponentId, CouplerId};
use crate::exit_hook::Outcome;
use crate::journal::{
    Balance, BlockRun, ItemKey, Message, Messages, Outline, Records, RegridRecord, Trace,
};
use crate::stopwatch::Seconds;
use crate::values::DroppedInstance;

#[derive(Default)]
pub struct RunResults {
    pub config: String,
    pub started: jiff::ZonedDateTime,
    pub wall_seconds: f64,
    pub outcome: Outcome,
    pub cause: Option<String>,
    pub ranks: usize,
    pub outline: Outline,
    /// By rank. A process that ends abruptly knows only its own.
    pub seconds: BTreeMap<usize, Seconds>,
    pub blocks: BTreeMap<usize, BlockRun>,
    /// Our own messages, rank by rank.
    pub messages: Vec<Message>,
    pub further_messages: u64,
    /// The kernels' messages, merged over the ranks, since partitions mostly say the same.
    pub kernel_messages: Messages,
    pub traces: BTreeMap<CouplerId, Trace>,
    /// By the file of each `<results>`.
    pub recorded: BTreeMap<String, Trace>,
    pub balances: BTreeMap<ItemKey, Balance>,
    pub regridded: BTreeMap<ItemKey, RegridRecord>,
    /// In the order of the components and their tables.
    pub dropped: Vec<(ComponentId, DroppedInstance)>,
}

impl RunResults {
    /// Adds the journal of one rank. Ranks must be added in rising order.
    pub fn add_rank(&mut self, rank: usize, mut records: Records) {
        // A rank that could not read the configuration has no components.
        records.seconds.components.resize(self.outline.components.len(), 0.0);
        self.seconds.insert(rank, records.seconds);
        self.blocks.extend(records.blocks);
        for message in records.messages.kept.iter_mut().chain(&mut records.kernel_messages.kept) {
            message.ranks = vec![rank];
        }
        let is_not_cause = |message: &Message| Some(&message.text) != self.cause.as_ref();
        self.messages.extend(records.messages.kept.into_iter().filter(is_not_cause));
        self.further_messages += records.messages.further;
        self.kernel_messages.merge(records.kernel_messages);
        for (&id, trace) in &records.traces {
            self.outline.couplers[id].items = trace.items.len();
        }
        self.dropped.extend(records.dropped);
        self.dropped.sort_by_key(|(id, instance)| (*id, instance.row));
        self.traces.extend(records.traces);
        self.recorded.extend(records.results);
        for (key, note) in records.regridded {
            match self.regridded.get_mut(&key) {
                Some(kept) => kept.merge(note),
                // Only rank 0 knows the grids.
                None if rank == 0 => _ = self.regridded.insert(key, note),
                None => {}
            }
        }
        Balance::add_rank(&mut self.balances, records.balances);
    }

    /// For each account, the time of the rank that spent most on it.
    pub fn slowest(&self) -> Seconds {
        let most = |of: &dyn Fn(&Seconds) -> f64| self.seconds.values().map(of).fold(0.0, f64::max);
        let ids = 0..self.outline.components.len();
        Seconds {
            components: ids.map(|id| most(&|seconds| seconds.components[id])).collect(),
            exchanges: most(&|seconds| seconds.exchanges),
            waiting: most(&|seconds| seconds.waiting),
            other: most(&|seconds| seconds.other),
        }
    }
}
