//! The program's log: standard output or a file, with errors on standard error.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use dimr::program::{FATAL_TARGET, Journal, Level, create_for_appending, line};
use env_logger::{Builder, Target};
use log::{LevelFilter, Log, Metadata, Record};

use crate::progress;

/// Writes the log lines, and gives the journal every warning, however quiet the log is.
struct Logger {
    lines: env_logger::Logger,
    journal: Option<Arc<Journal>>,
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.lines.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        if let Some(journal) = &self.journal {
            journal.note(record);
        }
        if self.lines.matches(record) {
            progress::suspend_bar(|| self.lines.log(record));
        }
    }

    fn flush(&self) {}
}

/// Installs the logger. Without a `level`, `RUST_LOG` decides, and the default is info.
pub fn install(
    level: Option<Level>,
    file: Option<&Path>,
    journal: Option<Arc<Journal>>,
) -> Result<(), String> {
    let chosen = level.unwrap_or(Level::Info);
    chosen.choose();
    let mut builder = Builder::new();
    builder.filter_level(if chosen >= Level::Fatal { LevelFilter::Off } else { chosen.filter() });
    if level.is_none() {
        builder.parse_default_env();
    }
    // However quiet the log is, a run that fails says why.
    builder.filter_module(FATAL_TARGET, LevelFilter::Error);
    builder.target(Target::Stdout);
    let file = file.filter(|_| chosen != Level::None);
    if let Some(path) = file {
        let created = create_for_appending(path).map_err(|reason| {
            format!("cannot write the log file {}: {reason}. Give -l another path", path.display())
        })?;
        builder.target(Target::Pipe(Box::new(created)));
    }
    let has_file = file.is_some();
    builder.format(move |log, record| {
        let level = Level::of(record);
        let line = line(level, record.args());
        if level >= Level::Error {
            let _ = io::stderr().write_all(line.as_bytes());
        }
        if level < Level::Error || has_file {
            log.write_all(line.as_bytes())?;
        }
        Ok(())
    });
    let lines = builder.build();
    let for_journal = if journal.is_some() { LevelFilter::Warn } else { LevelFilter::Off };
    log::set_max_level(lines.filter().max(for_journal));
    log::set_logger(Box::leak(Box::new(Logger { lines, journal })))
        .map_err(|reason| reason.to_string())
}
