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
use dimr::program::{self, Journal, Stage, duration};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const REDRAW: Duration = Duration::from_millis(200);
/// The time between lines starts at the first and doubles up to the second.
const LINE_GAPS: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(600));
const TICKS: u64 = 1000;

/// What is going on, and which part is done if that is known.
type Status = (String, Option<f64>);

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// Takes the bar off the screen while `print` runs.
pub fn aside(print: impl FnOnce()) {
    match BAR.get() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

/// Watches until it is dropped.
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    pub fn of_run(journal: Arc<Journal>) -> Self {
        Self::watch(move || {
            journal
                .stage()
                .map(|stage| (format!("{} {}", stage.master, describe(&stage)), fraction(&stage)))
        })
    }

    pub fn of_work(workers: Arc<Workers>) -> Self {
        Self::watch(move || {
            let (task, part) = workers.progress();
            Some((
                part.map_or(task.to_owned(), |part| {
                    format!("{task} ({:.0}%)", (100.0 * part).floor())
                }),
                part,
            ))
        })
    }

    fn watch(look: impl Fn() -> Option<Status> + Send + 'static) -> Self {
        if !log::log_enabled!(log::Level::Info) {
            return Self(None);
        }
        let has_bar = io::stderr().is_terminal() && !ProgressDrawTarget::stderr().is_hidden();
        let (keep_on, dropped) = mpsc::channel();
        let watcher = program::spawn_bystander(move || {
            let (mut gap, mut last_line) = (LINE_GAPS.0, Instant::now());
            while dropped.recv_timeout(if has_bar { REDRAW } else { LINE_GAPS.0 })
                == Err(RecvTimeoutError::Timeout)
            {
                let status = look();
                if has_bar {
                    draw(status.clone());
                }
                // With -l or a redirection, the log is read elsewhere than the bar.
                let is_due = last_line.elapsed() >= gap && !(has_bar && io::stdout().is_terminal());
                if let Some((text, _)) = status.filter(|_| is_due) {
                    log::info!("{text}");
                    (gap, last_line) = ((2 * gap).min(LINE_GAPS.1), Instant::now());
                }
            }
            draw(None);
        });
        Self(watcher.ok().map(|watcher| (keep_on, watcher)))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((keep_on, watcher)) = self.0.take() {
            drop(keep_on);
            let _ = watcher.join();
        }
    }
}

fn fraction(stage: &Stage) -> Option<f64> {
    Some(((stage.now? - stage.from) / (stage.end - stage.from)).clamp(0.0, 1.0))
        .filter(|part| !part.is_nan())
}

fn describe(stage: &Stage) -> String {
    let elapsed = stage.began.elapsed().as_secs_f64();
    let Some((now, part)) = stage.now.zip(fraction(stage)) else {
        return format!("is in its one call, {} elapsed", duration(elapsed));
    };
    let left = match part > 0.0 {
        true => format!("about {} left", duration((elapsed * (1.0 - part) / part).ceil())),
        false => format!("{} elapsed", duration(elapsed)),
    };
    let place = match stage.date_at(now).zip(stage.date_at(stage.end)) {
        Some((date, end)) => format!("{date} of {end}"),
        None => format!("model time {} of {} s", (now * 1e3).round() / 1e3, stage.end),
    };
    format!("at {place} ({:.0}%), {left}", (100.0 * part).floor())
}

fn draw(status: Option<Status>) {
    let Some((text, part)) = status else {
        return BAR.get().map_or((), ProgressBar::finish_and_clear);
    };
    let bar = BAR.get_or_init(|| ProgressBar::new(TICKS));
    if bar.is_finished() {
        bar.reset();
    }
    let template = if part.is_some() { "[{bar:20}] {wide_msg}" } else { "{spinner} {wide_msg}" };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> ").tick_chars("|/-\\ "));
    }
    bar.set_message(text);
    bar.set_position((part.unwrap_or(0.0) * TICKS as f64) as u64);
    bar.tick();
}
