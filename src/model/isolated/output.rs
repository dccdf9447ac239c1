//! What a worker prints and logs, as its host receives it through two pipes.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::protocol::{LOG_MARK, LogRecord};
use crate::logging::{self, Level};
use crate::system::spawn_without_signals;

/// An error shows this many of the last lines, each of at most this many characters.
const LAST_LINES: usize = 10;
const LONGEST_SHOWN: usize = 300;
const MOST_LINE_BYTES: u64 = 1 << 20;
/// A worker that logs more than this while the host is busy elsewhere has to wait.
const MOST_WAITING: usize = 10_000;
/// What has been written to a pipe is taken to be lost if it has not arrived within this time.
const LONGEST_DELAY: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Received {
    last_lines: VecDeque<String>,
    /// They wait for the host's thread, which is the one that its logger expects.
    records: Vec<LogRecord>,
    open_pipes: usize,
    is_abandoned: bool,
}

#[derive(Default)]
struct Shared {
    received: Mutex<Received>,
    has_changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Received> {
        self.received.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_until(&self, is_ready: impl Fn(&Received) -> bool) -> MutexGuard<'_, Received> {
        let waited =
            self.has_changed.wait_timeout_while(self.lock(), LONGEST_DELAY, |it| !is_ready(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    fn forward(&self, pipe: impl Read, mut to: impl Write) {
        let (mut pipe, mut line) = (BufReader::new(pipe), Vec::new());
        while pipe
            .by_ref()
            .take(MOST_LINE_BYTES)
            .read_until(b'\n', &mut line)
            .is_ok_and(|bytes| bytes > 0)
        {
            let mark = memchr::memmem::find(&line, LOG_MARK.as_bytes());
            let record =
                mark.and_then(|at| serde_json::from_slice(&line[at + LOG_MARK.len()..]).ok());
            let printed = &line[..mark.filter(|_| record.is_some()).unwrap_or(line.len())];
            let _ = to.write_all(printed).and_then(|()| to.flush());
            let shown: String =
                String::from_utf8_lossy(printed).trim_end().chars().take(LONGEST_SHOWN).collect();
            let is_full = |it: &mut Received| it.records.len() >= MOST_WAITING && !it.is_abandoned;
            let mut received = self
                .has_changed
                .wait_while(self.lock(), is_full)
                .unwrap_or_else(PoisonError::into_inner);
            received.records.extend(record);
            received
                .last_lines
                .extend(Some(shown.replace(char::is_control, " ")).filter(|it| !it.is_empty()));
            if received.last_lines.len() > LAST_LINES {
                received.last_lines.pop_front();
            }
            self.has_changed.notify_all();
            line.clear();
        }
        self.lock().open_pipes -= 1;
        self.has_changed.notify_all();
    }
}

#[derive(Default)]
pub struct Output {
    shared: Arc<Shared>,
    /// How many of the worker's log messages have been passed on, or given up.
    logged: u64,
}

impl Output {
    /// Passes what comes from a pipe on, line by line, in a thread of its own.
    pub fn follow(
        &self,
        pipe: impl Read + Send + 'static,
        to: impl Write + Send + 'static,
    ) -> io::Result<()> {
        let shared = self.shared.clone();
        let mut received = self.shared.lock();
        spawn_without_signals(move || shared.forward(pipe, to)).map(|_| received.open_pipes += 1)
    }

    /// Logs the worker's messages, of which it says that it has written `written` in all.
    #[inline]
    pub fn log_up_to(&mut self, written: u64) {
        while self.logged < written {
            let count = self.log(|it| !it.records.is_empty() || it.open_pipes == 0);
            self.logged = if count == 0 { written } else { self.logged + count as u64 };
        }
    }

    #[cold]
    fn log(&self, is_ready: impl Fn(&Received) -> bool) -> usize {
        let records = std::mem::take(&mut self.shared.wait_until(is_ready).records);
        self.shared.has_changed.notify_all();
        for LogRecord { level, is_from_kernel, text } in &records {
            match level {
                _ if *is_from_kernel => logging::write_for_kernel(*level, text),
                Level::Warning => warning!("{text}"),
                Level::Info => inform!("{text}"),
                _ => logging::write(*level, text),
            }
        }
        records.len()
    }

    /// After the worker has ended: passes the rest on, and gives the last lines that it printed.
    pub fn finish(&mut self) -> Vec<String> {
        self.shared.lock().is_abandoned = true;
        self.shared.has_changed.notify_all();
        self.log(|it| it.open_pipes == 0);
        self.shared.lock().last_lines.drain(..).collect()
    }
}
