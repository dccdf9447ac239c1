//! What it takes to register an interface.

use super::interval::{Interval, IntervalRule};
use super::traits::Model;
use crate::config::{Component, Interface, InterfaceKind, Source};
use crate::error::Result;
use crate::values::IdShare;

/// Loads the model of a component, without starting it.
pub type Load = fn(&Component, &Source) -> Result<Box<dyn Model>>;

/// As [`Load`], for those instances of a component that this rank has.
pub type LoadInstances = fn(&Component, &Source, IdShare) -> Result<Box<dyn Model>>;

/// One value of `<interface>`. All are listed in `run/interfaces.rs`.
pub struct Adapter {
    pub interface: Interface,
    pub properties: fn(&Component, &Source) -> Result<Properties>,
    pub load: Load,
    /// For an adapter that serves `<instances>` itself. Otherwise a model is loaded for each.
    pub load_instances: Option<LoadInstances>,
}

impl Adapter {
    /// For a model in a `<library>` that has the default [`Properties`].
    pub const fn new(name: &'static str, load: Load) -> Self {
        let interface = Interface { name, kind: InterfaceKind::Library };
        Self { interface, properties: |_, _| Ok(Properties::default()), load, load_instances: None }
    }
}

/// What every rank must know of a component, whether or not it loads the model.
#[derive(Clone, Copy, Debug)]
pub struct Properties {
    /// It passes data to other kernels through files, so it cannot run beside them.
    pub talks_through_files: bool,
    /// It uses `MPI_COMM_WORLD` if it gets no communicator, and at start-up when it is partitioned.
    pub defaults_to_world: bool,
    pub is_serial: bool,
    /// On several ranks, it reads `NAME_0000.EXT` and so on for the input file `NAME.EXT`.
    pub numbers_its_input: bool,
    /// Its input is a folder that must hold this file.
    pub file_in_input_folder: Option<&'static str>,
    pub interval_rule: IntervalRule,
    pub date_source: DateSource,
    /// Its current time can be compared with its start and its end.
    pub has_usable_clock: bool,
    /// The adapter refuses to pass the model's end. If false, the run does so for dated followers.
    pub checks_its_end: bool,
    /// [`Model::advance`] calls `on_step` after each step. If false, an advance counts as one step.
    pub reports_steps: bool,
    /// It gets one `update` for each of its time steps, so an integral is divided among those.
    pub is_updated_per_step: bool,
    /// It is known to write output in its working directory, under names that its input decides.
    pub writes_output: bool,
}

impl Default for Properties {
    fn default() -> Self {
        Self {
            talks_through_files: false,
            defaults_to_world: false,
            is_serial: false,
            numbers_its_input: false,
            file_in_input_folder: None,
            interval_rule: IntervalRule { interval: Interval::Elapsed, must_be_positive: true },
            date_source: DateSource::TimeUnits,
            has_usable_clock: true,
            checks_its_end: true,
            reports_steps: true,
            is_updated_per_step: false,
            writes_output: false,
        }
    }
}

/// Where [`Model::epoch`] comes from, if the model has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateSource {
    None,
    /// An attribute of a Deltares kernel. DIMR ignores it, so it lines a follower up only under a
    /// master that the user has dated.
    Attribute,
    /// Units such as `days since 2000-01-01`. They name no calendar, so the master's is taken.
    TimeUnits,
    /// The model's input files, which name no calendar either. The date lines a follower up only if its
    /// period then covers the master's.
    ModelInput,
    /// A data file.
    File,
}
