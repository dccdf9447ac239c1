//! The log of `libdimr` inside a host: a file or the terminal, and the host's two callbacks.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Level, line, timestamp};
use crate::system::create_for_appending;

const DEFAULT_FILE: &str = "dimr_redirected.log";
const LONGEST_CALLBACK: Duration = Duration::from_secs(2);

/// Receives the level, the time and the text of a message.
pub type Callback = Arc<dyn Fn(Level, &str, &str) + Send + Sync>;

/// Where the host wants the lines of a run.
pub enum Redirect {
    DefaultFile,
    File(PathBuf),
    Terminal,
}

pub struct HostLog {
    /// The callback of `set_logger`, which gets every message that is written to the log.
    pub logger: Option<Callback>,
    /// The callback of `set_logger_callback`, which gets those at `feedback_level` or above.
    pub feedback: Option<Callback>,
    pub feedback_level: Level,
    pub redirect: Redirect,
    run_file: Option<RunFile>,
}

/// The file of a run, created as soon as the level lets anything through.
struct RunFile {
    path: PathBuf,
    file: Option<File>,
}

static LOG: Mutex<HostLog> = Mutex::new(HostLog {
    logger: None,
    feedback: None,
    feedback_level: Level::Info,
    redirect: Redirect::DefaultFile,
    run_file: None,
});

thread_local! {
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

fn lock() -> MutexGuard<'static, HostLog> {
    LOG.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Sends the `log` crate's messages here, unless a Rust program has its own logger.
pub fn install() {
    if log::set_logger(&Sink).is_ok() {
        configure(|_| {});
    }
}

/// Changes the settings or the chosen [`Level`], and puts them into effect.
pub fn configure(change: impl FnOnce(&mut HostLog)) {
    let mut log = lock();
    change(&mut log);
    let feedback_level = if log.feedback.is_some() { log.feedback_level } else { Level::None };
    log::set_max_level(Level::chosen().min(feedback_level).filter());
    let created = log.create_file();
    drop(log);
    if let Err(problem) = created {
        log::warn!("{problem}");
    }
}

/// Replaces a callback, and waits until no other thread is in the old one, which the host may then
/// free. The wait has a limit, because a GUI's callback may itself be waiting for this thread.
pub fn replace_callback(slot: fn(&mut HostLog) -> &mut Option<Callback>, new: Option<Callback>) {
    let mut old = None;
    configure(|log| old = std::mem::replace(slot(log), new));
    let deadline = Instant::now() + LONGEST_CALLBACK;
    while old.as_ref().is_some_and(|old| Arc::strong_count(old) > 1)
        && !in_callback()
        && Instant::now() < deadline
    {
        std::thread::sleep(Duration::from_micros(100));
    }
    // What the callback did is then visible to this thread.
    fence(Ordering::Acquire);
}

/// Starts the file of a run. Its path is fixed now, because the host may change directory later.
pub fn open_file() {
    let mut log = lock();
    let path = match &log.redirect {
        Redirect::DefaultFile => Some(PathBuf::from(DEFAULT_FILE)),
        Redirect::File(path) => Some(path.clone()),
        Redirect::Terminal => None,
    };
    log.run_file = path.map(|path| {
        let path = std::path::absolute(&path).unwrap_or(path);
        RunFile { path, file: None }
    });
    drop(log);
    configure(|_| {});
}

pub fn close_file() {
    lock().run_file = None;
}

/// Whether this thread is inside one of the host's callbacks.
pub fn in_callback() -> bool {
    IN_CALLBACK.get()
}

impl HostLog {
    fn create_file(&mut self) -> Result<(), String> {
        let Some(RunFile { path, file: slot @ None }) = &mut self.run_file else {
            return Ok(());
        };
        if Level::chosen() == Level::None {
            return Ok(());
        }
        let created = create_for_appending(path).map(|file| *slot = Some(file)).map_err(|reason| {
            format!(
                "cannot write the log file {}: {reason}. Logging to the terminal; \
                 set redirectFile to choose another file",
                path.display()
            )
        });
        created.inspect_err(|_| self.run_file = None)
    }

    /// A log that cannot be written is no reason to end a run, so failures are dropped.
    fn write(&mut self, level: Level, line: &str) {
        let file = self.run_file.as_mut().and_then(|run| run.file.as_mut());
        let is_in_file = file.is_some_and(|file| file.write_all(line.as_bytes()).is_ok());
        if level == Level::Fatal || (!is_in_file && level == Level::Error) {
            let _ = io::stderr().write_all(line.as_bytes());
        } else if !is_in_file {
            let _ = io::stdout().write_all(line.as_bytes());
        }
    }
}

struct Sink;

impl log::Log for Sink {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &log::Record<'_>) {
        let (level, message) = (Level::of(record), record.args().to_string());
        let mut log = lock();
        let is_logged = level >= Level::chosen();
        if is_logged {
            log.write(level, &line(level, &message));
        }
        drop(log);
        // A callback may call us, and what that call logs must not reach a callback again.
        if !IN_CALLBACK.replace(true) {
            // Each is looked up when its turn has come, since it may be replaced meanwhile.
            let call = |pick: &dyn Fn(&HostLog) -> Option<Callback>| {
                let callback = pick(&lock());
                callback.inspect(|callback| callback(level, &timestamp(), &message));
            };
            call(&|log| log.logger.clone().filter(|_| is_logged));
            call(&|log| log.feedback.clone().filter(|_| level >= log.feedback_level));
            IN_CALLBACK.set(false);
        }
    }

    fn flush(&self) {}
}
