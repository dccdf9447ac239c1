//! `xmi`: MODFLOW 6, Ribasim and SFINCS. Their functions are plain exports without a handle, a step
//! may have phases, and values go through pointers to the kernel's memory.

mod exports;
mod input_files;
mod inputs;
mod kernel;
mod modflow_grid;
mod overview;
mod profile;
mod sfincs_grid;
mod stepping;
mod stress_lists;

use kernel::Kernel;

use super::adapter::{Adapter, DateSource, Properties};
use super::clocked::ClockedModel;
use super::library::Library;

pub const ADAPTER: Adapter = Adapter {
    properties: |_, _| {
        Ok(Properties {
            date_source: DateSource::ModelInput,
            writes_output: true,
            ..Properties::default()
        })
    },
    ..Adapter::new("xmi", |component, source| {
        let library = Library::load_for(component, &component.library.value, source, None)?;
        ClockedModel::boxed(component, source, Kernel::new(&component.name.value, library)?)
    })
};
