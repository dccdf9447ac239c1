//! The life cycle, the clock and the variables of a BMI 2.0 model, in terms of its functions.

use std::ffi::CStr;
use std::ptr;
use std::rc::Rc;

use super::binding::{About, Binding, Function, Request};
use super::instance::Instance;
use super::overview;
use crate::config::{Component, Side, Source};
use crate::error::{Error, Result};
use crate::model::adapter::{Adapter, Load, Properties};
use crate::model::caller::{Caller, Refusal, c_name};
use crate::model::clock::{StepMode, Stepping};
use crate::model::clocked::{Calls, ClockCall, ClockedModel, OtherAnswer, Packed};
use crate::model::library::Library;
use crate::model::traits::{Communicator, Grids, Model, Time};
use crate::model::variables::Overview;
use crate::values::{NumberType, Variable, bytes_of, grow_to};

pub const fn adapter(name: &'static str, load: Load) -> Adapter {
    Adapter {
        properties: |_, _| Ok(Properties { is_updated_per_step: true, ..Properties::default() }),
        ..Adapter::new(name, load)
    }
}

/// `bind` finds the model's functions in the component's `<library>`.
pub fn from_library<B: Binding + 'static>(
    component: &Component,
    source: &Source,
    bind: impl FnOnce(Library) -> Result<B>,
) -> Result<Box<dyn Model>> {
    let library = Library::load_for(component, &component.library.value, source, None)?;
    let exports = Some(library.exports());
    ClockedModel::boxed(component, source, Instance::new(component, bind(library)?, exports))
}

/// For a model that is in no library.
pub fn from_binding(
    component: &Component,
    source: &Source,
    binding: impl Binding + 'static,
) -> Result<Box<dyn Model>> {
    ClockedModel::boxed(component, source, Instance::new(component, binding, None))
}

impl<B: Binding + 'static> Calls for Instance<B> {
    fn initialize(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()> {
        let created = self.caller.attempt("creation", |_| self.binding.create())?;
        created
            .map_err(|it: Error| it.at(format_args!("component {}", self.caller.component())))?;
        if let Some(Communicator { variable, mut handle, .. }) = communicator
            && !self.binding.take_communicator(handle)
        {
            let name = c_name(variable);
            // SAFETY: the configuration says that this variable is one int.
            unsafe {
                self.call(&Request::new(Function::SetValue, About::Name(&name), &mut handle))
            }?;
        }
        // SAFETY: it takes no data.
        unsafe { self.call(&Request::new(Function::Initialize, About::Name(file), NO_DATA)) }
    }

    fn finalize(&self) -> Result<()> {
        // SAFETY: it takes no data.
        unsafe { self.call(&Request::new(Function::Finalize, About::Model, NO_DATA)) }
    }

    fn names(&self, side: Side) -> Result<Vec<String>> {
        match side {
            Side::Source => self.list(Function::OutputCount, Function::OutputNames),
            Side::Target => self.list(Function::InputCount, Function::InputNames),
        }
    }

    fn describe(&self, name: &CStr) -> Result<Variable> {
        let width = self.size(Function::VarItemsize, About::Name(name))?;
        let bytes = self.size(Function::VarNbytes, About::Name(name))?;
        self.caller.variable(name, &self.text(Function::VarType, About::Name(name))?, width, bytes)
    }

    /// An array is read through its pointer if it has one, since some models' `get_value` copies only
    /// the first item.
    #[inline(always)]
    fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]> {
        let Packed { names, count, bytes_each, .. } = variables;
        self.check_sizes(variables)?;
        if let Some(values) = (count > 1).then(|| self.pointer_to(&names[0], variables)).flatten() {
            return Ok(values);
        }
        grow_to(copy, names.len() * bytes_each)?;
        let copy = bytes_of(copy, names.len() * bytes_each);
        // SAFETY: the copy has room for the variables.
        match unsafe { self.copy_each::<false>(variables, copy.as_mut_ptr()) }? {
            None => {}
            Some((_, Refusal::Absent)) => {
                for (name, slot) in names.iter().zip(copy.chunks_mut(bytes_each.max(1))) {
                    let absent = || self.caller.error("get_value", Some(name), Refusal::Absent);
                    slot.copy_from_slice(self.pointer_to(name, variables).ok_or_else(absent)?);
                }
            }
            Some((name, why)) => return Err(self.caller.error("get_value", Some(name), why)),
        }
        Ok(copy)
    }

    #[inline(always)]
    fn write(&self, variables: Packed, values: &[u8]) -> Result<()> {
        assert_eq!(values.len(), variables.names.len() * variables.bytes_each);
        self.check_sizes(variables)?;
        // SAFETY: these are all the values of the variables, which the model only reads.
        let stopped = unsafe { self.copy_each::<true>(variables, values.as_ptr().cast_mut()) }?;
        stopped.map_or(Ok(()), |(name, why)| Err(self.caller.error("set_value", Some(name), why)))
    }

    fn complete(&self, overview: &mut Overview) {
        overview.title = self.text(Function::ComponentName, About::Model).unwrap_or_default();
        overview::add_units_and_grids(self, overview);
    }

    fn units(&self, name: &CStr) -> String {
        self.text(Function::VarUnits, About::Name(name)).unwrap_or_default()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        Some(self)
    }

    fn read_scalars(all: &[Rc<Self>], variables: Packed, into: &mut [u8]) -> Result<bool> {
        assert_eq!(into.len(), all.len() * variables.names.len() * variables.bytes_each);
        // SAFETY: there is room for the variables of all.
        unsafe { Self::copy_of_all::<false>(all, variables, into.as_mut_ptr()) }
    }

    fn write_scalars(all: &[Rc<Self>], variables: Packed, values: &[u8]) -> Result<bool> {
        assert_eq!(values.len(), all.len() * variables.names.len() * variables.bytes_each);
        // SAFETY: these are the variables of all, which the models only read.
        unsafe { Self::copy_of_all::<true>(all, variables, values.as_ptr().cast_mut()) }
    }

    fn call_each(all: &[Rc<Self>], call: ClockCall, expected: f64) -> Option<OtherAnswer> {
        // SAFETY: each function takes one double or nothing.
        unsafe {
            match call {
                ClockCall::Read(which) => Self::call_all(all, getter_of(which), 0.0, expected),
                ClockCall::Update => Self::call_all(all, Function::Update, 0.0, 0.0),
                ClockCall::UpdateUntil(time) => {
                    Self::call_all(all, Function::UpdateUntil, time, time)
                }
            }
        }
    }

    fn unlisted_double(&self, name: &CStr) -> Result<f64> {
        let mut value = 0.0f64;
        let request = Request::new(Function::GetValue, About::Name(name), &mut value);
        // SAFETY: the convention that names this variable says that it is one double.
        unsafe { self.call(&Request { number_type: NumberType::Double, ..request }) }
            .map(|()| value)
    }

    fn can_share_library(&self) -> bool {
        self.binding.can_share_library()
    }

    fn another(&self, component: &Component) -> Result<Self> {
        Ok(self.with_binding(component, self.binding.another()?))
    }
}

const NO_DATA: *mut () = ptr::null_mut();

#[inline(always)]
fn getter_of(time: Time) -> Function {
    match time {
        Time::Start => Function::StartTime,
        Time::End => Function::EndTime,
        Time::Current => Function::CurrentTime,
        Time::Step => Function::TimeStep,
    }
}

impl<B: Binding> Stepping for Instance<B> {
    fn caller(&self) -> &Caller {
        &self.caller
    }

    fn step_mode(&self) -> StepMode {
        self.binding.step_mode()
    }

    fn time_units(&self) -> Result<String> {
        self.text(Function::TimeUnits, About::Model)
    }

    #[inline(always)]
    fn read_time(&self, which: Time) -> Result<f64> {
        let mut time = 0.0f64;
        // SAFETY: there is room for a double.
        unsafe { self.call(&Request::new(getter_of(which), About::Model, &mut time)) }
            .map(|()| time)
    }

    #[inline(always)]
    fn update(&self) -> Result<()> {
        // SAFETY: it takes no data.
        unsafe { self.call(&Request::new(Function::Update, About::Model, NO_DATA)) }
    }

    fn update_until(&self, mut time: f64) -> Result<()> {
        // SAFETY: its data is the time.
        unsafe { self.call(&Request::new(Function::UpdateUntil, About::Model, &mut time)) }
    }
}
