//! The stall warning for when all ranks are inside kernels, so that none is waiting in our code.
//!
//! A thread looks at the record of the call under way. It makes no MPI call and calls no kernel, so
//! it cannot ask other ranks whether they warn. Instead, only the root of a component warns, and it
//! does not if the order of the calls shows that some rank is waiting for it (see `stall`).

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Job;
use crate::call::{CallId, CallReader};
use crate::system::spawn_without_signals;

/// The thread looks this many times before a warning is due, which bounds how late that comes.
const LOOKS_PER_WARNING: u32 = 8;
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// How long the end of a run waits for the thread. That may be in the host's logger, and a GUI's
/// logger may itself be waiting for the thread that ends the run.
const LONGEST_JOIN: Duration = Duration::from_secs(2);

/// What the thread needs to know of the job, to tell whether a warning is for this rank to give.
#[derive(Default)]
pub(super) struct WatcherFacts {
    /// By name, each component whose root is this rank, with its ranks as text if it is partitioned.
    pub own_components: OnceLock<HashMap<String, Option<String>>>,
    /// Some rank is sure to be waiting for the present call, and gives the warning.
    pub is_waited_for: AtomicBool,
}

/// The thread runs until this is dropped.
pub struct CallWatcher {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

/// A call that the thread has seen.
struct SeenCall {
    id: CallId,
    since: Instant,
    next_warning: Duration,
}

impl CallWatcher {
    /// None if the job has no stall warning. To be called inside a host call: see [`CallReader::new`].
    pub fn start(job: &Job) -> Option<Self> {
        let first_warning = job.stalls.warning.get()?;
        let (rank, facts) = (job.rank, Arc::clone(&job.components.watcher_facts));
        let (reader, (stop, stopped)) = (CallReader::new(), mpsc::channel());
        let pause = (first_warning / LOOKS_PER_WARNING).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let watch = move || {
            let mut seen: Option<SeenCall> = None;
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let Some(call) = reader.read() else { continue };
                seen.take_if(|seen| seen.id != call.id);
                let (id, since) = (call.id, Instant::now());
                let seen = seen.get_or_insert(SeenCall { id, since, next_warning: first_warning });
                let lasted = seen.since.elapsed();
                if lasted < seen.next_warning || facts.is_waited_for.load(Relaxed) {
                    continue;
                }
                while seen.next_warning <= lasted {
                    seen.next_warning = seen.next_warning.saturating_mul(2);
                }
                let own = facts.own_components.get();
                // An instance is called `component[id]`, and waits for no other rank.
                let name = &call.outermost_component;
                let of_instance = name.ends_with(']').then_some(&None);
                if let Some(ranks) = own.and_then(|own| own.get(name)).or(of_instance) {
                    let hint =
                        |ranks| format!(". The kernel may be waiting for any of its {ranks}");
                    let hint = ranks.as_ref().map(hint).unwrap_or_default();
                    let (seconds, call) = (lasted.as_secs_f64(), call.description);
                    log::warn!("rank {rank} has been {seconds:.1} s in {call}{hint}");
                }
            }
        };
        // The thread shares the process's table of files, since the host's logger may use any file.
        let thread = spawn_without_signals(watch).inspect_err(|reason| {
            log::warn!("a long call of a kernel will get no stall warning: {reason}");
        });
        Some(Self { stop, thread: Some(thread.ok()?) })
    }
}

impl Drop for CallWatcher {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let began = Instant::now();
        while began.elapsed() < LONGEST_JOIN {
            if let Some(thread) = self.thread.take_if(|thread| thread.is_finished()) {
                let _ = thread.join();
                return;
            }
            thread::sleep(Duration::from_micros(100));
        }
    }
}
