//! The life cycle of a run.

mod block;
mod components;
pub(crate) mod stop;
mod variables;
mod visit;

use std::path::Path;
use std::time::Duration;

use block::ActiveBlock;
use components::Components;
use variables::HostVariables;
use visit::Visit;

use crate::comm::Ranks;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::model::{Time, activity, guard};

/// Choices that the configuration does not hold.
#[derive(Clone, Debug, Default)]
pub struct Options {
    is_strict: bool,
    pub(crate) ranks: usize,
}

impl Options {
    /// Makes a source that no kernel has an error. Otherwise it delivers -999000, with a warning.
    #[must_use]
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }
}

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
    block: Option<ActiveBlock>,
    components: Components,
    variables: HostVariables,
    config: Config,
    options: Options,
    has_failed: bool,
}

impl Runner {
    /// Reads a configuration (`-` is standard input), loads every kernel and starts the first block.
    pub fn initialize(config: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let ranks = Ranks::new(options.ranks)?;
        let visit = Visit::begin()?;
        activity::set_model_time(None);
        let config = Config::read(config.as_ref())?;
        let components = Components::load(&config, &ranks)?;
        wait_for_file(&config);
        let mut runner = Self {
            block: None,
            components,
            variables: HostVariables::default(),
            config,
            options: options.clone(),
            has_failed: false,
        };
        let started = runner.start_block(0);
        drop(visit);
        started.map(|()| runner)
    }

    /// Advances the first block by `seconds`. A negative number means one time step of the master.
    ///
    /// After a failure, only [`finalize`](Self::finalize) is of use.
    pub fn update(&mut self, seconds: f64) -> Result<()> {
        if seconds.is_nan() {
            return Err(Error::invalid("update got NaN. Pass an interval in seconds"));
        }
        let _visit = self.resume()?;
        let seconds = if seconds < 0.0 { self.master_step(seconds)? } else { seconds };
        self.advance(Some(seconds))
    }

    /// Advances the first block to its master's end time.
    pub fn update_to_end(&mut self) -> Result<()> {
        let _visit = self.resume()?;
        self.advance(None)
    }

    /// Finalizes the first block and, unless it has failed, runs each later block.
    pub fn finalize(mut self) -> Result<()> {
        let _visit = self.visit()?;
        let mut result = self.finalize_block();
        for index in 1..self.config.blocks.len() {
            if result.is_err() || self.has_failed {
                break;
            }
            let ran = stop::check().and_then(|()| self.start_block(index));
            let ran = ran.and_then(|()| self.advance(None));
            result = first_failure(ran, self.finalize_block());
        }
        self.components.log_timings(&self.config);
        result
    }

    pub(crate) fn time(&self, which: Time) -> Result<f64> {
        let _visit = self.visit()?;
        guard(|| self.components.model(self.config.blocks[0].master).time(which))
    }

    fn visit(&self) -> Result<Visit> {
        let visit = Visit::begin()?;
        activity::set_model_time(self.block.as_ref().map(ActiveBlock::now));
        Ok(visit)
    }

    fn resume(&self) -> Result<Visit> {
        if self.has_failed {
            return Err(Error::invalid("the run has failed, so it cannot go on. Call finalize"));
        }
        self.visit()
    }

    /// A lone kernel that reports no step is left to make of `negative` what it will.
    fn master_step(&self, negative: f64) -> Result<f64> {
        let block = &self.config.blocks[0];
        match guard(|| self.components.model(block.master).time(Time::Step))? {
            step if step > 0.0 && step.is_finite() => Ok(step),
            _ if !block.is_parallel => Ok(negative),
            step => Err(Error::invalid(format!(
                "update({negative}) asks for one step of the master, which reports a step of \
                 {step} s. Pass an interval in seconds"
            ))),
        }
    }

    fn start_block(&mut self, index: usize) -> Result<()> {
        activity::set_model_time(None);
        stop::allow_orderly(self.config.blocks[index].is_parallel);
        let (config, components) = (&self.config, &mut self.components);
        match guard(|| ActiveBlock::start(config, index, components, self.options.is_strict)) {
            Ok(block) => {
                self.block = Some(block);
                Ok(())
            }
            Err(error) => first_failure(Err(error), components.finalize(&config.blocks[index])),
        }
    }

    /// By `seconds`, or else to the end.
    fn advance(&mut self, seconds: Option<f64>) -> Result<()> {
        let Some(block) = &mut self.block else {
            return Ok(());
        };
        self.variables.release_outgrown();
        // Set first, so that it also holds after a panic.
        self.has_failed = true;
        guard(|| block.advance(seconds, &self.config, &mut self.components))?;
        self.has_failed = false;
        Ok(())
    }

    fn finalize_block(&mut self) -> Result<()> {
        let index = self.block.take().map(|block| block.index());
        index.map_or(Ok(()), |index| self.components.finalize(&self.config.blocks[index]))
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if self.block.is_some() {
            let _visit = self.visit();
            if let Err(error) = self.finalize_block() {
                log::error!("{error}");
            }
        }
    }
}

/// The cause is returned; what went wrong after it is only logged.
fn first_failure(first: Result<()>, second: Result<()>) -> Result<()> {
    if let (Err(_), Err(also)) = (&first, &second) {
        log::error!("{also}");
    }
    first.and(second)
}

fn wait_for_file(config: &Config) {
    let Some(name) = &config.wait_file else { return };
    let exists = || config.source.find(name, Path::exists).is_ok();
    if !exists() {
        log::warn!("process {} waits until the <waitFile> {name} exists", std::process::id());
    }
    while !exists() {
        std::thread::sleep(Duration::from_millis(50));
    }
}
