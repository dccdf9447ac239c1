//! `dimr-run check`: every problem of a configuration at once.

use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use super::diagnostics::{self, Format};
use super::files;
use crate::call::host_call::HostCall;
use crate::call::{self, guard};
use crate::comm::{Job, is_mpi_available};
use crate::config::{Component, Config, Findings, InterfaceKind, Severity, Source};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::exchange::{Observers, Setup};
use crate::journal::{Detail, Journal};
use crate::logging::Level;
use crate::run::block::ActiveBlock;
use crate::run::components::Components;
use crate::run::{interfaces, layout};
use crate::text::decode;
use crate::{Options, exit_hook};

/// What to check, and how to print the findings.
#[derive(Clone, Copy, Debug)]
pub struct Check {
    /// The number of ranks to check for. By default, those of this job or else as many as the file needs.
    pub ranks: Option<usize>,
    /// Also initialize the kernels and look up every item.
    pub is_deep: bool,
    /// How the findings are printed.
    pub format: Format,
}

/// All that it takes to print the findings, also from a process that a kernel is ending.
struct Printer {
    findings: Findings,
    name: String,
    text: OnceLock<String>,
    format: Format,
    output: File,
}

impl Printer {
    fn print(&self) -> bool {
        let text = self.text.get().map_or("", String::as_str);
        let rendered = diagnostics::render(self.findings.list(), &self.name, text, self.format);
        (&self.output).write_all(rendered.as_bytes()).is_ok()
    }
}

impl Check {
    /// Prints the findings. True if the configuration would start.
    pub fn run(self, path: &Path, options: &Options, output: File) -> Result<bool> {
        let (job, findings) = (options.join()?, Findings::default());
        let source = Source::new(path)?.collecting_into(&findings);
        let (name, text, format) = (source.name(), OnceLock::new(), self.format);
        let printer = Arc::new(Printer { findings: findings.clone(), name, text, format, output });
        let interrupted = printer.clone();
        exit_hook::set(move |_, cause| {
            interrupted.findings.note(Severity::Error, &Error::invalid(cause));
            interrupted.print();
        });

        let _host_call = HostCall::begin()?;
        let config = job.collectively(Level::None, || {
            let text = layout::read_text(&source, &job)?;
            let config = interfaces::parse_config(source, printer.text.get_or_init(|| text))?;
            layout::check_sameness(&config, &job)?;
            if job.rank() == 0 {
                self.examine(&config, &job, &mut HashSet::new())?;
            }
            Ok(config)
        });
        let config = config.inspect_err(|error| _ = findings.note(Severity::Error, error));
        let has_errors = || {
            Ok::<_, Error>(job.lowest_rank_where(findings.count(Severity::Error) > 0)?.is_some())
        };
        if let Ok(config) = config
            && self.is_deep
            && !has_errors()?
            && let Err(error) = start_each_block(&Rc::new(config), &job, &findings)
        {
            findings.note(Severity::Error, &error);
        }
        for finding in job.gather(findings.list())?.into_iter().flatten() {
            findings.add(finding);
        }
        Ok(!has_errors()? & (job.rank() != 0 || printer.print()))
    }

    /// Loads the libraries, and calls nothing in them.
    fn examine(self, config: &Config, job: &Job, seen: &mut HashSet<PathBuf>) -> Result<()> {
        let given = self.ranks.or((job.size() > 1).then_some(job.size()));
        let size = given.map_or_else(|| needed_ranks(config), Ok)?;
        let source = &config.source;
        let last = config.components.iter().find(|component| component.highest_rank() > 0);
        if let Some(position) = last.filter(|_| size > 1).map(|it| it.ranks.position)
            && self.is_deep
            && job.size() == 1
        {
            let message =
                format!("--deep starts the kernels on their ranks. Start it with mpirun -n {size}");
            source.refuse(source.error(position, ErrorCode::Mpi, message))?;
        }
        let components = Components::load(config, &Options::default(), &Job::simulate(size)?)?;
        files::check(config, &components, &Observers::plan(config)?)?;
        if let Some(last) = last.filter(|_| size > 1 && !is_mpi_available()) {
            let message =
                "running this takes MPI, and none is found here. Load its module, or set DIMR_MPI";
            source.warn(last.ranks.position, message);
        }
        drop(components);
        let is_nested = |it: &&Component| it.interface.kind == InterfaceKind::Nested;
        for component in config.components.iter().filter(is_nested) {
            let ranks = if component.instances.is_some() { 1 } else { component.rank_count() };
            let check = Self { ranks: Some(ranks), is_deep: false, ..self };
            source.tolerate(check.examine_nested(source, &component.instance(0), job, seen))?;
        }
        Ok(())
    }

    /// Each file is examined once, however many components run it. One that is absent has been reported.
    fn examine_nested(
        self,
        outer: &Source,
        component: &Component,
        job: &Job,
        seen: &mut HashSet<PathBuf>,
    ) -> Result<()> {
        let Ok(folder) = outer.working_folder(component.working_dir.as_ref()) else {
            return Ok(());
        };
        let file = &component.input_file;
        let source = outer.nested(folder, &file.value, &component.placeholders);
        let source = source.map_err(|error| outer.locate(file.position, error))?;
        let is_new = source.nesting_chain().pop().is_some_and(|path| seen.insert(path));
        let Some(bytes) = is_new.then(|| source.read().ok()).flatten() else { return Ok(()) };
        self.examine(&interfaces::parse_config(source, &decode(bytes))?, job, seen)
    }
}

/// One number above ranks that nothing uses is most likely meant as a count.
fn needed_ranks(config: &Config) -> Result<usize> {
    let ranges = config.components.iter().flat_map(|component| &component.ranks.value);
    let mut ranges: Vec<_> = ranges.map(|range| (*range.start(), *range.end())).collect();
    ranges.sort_unstable();
    let first_idle = ranges
        .iter()
        .fold(0, |next, &(first, last)| if first <= next { next.max(last + 1) } else { next });
    for component in &config.components {
        let rank = component.highest_rank();
        if component.ranks.value == [rank..=rank] && rank > first_idle {
            let message = format!(
                "component {} is on rank {rank} alone, and rank {first_idle} is idle. {}. If this is \
                 meant, check with --ranks",
                Quoted(&component.name.value),
                layout::no_count(rank)
            );
            let source = &config.source;
            source.refuse(source.invalid(component.ranks.position, message))?;
        }
    }
    Ok(ranges.iter().map(|(_, last)| last + 1).max().unwrap_or(1))
}

/// Starts and finalizes each block, with no step between and no exchange log.
fn start_each_block(config: &Rc<Config>, job: &Rc<Job>, findings: &Findings) -> Result<()> {
    let mut components =
        job.collectively(Level::None, || Components::load(config, &Options::default(), job))?;
    for (index, block) in config.blocks.iter().enumerate() {
        call::set_model_time(None);
        let started = job.collectively(Level::Fatal, || {
            let (journal, mut observers) = (Journal::new(Detail::Times), Observers::default());
            let setup = Setup::new(&journal, &mut observers, true);
            guard(|| ActiveBlock::start(config, index, &mut components, job, setup).map(drop))
        });
        match started {
            Err(error) if index == 0 => _ = findings.note(Severity::Error, &error),
            Err(error) => {
                let place = format_args!(
                    "block {} does not start before the earlier ones have run",
                    index + 1
                );
                findings.note(Severity::Warning, &error.at(place));
            }
            Ok(()) => {}
        }
        // A kernel need not expect to be finalized before its first step.
        if let Err(error) = components.finalize(block, job) {
            findings.note(Severity::Warning, &error);
        }
    }
    Ok(())
}

/// What `check` prints about these bytes before it looks at any library. For the fuzzer.
pub fn check_syntax(bytes: &[u8]) -> String {
    let (findings, text) = (Findings::default(), decode(bytes.to_vec()));
    let parsed = Source::new(Path::new("-")).and_then(|source| {
        let stops_a_run = interfaces::parse_config(source.clone(), &text).is_err();
        let checked = interfaces::parse_config(source.collecting_into(&findings), &text);
        assert_eq!(stops_a_run, checked.is_err() || findings.count(Severity::Error) > 0);
        checked
    });
    if let Err(error) = parsed {
        findings.note(Severity::Error, &error);
    }
    diagnostics::render(findings.list(), "standard input", &text, Format::Text)
}
