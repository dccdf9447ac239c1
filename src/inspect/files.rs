//! The files that a run leaves to its kernels, or opens only later.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::call::{Folder, numbered};
use crate::config::{
    Component, ComponentId, Config, Coupler, FirstStart, ItemKind, Located, Map, Side, Source,
    native_separators, path_advice,
};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::exchange::{Observers, no_such_variable};
use crate::model::{Properties, Role, Start};
use crate::netcdf::is_netcdf;
use crate::run::components::Components;
use crate::run::interfaces;
use crate::run::isolation::Process;
use crate::tables::{self, matching_files};

pub fn check(config: &Config, components: &Components, observers: &Observers) -> Result<()> {
    let source = &config.source;
    let first_starts = config.first_starts();
    for (id, component) in config.components.iter().enumerate() {
        check_inputs(source, component, components.properties[id], first_starts[id])?;
        if component.is_data_file() && components.model(id).is_some() {
            source.tolerate(check_series(config, id))?;
        }
    }
    for (coupler, item) in
        config.couplers.iter().flat_map(|it| it.items.iter().map(move |item| (it, item)))
    {
        if let Some(map) = &item.handling().map {
            let locate = |error: Error| match error.site() {
                Some(_) => error,
                None => source.locate(item.source.position, error),
            };
            source.tolerate(check_table(config, coupler, map).map_err(locate))?;
        }
        let Some(regrid) = &item.handling().regrid else { continue };
        for written in Side::BOTH.iter().flat_map(|&side| &regrid.grid_files[side]) {
            let found = source.grid_file(written);
            source.tolerate(found.map_err(|error| source.locate(item.source.position, error)))?;
        }
    }
    for log in observers.planned_files().filter(|log| !is_writable(&log.value)) {
        let message = format!("{} cannot be written. Check its permissions", log.value.display());
        source.refuse(source.error(log.position, ErrorCode::Os, message))?;
    }
    if let Some(Located { value: name, position }) = &config.wait_file
        && source.find(name, Path::exists).is_err()
    {
        source.warn(*position, format_args!("the run will wait until {} exists", Quoted(name)));
    }
    Ok(())
}

/// Reads the table of a `<map>`. Only `--deep` knows how many places there are, and the ids in a NetCDF file.
fn check_table(config: &Config, coupler: &Coupler, map: &Map) -> Result<()> {
    let path = config.source.existing_file("table", &map.table)?;
    let place_in = |side: Side| {
        let (component, mut seen) =
            (&config.components[coupler.components()[side]], HashMap::new());
        let ids = component.instances.as_ref().map(|instances| instances.ids.positions());
        let may_have_ids = component.is_data_file()
            && input_files(&config.source, component).iter().any(|it| is_netcdf(it));
        move |text: &str| {
            let is_known = ids.as_ref().map_or(may_have_ids, |ids| ids.contains_key(text));
            match tables::position_in(text) {
                Err(_) if is_known => {
                    let next = u32::MAX - seen.len() as u32;
                    Ok(*seen.entry(text.to_owned()).or_insert(next))
                }
                Err(_) if ids.is_some() => Err(format!(
                    "is no id of component {}. Correct it",
                    Quoted(&component.name.value)
                )),
                position => position,
            }
        }
    };
    let table =
        tables::read_links(&path, &map.headings, place_in(Side::Source), place_in(Side::Target))?;
    table.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    Ok(())
}

/// Reads a data file, which harms nothing and so needs no `--deep`. An absent one has been reported.
fn check_series(config: &Config, id: ComponentId) -> Result<()> {
    let (source, component) = (&config.source, &config.components[id]);
    if component.distinct_instances(component.has_own_inputs()).any(|it| !has_input(source, &it)) {
        return Ok(());
    }
    let mut series = interfaces::load(component, source, &Process::Host, 0, 1)?;
    let folder = Folder::open(&source.working_folder(component.instance(0).working_dir.as_ref())?)?;
    series.initialize(Start { folder, role: Role::Follower, communicator: None, is_root: true })?;
    let mut ports = series.variables().ports(Side::Source);
    let couplers = config.couplers.iter().filter(|coupler| coupler.source == id);
    for name in couplers.flat_map(|coupler| &coupler.items).map(|item| &item.source) {
        if let Some(None) = source.tolerate(ports.add(&name.value, ItemKind::Extended))? {
            let error = no_such_variable(component, Some(&*series), &name.value, Side::Source);
            source.refuse(source.locate(name.position, error))?;
        }
    }
    Ok(())
}

fn input_files(source: &Source, component: &Component) -> Vec<PathBuf> {
    let folder = source.working_folder(component.working_dir.as_ref());
    folder.map_or(Vec::new(), |folder| {
        matching_files(&folder, &native_separators(&component.input_file.value))
    })
}

fn has_input(source: &Source, component: &Component) -> bool {
    !input_files(source, component).is_empty()
}

/// Of the instances that lack their input, only the first is reported, with the number of the others.
fn check_inputs(
    source: &Source,
    component: &Component,
    properties: Properties,
    first_start: FirstStart,
) -> Result<()> {
    if component.instances.is_none() {
        return check_input(source, component, properties, first_start, "");
    }
    let mut lacking = component
        .distinct_instances(component.has_own_inputs())
        .filter(|it| !has_input(source, it));
    let (first, others) = (lacking.next().unwrap_or(component.instance(0)), lacking.count());
    let more =
        if others > 0 { format!(" (likewise {others} other instances)") } else { String::new() };
    check_input(
        source,
        &first,
        Properties { numbers_its_input: false, ..properties },
        first_start,
        &more,
    )
}

/// `more` ends the message about an absent input.
fn check_input(
    source: &Source,
    component: &Component,
    properties: Properties,
    first_start: FirstStart,
    more: &str,
) -> Result<()> {
    let (written, position) = (&component.input_file.value, component.input_file.position);
    let folder = source.working_folder(component.working_dir.as_ref());
    let Some(folder) = folder.ok().filter(|_| !written.is_empty()) else { return Ok(()) };
    let path = folder.join(native_separators(written));
    let ranks = component.rank_count();
    let is_numbered = properties.numbers_its_input && ranks > 1;
    let absent_part = is_numbered
        .then(|| (0..ranks).map(|part| numbered(&path, part)).find(|part| !part.exists()));
    match absent_part {
        Some(None) => {}
        Some(Some(part)) if path.exists() || numbered(&path, 0).exists() => {
            let message = format_args!(
                "on {ranks} ranks this kernel reads {}, which does not exist. Partition the model into {ranks} parts",
                part.display()
            );
            source.warn(position, message);
        }
        _ if component.is_data_file()
            && !matching_files(&folder, &native_separators(written)).is_empty() => {}
        _ if !path.exists() => {
            let advice = path_advice(written, &[&folder], Path::exists);
            let message = format!(
                "<inputFile> {} is not in {}. {advice}{more}",
                Quoted(written),
                folder.display()
            );
            match first_start.condition() {
                Some(condition) => source.warn(position, format_args!("{condition}: {message}")),
                None => source.refuse(source.error(position, ErrorCode::Os, message))?,
            }
        }
        _ => {
            let expected = properties.file_in_input_folder;
            if let Some(file) = expected.filter(|name| !path.join(name).exists()) {
                let problem = format!("this kernel expects a folder with {file}");
                source.warn(position, format_args!("{problem}, and {} is none", path.display()));
            }
        }
    }
    Ok(())
}

fn is_writable(file: &Path) -> bool {
    crate::system::is_writable(if file.exists() { file } else { file.parent().unwrap_or(file) })
}
