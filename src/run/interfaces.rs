//! The values that `<interface>` may have. A new interface adds one line to [`ADAPTERS`].

use super::coupled;
use super::isolation::Process;
use crate::call;
use crate::config::{self, Component, Config, Source};
use crate::error::Result;
use crate::model::{self, Adapter, Load, Model, Properties, isolated};

/// The first is the default.
const ADAPTERS: &[Adapter] = &[
    model::deltares::ADAPTER,
    model::bmi::c::ADAPTER,
    model::bmi::cxx::ADAPTER,
    model::bmi::fortran::ADAPTER,
    model::xmi::ADAPTER,
    model::bmi::python::ADAPTER,
    model::series::ADAPTER,
    coupled::ADAPTER,
];

pub fn parse_config(source: Source, text: &str) -> Result<Config> {
    config::parse(source, text, &ADAPTERS.iter().map(|it| it.interface).collect::<Vec<_>>())
}

pub fn adapter_named(name: &str) -> Option<&'static Adapter> {
    ADAPTERS.iter().find(|it| it.interface.name == name)
}

fn adapter(component: &Component) -> &'static Adapter {
    adapter_named(component.interface.name)
        .expect("the configuration was parsed with these interfaces")
}

pub fn properties(component: &Component, source: &Source) -> Result<Properties> {
    (adapter(component).properties)(component, source)
}

/// Loads the model of a component, without starting it. Its instances are dealt out to `parts` ranks, of which
/// this is number `part`.
pub fn load(
    component: &Component,
    source: &Source,
    process: &Process,
    part: usize,
    parts: usize,
) -> Result<Box<dyn Model>> {
    call::watch_exit();
    let Adapter { load, load_instances, .. } = *adapter(component);
    let load: Load = match process {
        Process::Host => load,
        Process::Own | Process::Shared(_) => {
            |component, source| isolated::load(component, source, None)
        }
    };
    let loaded =
        match (component.instances.as_ref().map(|it| it.share(part, parts)), load_instances) {
            (None, _) => match process {
                Process::Shared(worker) => isolated::load(component, source, Some(worker)),
                _ => load(component, source),
            },
            (Some(share), Some(load_instances)) => load_instances(component, source, share),
            (Some(share), None) => model::instances::load(
                component,
                source,
                share,
                load,
                properties(component, source)?,
            ),
        };
    loaded.map_err(|error| source.locate(component.library.position, error))
}
