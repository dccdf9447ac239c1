//! The checks on components with instances that need more than their own element.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::interfaces;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Component, Config, FirstStart, InterfaceKind, native_separators};
use crate::error::{Error, Quoted, Result};
use crate::exchange::Observers;
use crate::logging::Repeats;
use crate::model::{Model, Properties, Time};
use crate::tables;
use crate::text::decode;

/// The configurations of this many members of an ensemble are read before any model starts.
const MOST_MEMBERS_READ: usize = 1000;

/// The first of the errors that a component's instances have, with the number of the others.
pub fn first_of(mut errors: impl Iterator<Item = Error>) -> Option<Error> {
    let first = errors.next()?;
    Some(match errors.count() {
        0 => first,
        others => first.followed_by(format_args!(" (likewise {others} other instances)")),
    })
}

/// Before any model starts. A later block's files may not exist yet, so those are left until it starts.
pub fn check(config: &Config, properties: &[Option<Properties>], job: &Job) -> Result<()> {
    let (source, first_starts) = (&config.source, config.first_starts());
    let is_due =
        |id: usize| first_starts[id] == FirstStart::FirstBlock && job.ranks_of(id).is_root_here();
    for (id, component) in config.components.iter().enumerate().filter(|&(id, _)| is_due(id)) {
        let Some(instances) = &component.instances else { continue };
        if component.interface.kind == InterfaceKind::Nested {
            source.tolerate(check_members(config, component))?;
        } else if properties[id].is_some_and(|it| it.writes_output)
            && instances.count() > 1
            && !component.has_own_inputs()
        {
            source.warn_here(instances.position, overwriting(&Quoted(&component.name.value)));
        }
    }
    for coupler in config.couplers.iter().filter(|coupler| is_due(coupler.source)) {
        let (series, target) =
            (&config.components[coupler.source], &config.components[coupler.target]);
        let wanted = series.instances.as_ref().or(target.instances.as_ref());
        let Some(wanted) = wanted.filter(|_| series.is_data_file() && !series.has_own_inputs())
        else {
            continue;
        };
        let first = series.instance(0);
        let Ok(folder) = source.working_folder(first.working_dir.as_ref()) else { continue };
        let files = tables::matching_files(&folder, &native_separators(&first.input_file.value));
        let paired = coupler
            .items
            .iter()
            .filter(|it| series.instances.is_some() || it.handling().may_pair_by_id());
        // What else is wrong with a file is reported when it is read.
        let mut lacks = paired.filter_map(|item| {
            let ids = tables::read_ids(&files, &item.source.value).ok()??;
            Some((item, wanted.missing_from(&ids)?))
        });
        if let Some((item, missing)) = lacks.next() {
            let message = format!(
                "{} lacks {missing}. Add them to it, or remove those rows",
                files[0].display()
            );
            source.refuse(source.invalid(item.source.position, message))?;
        }
    }
    Ok(())
}

fn overwriting(component: &Quoted) -> String {
    format!(
        "several instances of {component} have the same folder and input, so they may overwrite each other's output. Give \
         each its own <workingDir>"
    )
}

/// Reads the configuration of each member of an ensemble, and refuses two that would write one file.
fn check_members(config: &Config, component: &Component) -> Result<()> {
    let Some(instances) = &component.instances else { return Ok(()) };
    let (mut writers, mut kernels) = (HashMap::<PathBuf, String>::new(), HashSet::new());
    let mut warning = None;
    // The members give their own warnings when they start.
    let holding = Repeats::new(&component.name.value, instances.share(0, 1)).hold();
    for member in component.distinct_instances(true).take(MOST_MEMBERS_READ) {
        let Ok(folder) = config.source.working_folder(member.working_dir.as_ref()) else {
            continue;
        };
        let source =
            config.source.nested(folder, &member.input_file.value, &member.placeholders)?;
        let Ok(bytes) = source.read() else { continue };
        let (name, errors_before) = (&member.name.value, source.errors_found());
        let in_member = |error: Error| error.followed_by(format_args!(" (in {})", Quoted(name)));
        let inner = interfaces::parse_config(source, &decode(bytes)).map_err(in_member)?;
        for file in Observers::plan(&inner).map_err(in_member)?.planned_files() {
            if let Some(other) = writers.insert(file.value.clone(), name.clone()) {
                let message = format!(
                    "{} and {} would both write {}. Put {{{{id}}}} in its name",
                    Quoted(&other),
                    Quoted(name),
                    file.value.display()
                );
                return Err(inner.source.invalid(file.position, message));
            }
        }
        if inner.source.errors_found() > errors_before {
            break;
        }
        let writes = |it: &&Component| {
            interfaces::properties(it, &inner.source).is_ok_and(|it| it.writes_output)
        };
        for kernel in inner.components.iter().filter(writes).map(|it| it.instance(0)) {
            let folder = inner
                .source
                .working_folder(kernel.working_dir.as_ref())
                .ok()
                .and_then(|it| it.canonicalize().ok());
            let Some(folder) = folder else { continue };
            if !kernels.insert((folder, kernel.input_file.value, kernel.name.value.clone())) {
                warning.get_or_insert((inner.source.clone(), kernel.name));
            }
        }
    }
    drop(holding);
    if let Some((source, name)) = warning {
        source.warn_here(name.position, overwriting(&Quoted(&name.value)));
    }
    Ok(())
}

/// Each rank has found its own instances to be on one clock. This checks that all ranks have the same. All
/// ranks call this, and `model` is none on those without the component.
pub fn compare_clocks(
    component: &Component,
    model: Option<&dyn Model>,
    properties: Properties,
    job: &Job,
) -> Result<()> {
    let clock = model.map(|model| {
        let now =
            properties.has_usable_clock.then(|| guard(|| model.time(Time::Current)).ok()).flatten();
        let epoch = model.epoch().filter(|_| component.reference_time.is_none());
        format!(
            "{} s{}",
            now.unwrap_or_default(),
            epoch.map(|date| format!(" since {date}")).unwrap_or_default()
        )
    });
    let clocks: Vec<_> = job.gather(clock)?.into_iter().flatten().collect();
    match clocks.iter().find(|clock| **clock != clocks[0]) {
        None => Ok(()),
        Some(other) => Err(Error::invalid(format!(
            "some instances of component {} start at {}, and others at {other}. Make the instances alike, or make them \
             components of their own",
            Quoted(&component.name.value),
            clocks[0]
        ))),
    }
}
