//! The life cycle of a Deltares kernel, as its profile asks for it.

use std::ffi::{CStr, c_char, c_int};
use std::rc::Rc;

use super::definition;
use super::kernel::Kernel;
use super::profile::{Clock, Profile, Writing};
use super::stepper::Stepper;
use crate::call::{self, guard, numbered};
use crate::config::{Component, Interface, InterfaceKind, KeyValue, Located, Source};
use crate::error::{Error, Quoted, Result};
use crate::logging::{self, Level};
use crate::model::adapter::{Adapter, DateSource, Properties};
use crate::model::library::{Library, bare_name};
use crate::model::traits::*;
use crate::model::variables::Variables;
use crate::time::Date;

pub const ADAPTER: Adapter = Adapter {
    interface: Interface { name: "deltares", kind: InterfaceKind::Deltares },
    properties,
    load,
    load_instances: None,
};

struct Deltares {
    kernel: Rc<Kernel>,
    settings: Vec<KeyValue>,
    parameters: Vec<KeyValue>,
    stepper: Stepper,
}

fn profile_of(component: &Component, source: &Source) -> Result<&'static Profile> {
    let Some(name) = &component.kernel else {
        return Ok(Profile::of_library(bare_name(&component.library.value)));
    };
    Profile::matching(&name.value).ok_or_else(|| {
        let (quoted, rows) = (Quoted(&name.value), Profile::names().join(", "));
        let message = format!("<kernel> {quoted} is no profile. Choose one of {rows}");
        source.invalid(name.position, message)
    })
}

fn properties(component: &Component, source: &Source) -> Result<Properties> {
    let profile = profile_of(component, source)?;
    Ok(Properties {
        talks_through_files: profile.talks_through_files,
        defaults_to_world: profile.defaults_to_world,
        is_serial: profile.is_serial,
        numbers_its_input: profile.numbers_its_input,
        file_in_input_folder: profile.file_in_input_folder,
        interval_rule: profile.interval_rule(),
        date_source: profile.date_attribute.map_or(DateSource::None, |_| DateSource::Attribute),
        has_usable_clock: profile.clock != Clock::Unusable,
        checks_its_end: false,
        reports_steps: false,
        is_updated_per_step: false,
        writes_output: true,
    })
}

fn load(component: &Component, source: &Source) -> Result<Box<dyn Model>> {
    let profile = profile_of(component, source)?;
    let library =
        Library::load_for(component, &component.library.value, source, Some(c"initialize"))?;
    let kernel = Kernel::new(component, library, profile)?;
    let has_options = !(component.settings.is_empty() && component.parameters.is_empty());
    if has_options && !profile.takes_options_by_get_var {
        kernel.set_var_function()?;
    }
    Ok(Box::new(Deltares {
        kernel: Rc::new(kernel),
        settings: component.settings.clone(),
        parameters: component.parameters.clone(),
        stepper: Stepper::new(component),
    }))
}

impl Deltares {
    /// The time zone in the model definition. All partitions have the same, so the first one's serves.
    fn read_zone(&self, is_partitioned: bool) -> Option<i32> {
        let key = self.kernel.profile.zone_key.as_ref()?;
        let (whole, first_part) =
            (self.kernel.input_path(), numbered(&self.kernel.input_path(), 0));
        let reads_part = first_part.is_file() && (is_partitioned || !whole.is_file());
        let path = if reads_part { first_part } else { whole };
        let value = definition::read(&path, key)?;
        let hours = definition::number(&value).filter(|hours| hours.abs() <= 24.0);
        if hours.is_none() && self.stepper.is_root {
            warning!(
                "{}: {} is {}, which is no time zone, so the model's date is taken as UTC. Give hours east of UTC",
                path.display(),
                key.name,
                Quoted(&value)
            );
        }
        Some((hours? * 3600.0).round() as i32).filter(|&seconds| seconds != 0)
    }

    /// DIMR passes the last one first.
    fn set_options(&self, options: &[KeyValue]) -> Result<()> {
        options
            .iter()
            .rev()
            .try_for_each(|option| self.kernel.set_option(&option.key, &option.value))
    }

    fn set_mode(&self, variable: &str, mode: c_int) -> Result<()> {
        let pointer = self.kernel.pointer(variable).cast::<c_int>();
        if pointer.is_null() {
            let what = format_args!(
                "has no {}. If this is not Deltares' wave kernel, add <kernel>generic</kernel>",
                Quoted(variable)
            );
            return Err(call::failure(&self.kernel.callee, "get_var", what));
        }
        // SAFETY: the profile says that this variable is an int.
        unsafe { pointer.write_unaligned(mode) };
        Ok(())
    }

    fn set_communicator(&self, communicator: &Communicator) -> Result<()> {
        let &Communicator { variable, handle, is_needed } = communicator;
        // DIMR never asks a kernel on one rank, so files name variables that would crash it.
        let is_asked =
            is_needed || self.kernel.malformed(variable).is_none_or(|name| !name.is_dangerous);
        let asked = is_asked.then(|| guard(|| Ok(self.kernel.pointer(variable))).ok());
        if let Some(pointer) = asked.flatten().filter(|pointer| !pointer.is_null()) {
            // SAFETY: the configuration says that this variable is an int.
            unsafe { pointer.cast::<c_int>().write_unaligned(handle) };
            return Ok(());
        }
        let what = format_args!(
            "has no {} for its communicator. Correct <mpiCommunicator>, or remove it",
            Quoted(variable)
        );
        let failure = call::failure(&self.kernel.callee, "get_var", what);
        if is_needed {
            return Err(failure);
        }
        warning!("{failure}");
        Ok(())
    }

    fn ask_access_type(&self) -> Result<()> {
        // A kernel that never heard of the question may throw.
        let answer =
            guard(|| Ok(self.kernel.pointer("accessType"))).unwrap_or(std::ptr::null_mut());
        // Or it may answer any name with a number, so no more is read than a match needs.
        let says = |word: &CStr| {
            let mut bytes = word.to_bytes().iter().enumerate();
            // SAFETY: a byte is read only after the ones before it were letters of a string.
            !answer.is_null()
                && bytes.all(|(i, &byte)| unsafe { *answer.cast::<u8>().add(i) } == byte)
        };
        if says(c"set_var") {
            self.kernel.set_var_function()?;
            self.kernel.writing.set(Writing::SetVar);
        }
        Ok(())
    }
}

impl Model for Deltares {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let (kernel, profile) = (&self.kernel, self.kernel.profile);
        let folder = kernel.folder.get_or_init(|| start.folder);
        folder.enter()?;
        (self.stepper.role, self.stepper.is_root) = (start.role, start.is_root);
        if let Some(communicator) = &start.communicator {
            self.set_communicator(communicator)?;
        }
        if profile.takes_logger {
            kernel.set_logger(log_for_kernel);
        }
        if let Some(variable) = profile.level_variable {
            let level = f64::from(Level::chosen() as u8);
            // SAFETY: the profile says that this variable is a double.
            unsafe { kernel.set_var(variable, (&raw const level).cast()) }?;
        }
        match (profile.mode_variable, start.role) {
            (Some(variable), Role::Alone) => self.set_mode(variable, 0)?,
            (Some(variable), Role::Follower) => self.set_mode(variable, 1)?,
            (Some(_), Role::Master) | (None, _) => {}
        }
        self.set_options(&self.settings)?;
        kernel.check("initialize", kernel.initialize(&folder.input_for(&kernel.input_file)))?;
        kernel.zone.set(self.read_zone(start.communicator.is_some_and(|it| it.is_needed)));
        Ok(())
    }

    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        self.kernel.enter_folder()?;
        self.set_options(&self.parameters)?;
        if self.kernel.profile.asks_access_type {
            self.ask_access_type()?;
        }
        self.stepper.start(&self.kernel);
        Ok(Vec::new())
    }

    fn advance(&mut self, advance: &Advance, _on_step: OnStep) -> Result<f64> {
        self.stepper.advance(&self.kernel, advance)
    }

    fn finalize(&mut self) -> Result<()> {
        let (kernel, profile) = (&self.kernel, self.kernel.profile);
        let entered = kernel.enter_folder();
        self.stepper.warn_of_lag(kernel);
        match guard(|| Ok(kernel.finalize())) {
            Ok(_) if profile.returns_nothing => {}
            Ok(status) => kernel.check("finalize", status)?,
            Err(thrown) if profile.throws_when_finalized_unstepped && !self.stepper.has_stepped => {
                warning!("{thrown}. This kernel does so when it has taken no step");
            }
            Err(thrown) => return Err(thrown),
        }
        entered
    }

    fn time(&self, which: Time) -> Result<f64> {
        Ok(self.kernel.time(which))
    }

    fn epoch(&self) -> Option<Date> {
        self.kernel.epoch()
    }

    fn variables(&self) -> &dyn Variables {
        &self.kernel
    }

    fn name_checks(&self) -> Option<&dyn NameChecks> {
        Some(&*self.kernel)
    }

    fn grids(&self) -> Option<&dyn Grids> {
        self.kernel.profile.net_file_key.as_ref().map(|_| &self.kernel as &dyn Grids)
    }
}

/// What kernels get through `set_logger`.
unsafe extern "C" fn log_for_kernel(level: c_int, message: *const c_char) {
    let level = Level::from_number(level);
    if level.filter() <= log::max_level() && !message.is_null() {
        // SAFETY: kernels pass a C string.
        let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
        let _ = std::panic::catch_unwind(|| logging::write_for_kernel(level, &message));
    }
}
