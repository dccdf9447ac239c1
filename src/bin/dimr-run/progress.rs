//! A progress bar on a terminal, and otherwise an occasional line in the log.
//!
//! A thread of its own looks at the journal, so the step loop does nothing for it, and a long
//! call of a kernel does not hold it up.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dimr::program::regrid::Workers;
use dimr::program::{self, BlockProgress, Journal, duration};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const REDRAW: Duration = Duration::from_millis(200);
/// The time between lines in the log starts at this, and doubles up to [`LONGEST_GAP`].
const FIRST_GAP: Duration = Duration::from_secs(5);
const LONGEST_GAP: Duration = Duration::from_secs(600);
const TICKS: u64 = 1000;

struct Status {
    text: String,
    /// The fraction that is done, if that is known.
    done: Option<f64>,
}

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// Takes the bar off the screen while `print` runs.
pub fn suspend_bar(print: impl FnOnce()) {
    match BAR.get() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

/// Shows progress until it is dropped. Dropping the sender ends the thread.
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    pub fn of_run(journal: Arc<Journal>) -> Self {
        Self::start(move || {
            let progress = journal.progress()?;
            let text = format!("{} {}", progress.master, describe(&progress));
            Some(Status { text, done: fraction(&progress) })
        })
    }

    pub fn of_work(workers: Arc<Workers>) -> Self {
        Self::start(move || {
            let (task, done) = workers.progress();
            let with_percentage = |done: f64| format!("{task} ({:.0}%)", (100.0 * done).floor());
            Some(Status { text: done.map_or(task.to_owned(), with_percentage), done })
        })
    }

    fn start(poll: impl Fn() -> Option<Status> + Send + 'static) -> Self {
        if !log::log_enabled!(log::Level::Info) {
            return Self(None);
        }
        let has_bar = io::stderr().is_terminal() && !ProgressDrawTarget::stderr().is_hidden();
        let interval = if has_bar { REDRAW } else { FIRST_GAP };
        let (sender, dropped) = mpsc::channel();
        let watcher = program::spawn_isolated(move || {
            let (mut gap, mut last_line) = (FIRST_GAP, Instant::now());
            while dropped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                let status = poll();
                if has_bar {
                    draw(status.as_ref());
                }
                // With -l or a redirection, the log is read elsewhere than the bar.
                let is_due = last_line.elapsed() >= gap && !(has_bar && io::stdout().is_terminal());
                if let Some(status) = status.filter(|_| is_due) {
                    log::info!("{}", status.text);
                    (gap, last_line) = ((2 * gap).min(LONGEST_GAP), Instant::now());
                }
            }
            draw(None);
        });
        Self(watcher.ok().map(|watcher| (sender, watcher)))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, watcher)) = self.0.take() {
            drop(sender);
            let _ = watcher.join();
        }
    }
}

fn fraction(progress: &BlockProgress) -> Option<f64> {
    Some(((progress.now? - progress.from) / (progress.end - progress.from)).clamp(0.0, 1.0))
        .filter(|part| !part.is_nan())
}

fn describe(progress: &BlockProgress) -> String {
    let elapsed = progress.began.elapsed().as_secs_f64();
    let Some((now, part)) = progress.now.zip(fraction(progress)) else {
        return format!("is in its one call, {} elapsed", duration(elapsed));
    };
    let left = match part > 0.0 {
        true => format!("about {} left", duration((elapsed * (1.0 - part) / part).ceil())),
        false => format!("{} elapsed", duration(elapsed)),
    };
    let place = match progress.date_at(now).zip(progress.date_at(progress.end)) {
        Some((date, end)) => format!("{date} of {end}"),
        None => format!("model time {} of {} s", (now * 1e3).round() / 1e3, progress.end),
    };
    format!("at {place} ({:.0}%), {left}", (100.0 * part).floor())
}

fn draw(status: Option<&Status>) {
    let Some(Status { text, done }) = status else {
        return BAR.get().map_or((), ProgressBar::finish_and_clear);
    };
    let bar = BAR.get_or_init(|| ProgressBar::new(TICKS));
    if bar.is_finished() {
        bar.reset();
    }
    let template = if done.is_some() { "[{bar:20}] {wide_msg}" } else { "{spinner} {wide_msg}" };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> ").tick_chars("|/-\\ "));
    }
    bar.set_message(text.clone());
    bar.set_position((done.unwrap_or(0.0) * TICKS as f64) as u64);
    bar.tick();
}
