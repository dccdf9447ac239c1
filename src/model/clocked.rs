//! What BMI 2.0 and XMI have in common: a model with a [`Clock`] of its own, typed variables, and
//! lists of inputs and outputs. An adapter supplies the [`Calls`].

use std::ffi::{CStr, CString};
use std::ops::Range;
use std::rc::Rc;

use super::caller::c_name;
use super::clock::{Clock, StepMode, Stepping};
use super::name_lists::NameLists;
use super::parameters;
use super::traits::{
    Advance, Communicator, Grids, Model, OnStep, OwnSteps, Start, StepChoice, Time,
};
use super::variables::{Description, Overview, Ports, Variables};
use crate::config::{Component, ItemKind, KeyValue, Located, Side, Source, native_separators};
use crate::error::{Error, Result};
use crate::time::Date;
use crate::values::{NumberType, Variable, bytes_of, scatter};

pub trait Calls: Stepping + 'static {
    fn initialize(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()>;
    fn finalize(&self) -> Result<()>;
    /// The outputs for the source's side, and the inputs for the target's.
    fn names(&self, side: Side) -> Result<Vec<String>>;
    fn describe(&self, name: &CStr) -> Result<Variable>;
    /// The values, in the model's memory or else in `copy`. They last until the model is next called.
    fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]>;
    fn write(&self, variables: Packed, values: &[u8]) -> Result<()>;
    /// See [`Ports::write_some`].
    fn write_some(&self, variable: Packed, values: &[u8], _are_new: &[bool]) -> Result<()> {
        self.write(variable, values)
    }

    /// The date of its time 0, if something else than its unit of time gives that.
    fn epoch(&self) -> Option<Date> {
        None
    }

    /// Adds the title, and whatever else the interface reports beyond the clock and the lists.
    fn complete(&self, overview: &mut Overview);

    /// Empty if the model gives none.
    fn units(&self, _name: &CStr) -> String {
        String::new()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        None
    }
}

/// Variables that each have `count` values of one type, and that lie packed in one buffer.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    pub names: &'a [CString],
    pub number_type: NumberType,
    pub count: usize,
    pub bytes_each: usize,
}

impl<'a> Packed<'a> {
    /// Each of the variables is like `variable`.
    #[inline(always)]
    fn new(names: &'a [CString], variable: &Variable) -> Self {
        let (number_type, count) = (variable.number_type, variable.count());
        Self { names, number_type, count, bytes_each: count * number_type.bytes() }
    }
}

pub struct ClockedModel<C> {
    calls: Rc<C>,
    lists: Option<Rc<NameLists>>,
    clock: Clock,
    input_file: String,
    parameters: Vec<KeyValue>,
}

impl<C: Calls> ClockedModel<C> {
    pub fn boxed(component: &Component, source: &Source, calls: C) -> Box<dyn Model> {
        parameters::warn_of_settings(component, source);
        Box::new(Self {
            calls: Rc::new(calls),
            lists: None,
            clock: Clock::new(component),
            input_file: native_separators(&component.input_file.value),
            parameters: component.parameters.clone(),
        })
    }
}

impl<C: Calls> Model for ClockedModel<C> {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let file = c_name(start.folder.input_for(&self.input_file));
        self.calls.caller().begin(start.folder, start.is_root)?;
        self.calls.initialize(&file, start.communicator)
    }

    /// Parameters come first, since some models have no variables or clock until then.
    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let calls = &*self.calls;
        calls.caller().enter_to_compute()?;
        let refused = parameters::set_all(self, calls.caller().component(), &self.parameters);
        let (inputs, outputs) = (calls.names(Side::Target), calls.names(Side::Source));
        let has_inputs = inputs.as_ref().is_ok_and(|inputs| !inputs.is_empty());
        self.lists = NameLists::new(inputs, outputs, &self.parameters)?.map(Rc::new);
        self.clock.start(calls, has_inputs).map(|()| refused)
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        self.clock.advance(&*self.calls, advance, on_step)
    }

    fn finalize(&mut self) -> Result<()> {
        self.clock.stop();
        let entered = self.calls.caller().enter_to_compute();
        self.calls.finalize().and(entered)
    }

    fn time(&self, which: Time) -> Result<f64> {
        self.clock.time(&*self.calls, which)
    }

    fn epoch(&self) -> Option<Date> {
        self.clock.epoch.or_else(|| self.calls.epoch())
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.lists.as_deref()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        self.calls.grids()
    }

    fn own_steps(&self) -> Option<&dyn OwnSteps> {
        (self.choice() != StepChoice::Runner).then_some(self)
    }
}

impl<C: Calls> OwnSteps for ClockedModel<C> {
    fn choice(&self) -> StepChoice {
        match self.calls.step_mode() {
            _ if !self.clock.is_running() => StepChoice::Runner,
            StepMode::WholeSteps | StepMode::Until => StepChoice::Runner,
            StepMode::UntilOrPast | StepMode::StepsUntilPast => StepChoice::Either,
            StepMode::OwnSteps => StepChoice::Model,
        }
    }

    fn hides_steps(&self) -> bool {
        self.calls.step_mode() == StepMode::UntilOrPast
    }

    fn next_step_end(&self, until: f64) -> Result<Option<f64>> {
        self.clock.next_step_end(&*self.calls, until)
    }
}

impl<C: Calls> Variables for ClockedModel<C> {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.name_lists().map(NameLists::all).unwrap_or_default())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.calls.describe(&c_name(name))
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let (variable, names, mut copy) = (self.describe(name)?, [c_name(name)], Vec::new());
        let values = self.calls.read(Packed::new(&names, &variable), &mut copy)?;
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
        let (names, width) = ([c_name(name)], it.number_type.bytes());
        if from.len() == whole.len() {
            return self.calls.write(Packed::new(&names, it), whole).map(|()| true);
        }
        let mut are_new = vec![false; it.count()];
        parts.iter().for_each(|part| are_new[part.start / width..part.end / width].fill(true));
        self.calls.write_some(Packed::new(&names, it), whole, &are_new).map(|()| true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        let (calls, lists) = (self.calls.clone(), self.lists.clone());
        let (names, variables, copy) = Default::default();
        Box::new(ClockedPorts { calls, lists, side, names, variables, copy })
    }

    fn ports_for_results(&self) -> Box<dyn Ports> {
        let (calls, (names, variables, copy)) = (self.calls.clone(), Default::default());
        Box::new(ClockedPorts { calls, lists: None, side: Side::Source, names, variables, copy })
    }

    fn overview(&self) -> Overview {
        let mut overview = self.clock.overview(&*self.calls);
        self.lists.iter().for_each(|lists| lists.add_to(&mut overview, self));
        self.calls.complete(&mut overview);
        overview
    }
}

struct ClockedPorts<C> {
    calls: Rc<C>,
    lists: Option<Rc<NameLists>>,
    side: Side,
    names: Vec<CString>,
    /// For each name; none if the model does not have it on this rank.
    variables: Vec<Option<Variable>>,
    /// Takes the values that the model does not lend.
    copy: Vec<u64>,
}

impl<C: Calls> Ports for ClockedPorts<C> {
    fn add(&mut self, text: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let (calls, name) = (&self.calls, c_name(text));
        let (lists, component) = (self.lists.as_deref(), calls.caller().component());
        let found = NameLists::look_up(lists, component, text, self.side, || calls.describe(&name));
        self.variables.push(found.clone().ok().flatten());
        self.names.push(name.clone());
        Ok(found?.map(|variable| Description::new(variable, calls.units(&name))))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(&[]) };
        self.calls.read(Packed::new(&self.names[ports], variable), &mut self.copy)
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(()) };
        self.calls.write(Packed::new(&self.names[ports], variable), values)
    }

    fn write_some(&mut self, ports: Range<usize>, values: &[u8], are_new: &[bool]) -> Result<()> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(()) };
        self.calls.write_some(Packed::new(&self.names[ports], variable), values, are_new)
    }
}
