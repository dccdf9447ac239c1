//! Models with CSDMS's BMI 2.0 or a relative of it, by ngen's rules, in any language.

pub mod binding;
mod c;
mod clock;
mod cxx;
mod fortran;
mod grid;
pub mod instance;
mod interpreter;
mod parameters;
mod piece;
mod python;
mod survey;

use std::cell::Cell;
use std::collections::HashSet;
use std::ffi::CString;
use std::ops::Range;
use std::rc::Rc;

use binding::{Binding, Function};
pub use c::Table;
use clock::{Clock, Manner};
use instance::{About, Instance, c_name, is_absence};

use super::library::Library;
use super::{Field, Model, Side, Start, Stride, Survey, Time};
use crate::call::{self, Callee, Folder, guard};
use crate::config::{Component, Interface, KeyValue, MOST_FINDINGS, Source, native_separators};
use crate::error::{Error, ErrorCode, Position, Quoted, Result, near};
use crate::regrid::Piece;
use crate::schedule::{Instant, Turn};
use crate::time::Date;
use crate::values::{NumberType, Variable, bytes_of};

/// The names that a model lists.
pub struct Published {
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    sets: [HashSet<String>; 2],
    /// False for a model that lists only its outputs, any of which may then be state.
    tells_inputs: bool,
}

impl Published {
    /// None for a model that has neither list.
    fn of(model: &Instance) -> Result<Option<Self>> {
        let inputs = model.names(Function::InputCount, Function::InputNames);
        let outputs = model.names(Function::OutputCount, Function::OutputNames);
        let tells_inputs = inputs.is_ok();
        let (inputs, outputs) = match (inputs, outputs) {
            (Err(inputs), Err(_)) if is_absence(&inputs) => return Ok(None),
            (Err(inputs), Ok(outputs)) => {
                // In C and Fortran, a status is the only way to say that a function is not there.
                if !is_absence(&inputs) {
                    log::warn!("{inputs}. It is taken to have no inputs that must be fed");
                }
                (Vec::new(), outputs)
            }
            (Ok(inputs), Err(outputs)) if is_absence(&outputs) => (inputs, Vec::new()),
            (inputs, outputs) => (inputs?, outputs?),
        };
        let sets = [&inputs, &outputs].map(|names| names.iter().cloned().collect());
        Ok(Some(Self { inputs, outputs, sets, tells_inputs }))
    }

    pub fn is_input(&self, name: &str) -> bool {
        self.sets[0].contains(name)
    }

    pub fn is_output(&self, name: &str) -> bool {
        self.sets[1].contains(name)
    }
}

pub struct Standard {
    pub instance: Rc<Instance>,
    /// None for a model without lists, and before it has started.
    pub published: Option<Published>,
    /// The parameters that could not be set.
    pub complaints: Vec<(Position, Error)>,
    input_file: String,
    parameters: Vec<KeyValue>,
    time_units: Option<String>,
    may_pass_end: bool,
    /// How many targets it was asked for and does not have.
    misses: Cell<usize>,
    clock: Option<Clock>,
    /// Seconds since the run began.
    elapsed: Instant,
    /// The master's time then.
    master_origin: Option<f64>,
}

const SETTINGS: [&str; 6] = [
    "allow_exceed_end_time",
    "layout",
    "binding",
    "registration_function",
    "create_function",
    "destroy_function",
];

fn bind(component: &Component, source: &Source, callee: &mut Callee) -> Result<Box<dyn Binding>> {
    let (written, entry_point) = (&component.library.value, component.entry_point());
    let loading = Callee { component: callee.component.clone(), exports: None };
    let open =
        |written| call::during(&loading, "loading", |_| Library::load(written, source, None));
    let mut library = || open(written).inspect(|library| callee.exports = Some(library.exports()));
    Ok(match component.interface {
        Interface::C => Box::new(c::C::load(library()?, entry_point)?),
        Interface::Cxx => Box::new(cxx::Cxx::load(library()?, component)?),
        Interface::Fortran => Box::new(fortran::Fortran::load(
            library()?,
            component.setting("binding").map(open).transpose()?,
            entry_point,
        )?),
        Interface::Xmi => Box::new(super::xmi::Xmi::load(library()?)?),
        Interface::Python => {
            let own = source
                .working_folder(component.working_dir.as_ref())
                .unwrap_or(source.folder().to_owned());
            Box::new(call::during(&loading, "loading", |_| {
                python::Python::load(written, entry_point, &[&own, source.folder()])
            })?)
        }
        _ => Box::new(crate::run::Coupled::within(source)),
    })
}

impl Standard {
    pub fn load(component: &Component, source: &Source) -> Result<Self> {
        for setting in
            component.settings.iter().filter(|setting| !SETTINGS.contains(&&*setting.key))
        {
            let message = format_args!(
                "a BMI 2.0 model takes no setting {}. For one of its variables, write <parameter>",
                Quoted(&setting.key)
            );
            source.warn(setting.position, message);
        }
        let mut callee = Callee { component: component.name.value.clone(), exports: None };
        let binding = bind(component, source, &mut callee)
            .map_err(|error| source.locate(component.library.position, error))?;
        Ok(Self {
            instance: Rc::new(Instance { binding, callee, folder: None.into() }),
            published: None,
            complaints: Vec::new(),
            input_file: native_separators(&component.input_file.value),
            parameters: component.parameters.clone(),
            time_units: component.time_units.as_ref().map(|units| units.value.clone()),
            may_pass_end: component.may_pass_end(),
            misses: Cell::new(0),
            clock: None,
            elapsed: Instant::at(0.0),
            master_origin: None,
        })
    }

    fn enter_folder(&self) -> Result<()> {
        self.instance.folder.borrow().as_ref().map_or(Ok(()), Folder::enter)
    }

    fn clock(&self) -> Result<&Clock> {
        self.clock.as_ref().ok_or_else(|| Error::invalid("the model has not started"))
    }

    fn elapsed_at(&mut self, turn: &Turn) -> Instant {
        Instant::at(turn.time - *self.master_origin.get_or_insert(turn.time - turn.elapsed))
    }

    fn advance(&mut self, elapsed: Instant, manner: Manner) -> Result<()> {
        if elapsed.seconds() > self.elapsed.seconds() {
            self.elapsed = elapsed;
            self.enter_folder()?;
            self.clock()?.advance(&self.instance, elapsed.seconds(), manner)?;
        }
        Ok(())
    }

    fn miss<T>(&self) -> Option<T> {
        self.misses.set(self.misses.get() + 1);
        None
    }

    /// Nothing can feed an input that holds text.
    pub fn holds_numbers(&self, name: &str) -> bool {
        self.describe(name).err().is_none_or(|error| error.code() != ErrorCode::InvalidInput)
    }

    /// Some models make up a variable for any name that they are asked about.
    fn knows(&self, name: &str) -> bool {
        let is_listed = |listed: &Published| listed.is_input(name) || listed.is_output(name);
        self.published.as_ref().is_none_or(is_listed)
            || self.parameters.iter().any(|parameter| parameter.key == name)
    }
}

impl Model for Standard {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let model = &*self.instance;
        start.folder.enter()?;
        let file = start.folder.input_for(&self.input_file);
        model.folder.replace(Some(start.folder));
        (self.elapsed, self.master_origin) = (Instant::at(0.0), None);
        let in_component =
            |error: Error| error.at(format_args!("component {}", Quoted(&model.callee.component)));
        guard(|| {
            call::during(&model.callee, "creation", |_| {
                model.binding.create().map_err(in_component)
            })
        })?;
        if let Some(communicator) = start.communicator
            && !model.binding.take_communicator(communicator.handle).map_err(in_component)?
        {
            let (name, mut handle) = (c_name(communicator.variable), communicator.handle);
            // SAFETY: the configuration says that this variable is one int.
            unsafe {
                model.call(
                    Function::SetValue,
                    About::Name(&name),
                    (&raw mut handle).cast(),
                    1,
                    NumberType::Int,
                )
            }?;
        }
        model.order(Function::Initialize, About::Name(&c_name(&file)))
    }

    /// Parameters come first: some models have no variables or clock until then.
    fn configure(&mut self) -> Result<()> {
        let model = &*self.instance;
        self.enter_folder()?;
        let refused = self.parameters.iter().filter_map(|parameter| {
            Some((parameter.position, parameters::set(model, parameter).err()?))
        });
        self.complaints = refused.collect();
        self.published = Published::of(model)?;
        let has_inputs = self.published.as_ref().is_some_and(|listed| !listed.inputs.is_empty());
        let units = self.time_units.as_deref();
        self.clock = Some(Clock::of(model, units, self.may_pass_end, has_inputs)?);
        Ok(())
    }

    fn update(&mut self, interval: f64) -> Result<()> {
        if interval < 0.0 {
            let what = "has no step to take for a negative interval. Pass one in seconds";
            return Err(call::failure(&self.instance.callee, "update", what));
        }
        self.advance(self.elapsed.after(interval), Manner::default())
    }

    fn follow(&mut self, turn: &Turn) -> Result<()> {
        let elapsed = self.elapsed_at(turn);
        self.advance(elapsed, Manner::default())
    }

    fn stride(&mut self, stride: &Stride, seen: &mut dyn FnMut(f64) -> Result<()>) -> Result<()> {
        let elapsed = self.elapsed_at(&stride.turn);
        let seen = if stride.is_watched { Some(seen) } else { None };
        self.advance(elapsed, Manner { may_fall_short: stride.may_fall_short, seen })
    }

    fn finalize(&mut self) -> Result<()> {
        self.clock = None;
        let entered = self.enter_folder();
        self.instance.order(Function::Finalize, About::Model).and(entered)
    }

    fn time(&self, which: Time) -> Result<f64> {
        self.clock()?.time(&self.instance, which)
    }

    fn epoch(&self) -> Option<Date> {
        self.clock.as_ref()?.epoch
    }

    fn variable_names(&self) -> Result<Vec<String>> {
        Ok(self
            .published
            .iter()
            .flat_map(|listed| listed.inputs.iter().chain(&listed.outputs))
            .cloned()
            .collect())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.instance.describe(&c_name(name))
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let (name, mut copy) = (c_name(name), Vec::new());
        let values = self.instance.read(&name, &self.instance.describe(&name)?, &mut copy)?;
        Ok((values.len() == into.len()).then(|| into.copy_from_slice(values)).is_some())
    }

    fn set(
        &mut self,
        name: &str,
        variable: &Variable,
        parts: &[Range<usize>],
        from: &[u8],
    ) -> Result<bool> {
        let mut words = variable.storage()?;
        let whole = bytes_of(&mut words, variable.bytes());
        if from.len() < whole.len() && !self.get(name, whole)? {
            return Ok(false);
        }
        crate::values::scatter(from, parts, whole);
        self.instance.write(&c_name(name), variable, whole).map(|()| true)
    }

    fn field(&self, name: &str, side: Side) -> Result<Option<Box<dyn Field>>> {
        let (component, quoted) = (Quoted(&self.instance.callee.component), Quoted(name));
        if let Some(listed) = &self.published {
            match (side, listed.is_input(name), listed.is_output(name)) {
                (Side::Source, true, false) => {
                    return Err(Error::invalid(format!(
                        "{quoted} is an input of component {component}, so it cannot be a source. Name an output"
                    )));
                }
                (Side::Target, false, true) if listed.tells_inputs => {
                    return Err(Error::invalid(format!(
                        "{quoted} is an output of component {component}, so it cannot be a target. Name an input"
                    )));
                }
                (Side::Source, false, false) => return Ok(None),
                _ => {}
            }
            // An unpublished target is asked for, unless it looks like a slip. Looking for slips takes
            // time, and after so many misses the run is refused in any case.
            let is_slip = || near(name, listed.inputs.iter().map(String::as_str)).is_some();
            if !self.knows(name) && (self.misses.get() >= MOST_FINDINGS || is_slip()) {
                return Ok(self.miss());
            }
        }
        let is_listed = self.published.is_some() && self.knows(name);
        let name = c_name(name);
        let variable = match self.instance.describe(&name) {
            Ok(variable) => variable,
            Err(error) => return if is_listed { Err(error) } else { Ok(self.miss()) },
        };
        if self.published.is_some() && !is_listed {
            log::warn!(
                "component {component} does not list the target {quoted}, and may ignore it. If it is meant, give it a first value with <parameter>"
            );
        }
        let units = self.instance.text(Function::VarUnits, About::Name(&name)).unwrap_or_default();
        Ok(Some(Box::new(Port {
            model: self.instance.clone(),
            name,
            variable,
            units,
            copy: Vec::new(),
        })))
    }

    fn piece(&self, name: &str, count: usize, _: Option<usize>) -> Result<Piece> {
        self.instance.piece(name, count)
    }

    fn survey(&self) -> Survey {
        self.take_survey()
    }

    fn as_standard(&self) -> Option<&Standard> {
        Some(self)
    }
}

struct Port {
    model: Rc<Instance>,
    name: CString,
    variable: Variable,
    units: String,
    copy: Vec<u64>,
}

impl Field for Port {
    fn variable(&self) -> &Variable {
        &self.variable
    }

    fn units(&self) -> &str {
        &self.units
    }

    fn read(&mut self) -> Result<&[u8]> {
        self.model.read(&self.name, &self.variable, &mut self.copy)
    }

    fn write(&mut self, values: &[u8]) -> Result<()> {
        self.model.write(&self.name, &self.variable, values)
    }
}
