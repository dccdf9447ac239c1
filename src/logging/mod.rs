//! DIMR's log levels and line format, on top of the `log` crate.

/// As `log::warn!`, for all that may run inside an instance: see [`Repeats`].
macro_rules! warning {
    ($($argument:tt)+) => { $crate::logging::warn(format_args!($($argument)+), false) };
}

/// As `log::info!`, for all that may run inside an instance.
macro_rules! inform {
    ($($argument:tt)+) => { $crate::logging::inform(format_args!($($argument)+)) };
}

pub(crate) mod host;
mod repeats;

use std::fmt::Display;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub(crate) use repeats::{Repeats, inform, warn};

use crate::error::{Error, FailureKind};

/// The `log` target of errors that end a run. `log` has no level above error.
pub const FATAL_TARGET: &str = "dimr::fatal";

/// The `log` target of what kernels log through us, short of a fatal error.
pub const KERNEL_TARGET: &str = "dimr::kernel";

static LEVEL: AtomicU8 = AtomicU8::new(Level::Warning as u8);
static RANK: AtomicUsize = AtomicUsize::new(0);

/// A level as DIMR and its kernels number them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the names are DIMR's own")]
pub enum Level {
    All = 0,
    Debug = 1,
    Info = 2,
    Warning = 3,
    Error = 4,
    Fatal = 5,
    None = 6,
}

impl Level {
    /// The level with this number, or the nearest one.
    pub fn from_number(number: i32) -> Self {
        use Level::*;
        let by_number = [All, Debug, Info, Warning, Error, Fatal, None];
        by_number[number.clamp(All as i32, None as i32) as usize]
    }

    /// The level of a message.
    pub fn of(record: &log::Record<'_>) -> Self {
        match record.level() {
            log::Level::Trace => Self::All,
            log::Level::Debug => Self::Debug,
            log::Level::Info => Self::Info,
            log::Level::Warn => Self::Warning,
            log::Level::Error if record.target() == FATAL_TARGET => Self::Fatal,
            log::Level::Error => Self::Error,
        }
    }

    /// The `log` filter that lets this level through.
    pub fn filter(self) -> log::LevelFilter {
        match self {
            Self::All => log::LevelFilter::Trace,
            Self::Debug => log::LevelFilter::Debug,
            Self::Info => log::LevelFilter::Info,
            Self::Warning => log::LevelFilter::Warn,
            Self::Error | Self::Fatal => log::LevelFilter::Error,
            Self::None => log::LevelFilter::Off,
        }
    }

    /// The level that the user chose for the log. Some kernels are told it.
    pub fn chosen() -> Self {
        Self::from_number(LEVEL.load(Relaxed).into())
    }

    /// Makes this the level of the log.
    pub fn choose(self) {
        LEVEL.store(self as u8, Relaxed);
    }
}

pub(crate) fn write(level: Level, message: impl Display) {
    match (level, level.filter().to_level()) {
        (Level::Fatal, _) => log::error!(target: FATAL_TARGET, "{message}"),
        (_, Some(level)) => log::log!(level, "{message}"),
        (_, None) => {}
    }
}

/// Logs a kernel's message with the prefix `kernel: `, which Flow FM adds itself.
pub(crate) fn write_for_kernel(level: Level, message: &str) {
    const MARK: &str = "kernel: ";
    let message = message.trim_end().trim_start_matches(MARK);
    match level.filter().to_level().filter(|_| level < Level::Fatal) {
        Some(log::Level::Warn) => warn(format_args!("{MARK}{message}"), true),
        Some(level) => log::log!(target: KERNEL_TARGET, level, "{MARK}{message}"),
        None => write(level, format_args!("{MARK}{message}")),
    }
}

/// Logs a failure, unless a rank has done so already.
pub fn report(level: Level, error: &Error) {
    if error.kind() != FailureKind::Reported {
        write(level, error);
    }
}

/// The rank of this process in its latest job.
pub(crate) fn rank() -> usize {
    RANK.load(Relaxed)
}

pub(crate) fn set_rank(rank: usize) {
    RANK.store(rank, Relaxed);
}

/// The local time, as it stands in a log line.
fn timestamp() -> String {
    // This is the system's zone too, which is otherwise found by listing all zones. That takes milliseconds.
    static ZONE: LazyLock<TimeZone> = LazyLock::new(|| {
        let file = std::fs::read("/etc/localtime")
            .ok()
            .filter(|_| cfg!(unix) && std::env::var_os("TZ").is_none());
        file.and_then(|data| TimeZone::tzif("local", &data).ok()).unwrap_or_else(TimeZone::system)
    });
    jiff::Timestamp::now()
        .to_zoned_datetime(ZONE.clone())
        .strftime("%Y-%m-%d %H:%M:%S%.3f")
        .to_string()
}

/// A message as a whole line of the log.
pub fn line(level: Level, message: impl Display) -> String {
    let label = match level {
        Level::Warning => "warning: ",
        Level::Error | Level::Fatal => "error: ",
        _ => "",
    };
    format!("Dimr [{}] #{} >> {label}{message}\n", timestamp(), rank())
}
