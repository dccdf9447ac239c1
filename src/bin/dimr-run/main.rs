//! `dimr-run`: runs a configuration from start to end, or carries out a subcommand.

mod allocator;
mod arguments;
mod log_setup;
mod new;
mod progress;
mod regridding;

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use arguments::{Arguments, Command, Output, Run};
use clap::CommandFactory;
use clap::error::ErrorKind;
use dimr::program::regrid::Workers;
use dimr::program::{self, Check, Format, Launch, Level, Plan, Reporter};
use dimr::{Error, Options, Runner};
use progress::Progress;

fn main() -> ExitCode {
    allocator::set_reserve_aside();
    if let Some(succeeded) = program::serve_if_worker() {
        return ExitCode::from(u8::from(!succeeded));
    }
    let succeeded = match Arguments::read() {
        Ok(Arguments { command: Some(command), .. }) => run_subcommand(command),
        Ok(Arguments { run: arguments, .. }) => arguments.is_some_and(|arguments| run(&arguments)),
        Err(answer) if answer.kind() == ErrorKind::DisplayVersion => answer
            .print()
            .and_then(|()| writeln!(io::stdout(), "MPI: {}", program::describe_mpi()))
            .is_ok(),
        Err(answer) => answer.print().is_ok() && !answer.use_stderr(),
    };
    ExitCode::from(u8::from(!succeeded))
}

fn report(error: &Error) {
    program::report(Level::Fatal, error);
}

/// Whether the run succeeded. Each failure is logged as it happens.
fn run(arguments: &Run) -> bool {
    let level = if arguments.verbose { Some(Level::All) } else { arguments.level };
    let reporter =
        Reporter::new(&arguments.config, arguments.summary.as_deref(), arguments.report.as_deref());
    let journal = reporter.is_wanted().then(|| reporter.journal().clone());
    if let Err(problem) = log_setup::install(level, arguments.log_file.as_deref(), journal) {
        eprintln!("dimr-run: error: {problem}");
        return false;
    }
    let Ok(launch) = Launch::begin(&arguments.config).inspect_err(report) else { return false };
    launch.handle_signals();
    let _progress = Progress::of_run(reporter.journal().clone());
    let options =
        launch.options(arguments.stall_warning.unwrap_or_default()).strict(arguments.strict);
    let options = if arguments.isolate { options.isolate(true) } else { options };
    reporter.around(options, |options| {
        let mut runner = Runner::initialize(&arguments.config, options).inspect_err(report)?;
        let updated = runner.update_to_end().inspect_err(report);
        updated.and(runner.finalize().inspect_err(report))
    })
}

fn run_subcommand(command: Command) -> bool {
    let mut text = Vec::new();
    match command {
        Command::Check { config, ranks, deep, format } => {
            inspect(&config, |options, output, is_terminal| {
                let is_coloured = is_terminal && std::env::var_os("NO_COLOR").is_none();
                let format = match format {
                    Output::Json => Format::Json,
                    Output::Text if is_coloured => Format::ColouredText,
                    Output::Text => Format::Text,
                };
                let ranks = ranks.map(|ranks| ranks as usize);
                Check { ranks, is_deep: deep, format }.run(&config, options, output)
            })
        }
        Command::Plan { config, start, end } => inspect(&config, |options, output, _| {
            Plan { start, end }.print(&config, options, &mut BufWriter::new(output)).map(|()| true)
        }),
        Command::Inspect { config, component, pattern } => {
            inspect(&config, |options, mut output, _| {
                let (component, pattern) = (component.as_deref(), pattern.as_deref());
                program::print_overview(&config, component, pattern, options, &mut output)
                    .map(|()| true)
            })
        }
        Command::Weights(arguments) => {
            let (threads, request) = (arguments.threads, arguments.request());
            let request = request.inspect_err(|problem| eprintln!("dimr-run: error: {problem}"));
            request.is_ok_and(|request| regrid(threads, |workers| request.run(workers)))
        }
        Command::Regrid(arguments) => {
            regrid(arguments.threads, |workers| arguments.request().run(workers))
        }
        Command::New { folder } => new::create(&folder),
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut Arguments::command(), "dimr-run", &mut text);
            // For bash, the generator spells the hyphen in our name in two ways that never match.
            let script = String::from_utf8_lossy(&text).replace("dimr__subcmd__run", "dimr__run");
            io::stdout().write_all(script.as_bytes()).is_ok()
        }
        Command::Man => manual(&mut text).and_then(|()| io::stdout().write_all(&text)).is_ok(),
    }
}

/// Runs a regridding command. Under `mpirun`, as in scripts for ESMF, rank 0 does all the work.
fn regrid(threads: Option<NonZeroUsize>, work: impl FnOnce(&Workers) -> Result<(), Error>) -> bool {
    if log_setup::install(None, None, None).is_err() {
        return false;
    }
    if program::is_secondary_rank() {
        return true;
    }
    allocator::prefer_huge_pages();
    let workers = Arc::new(Workers::new(threads.map(usize::from)));
    let _progress = Progress::of_work(workers.clone());
    work(&workers).inspect_err(report).is_ok()
}

/// Runs `check`, `plan` or `inspect`. `work` gets standard output, and whether that is a terminal.
/// The log, and whatever kernels print, go to standard error.
fn inspect(config: &Path, work: impl FnOnce(&Options, File, bool) -> Result<bool, Error>) -> bool {
    let Ok(output) = program::reserve_standard_output() else { return false };
    if log_setup::install(Some(Level::Warning), None, None).is_err() {
        return false;
    }
    let Ok(launch) = Launch::begin(config).inspect_err(report) else { return false };
    launch.handle_signals();
    // Under a launcher, standard output looks like a terminal wherever it goes in the end.
    let is_terminal = output.is_terminal() && !launch.is_under_mpi();
    work(&launch.options(Duration::ZERO), output, is_terminal).inspect_err(report).unwrap_or(false)
}

/// Writes the manual page, with a section for each subcommand.
fn manual(text: &mut Vec<u8>) -> io::Result<()> {
    let mut command = Arguments::command();
    command.build();
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(text)?;
    page.render_name_section(text)?;
    page.render_synopsis_section(text)?;
    page.render_options_section(text)?;
    for subcommand in command.get_subcommands() {
        let (mut section, name) = (Vec::new(), subcommand.get_name());
        clap_mangen::Man::new(subcommand.clone()).render_options_section(&mut section)?;
        let title =
            format!(".SH \"dimr-run {name}\"\n{}.", subcommand.get_about().unwrap_or_default());
        text.extend(String::from_utf8_lossy(&section).replace(".SH OPTIONS", &title).bytes());
    }
    page.render_version_section(text)
}
