//! The models of a run: which have started, and the time spent in each.

use std::path::{Path, PathBuf};

use super::first_failure;
use crate::comm::Ranks;
use crate::config::{Block, Component, ComponentId, Config};
use crate::error::{ErrorCode, Quoted, Result};
use crate::exchange::usages;
use crate::model::{self, Folder, Model, Role, Start, coarse_nanoseconds, guard};

struct Loaded {
    model: Box<dyn Model>,
    is_started: bool,
    nanoseconds: i64,
}

/// In the order of [`Config::components`].
pub struct Components(Vec<Loaded>);

impl Components {
    /// Refuses all that can be refused before a kernel starts.
    pub fn load(config: &Config, ranks: &Ranks) -> Result<Self> {
        for component in &config.components {
            check_ranks(config, component, ranks)?;
        }
        check_folders(config)?;
        // Of two components with one library, the one that starts first gets the original.
        let mut models: Vec<_> = config.components.iter().map(|_| None).collect();
        let started = config.blocks.iter().flat_map(Block::start_order);
        for id in started.chain(0..config.components.len()) {
            if models[id].is_none() {
                models[id] = Some(model::load(&config.components[id], &config.source)?);
            }
        }
        let loaded = models.into_iter().flatten().map(|model| Loaded {
            model,
            is_started: false,
            nanoseconds: 0,
        });
        let components = Self(loaded.collect());
        for id in config.blocks.iter().flat_map(Block::couplers) {
            components.check_coupler(config, id)?;
        }
        Ok(components)
    }

    fn check_coupler(&self, config: &Config, id: usize) -> Result<()> {
        let (coupler, source) = (&config.couplers[id], &config.source);
        let mut has_doubted = false;
        for item in &coupler.items {
            let (as_source, as_target) = usages(item);
            for (id, name, usage) in [
                (coupler.source, &item.source, as_source),
                (coupler.target, &item.target, as_target),
            ] {
                let checked = self.model(id).check_item(&name.value, usage);
                checked.map_err(|error| error.at(source.place(name.position)))?;
                if !has_doubted && let Some(doubt) = self.model(id).doubt_about(&name.value) {
                    source.warn(name.position, doubt.reason);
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

    pub fn model(&self, id: ComponentId) -> &dyn Model {
        &*self.0[id].model
    }

    pub fn started_model(&mut self, id: ComponentId) -> Option<&mut dyn Model> {
        let loaded = &mut self.0[id];
        if loaded.is_started { Some(&mut *loaded.model) } else { None }
    }

    /// Makes a call, and counts its time to the component.
    #[inline]
    pub fn timed(
        &mut self,
        id: ComponentId,
        call: impl FnOnce(&mut dyn Model) -> Result<()>,
    ) -> Result<()> {
        let (loaded, began) = (&mut self.0[id], coarse_nanoseconds());
        let result = call(&mut *loaded.model);
        loaded.nanoseconds += coarse_nanoseconds() - began;
        result
    }

    pub fn start(&mut self, config: &Config, id: ComponentId, role: Role) -> Result<()> {
        let component = &config.components[id];
        log::info!("initializing {}", Quoted(&component.name.value));
        let folder = Folder::open(&working_folder(config, component)?)?;
        self.timed(id, |model| model.initialize(Start { folder, role }))?;
        self.0[id].is_started = true;
        self.timed(id, |model| model.configure())
    }

    /// Finalizes every started component of the block, whichever of them fail.
    pub fn finalize(&mut self, block: &Block) -> Result<()> {
        let mut result = Ok(());
        for id in block.document_order() {
            if std::mem::take(&mut self.0[id].is_started) {
                result = first_failure(result, self.timed(id, |model| guard(|| model.finalize())));
            }
        }
        result
    }

    pub fn log_timings(&self, config: &Config) {
        for (component, loaded) in config.components.iter().zip(&self.0) {
            let seconds = loaded.nanoseconds as f64 / 1e9;
            log::info!("{seconds:.2} s spent in {}", Quoted(&component.name.value));
        }
    }
}

fn check_ranks(config: &Config, component: &Component, ranks: &Ranks) -> Result<()> {
    let listed = &component.ranks;
    if let Some(rank) =
        listed.value.iter().map(|range| *range.end()).find(|&rank| rank >= ranks.size)
    {
        let remedy = match listed.value.as_slice() {
            [only] if only.start() == only.end() => {
                "<process> lists ranks, from 0, and is no count"
            }
            _ => "A partitioned model needs MPI, which this build lacks",
        };
        let name = Quoted(&component.name.value);
        let message = format!(
            "component {name} asks for rank {rank}, and this job has only rank 0. {remedy}"
        );
        return Err(config.source.error(listed.position, ErrorCode::InvalidInput, message));
    }
    if let Some(variable) = &component.communicator {
        log::debug!("{} gets no communicator in one process", Quoted(&variable.value));
    }
    Ok(())
}

/// A kernel of one block may create the folder of a later one, so those get only a warning.
fn check_folders(config: &Config) -> Result<()> {
    for (index, block) in config.blocks.iter().enumerate() {
        for id in block.start_order() {
            match working_folder(config, &config.components[id]) {
                Err(error) if index == 0 => return Err(error),
                Err(error) => log::warn!("{error}, unless an earlier block does"),
                Ok(_) => {}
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
