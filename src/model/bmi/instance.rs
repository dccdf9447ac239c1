//! Typed calls of a BMI 2.0 model.

use std::ffi::CStr;
use std::{ptr, slice};

use super::binding::{About, Binding, Function, LoopResult, Packed, Request, Stopped};
use crate::call::Calling;
use crate::error::Result;
use crate::model::caller::{Caller, Refusal, TEXT_BYTES, text_in};
use crate::model::clock::{StepMode, Stepping};
use crate::model::name_lists::NameLists;
use crate::model::traits::Time;
use crate::values::{Variable, bytes_of, grow_to};

pub struct Instance {
    pub binding: Box<dyn Binding>,
    pub step_mode: StepMode,
    pub caller: Caller,
}

impl Instance {
    /// # Safety
    /// The model must have been created, and the data must be as [`Request`] says.
    #[inline(always)]
    pub unsafe fn call(&self, request: &Request) -> Result<()> {
        let variable = request.function.takes_name().then_some(request.name);
        // SAFETY: as the caller vouches.
        self.caller
            .call(request.function.name(), variable, || unsafe { self.binding.call(request) })
    }

    /// For `initialize`, `update` and `finalize`.
    #[inline(always)]
    pub fn call_without_data(&self, function: Function, about: About) -> Result<()> {
        // SAFETY: these take no data.
        unsafe { self.call(&Request::new(function, about, ptr::null_mut::<()>())) }
    }

    /// For the functions that give one int.
    pub fn int(&self, function: Function, about: About) -> Result<i32> {
        let mut answer = 0i32;
        // SAFETY: there is room for an int.
        unsafe { self.call(&Request::new(function, about, &mut answer)) }.map(|()| answer)
    }

    pub fn size(&self, function: Function, about: About) -> Result<usize> {
        self.caller.size(function.name(), self.int(function, about)?)
    }

    /// For the functions that give a text.
    pub fn text(&self, function: Function, about: About) -> Result<String> {
        let mut answer = [0u8; TEXT_BYTES + 1];
        // SAFETY: there is room for a text.
        unsafe { self.call(&Request::new(function, about, &mut answer)) }.map(|()| text_in(&answer))
    }

    pub fn names(&self, counter: Function, list: Function) -> Result<Vec<String>> {
        let count = self.int(counter, About::Model)?;
        let count = NameLists::checked_count(&self.caller, counter.name(), count)?;
        if count == 0 {
            return Ok(Vec::new());
        }
        let mut texts = vec![0u8; count * TEXT_BYTES + 1];
        let mut pointers: Vec<_> =
            texts.chunks_exact_mut(TEXT_BYTES).map(<[u8]>::as_mut_ptr).collect();
        let request = Request::new(list, About::Model, pointers.as_mut_ptr());
        // SAFETY: there is room for that many texts.
        unsafe { self.call(&Request { count, ..request }) }?;
        Ok(texts.chunks_exact(TEXT_BYTES).map(text_in).filter(|name| !name.is_empty()).collect())
    }

    pub fn describe(&self, name: &CStr) -> Result<Variable> {
        let width = self.size(Function::VarItemsize, About::Name(name))?;
        let bytes = self.size(Function::VarNbytes, About::Name(name))?;
        self.caller.variable(name, &self.text(Function::VarType, About::Name(name))?, width, bytes)
    }

    /// The values, in the model's memory or else in `copy`. They last until the model is next called.
    ///
    /// An array is read through its pointer if it has one, since some models' `get_value` copies only
    /// the first item.
    #[inline]
    pub fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]> {
        self.check_sizes(variables)?;
        if variables.count > 1
            && let Some(values) = self.pointer_to(&variables.names[0], variables)
        {
            return Ok(values);
        }
        let (function, bytes) = (Function::GetValue, variables.bytes_each());
        grow_to(copy, variables.names.len() * bytes)?;
        let copy = bytes_of(copy, variables.names.len() * bytes);
        // SAFETY: the copy has room for the variables.
        let get = |calling: &Calling| unsafe {
            self.binding.copy_each(function, variables, copy.as_mut_ptr(), calling)
        };
        match self.caller.attempt(function.name(), get)? {
            Err(Stopped::Refused(_, Refusal::Absent)) => {
                for (index, name) in variables.names.iter().enumerate() {
                    let absent = || self.caller.error(function.name(), Some(name), Refusal::Absent);
                    let values = self.pointer_to(name, variables).ok_or_else(absent)?;
                    copy[index * bytes..][..bytes].copy_from_slice(values);
                }
            }
            result => self.explain(function, variables, result)?,
        }
        Ok(copy)
    }

    #[inline]
    pub fn write(&self, variables: Packed, values: &[u8]) -> Result<()> {
        assert_eq!(values.len(), variables.names.len() * variables.bytes_each());
        self.check_sizes(variables)?;
        let function = Function::SetValue;
        // SAFETY: these are all the values of the variables, which the model only reads.
        let set = |calling: &Calling| unsafe {
            self.binding.copy_each(function, variables, values.as_ptr().cast_mut(), calling)
        };
        self.explain(function, variables, self.caller.attempt(function.name(), set)?)
    }

    /// A model that has resized a variable would overrun our buffer.
    #[inline(always)]
    fn check_sizes(&self, variables: Packed) -> Result<()> {
        let function = Function::VarNbytes;
        // SAFETY: the model has described these variables, so it has been created.
        let check = |calling: &Calling| unsafe { self.binding.check_sizes(variables, calling) };
        self.explain(function, variables, self.caller.attempt(function.name(), check)?)
    }

    #[inline(always)]
    fn explain(&self, function: Function, variables: Packed, result: LoopResult) -> Result<()> {
        result.map_err(|stopped| match stopped {
            Stopped::Refused(name, why) => self.caller.error(function.name(), Some(name), why),
            Stopped::Resized(name, now) => {
                self.caller.size_changed(name, now, variables.bytes_each())
            }
        })
    }

    /// None if the model gives no pointer, for whatever reason.
    fn pointer_to<'a>(&self, name: &CStr, like: Packed) -> Option<&'a [u8]> {
        let mut pointer = ptr::null_mut::<u8>();
        let request = Request::new(Function::ValuePtr, About::Name(name), &mut pointer);
        let request = Request { count: like.count, number_type: like.number_type, ..request };
        let ask = |calling: &Calling| {
            calling.about(name.as_ptr());
            // SAFETY: there is room for a pointer.
            unsafe { self.binding.call(&request) }
        };
        self.caller.attempt(request.function.name(), ask).ok()?.ok()?;
        // SAFETY: the model has just said that it has this many bytes there.
        (!pointer.is_null()).then(|| unsafe { slice::from_raw_parts(pointer, like.bytes_each()) })
    }
}

impl Stepping for Instance {
    fn caller(&self) -> &Caller {
        &self.caller
    }

    fn step_mode(&self) -> StepMode {
        self.step_mode
    }

    fn time_units(&self) -> Result<String> {
        self.text(Function::TimeUnits, About::Model)
    }

    #[inline(always)]
    fn read_time(&self, which: Time) -> Result<f64> {
        let function = match which {
            Time::Start => Function::StartTime,
            Time::End => Function::EndTime,
            Time::Current => Function::CurrentTime,
            Time::Step => Function::TimeStep,
        };
        let mut time = 0.0f64;
        // SAFETY: there is room for a double.
        unsafe { self.call(&Request::new(function, About::Model, &mut time)) }.map(|()| time)
    }

    #[inline(always)]
    fn update(&self) -> Result<()> {
        self.call_without_data(Function::Update, About::Model)
    }

    fn update_until(&self, mut time: f64) -> Result<()> {
        // SAFETY: its data is the time.
        unsafe { self.call(&Request::new(Function::UpdateUntil, About::Model, &mut time)) }
    }
}
