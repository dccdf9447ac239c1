//! [`Runner`]: a run as its host sees it, from `initialize` to `finalize`.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::block::ActiveBlock;
use super::components::{Components, first_failure};
use super::options::Options;
use super::unclaimed::Unclaimed;
use super::{clock, last_warnings, layout, timings};
use crate::call::host_call::HostCall;
use crate::call::{self, guard};
use crate::comm::{CallWatcher, Job, Mismatch};
use crate::config::Config;
use crate::error::{Error, ErrorCode, Result};
use crate::exchange::{Observers, Setup};
use crate::journal::{Detail, Journal};
use crate::logging::{self, Level};
use crate::model::Time;
use crate::stop;

/// A coupled model between `initialize` and `finalize`.
///
/// Kernels run on the caller's thread and in their own folders; the working directory of the
/// process is restored before each method returns. Dropping a runner finalizes the kernels that
/// have started, but runs no later block.
///
/// ```no_run
/// let mut runner = dimr::Runner::initialize("dimr_config.xml", &dimr::Options::default())?;
/// runner.update(3600.0)?;
/// runner.update_to_end()?;
/// runner.finalize()?;
/// # Ok::<(), dimr::Error>(())
/// ```
pub struct Runner {
    /// None between blocks.
    pub(super) block: Option<ActiveBlock>,
    pub(super) components: Components,
    observers: Observers,
    pub(super) variables: HostVariables,
    pub(super) unclaimed: Unclaimed,
    pub(super) config: Rc<Config>,
    is_strict: bool,
    journal: Arc<Journal>,
    /// The master's clock after the last update, for ranks that do not have the master.
    readings: [f64; 4],
    /// The same on all ranks.
    has_failed: bool,
    _watcher: Option<CallWatcher>,
    pub(super) job: Rc<Job>,
}

/// What a run keeps for the host's calls about variables.
#[derive(Default)]
pub(super) struct HostVariables {
    /// The copy that the host was last shown of each name.
    pub copies: HashMap<String, Box<[u64]>>,
    /// Copies of variables that changed size. The host may look at them until the next update.
    pub outgrown: Vec<Box<[u64]>>,
    /// The names that the couplers use, and all that are listed, once a call has needed them.
    pub coupled: Option<HashSet<String>>,
    pub listed: Option<Vec<String>>,
}

impl Runner {
    /// Reads a configuration (`-` is standard input), loads every kernel and starts the first block.
    pub fn initialize(config: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let journal =
            options.journal.clone().unwrap_or_else(|| Arc::new(Journal::new(Detail::Times)));
        let job = Rc::new(Job::join(
            &options.placement,
            options.stall_warning,
            journal.stopwatch.clone(),
        )?);
        let mut watcher = None;
        let (host_call, config, components, observers) = job.collectively(Level::Fatal, || {
            let host_call = HostCall::begin()?;
            watcher = CallWatcher::start(&job);
            call::set_model_time(None);
            let config = layout::read(config.as_ref(), options, &job)?;
            journal.describe(&config);
            let components = Components::load(&config, options, &job)?;
            let observers = Observers::plan(&config)?;
            Ok((host_call, config, components, observers))
        })?;
        wait_for_file(&config);
        let mut runner = Self {
            block: None,
            components,
            observers,
            variables: HostVariables::default(),
            unclaimed: Unclaimed::default(),
            config,
            is_strict: options.is_strict,
            journal,
            readings: [f64::NAN; 4],
            has_failed: false,
            _watcher: watcher,
            job,
        };
        let started = runner.start_block(0);
        drop(host_call);
        started.map(|()| runner)
    }

    /// Advances the first block by `seconds`. A negative number means one time step of the master.
    ///
    /// After a failure, only [`finalize`](Self::finalize) is of use.
    pub fn update(&mut self, seconds: f64) -> Result<()> {
        self.resume(format_args!("update({seconds})"))?;
        let seconds = match seconds >= 0.0 {
            true => seconds,
            false => self.job.collectively(Level::Fatal, || self.interval_meant_by(seconds))?,
        };
        self.advance_for_host(Some(seconds))
    }

    /// Advances the first block to its master's end time.
    pub fn update_to_end(&mut self) -> Result<()> {
        self.resume("update to the end")?;
        self.advance_for_host(None)
    }

    /// Finalizes the first block and, unless it has failed, runs each later block.
    pub fn finalize(mut self) -> Result<()> {
        let gathered = self.gather_to_finalize();
        let _host_call = self.job.collectively(Level::Fatal, || self.begin_host_call())?;
        let mut result = first_failure(gathered, self.finalize_block());
        for index in 1..self.config.blocks.len() {
            if result.is_err() || self.has_failed {
                break;
            }
            let job = self.job.clone();
            let ran =
                job.collectively(Level::Fatal, stop::check).and_then(|()| self.start_block(index));
            let ran = ran.and_then(|()| job.collectively(Level::Fatal, || self.advance(None)));
            result = first_failure(ran, self.finalize_block());
        }
        result =
            first_failure(result, self.job.collectively(Level::Fatal, || self.observers.close()));
        timings::log(&self.config, &self.job);
        if result.is_ok() && !self.has_failed {
            let warn = || last_warnings::give(&self.config, &self.journal, &self.job);
            result = self.job.collectively(Level::Fatal, warn);
        }
        result
    }

    /// A time of the first block's master. This waits for no other rank.
    pub(crate) fn time(&self, which: Time) -> Result<f64> {
        let _host_call = self.begin_host_call()?;
        let id = self.config.blocks[0].master;
        match self.components.model(id) {
            Some(master) => guard(|| clock::time(&self.config, id, master, which)),
            None if self.readings[which as usize].is_nan() => Err(Error::new(
                ErrorCode::Failed,
                "the master, on another rank, does not tell this time",
            )),
            None => Ok(self.readings[which as usize]),
        }
    }

    pub(super) fn begin_host_call(&self) -> Result<HostCall> {
        let host_call = HostCall::begin()?;
        call::set_model_time(self.block.as_ref().map(ActiveBlock::now));
        call::set_epoch(self.block.as_ref().and_then(|block| block.epoch));
        Ok(host_call)
    }

    /// Waits for all ranks to make a call. If they make different ones, the run has failed: their
    /// messages would be taken for each other's.
    pub(super) fn agree_on(&mut self, call: impl Display) -> Result<()> {
        if !self.job.uses_mpi() {
            return Ok(());
        }
        let comparison = self.job.compare(&call.to_string(), self.unclaimed.has_doubts())?;
        if comparison.is_flagged {
            self.unclaimed.report(&self.job)?;
        }
        let Some(Mismatch { first_text, rank, text }) = comparison.mismatch else { return Ok(()) };
        self.has_failed = true;
        let message = format!(
            "the host called {first_text} on rank 0, but {text} on rank {rank}. Make the same \
             calls on all ranks"
        );
        self.job.collectively(Level::Fatal, || Err(Error::invalid(message)))
    }

    /// Waits until all ranks are in `finalize`. Any other call that a rank makes meanwhile fails.
    fn gather_to_finalize(&mut self) -> Result<()> {
        let mut result = Ok(());
        loop {
            match self.agree_on("finalize") {
                Err(error) if error.code() == ErrorCode::InvalidInput => {
                    result = result.and(Err(error))
                }
                agreed => return result.and(agreed),
            }
        }
    }

    fn resume(&mut self, call: impl Display) -> Result<()> {
        if self.has_failed {
            return Err(Error::invalid("the run has failed, so it cannot go on. Call finalize"));
        }
        self.agree_on(call)
    }

    /// One step of the master. A lone kernel that reports no step gets the negative number itself.
    fn interval_meant_by(&self, negative: f64) -> Result<f64> {
        if negative.is_nan() {
            return Err(Error::invalid("update got NaN. Pass an interval in seconds"));
        }
        let mut step = [self.time(Time::Step)?];
        self.job.max_over_ranks(&mut step)?;
        match step[0] {
            step if step > 0.0 && step.is_finite() => Ok(step),
            _ if !self.config.is_stepped(0) => Ok(negative),
            step => Err(Error::invalid(format!(
                "update({negative}) asks for one step of the master, which reports a step of \
                 {step} s. Pass an interval in seconds"
            ))),
        }
    }

    fn start_block(&mut self, index: usize) -> Result<()> {
        call::set_model_time(None);
        stop::allow_stop_between_steps(self.config.is_stepped(index));
        let job = self.job.clone();
        let started = job.collectively(Level::Fatal, || {
            let setup = Setup::new(&self.journal, &mut self.observers, self.is_strict);
            let block = guard(|| {
                ActiveBlock::start(&self.config, index, &mut self.components, &job, setup)
            })?;
            if index == 0 {
                self.share_clock()?;
            }
            Ok(block)
        });
        match started {
            Ok(block) => {
                self.block = Some(block);
                Ok(())
            }
            Err(error) => first_failure(
                Err(error),
                self.components.finalize(&self.config.blocks[index], &job),
            ),
        }
    }

    fn advance_for_host(&mut self, seconds: Option<f64>) -> Result<()> {
        self.variables.outgrown.clear();
        // Set first, so that it also holds after a panic.
        self.has_failed = true;
        self.job.clone().collectively(Level::Fatal, || {
            let _host_call = self.begin_host_call()?;
            self.advance(seconds)?;
            self.share_clock()
        })?;
        self.has_failed = false;
        Ok(())
    }

    /// By `seconds`, or else to the end.
    fn advance(&mut self, seconds: Option<f64>) -> Result<()> {
        let Some(block) = &mut self.block else { return Ok(()) };
        guard(|| {
            block.advance(seconds, &self.config, &mut self.components, &self.job, &self.journal)
        })
    }

    fn share_clock(&mut self) -> Result<()> {
        let block = &self.config.blocks[0];
        if self.job.ranks_of(block.master).list().len() < self.job.size() {
            self.readings = clock::readings(&self.config, block, &self.components, &self.job)?;
        }
        Ok(())
    }

    fn finalize_block(&mut self) -> Result<()> {
        let Some(index) = self.block.take().map(|block| block.index()) else { return Ok(()) };
        self.journal.end_block();
        let finalized = self.components.finalize(&self.config.blocks[index], &self.job);
        for id in self.config.blocks[index].start_order() {
            self.components
                .model(id)
                .inspect(|model| self.journal.note_dropped(id, model.dropped()));
        }
        finalized
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if self.block.is_some() {
            let _host_call = self.begin_host_call();
            if let Err(error) = self.finalize_block() {
                logging::report(Level::Error, &error);
            }
        }
    }
}

fn wait_for_file(config: &Config) {
    let Some(name) = config.wait_file.as_ref().map(|name| &name.value) else { return };
    let exists = || config.source.find(name, Path::exists).is_ok();
    if !exists() {
        warning!("process {} waits until the <waitFile> {name} exists", std::process::id());
    }
    while !exists() {
        std::thread::sleep(Duration::from_millis(50));
    }
}
