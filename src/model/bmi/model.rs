//! The life cycle of a BMI 2.0 model, and its variables by name.

use std::ops::Range;
use std::rc::Rc;

use super::binding::{About, Binding, Function, Packed, Request};
use super::instance::Instance;
use super::overview;
use super::ports::BmiPorts;
use crate::call::Callee;
use crate::config::{Component, KeyValue, Located, Side, Source, native_separators};
use crate::error::{Error, Result};
use crate::model::adapter::{Adapter, Load, Properties};
use crate::model::caller::{Caller, c_name};
use crate::model::clock::Clock;
use crate::model::library::Library;
use crate::model::name_lists::NameLists;
use crate::model::parameters;
use crate::model::traits::{Advance, Grids, Model, OnStep, Start, Time};
use crate::model::variables::{Overview, Ports, Variables};
use crate::system::Exports;
use crate::time::Date;
use crate::values::{Variable, bytes_of, scatter};

pub const fn adapter(name: &'static str, load: Load) -> Adapter {
    Adapter {
        properties: |_, _| Ok(Properties { is_updated_per_step: true, ..Properties::default() }),
        ..Adapter::new(name, load)
    }
}

pub struct Bmi {
    instance: Rc<Instance>,
    lists: Option<Rc<NameLists>>,
    clock: Clock,
    input_file: String,
    parameters: Vec<KeyValue>,
}

impl Bmi {
    /// `bind` finds the model's functions in the component's `<library>`.
    pub fn from_library<B: Binding + 'static>(
        component: &Component,
        source: &Source,
        bind: impl FnOnce(Library) -> Result<B>,
    ) -> Result<Box<dyn Model>> {
        let library = Library::load_for(component, &component.library.value, source, None)?;
        let exports = Some(library.exports());
        Ok(Self::boxed(component, source, Box::new(bind(library)?), exports))
    }

    pub fn boxed(
        component: &Component,
        source: &Source,
        binding: Box<dyn Binding>,
        exports: Option<Exports>,
    ) -> Box<dyn Model> {
        parameters::warn_of_settings(component, source);
        let caller = Caller::new(Callee { component: component.name.value.clone(), exports });
        Box::new(Self {
            instance: Rc::new(Instance { step_mode: binding.step_mode(), binding, caller }),
            lists: None,
            clock: Clock::new(component),
            input_file: native_separators(&component.input_file.value),
            parameters: component.parameters.clone(),
        })
    }
}

impl Model for Bmi {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let Instance { binding, caller, .. } = &*self.instance;
        let file = c_name(start.folder.input_for(&self.input_file));
        caller.set_folder(start.folder)?;
        let in_component =
            |error: Error| error.at(format_args!("component {}", caller.component()));
        caller.attempt("creation", |_| binding.create())?.map_err(in_component)?;
        if let Some(communicator) = start.communicator
            && !binding.take_communicator(communicator.handle)
        {
            let (name, mut handle) = (c_name(communicator.variable), communicator.handle);
            let request = Request::new(Function::SetValue, About::Name(&name), &mut handle);
            // SAFETY: the configuration says that this variable is one int.
            unsafe { self.instance.call(&request) }?;
        }
        self.instance.call_without_data(Function::Initialize, About::Name(&file))
    }

    /// Parameters come first, since some models have no variables or clock until then.
    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let model = &*self.instance;
        model.caller.enter_to_compute()?;
        let refused = parameters::set_all(self, model.caller.component(), &self.parameters);
        let inputs = model.names(Function::InputCount, Function::InputNames);
        let outputs = model.names(Function::OutputCount, Function::OutputNames);
        let has_inputs = inputs.as_ref().is_ok_and(|inputs| !inputs.is_empty());
        self.lists = NameLists::new(inputs, outputs, &self.parameters)?.map(Rc::new);
        self.clock.start(model, has_inputs).map(|()| refused)
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        self.clock.advance(&*self.instance, advance, on_step)
    }

    fn finalize(&mut self) -> Result<()> {
        self.clock.stop();
        let entered = self.instance.caller.enter_to_compute();
        self.instance.call_without_data(Function::Finalize, About::Model).and(entered)
    }

    fn time(&self, which: Time) -> Result<f64> {
        self.clock.time(&*self.instance, which)
    }

    fn epoch(&self) -> Option<Date> {
        self.clock.epoch
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.lists.as_deref()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        Some(&*self.instance)
    }
}

impl Variables for Bmi {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.name_lists().map(NameLists::all).unwrap_or_default())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.instance.describe(&c_name(name))
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let (variable, names, mut copy) = (self.describe(name)?, [c_name(name)], Vec::new());
        let values = self.instance.read(Packed::new(&names, &variable), &mut copy)?;
        let fits = values.len() == into.len();
        if fits {
            into.copy_from_slice(values);
        }
        Ok(fits)
    }

    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool> {
        let mut words = it.storage()?;
        let whole = bytes_of(&mut words, it.bytes());
        if from.len() < whole.len() && !self.get(name, whole)? {
            return Ok(false);
        }
        scatter(from, parts, whole);
        self.instance.write(Packed::new(&[c_name(name)], it), whole).map(|()| true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        Box::new(BmiPorts::new(self.instance.clone(), self.lists.clone(), side))
    }

    fn overview(&self) -> Overview {
        let title = self.instance.text(Function::ComponentName, About::Model).unwrap_or_default();
        let mut overview = self.clock.overview(&*self.instance, title);
        self.lists.iter().for_each(|lists| lists.add_to(&mut overview, self));
        overview::add_units_and_grids(&self.instance, &mut overview);
        overview
    }
}
