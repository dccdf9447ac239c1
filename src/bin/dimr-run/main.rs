//! The program: DIMR's flags, a log, and one run from start to end.

mod log_setup;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{ArgAction, Parser};
use dimr::Runner;
use dimr::program::{self, Launch, Level};

/// Runs a coupled model from its DIMR configuration.
#[derive(Parser)]
#[command(name = "dimr-run", version, args_override_self = true)]
#[command(disable_help_flag = true, disable_version_flag = true)]
struct Arguments {
    /// The dimr_config.xml, or - for standard input
    config: PathBuf,
    /// Log level: 0 all, 1 debug, 2 info (default), 3 warning, 4 error, 5 fatal, 6 none
    #[arg(short = 'd', value_name = "LEVEL", value_parser = level, allow_negative_numbers = true)]
    level: Option<Level>,
    /// Log everything, as -d 0
    #[arg(short, overrides_with = "level")]
    verbose: bool,
    /// Write the log to this file
    #[arg(short, value_name = "LOGFILE")]
    log_file: Option<PathBuf>,
    /// Fail on a source that no kernel has, instead of delivering -999000
    #[arg(long)]
    strict: bool,
    /// Under MPI, say which ranks are waited for, and where they are, after a wait this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    stall_warning: Option<Duration>,
    /// Accepted and unused, as in DIMR
    #[arg(short = 'S', value_name = "ARG", allow_hyphen_values = true)]
    _unused: Option<String>,
    /// Print the version
    #[arg(short = 'i', long, action = ArgAction::Version)]
    version: (),
    /// Print this help
    #[arg(short = '?', short_alias = 'h', long, action = ArgAction::Help)]
    help: (),
}

fn level(text: &str) -> Result<Level, &'static str> {
    match text.parse() {
        Ok(number) => Ok(Level::from_number(number)),
        // Older run scripts pass a mask of all bits.
        Err(_) if text.starts_with("0x") => Ok(Level::All),
        Err(_) => Err("give a number from 0 to 6"),
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let wait = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    wait.ok_or("give a number of seconds, or 0 for no warning")
}

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(answer) => {
            let _ = answer.print();
            return ExitCode::from(u8::from(answer.use_stderr()));
        }
    };
    let level = if arguments.verbose { Some(Level::All) } else { arguments.level };
    if let Err(problem) = log_setup::install(level, arguments.log_file.as_deref()) {
        eprintln!("dimr-run: error: {problem}");
        return ExitCode::FAILURE;
    }
    ExitCode::from(u8::from(!run(&arguments)))
}

/// Whether the run succeeded. Each failure is logged as it happens.
fn run(arguments: &Arguments) -> bool {
    let report = |error: &dimr::Error| program::report(Level::Fatal, error);
    let Ok(launch) = Launch::begin().inspect_err(report) else { return false };
    launch.handle_signals();
    let stall_warning = arguments.stall_warning.unwrap_or_default();
    let options = launch.options(stall_warning).strict(arguments.strict);
    let Ok(mut runner) = Runner::initialize(&arguments.config, &options).inspect_err(report) else {
        return false;
    };
    let updated = runner.update_to_end().inspect_err(report);
    let finalized = runner.finalize().inspect_err(report);
    updated.is_ok() && finalized.is_ok()
}
