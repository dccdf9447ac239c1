//! Parallel loops. Their threads end with each loop, so none is left in a host that unloads us.

use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread;

/// Runs loops on several threads, and keeps track of their progress.
#[derive(Debug)]
pub struct Workers {
    threads: usize,
    /// The name of the present task, and its number of items.
    task: Mutex<(&'static str, usize)>,
    done: AtomicUsize,
}

impl Workers {
    /// Uses this many threads, or by default one for each core that this process may use.
    pub fn new(threads: Option<usize>) -> Self {
        let threads =
            threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        Self { threads, task: Mutex::new(("starting", 0)), done: AtomicUsize::new(0) }
    }

    /// The name of the present task, and the fraction of it that is done, if that is known.
    pub fn progress(&self) -> (&'static str, Option<f64>) {
        let (task, count) = *self.task.lock().unwrap_or_else(PoisonError::into_inner);
        (task, (count > 0).then(|| (self.done.load(Relaxed) as f64 / count as f64).min(1.0)))
    }

    pub(crate) fn count(&self) -> usize {
        self.threads
    }

    pub(crate) fn begin(&self, task: &'static str, count: usize) {
        *self.task.lock().unwrap_or_else(PoisonError::into_inner) = (task, count);
        self.done.store(0, Relaxed);
    }

    pub(crate) fn advance(&self, count: usize) {
        self.done.fetch_add(count, Relaxed);
    }

    /// Calls `work` for each task. The results come in the order of the tasks.
    pub(crate) fn each<T: Send, R: Send>(
        &self,
        tasks: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let tasks: Vec<_> = tasks.into_iter().collect();
        let helpers = self.threads.min(tasks.len()).saturating_sub(1);
        let queue = Mutex::new(tasks.into_iter().enumerate());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = || {
            std::iter::from_fn(next).map(|(index, task)| (index, work(task))).collect::<Vec<_>>()
        };
        let mut results = thread::scope(|scope| {
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, drain).ok();
            let helpers: Vec<_> = (0..helpers).filter_map(spawn).collect();
            let mut results = drain();
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            results
        });
        results.sort_unstable_by_key(|&(index, _)| index);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// Calls `work` for each chunk of `size` of the indices below `count`, and reports progress.
    pub(crate) fn map_chunks<R: Send>(
        &self,
        task: &'static str,
        count: usize,
        size: usize,
        work: impl Fn(Range<usize>) -> R + Sync,
    ) -> Vec<R> {
        self.begin(task, count);
        self.each((0..count).step_by(size), |first| {
            let result = work(first..count.min(first + size));
            self.advance(size);
            result
        })
    }

    pub(crate) fn map<R: Send + Clone>(
        &self,
        task: &'static str,
        count: usize,
        work: impl Fn(usize) -> R + Sync,
    ) -> Vec<R> {
        self.map_chunks(task, count, 4096, |run| run.map(&work).collect::<Vec<_>>()).concat()
    }
}
