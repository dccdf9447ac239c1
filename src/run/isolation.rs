//! Which components run in a worker process, and which of them share one.

use std::collections::HashMap;
use std::rc::Rc;

use crate::config::{Block, Component, Config, ItemKind};
use crate::error::{Error, Quoted, Result};
use crate::model::isolated::{ISOLATE_VARIABLE, SharedWorker};

/// The process that a component's model is in.
#[derive(Clone, Default)]
pub enum Process {
    #[default]
    Host,
    /// With instances, each has its own.
    Own,
    Shared(Rc<SharedWorker>),
}

fn is_asked_by_environment() -> Result<bool> {
    match &*std::env::var(ISOLATE_VARIABLE).unwrap_or_default().trim().to_lowercase() {
        "" | "0" | "false" | "no" | "off" => Ok(false),
        "1" | "true" | "yes" | "on" => Ok(true),
        other => Err(Error::invalid(format!(
            "the environment variable {ISOLATE_VARIABLE} is {}. Set it to 1 or 0",
            Quoted(other)
        ))),
    }
}

/// By component. `isolates_all` is the host's choice, if it has made one.
pub fn plan(config: &Config, isolates_all: Option<bool>) -> Result<Vec<Process>> {
    let isolates_all = isolates_all.map_or_else(is_asked_by_environment, Ok)?;
    let is_isolated = |it: &Component| it.isolation.is_some() || isolates_all && !it.is_data_file();
    let mut processes = Vec::new();
    for component in &config.components {
        let checked = config.source.tolerate(check(config, component, is_isolated(component)))?;
        processes.push(if checked.is_some() && is_isolated(component) {
            Process::Own
        } else {
            Process::Host
        });
    }
    // For each component that lends or borrows an array: the lowest that it must share a process with.
    let mut leaders = HashMap::new();
    for coupler in config.blocks.iter().flat_map(Block::couplers).map(|id| &config.couplers[id]) {
        let Some(item) = coupler.items.iter().find(|item| item.kind == ItemKind::Pointer) else {
            continue;
        };
        let ends = [coupler.source, coupler.target];
        let apart =
            ends.map(|id| &config.components[id]).into_iter().find(|it| it.isolation.is_some());
        if let Some(apart) = apart.filter(|_| coupler.source != coupler.target) {
            let message = format!(
                "a pointer cannot leave its process, and component {} has a process of its own. Remove its <isolation>; \
                 --isolate keeps such kernels together",
                Quoted(&apart.name.value)
            );
            config.source.refuse(config.source.invalid(item.source.position, message))?;
        } else if is_isolated(&config.components[coupler.source]) {
            let [first, second] = ends.map(|id| *leaders.entry(id).or_insert(id));
            leaders
                .values_mut()
                .filter(|leader| **leader == first.max(second))
                .for_each(|it| *it = first.min(second));
        }
    }
    let mut members: Vec<_> = leaders.into_iter().map(|(id, leader)| (leader, id)).collect();
    members.sort_unstable();
    for group in members.chunk_by(|a, b| a.0 == b.0) {
        let environment =
            group.iter().flat_map(|&(_, id)| config.components[id].environment.clone());
        let shared = Rc::new(SharedWorker::new(environment.collect()));
        group.iter().for_each(|&(_, id)| processes[id] = Process::Shared(shared.clone()));
    }
    Ok(processes)
}

fn check(config: &Config, component: &Component, is_isolated: bool) -> Result<()> {
    let (name, refuse) = (Quoted(&component.name.value), |position, message| {
        Err(config.source.invalid(position, message))
    });
    let environment = component.environment.first().map(|it| (it.position, "<environment>"));
    let cores = component
        .instances
        .as_ref()
        .filter(|it| it.cores.is_some())
        .map(|it| (it.position, "cores"));
    let needs_isolation =
        environment.or(component.timeout.as_ref().map(|it| (it.position, "<timeout>"))).or(cores);
    match (is_isolated, needs_isolation, &component.instances) {
        (false, Some((position, what)), _) => refuse(
            position,
            format!(
                "{what} needs a process for component {name}. Add <isolation>process</isolation>"
            ),
        ),
        (true, _, None) if component.rank_count() > 1 => refuse(
            component.ranks.position,
            format!(
                "component {name} is on {} ranks, so it cannot be isolated: its own process would be no rank of the job. \
                 List one rank, or do not isolate it",
                component.rank_count()
            ),
        ),
        (true, _, Some(instances)) if component.is_data_file() => refuse(
            instances.position,
            format!(
                "the instances of the time series {name} run no kernel. Remove its <isolation>"
            ),
        ),
        _ => Ok(()),
    }
}
