//! The models of a run on this rank: loading, starting and finalizing them.

use std::path::PathBuf;

use super::isolation::{self, Process};
use super::options::Options;
use super::{dates, instances, interfaces, layout};
use crate::call::float_mode::FloatModeGuard;
use crate::call::{Folder, Folders, guard};
use crate::comm::{Call, Job, MpiCheck, SubCommunicator};
use crate::config::{
    Block, ComponentId, Config, Coupler, FirstStart, Located, Side, is_absolute_on_windows,
};
use crate::error::{Error, Quoted, Result};
use crate::logging::{self, Level};
use crate::model::{Communicator, Model, Properties, Role, Start, library};
use crate::stopwatch::Account;

#[derive(Default)]
struct Slot {
    /// None if the component is not on this rank.
    model: Option<Box<dyn Model>>,
    /// These are dropped after the model, which may use them until it is unloaded.
    communicators: Vec<SubCommunicator>,
    refused_parameters: Vec<Located<Error>>,
    is_started: bool,
    /// The model that is loaded now has been asked to start, so its globals are no longer fresh.
    has_run: bool,
}

/// In the order of [`Config::components`].
pub struct Components {
    slots: Vec<Slot>,
    pub properties: Vec<Properties>,
    processes: Vec<Process>,
    /// The working directory in which the models were loaded. A search path may be relative to it.
    loaded_in: Option<PathBuf>,
    /// The folders of the block that is running.
    folders: Folders,
    _mode: FloatModeGuard,
}

impl Components {
    /// Loads the models of this rank, and refuses all that can be refused before a kernel starts.
    pub fn load(config: &Config, options: &Options, job: &Job) -> Result<Self> {
        let source = &config.source;
        let (loaded_in, _mode) = (std::env::current_dir().ok(), FloatModeGuard::keep());
        let properties = config
            .components
            .iter()
            .map(|component| source.tolerate(interfaces::properties(component, source)));
        let mut properties = properties.collect::<Result<Vec<_>>>()?;
        let processes = isolation::plan(config, options.isolates)?;
        for (properties, process) in properties.iter_mut().zip(&processes) {
            // A worker is the only process of its MPI world.
            properties
                .iter_mut()
                .for_each(|it| it.defaults_to_world &= matches!(process, Process::Host));
        }
        layout::assign_ranks(config, &properties, job)?;
        check_folders(config, job)?;
        instances::check(config, &properties, job)?;
        // Of two components with one library, the one that starts first gets the original.
        let mut slots: Vec<_> = config.components.iter().map(|_| Slot::default()).collect();
        let started = config.blocks.iter().flat_map(Block::start_order);
        let mut mpi_check = MpiCheck::new(job.size() > 1 || job.uses_mpi())?;
        let mut is_tried = vec![false; slots.len()];
        for id in started.chain(0..config.components.len()) {
            let component = &config.components[id];
            let is_sound = properties[id].is_some() && !component.library.value.is_empty();
            if is_sound && job.ranks_of(id).is_here() && !std::mem::replace(&mut is_tried[id], true)
            {
                slots[id].model = source.tolerate(load(config, id, &processes[id], job))?;
                let fits = mpi_check.component(&component.name.value);
                source
                    .tolerate(fits.map_err(|it| source.locate(component.library.position, it)))?;
            }
        }
        let properties: Vec<_> = properties.into_iter().map(Option::unwrap_or_default).collect();
        config
            .blocks
            .iter()
            .try_for_each(|block| dates::check_before_start(config, block, &properties))?;
        let components =
            Self { slots, properties, processes, loaded_in, folders: Folders::default(), _mode };
        for id in config.blocks.iter().flat_map(Block::couplers) {
            components.check_names(config, &config.couplers[id], job)?;
        }
        Ok(components)
    }

    /// Refuses names that a model is known not to serve, and warns of the first that looks malformed.
    fn check_names(&self, config: &Config, coupler: &Coupler, job: &Job) -> Result<()> {
        let (source, mut has_warned) = (&config.source, false);
        for (item, side) in
            coupler.items.iter().flat_map(|item| Side::BOTH.map(|side| (item, side)))
        {
            let (id, name) = (coupler.components()[side], item.names()[side]);
            let Some(checks) = self.model(id).and_then(Model::name_checks) else { continue };
            let checked = checks.check_item(&name.value, side, item.kind);
            source.tolerate(checked.map_err(|error| source.locate(name.position, error)))?;
            if !has_warned
                && job.ranks_of(id).is_root_here()
                && let Some(malformed) = checks.malformed(&name.value)
            {
                source.warn_here(name.position, malformed.reason);
                has_warned = true;
            }
        }
        Ok(())
    }

    pub fn is_isolated(&self, id: ComponentId) -> bool {
        !matches!(self.processes[id], Process::Host)
    }

    pub fn refused_parameters(&self, id: ComponentId) -> &[Located<Error>] {
        &self.slots[id].refused_parameters
    }

    /// None if the component is not on this rank.
    pub fn model(&self, id: ComponentId) -> Option<&dyn Model> {
        self.slots[id].model.as_deref()
    }

    #[inline(always)]
    pub fn model_mut(&mut self, id: ComponentId) -> Option<&mut (dyn Model + 'static)> {
        self.slots[id].model.as_deref_mut()
    }

    /// Makes a call outside the step loop, if the component is on this rank, and charges it the time.
    pub fn call<T>(
        &mut self,
        id: ComponentId,
        job: &Job,
        call: impl FnOnce(&mut dyn Model) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(model) = self.model_mut(id) else { return Ok(None) };
        job.stopwatch().charge(Account::of(id), || call(model)).map(Some)
    }

    /// Loads a model again if an earlier block has run it, so that it starts from fresh globals.
    fn refresh(&mut self, config: &Config, id: ComponentId, job: &Job) -> Result<()> {
        let slot = &mut self.slots[id];
        if slot.has_run && slot.model.is_some() {
            *slot = Slot::default();
            if let Some(folder) = self.loaded_in.as_ref().and_then(|path| Folder::open(path).ok()) {
                folder.enter()?;
            }
            slot.model = Some(load(config, id, &self.processes[id], job)?);
        }
        slot.has_run = true;
        library::note_start();
        Ok(())
    }

    /// All ranks call this, and meet afterwards: a kernel may read what the one before it wrote.
    pub fn start(&mut self, config: &Config, id: ComponentId, role: Role, job: &Job) -> Result<()> {
        let (component, ranks) = (&config.components[id], job.ranks_of(id));
        let has_instances = component.instances.is_some();
        let open = || {
            self.folders
                .open(&config.source.working_folder(component.instance(0).working_dir.as_ref())?)
        };
        let folder = ranks.is_here().then(open).transpose()?;
        self.refresh(config, id, job)?;
        job.barrier()?;
        let own = component
            .communicator
            .as_ref()
            .and_then(|_| job.sub_communicator(ranks, has_instances));
        job.note_call(id, Call::Initialize);
        if let Some(folder) = folder {
            let is_root = ranks.is_root_here();
            if is_root && has_instances {
                inform!(
                    "initializing {} instances of {}",
                    component.instance_count(),
                    Quoted(&component.name.value)
                );
            } else if is_root {
                inform!("initializing {}", Quoted(&component.name.value));
            }
            let communicator = component.communicator.as_ref().zip(own).map(|(variable, own)| {
                let (handle, is_needed) = (own.fortran_handle(), ranks.is_partitioned());
                self.slots[id].communicators.push(own);
                Communicator { variable: &variable.value, handle, is_needed }
            });
            self.call(id, job, |model| {
                model.initialize(Start { folder, role, communicator, is_root })
            })?;
            self.slots[id].is_started = true;
            let refused = self.call(id, job, |model| model.configure())?;
            self.slots[id].refused_parameters = refused.unwrap_or_default();
        }
        if has_instances && ranks.is_partitioned() {
            instances::compare_clocks(component, self.model(id), self.properties[id], job)?;
        }
        job.barrier()
    }

    /// Finalizes every started component of the block, whichever of them fail. All ranks call this.
    pub fn finalize(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.finalize_each(block.document_order(), job)
    }

    pub fn finalize_each(
        &mut self,
        ids: impl IntoIterator<Item = ComponentId>,
        job: &Job,
    ) -> Result<()> {
        let mut result = Ok(());
        self.folders = Folders::default();
        for id in ids {
            job.note_call(id, Call::Finalize);
            let is_started = std::mem::take(&mut self.slots[id].is_started);
            let finalize = || match is_started {
                true => self.call(id, job, |model| guard(|| model.finalize())).map(drop),
                false => Ok(()),
            };
            // After a failure, a kernel's ranks may no longer agree on what to wait for.
            let ranks = job.ranks_of(id);
            let finalized = match job.has_failed() && ranks.is_partitioned() && ranks.is_here() {
                true => job.collectively_with_timeout(Level::Fatal, finalize),
                false => job.collectively(Level::Fatal, finalize),
            };
            result = first_failure(result, finalized);
        }
        result
    }
}

/// Instances are dealt out in rising order of the ranks, however `<process>` lists those.
fn load(config: &Config, id: ComponentId, process: &Process, job: &Job) -> Result<Box<dyn Model>> {
    let ranks = job.ranks_of(id).set();
    interfaces::load(
        &config.components[id],
        &config.source,
        process,
        ranks.count_below(job.rank()),
        ranks.count(),
    )
}

/// The cause is returned; what went wrong after it is only logged.
pub fn first_failure(first: Result<()>, second: Result<()>) -> Result<()> {
    if let (Err(_), Err(also)) = (&first, &second) {
        logging::report(Level::Error, also);
    }
    first.and(second)
}

/// A kernel of one block may create the folder of a later one, so those get only a warning.
fn check_folders(config: &Config, job: &Job) -> Result<()> {
    let source = &config.source;
    for (id, (component, first_start)) in
        config.components.iter().zip(config.first_starts()).enumerate()
    {
        let (ranks, is_checking) = (job.ranks_of(id), source.is_being_checked());
        let is_needed = ranks.is_here() && (is_checking || first_start != FirstStart::Never);
        let Some(written) = component.working_dir.as_ref().filter(|_| is_needed) else { continue };
        let each = component.distinct_instances(component.has_own_folders());
        let Some(error) = instances::first_of(
            each.filter_map(|it| source.working_folder(it.working_dir.as_ref()).err()),
        ) else {
            continue;
        };
        let is_hopeless = is_checking
            && first_start != FirstStart::Never
            && is_absolute_on_windows(&written.value);
        match first_start.condition().filter(|_| !is_hopeless) {
            None => source.refuse(error)?,
            Some(condition) if ranks.is_root_here() => {
                source
                    .warn_here(written.position, format_args!("{condition}: {}", error.problem()));
            }
            Some(_) => {}
        }
    }
    Ok(())
}
