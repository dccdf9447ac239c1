//! Kernels with Deltares' dialect of BMI: their life cycle, as each one's profile wants it.

mod definition;
mod field;
mod kernel;
mod lookup;
mod mesh;
mod ports;
mod profile;
mod progress;
mod stepping;
mod text;
mod variables;

use std::ffi::{CStr, c_char, c_int};
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;

use kernel::Kernel;
use ports::Ports;
use profile::{Profile, Writing};
use progress::Progress;

use super::library::{Library, bare_name};
use super::{
    Communicator, Doubt, Field, Listing, Model, Properties, Reader, Role, Side, Start, Survey,
    Suspicion, Time, Usage, Writer,
};
use crate::call::{self, Callee, Folder, guard, numbered};
use crate::config::{Component, KeyValue, Moment, Source, native_separators};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::logging::{self, Level};
use crate::regrid::Piece;
use crate::schedule::Turn;
use crate::time::{Calendar, Date, Stamp};
use crate::values::{NumberType, Variable};

pub struct Deltares {
    kernel: Rc<Kernel>,
    input_file: String,
    settings: Vec<KeyValue>,
    parameters: Vec<KeyValue>,
    folder: Option<Folder>,
    has_stepped: bool,
    is_lead: bool,
    /// The kernel's own step, until an interval has been found not to fit it.
    step: Option<f64>,
    role: Role,
    progress: Progress,
    /// As the configuration gives them.
    end_time: Option<Moment>,
    reference_time: Option<Date>,
    /// The time zone of the kernel's own date in seconds east of UTC, unless that is UTC.
    zone: Option<i32>,
}

fn profile_of(component: &Component, source: &Source) -> Result<&'static Profile> {
    let Some(name) = &component.kernel else {
        return Ok(Profile::of_library(bare_name(&component.library.value)));
    };
    Profile::matching(&name.value).ok_or_else(|| {
        let (quoted, rows) = (Quoted(&name.value), Profile::names().join(", "));
        let message = format!("<kernel> {quoted} is no profile. Choose one of {rows}");
        source.error(name.position, ErrorCode::InvalidInput, message)
    })
}

pub fn properties(component: &Component, source: &Source) -> Result<Properties> {
    let profile = profile_of(component, source)?;
    Ok(Properties {
        talks_through_files: profile.talks_through_files,
        defaults_to_world: profile.defaults_to_world,
        is_serial: profile.is_serial,
        numbers_its_input: profile.numbers_its_input,
        input_landmark: profile.input_landmark,
        pace: profile.pace(),
        tells_date: profile.date_attribute.is_some(),
        shows_its_steps: false,
    })
}

impl Deltares {
    pub fn load(component: &Component, source: &Source) -> Result<Self> {
        let profile = profile_of(component, source)?;
        let open = || -> Result<Kernel> {
            let callee = Callee { component: component.name.value.clone(), exports: None };
            let library = call::during(&callee, "loading", |_| {
                Library::load(&component.library.value, source, Some(c"initialize"))
            })?;
            let kernel = Kernel::new(&callee.component, library, profile)?;
            let has_options = !(component.settings.is_empty() && component.parameters.is_empty());
            if has_options && !profile.takes_options_by_get_var {
                kernel.set_var_function()?;
            }
            Ok(kernel)
        };
        let kernel = open().map_err(|error| source.locate(component.library.position, error))?;
        Ok(Self {
            kernel: Rc::new(kernel),
            input_file: native_separators(&component.input_file.value),
            settings: component.settings.clone(),
            parameters: component.parameters.clone(),
            folder: None,
            has_stepped: false,
            is_lead: true,
            step: None,
            role: Role::Alone,
            progress: Progress::default(),
            end_time: component.end_time.as_ref().map(|end| end.value),
            reference_time: component.reference_time.as_ref().map(|date| date.value),
            zone: None,
        })
    }

    /// Done before every call that needs it: a kernel may have changed directory itself.
    #[inline]
    fn enter_folder(&self) -> Result<()> {
        self.folder.as_ref().map_or(Ok(()), Folder::enter)
    }

    fn input_path(&self) -> PathBuf {
        self.folder.as_ref().map(|folder| folder.path().join(&self.input_file)).unwrap_or_default()
    }

    /// From the model definition. All partitions have the same, so the first one's serves.
    fn read_zone(&self, is_partitioned: bool) -> Option<i32> {
        let key = self.kernel.profile.zone_key.as_ref()?;
        let (whole, first_part) = (self.input_path(), numbered(&self.input_path(), 0));
        let reads_part = first_part.is_file() && (is_partitioned || !whole.is_file());
        let path = if reads_part { first_part } else { whole };
        let value = definition::read(&path, key)?;
        let hours = definition::number(&value).filter(|hours| hours.abs() <= 24.0);
        if hours.is_none() && self.is_lead {
            log::warn!(
                "{}: {} is {}, which is no time zone, so the model's date is taken as UTC. Give hours east of UTC",
                path.display(),
                key.name,
                Quoted(&value)
            );
        }
        Some((hours? * 3600.0).round() as i32).filter(|&seconds| seconds != 0)
    }

    fn pass(&self, options: &[KeyValue]) -> Result<()> {
        let mut last_first = options.iter().rev();
        last_first.try_for_each(|option| self.kernel.set_option(&option.key, &option.value))
    }

    fn check(&self, function: &'static str, status: c_int) -> Result<()> {
        match status {
            0 => Ok(()),
            _ => Err(self.failure(function, format_args!("returned status {status}"))),
        }
    }

    #[cold]
    fn failure(&self, function: &'static str, what: std::fmt::Arguments<'_>) -> Error {
        let folder = self.folder.as_ref().map(|folder| folder.path().display().to_string());
        let what =
            format_args!("{what}. See the kernel's own log in {}", folder.unwrap_or_default());
        call::failure(&self.kernel.callee, function, what)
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

    fn hand_over(&self, communicator: &Communicator) -> Result<()> {
        let &Communicator { variable, handle, is_needed } = communicator;
        // DIMR never asks a kernel on one rank, so files name variables that would crash it.
        let is_asked =
            is_needed || self.doubt_about(variable).is_none_or(|doubt| !doubt.is_dangerous);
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
        log::warn!("{failure}");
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
    fn check_item(&self, name: &str, usage: Usage) -> Result<()> {
        let kernel = &self.kernel;
        kernel.refuse_fatal(name)?;
        if matches!(usage, Usage::Target | Usage::LentTarget) {
            kernel.refuse_writing(name)?;
        }
        match usage {
            Usage::Source | Usage::Target if kernel.profile.int_names.contains(&name) => {
                Err(Error::invalid(format!(
                    "{} holds ints. Give its item type=\"pointer\"",
                    Quoted(name)
                )))
            }
            Usage::Source | Usage::Apart => Ok(()),
            Usage::Target if kernel.profile.writing == Writing::Pointer => Ok(()),
            Usage::Target | Usage::LentTarget => kernel.set_var_function().map(drop),
            Usage::LentSource if kernel.profile.reading == profile::Reading::IntoArgument => {
                Err(Error::invalid(format!(
                    "this kernel hands out no arrays. Remove type=\"pointer\" for {}",
                    Quoted(name)
                )))
            }
            Usage::LentSource => kernel.require_shapes(),
        }
    }

    fn doubt_about(&self, name: &str) -> Option<Doubt> {
        let forms = self.kernel.profile.forms_missed_by(name)?.join(", ");
        let component = Quoted(&self.kernel.callee.component);
        let reason = format!(
            "{} has none of the forms that component {component} takes: {forms}",
            Quoted(name)
        );
        Some(Doubt { reason, is_dangerous: !self.kernel.profile.repeats_last_pointer })
    }

    fn initialize(&mut self, start: Start) -> Result<()> {
        let (kernel, profile) = (&self.kernel, self.kernel.profile);
        start.folder.enter()?;
        let input_file = start.folder.input_for(&self.input_file);
        (self.folder, self.has_stepped, self.is_lead) = (Some(start.folder), false, start.is_lead);
        self.role = start.role;
        kernel.lookups.take();
        if let Some(communicator) = &start.communicator {
            self.hand_over(communicator)?;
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
        self.pass(&self.settings)?;
        self.check("initialize", kernel.initialize(&input_file))?;
        self.zone = self.read_zone(start.communicator.is_some_and(|it| it.is_needed));
        Ok(())
    }

    fn configure(&mut self) -> Result<()> {
        self.enter_folder()?;
        self.pass(&self.parameters)?;
        if self.kernel.profile.asks_access_type {
            self.ask_access_type()?;
        }
        // The step serves only a warning, so a kernel may refuse to tell it.
        let step = guard(|| self.time(Time::Step)).ok();
        self.step = step.filter(|step| self.is_lead && step.is_finite() && *step > 0.0);
        self.start_progress();
        Ok(())
    }

    fn update(&mut self, interval: f64) -> Result<()> {
        self.step_by(interval)
    }

    fn follow(&mut self, turn: &Turn) -> Result<()> {
        self.take_turn(turn)
    }

    fn finalize(&mut self) -> Result<()> {
        let (entered, profile) = (self.enter_folder(), self.kernel.profile);
        self.warn_of_lag();
        match guard(|| Ok(self.kernel.finalize())) {
            Ok(_) if profile.returns_nothing => {}
            Ok(status) => self.check("finalize", status)?,
            Err(thrown) if profile.throws_when_finalized_unstepped && !self.has_stepped => {
                log::warn!("{thrown}. This kernel does so when it has taken no step");
            }
            Err(thrown) => return Err(thrown),
        }
        entered
    }

    fn time(&self, which: Time) -> Result<f64> {
        Ok(self.kernel.time(which))
    }

    fn time_reached(&self) -> Option<f64> {
        self.clock_in_seconds()
    }

    fn epoch(&self) -> Option<Date> {
        let name = self.kernel.profile.date_attribute?;
        let text = guard(|| Ok(self.kernel.attribute(name))).ok()??;
        Date::of(Stamp { zone: self.zone, ..Stamp::parse(text.get(..8)?)? }, Calendar::Standard)
            .ok()
    }

    fn reader(&self) -> Option<Box<dyn Reader>> {
        Some(Box::new(Ports::new(self.kernel.clone())))
    }

    fn writer(&self) -> Option<Box<dyn Writer>> {
        Some(Box::new(Ports::new(self.kernel.clone())))
    }

    fn field(&self, name: &str, side: Side) -> Result<Option<Box<dyn Field>>> {
        if side == Side::Target {
            self.kernel.refuse_writing(name)?;
        }
        field::Whole::of(&self.kernel, name)
    }

    fn why_absent(&self, name: &str, is_required: bool) -> Option<String> {
        guard(|| Ok(self.kernel.why_absent(name, is_required))).ok()?
    }

    /// Flow FM's `get_var` may wait for all its ranks.
    fn accompanist(&self, name: &str) -> Option<Box<dyn Fn()>> {
        if self.kernel.is_refused(name) {
            return None;
        }
        let (kernel, name) = (self.kernel.clone(), name.to_owned());
        Some(Box::new(move || _ = kernel.pointer(&name)))
    }

    fn piece(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece> {
        match &self.kernel.profile.net_file_key {
            Some(key) => self.mesh_of(key, name, count, part),
            None => Err(Error::invalid("this kernel tells no grid")),
        }
    }

    fn survey(&self) -> Survey {
        let listing = |name: String| Listing {
            variable: guard(|| self.describe(&name)).ok(),
            name,
            role: "any",
            ..Listing::default()
        };
        Survey {
            variables: self.kernel.listed_names().into_iter().map(listing).collect(),
            ..Survey::default()
        }
    }

    fn variable_names(&self) -> Result<Vec<String>> {
        Ok(self.kernel.listed_names())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.kernel.describe(name)
    }

    fn lends_doubles(&self, name: &str) -> bool {
        let is_double =
            |array: Variable| array.number_type == NumberType::Double && !array.is_undeclared;
        !self.kernel.profile.opaque_names.contains(&name)
            && guard(|| self.describe(name)).is_ok_and(is_double)
    }

    fn second_guess(&self, name: &str, usage: Usage) -> Option<Suspicion> {
        let kernel = &self.kernel;
        if kernel.profile.can_look_up {
            return None;
        }
        let listed = kernel.listed();
        if !listed.is_empty() {
            return (!listed.contains(name)).then_some(Suspicion::Unlisted);
        }
        // A target may be write-only, and a throw may only mean that no step has been taken.
        let can_ask =
            usage == Usage::Source && kernel.profile.reading != profile::Reading::IntoArgument;
        let is_null = || guard(|| Ok(kernel.pointer(name))).is_ok_and(|pointer| pointer.is_null());
        (can_ask && is_null()).then_some(Suspicion::Empty)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        Ok(self.kernel.get(name, into))
    }

    fn set(
        &mut self,
        name: &str,
        variable: &Variable,
        parts: &[Range<usize>],
        from: &[u8],
    ) -> Result<bool> {
        self.kernel.refuse_writing(name)?;
        // As in an exchange, a NaN is not delivered.
        if variable.is_one_double()
            && from.try_into().is_ok_and(|bytes| f64::from_ne_bytes(bytes).is_nan())
        {
            return Ok(true);
        }
        self.kernel.set(name, variable, parts, from)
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
