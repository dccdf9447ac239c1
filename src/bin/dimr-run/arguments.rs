//! The command line.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum, ValueHint};
use dimr::program::Level;

use crate::regridding::{Regrid, Weights};

pub const VERSION: &str = match cfg!(feature = "mpi") {
    true => concat!(env!("CARGO_PKG_VERSION"), " (features: mpi)"),
    false => concat!(env!("CARGO_PKG_VERSION"), " (features: none)"),
};

/// Runs a coupled model from its DIMR configuration.
#[derive(Parser)]
#[command(name = "dimr-run", version = VERSION, args_override_self = true)]
#[command(disable_version_flag = true, disable_help_flag = true, disable_help_subcommand = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub run: Option<Run>,
    /// Print the version, the features that it was built with, and the MPI that it finds
    #[arg(short = 'i', long, action = ArgAction::Version)]
    version: (),
    /// Print this help
    #[arg(short = '?', short_alias = 'h', long, action = ArgAction::Help, global = true)]
    help: (),
}

#[derive(Parser)]
#[command(args_override_self = true)]
struct OnlyRun {
    #[command(flatten)]
    run: Run,
}

#[derive(Args)]
pub struct Run {
    /// The dimr_config.xml, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub config: PathBuf,
    /// Log level: 0 all, 1 debug, 2 info (default), 3 warning, 4 error, 5 fatal, 6 none
    #[arg(short = 'd', value_name = "LEVEL", value_parser = level, allow_negative_numbers = true)]
    pub level: Option<Level>,
    /// Log everything, as -d 0
    #[arg(short, overrides_with = "level")]
    pub verbose: bool,
    /// Write the log to this file
    #[arg(short, value_name = "LOGFILE")]
    pub log_file: Option<PathBuf>,
    /// Fail on a source that no kernel has, instead of delivering -999000
    #[arg(long)]
    pub strict: bool,
    /// Run each kernel in a process of its own, so that its crash is an ordinary error
    #[arg(long)]
    pub isolate: bool,
    /// Write how the run ended, and where its time went, as JSON
    #[arg(long, value_name = "FILE.json")]
    pub summary: Option<PathBuf>,
    /// Write a page with the coupling, the times, warnings and a plot of each item
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Warn of a call of a kernel, or a wait for other ranks, that lasts this long
    #[arg(long, value_name = "SECONDS", value_parser = wait, allow_negative_numbers = true)]
    pub stall_warning: Option<Duration>,
    /// Accepted and unused, as in DIMR
    #[arg(short = 'S', value_name = "ARG", allow_hyphen_values = true)]
    _unused: Option<String>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Report every problem of a configuration. Exits with 0 if it would start
    Check {
        /// The dimr_config.xml, or - for standard input
        config: PathBuf,
        /// The number of MPI ranks that it will get [default: as many as it lists]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
        ranks: Option<u32>,
        /// Also initialize the kernels and look up every item. They may overwrite their output
        #[arg(long)]
        deep: bool,
        /// How to print the problems
        #[arg(long, value_enum, default_value_t = Output::Text)]
        format: Output,
    },
    /// Print the calls and exchanges of a run in order
    Plan {
        /// The dimr_config.xml, or - for standard input
        config: PathBuf,
        /// The master's start time. Without both this and --end, the master is initialized
        #[arg(long, value_name = "SECONDS", value_parser = time, allow_negative_numbers = true)]
        start: Option<f64>,
        /// The master's end time
        #[arg(long, value_name = "SECONDS", value_parser = time, allow_negative_numbers = true)]
        end: Option<f64>,
    },
    /// Initialize the components, and print their variables, clocks and grids
    Inspect {
        /// The dimr_config.xml, or - for standard input
        config: PathBuf,
        /// Only this one
        component: Option<String>,
        /// Only the variables whose names hold this text, or match it if it has * or ?
        #[arg(long = "match", value_name = "PATTERN")]
        pattern: Option<String>,
    },
    /// Make the weights between two grids, with the flags of ESMF_RegridWeightGen
    #[command(disable_version_flag = true)]
    Weights(Box<Weights>),
    /// Apply weights to the variables of a NetCDF file
    Regrid(Regrid),
    /// Write a small project to start from, and build its kernels with make
    New {
        /// A new or empty folder
        folder: PathBuf,
    },
    /// Print a script that completes this program's arguments
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
    /// Print the manual page, as roff
    Man,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Output {
    Text,
    Json,
}

impl Arguments {
    /// Parses the command line. An existing file is run, even if it has the name of a subcommand. Under the name of
    /// ESMF's program, this one is `dimr-run weights`.
    pub fn read() -> Result<Self, clap::Error> {
        let mut words = std::env::args_os();
        if words.next().is_some_and(|name| {
            Path::new(&name).file_stem() == Some("ESMF_RegridWeightGen".as_ref())
        }) {
            return Self::try_parse_from(
                ["dimr-run".into(), "weights".into()].into_iter().chain(words),
            );
        }
        match OnlyRun::try_parse() {
            Ok(OnlyRun { run }) if run.config.is_file() => {
                Ok(Self { command: None, run: Some(run), version: (), help: () })
            }
            _ => Self::try_parse(),
        }
    }
}

fn level(text: &str) -> Result<Level, &'static str> {
    match text.parse() {
        Ok(number) => Ok(Level::from_number(number)),
        // Older run scripts pass a mask of all bits.
        Err(_) if text.starts_with("0x") => Ok(Level::All),
        Err(_) => Err("give a number from 0 to 6"),
    }
}

fn wait(text: &str) -> Result<Duration, &'static str> {
    let wait = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    wait.ok_or("give a number of seconds, or 0 for no warning")
}

fn time(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| seconds.is_finite());
    seconds.ok_or("give seconds on the master's clock")
}
