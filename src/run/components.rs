//! The models of a run: which have started, and the time spent in each.

use std::path::{Path, PathBuf};

use super::{first_failure, layout};
use crate::comm::{Call, Job, Subgroup};
use crate::config::{Block, Component, ComponentId, Config};
use crate::error::{ErrorCode, Quoted, Result};
use crate::exchange::usages;
use crate::logging::Level;
use crate::model::{
    self, Communicator, Folder, Habits, Model, Role, Start, coarse_nanoseconds, guard,
};

#[derive(Default)]
struct Slot {
    /// None if the component is not on this rank.
    model: Option<Box<dyn Model>>,
    /// After the model, which may use them until it is unloaded.
    communicators: Vec<Subgroup>,
    is_started: bool,
    nanoseconds: i64,
}

/// In the order of [`Config::components`].
pub struct Components {
    slots: Vec<Slot>,
    habits: Vec<Habits>,
}

impl Components {
    /// Loads the models of this rank, and refuses all that can be refused before a kernel starts.
    pub fn load(config: &Config, job: &Job) -> Result<Self> {
        let habits =
            config.components.iter().map(|component| model::habits(component, &config.source));
        let habits = habits.collect::<Result<Vec<_>>>()?;
        layout::cast(config, &habits, job)?;
        check_folders(config, job)?;
        // Of two components with one library, the one that starts first gets the original.
        let mut slots: Vec<_> = config.components.iter().map(|_| Slot::default()).collect();
        let started = config.blocks.iter().flat_map(Block::start_order);
        for id in started.chain(0..config.components.len()) {
            if slots[id].model.is_none() && job.team(id).is_here() {
                slots[id].model = Some(model::load(&config.components[id], &config.source)?);
            }
        }
        let components = Self { slots, habits };
        for id in config.blocks.iter().flat_map(Block::couplers) {
            components.check_coupler(config, id, job)?;
        }
        Ok(components)
    }

    fn check_coupler(&self, config: &Config, id: usize, job: &Job) -> Result<()> {
        let (coupler, source) = (&config.couplers[id], &config.source);
        let mut has_doubted = false;
        for item in &coupler.items {
            let (as_source, as_target) = usages(item);
            for (id, name, usage) in [
                (coupler.source, &item.source, as_source),
                (coupler.target, &item.target, as_target),
            ] {
                let Some(model) = self.model(id) else { continue };
                let checked = model.check_item(&name.value, usage);
                checked.map_err(|error| error.at(source.place(name.position)))?;
                if !has_doubted
                    && job.team(id).is_led_here()
                    && let Some(doubt) = model.doubt_about(&name.value)
                {
                    source.warn_here(name.position, doubt.reason);
                    has_doubted = true;
                }
            }
        }
        for log in &coupler.logs {
            let (path, format) = (log.value.path.display(), log.value.format);
            source.warn(
                log.position,
                format_args!("this version does not write the exchange log {path} ({format:?})"),
            );
        }
        Ok(())
    }

    pub fn habits(&self, id: ComponentId) -> Habits {
        self.habits[id]
    }

    /// None if the component is not on this rank.
    pub fn model(&self, id: ComponentId) -> Option<&dyn Model> {
        self.slots[id].model.as_deref()
    }

    pub fn model_mut(&mut self, id: ComponentId) -> Option<&mut (dyn Model + 'static)> {
        self.slots[id].model.as_deref_mut()
    }

    /// Makes a call if the component is on this rank, and counts its time.
    #[inline(always)]
    pub fn timed(
        &mut self,
        id: ComponentId,
        call: impl FnOnce(&mut dyn Model) -> Result<()>,
    ) -> Result<()> {
        let slot = &mut self.slots[id];
        let Some(model) = &mut slot.model else { return Ok(()) };
        let began = coarse_nanoseconds();
        let result = call(&mut **model);
        slot.nanoseconds += coarse_nanoseconds() - began;
        result
    }

    /// All ranks call this, and meet afterwards: a kernel may read what the one before it wrote.
    pub fn start(&mut self, config: &Config, id: ComponentId, role: Role, job: &Job) -> Result<()> {
        let (component, team) = (&config.components[id], job.team(id));
        let open = || Folder::open(&working_folder(config, component)?);
        let folder = team.is_here().then(open).transpose()?;
        job.meet()?;
        job.announce(id, Call::Initialize);
        if let Some(folder) = folder {
            let is_lead = team.is_led_here();
            if is_lead {
                log::info!("initializing {}", Quoted(&component.name.value));
            }
            let communicator = component.communicator.as_ref().and_then(|variable| {
                let subgroup = job.subgroup(team)?;
                let (handle, is_needed) = (subgroup.fortran_handle(), team.is_partitioned());
                self.slots[id].communicators.push(subgroup);
                Some(Communicator { variable: &variable.value, handle, is_needed })
            });
            self.timed(id, |model| {
                model.initialize(Start { folder, role, communicator, is_lead })
            })?;
            self.slots[id].is_started = true;
            self.timed(id, |model| model.configure())?;
        }
        job.meet()
    }

    /// Finalizes every started component of the block, whichever of them fail. All ranks call this.
    pub fn finalize(&mut self, block: &Block, job: &Job) -> Result<()> {
        let mut result = Ok(());
        for id in block.document_order() {
            job.announce(id, Call::Finalize);
            let is_started = std::mem::take(&mut self.slots[id].is_started);
            let finalize = || match is_started {
                true => self.timed(id, |model| guard(|| model.finalize())),
                false => Ok(()),
            };
            // After a failure, a kernel's ranks may no longer agree on what to wait for.
            let team = job.team(id);
            let finalized = match job.has_failed() && team.is_partitioned() && team.is_here() {
                true => job.together_warily(Level::Fatal, finalize),
                false => job.together(Level::Fatal, finalize),
            };
            result = first_failure(result, finalized);
        }
        result
    }

    /// Of each component, the time on its slowest rank. All ranks call this.
    pub fn log_timings(&self, config: &Config, job: &Job) {
        let mut seconds: Vec<_> =
            self.slots.iter().map(|slot| slot.nanoseconds as f64 / 1e9).collect();
        if job.largest(&mut seconds).is_ok() && job.rank() == 0 {
            for (component, seconds) in config.components.iter().zip(seconds) {
                log::info!("{seconds:.2} s spent in {}", Quoted(&component.name.value));
            }
        }
    }
}

/// A kernel of one block may create the folder of a later one, so those get only a warning.
fn check_folders(config: &Config, job: &Job) -> Result<()> {
    for (index, block) in config.blocks.iter().enumerate() {
        for id in block.start_order().into_iter().filter(|&id| job.team(id).is_here()) {
            match working_folder(config, &config.components[id]) {
                Err(error) if index == 0 => return Err(error),
                Err(error) if job.team(id).is_led_here() => {
                    log::warn!("{error}, unless an earlier block does")
                }
                _ => {}
            }
        }
    }
    Ok(())
}

fn working_folder(config: &Config, component: &Component) -> Result<PathBuf> {
    let source = &config.source;
    let folder = match &component.working_dir {
        None => source.folder().to_owned(),
        Some(written) => source.find(&written.value, Path::is_dir).map_err(|searched| {
            let message = format!(
                "<workingDir> {} is no folder ({searched}). Correct it, or create it",
                Quoted(&written.value)
            );
            source.error(written.position, ErrorCode::Os, message)
        })?,
    };
    Ok(folder.components().collect())
}
