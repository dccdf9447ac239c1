//! Reading the configuration on every rank, and checking that it fits the job.

use std::collections::HashSet;
use std::fmt::{Debug, Write};
use std::path::Path;
use std::rc::Rc;

use super::interfaces;
use super::options::Options;
use crate::comm::{ComponentRanks, Job, RankList, RankSet, describe_mpi};
use crate::config::{Block, Component, Config, ItemKind, Source};
use crate::error::{Error, Quoted, Result};
use crate::model::Properties;
use crate::text::decode;

pub fn read_text(source: &Source, job: &Job) -> Result<String> {
    if source.is_standard_input() && job.size() > 1 {
        // Launchers give their standard input to rank 0 only.
        let own = if job.rank() == 0 { source.read()? } else { Vec::new() };
        return job.broadcast_bytes(0, &own).map(decode);
    }
    source.read().map(decode)
}

pub fn read(path: &Path, options: &Options, job: &Job) -> Result<Rc<Config>> {
    let Options { ancestors, placeholders, .. } = options;
    if job.uses_mpi() && job.rank() == 0 && ancestors.is_empty() {
        inform!("MPI: {}", describe_mpi());
    }
    let mut source = Source::new(path)?.inside(ancestors)?;
    source.placeholders.clone_from(placeholders);
    let text = read_text(&source, job)?;
    let config = interfaces::parse_config(source, &text)?;
    drop(text);
    check_sameness(&config, job)?;
    Ok(Rc::new(config))
}

pub fn check_sameness(config: &Config, job: &Job) -> Result<()> {
    if job.size() > 1
        && let Some(mismatch) = job.compare(&outline(config), false)?.mismatch
    {
        let message = format!(
            "ranks 0 and {} read different blocks, times, ranks or items. Give all ranks the same \
             files, and the same values of the environment variables in them",
            mismatch.rank
        );
        return Err(Error::invalid(message).at(config.source.name()));
    }
    Ok(())
}

/// All that decides which messages a rank sends, and what the values in them mean.
fn outline(config: &Config) -> String {
    let mut text = String::new();
    let mut add = |part: &dyn Debug| _ = write!(text, "{part:?}");
    for Block { master, is_parallel, concurrent, groups, groups_before_master } in &config.blocks {
        add(&(master, is_parallel, concurrent.is_some(), groups_before_master));
        groups.iter().for_each(|group| add(&(&group.times.value, &group.actions)));
    }
    for Component { name, ranks, communicator, reference_time, interface, instances, .. } in
        &config.components
    {
        let date = reference_time.as_ref().map(|date| date.value);
        add(&(&name.value, &ranks.value, communicator.is_some(), date, interface));
        add(&instances.as_ref().map(|instances| instances.ids.fingerprint()));
    }
    for coupler in &config.couplers {
        add(&(coupler.components(), coupler.connects_by_name));
        for item in &coupler.items {
            add(&(&item.source.value, &item.target.value, item.kind, &item.handling));
        }
    }
    for results in &config.results {
        add(&(results.every, results.block));
        results.outputs.iter().for_each(|it| add(&(it.component, &it.variable, it.time_method)));
    }
    add(&config.exports.len());
    text
}

/// Tells the job which ranks each component has, or refuses them.
pub fn assign_ranks(config: &Config, properties: &[Option<Properties>], job: &Job) -> Result<()> {
    for component in &config.components {
        config.source.tolerate(check_ranks(config, component, job))?;
    }
    let ranks = |component: &Component| component.ranks.value.iter().cloned().flatten().collect();
    job.assign_ranks(
        config.components.iter().map(|component| (&*component.name.value, ranks(component))),
    );
    for (id, (component, properties)) in config.components.iter().zip(properties).enumerate() {
        check_partitioning(
            config,
            component,
            properties.unwrap_or_default(),
            job.ranks_of(id),
            job,
        );
    }
    for block in &config.blocks {
        config.source.tolerate(check_concurrency(config, block, properties))?;
        check_pointer_items(config, block, job)?;
    }
    warn_of_idle_ranks(config, job);
    Ok(())
}

/// A rank is idle if no block starts a component on it.
fn warn_of_idle_ranks(config: &Config, job: &Job) {
    let started: Vec<_> = config.blocks.iter().flat_map(Block::start_order).collect();
    let components = started.iter().map(|&id| &config.components[id]);
    // A rank that the job lacks has been refused, and correcting that changes which are idle.
    let highest = components.max_by_key(|component| component.highest_rank());
    let Some(highest) = highest.filter(|it| it.highest_rank() < job.size()) else { return };
    let used = RankSet::union(started.iter().map(|&id| job.ranks_of(id).set()));
    let idle: Vec<_> = (0..job.size()).filter(|&rank| !used.contains(rank)).collect();
    if idle.is_empty() {
        return;
    }
    let needed = highest.highest_rank() + 1;
    let remedy = match used.count() == needed {
        true => format!("Start the job with {needed}, or list more in a <process>"),
        false => "List the ranks in each <process> from 0, without gaps".to_owned(),
    };
    let message = format_args!(
        "no component runs on {}, so the job uses {} of its {} ranks. {remedy}",
        RankList(&idle),
        used.count(),
        job.size()
    );
    config.source.warn(highest.ranks.position, message);
}

fn check_partitioning(
    config: &Config,
    component: &Component,
    properties: Properties,
    ranks: &ComponentRanks,
    job: &Job,
) {
    let (source, name, count) = (&config.source, Quoted(&component.name.value), ranks.list().len());
    let object =
        |message| source.warn_or_fail_check(&source.invalid(component.ranks.position, message));
    // Each instance runs on one rank.
    let is_partitioned = ranks.is_partitioned() && component.instances.is_none();
    if is_partitioned && properties.is_serial {
        object(format!(
            "component {name} is on {count} ranks, but its kernel only runs serially: the copies \
             would overwrite each other's files. List one rank"
        ));
    } else if is_partitioned && component.communicator.is_none() && !component.is_data_file() {
        object(format!(
            "component {name} is on {count} ranks and names no <mpiCommunicator>, so its kernel \
             cannot learn which. Add one, with the variable that takes the communicator; in Flow FM \
             that is DFM_COMM_DFMWORLD"
        ));
    } else if properties.defaults_to_world
        && component.communicator.is_none()
        && (job.uses_mpi() || job.size() > 1)
    {
        let message = format_args!(
            "component {name} names no <mpiCommunicator>, so it may use MPI's world and wait for \
             ranks that never come. Name the variable that takes its communicator"
        );
        source.warn(component.name.position, message);
    } else if properties.defaults_to_world && is_partitioned && count < job.size() {
        let message = format_args!(
            "component {name} is on {count} of the job's {} ranks, and may hang at start-up: this kernel \
             then waits for all ranks of MPI's world, whatever its communicator. Partition it over all \
             ranks, which other components may share",
            job.size()
        );
        source.warn(component.ranks.position, message);
    }
}

fn check_ranks(config: &Config, component: &Component, job: &Job) -> Result<()> {
    let (listed, size) = (&component.ranks, job.size());
    let highest = component.highest_rank();
    if highest < size {
        return Ok(());
    }
    let present =
        if size == 1 { "only rank 0".to_owned() } else { format!("ranks 0:{}", size - 1) };
    let remedy = match listed.value.as_slice() {
        [only] if only.start() == only.end() => no_count(highest),
        _ => format!("Start it with mpirun -n {}; a host must also set useMPI", highest + 1),
    };
    let name = Quoted(&component.name.value);
    let message =
        format!("component {name} asks for rank {highest}, and this job has {present}. {remedy}");
    Err(config.source.invalid(listed.position, message))
}

/// The advice for a `<process>` that gives a number of ranks.
pub fn no_count(rank: usize) -> String {
    format!(
        "<process> lists ranks, from 0, and is no count: for {rank} of them write 0:{}",
        rank - 1
    )
}

fn check_concurrency(
    config: &Config,
    block: &Block,
    properties: &[Option<Properties>],
) -> Result<()> {
    let user = block
        .start_order()
        .into_iter()
        .find(|&id| properties[id].is_some_and(|properties| properties.talks_through_files));
    let Some((position, user)) = block.concurrent.zip(user) else { return Ok(()) };
    let message = format!(
        "component {} talks to other kernels through files, so its block cannot be concurrent. \
         Remove concurrent=\"true\"",
        Quoted(&config.components[user].name.value)
    );
    Err(config.source.invalid(position, message))
}

fn check_pointer_items(config: &Config, block: &Block, job: &Job) -> Result<()> {
    for coupler in block.couplers().into_iter().map(|id| &config.couplers[id]) {
        let Some(item) = coupler.items.iter().find(|item| item.kind == ItemKind::Pointer) else {
            continue;
        };
        let lenders: HashSet<_> = job.ranks_of(coupler.source).list().iter().collect();
        if let Some(rank) =
            job.ranks_of(coupler.target).list().iter().find(|r| !lenders.contains(r))
        {
            let name = |id: usize| Quoted(&config.components[id].name.value);
            let (source, target) = (name(coupler.source), name(coupler.target));
            let message = format!(
                "a pointer cannot leave its process, and component {target} is on rank {rank} \
                 without {source}. Add that rank to the <process> of {source}"
            );
            config.source.refuse(config.source.invalid(item.source.position, message))?;
        }
    }
    Ok(())
}
