//! Typed calls of a BMI 2.0 model. The type is generic so that the loops of an exchange get the
//! binding of their language inlined.

use std::ffi::CStr;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{ptr, slice};

use super::binding::{About, Binding, Function, Request};
use crate::call::{self, Callee, Calling, guard};
use crate::config::Component;
use crate::error::{Error, Result};
use crate::memory::prefetch;
use crate::model::caller::{Answer, Caller, Refusal, TEXT_BYTES, text_in};
use crate::model::clocked::{OtherAnswer, Packed};
use crate::model::name_lists::NameLists;
use crate::system::Exports;

pub struct Instance<B: ?Sized = dyn Binding> {
    pub caller: Caller,
    /// How many instances were made before it.
    ordinal: usize,
    pub binding: B,
}

/// The variable at which a loop over [`Packed`] ones stopped, and why.
pub type Stopped<'a> = (&'a CStr, Refusal);

impl<B: Binding> Instance<B> {
    pub fn new(component: &Component, binding: B, exports: Option<Exports>) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let caller = Caller::new(Callee::new(&component.name.value, exports));
        Self { caller, ordinal: MADE.fetch_add(1, Relaxed), binding }
    }

    /// Another instance of the same library. It calls the same addresses, so it shares this one's loops.
    pub fn with_binding(&self, component: &Component, binding: B) -> Self {
        let caller = Caller::new(Callee::new(&component.name.value, self.caller.callee.exports));
        Self { caller, ordinal: self.ordinal, binding }
    }

    /// Checks the size of each variable of each instance, and calls `set_value` or else `get_value` for it. False if
    /// the model lacks one of those functions.
    ///
    /// # Safety
    /// `values` must have room for the first variable of all instances, then the second, and so on.
    #[inline(never)]
    pub unsafe fn copy_of_all<const SETS: bool>(
        all: &[Rc<Self>],
        variables: Packed,
        values: *mut u8,
    ) -> Result<bool> {
        let function = if SETS { Function::SetValue } else { Function::GetValue };
        let Packed { names, number_type, count, bytes_each } = variables;
        let stride = all.len() * bytes_each;
        let stopped = call::during(&all[0].caller.callee, function.name(), |calling| {
            for (index, instance) in all.iter().enumerate() {
                // Thousands of instances do not fit the cache.
                all.get(index + 6).inspect(|later| prefetch(Rc::as_ptr(later), size_of::<Self>()));
                all.get(index + 3).inspect(|later| prefetch(later.binding.state(), 192));
                instance.caller.enter()?;
                // SAFETY: `all` outlives this call.
                unsafe { calling.turn_to(&instance.caller.callee) };
                let mut data = values.wrapping_add(index * bytes_each);
                for name in names {
                    calling.about(name.as_ptr());
                    let (about, mut bytes) = (About::Name(name), 0i32);
                    // SAFETY: there is room for an int.
                    let sized = unsafe {
                        instance.binding.call(&Request::new(Function::VarNbytes, about, &mut bytes))
                    };
                    if let Err(why) =
                        sized.and_then(|()| Refusal::unless_same_size(bytes, bytes_each))
                    {
                        return Ok(Some((instance, Function::VarNbytes, name, why)));
                    }
                    let function = if SETS { Function::SetValue } else { Function::GetValue };
                    let request =
                        Request { count, number_type, ..Request::new(function, about, data) };
                    // SAFETY: as the caller vouches.
                    if let Err(why) = unsafe { instance.binding.call(&request) } {
                        return Ok(Some((instance, function, name, why)));
                    }
                    data = data.wrapping_add(stride);
                }
            }
            Ok::<_, Error>(None)
        });
        match stopped? {
            None => Ok(true),
            Some((.., Refusal::Absent)) => Ok(false),
            Some((instance, function, name, why)) => {
                Err(instance.caller.error(function.name(), Some(name), why))
            }
        }
    }

    /// See [`Calls::call_each`](crate::model::clocked::Calls::call_each). Each call gets the address of a double
    /// that holds `given`, and must leave `expected` there.
    ///
    /// # Safety
    /// `function` must take one double, or no data.
    #[inline(always)]
    pub unsafe fn call_all(
        all: &[Rc<Self>],
        function: Function,
        given: f64,
        expected: f64,
    ) -> Option<OtherAnswer> {
        let (instance, answer) = call::during(&all[0].caller.callee, function.name(), |calling| {
            for (index, instance) in all.iter().enumerate() {
                let mut time = given;
                // SAFETY: `all` outlives this call, and the caller vouches for the data.
                let answer = unsafe {
                    calling.turn_to(&instance.caller.callee);
                    instance.binding.call(&Request::new(function, About::Model, &mut time))
                };
                if answer.is_err() || time.to_bits() != expected.to_bits() {
                    return Some((index, answer.map(|()| time)));
                }
            }
            None
        })?;
        let answer = answer.map_err(|why| all[instance].caller.error(function.name(), None, why));
        Some(OtherAnswer { instance, answer })
    }
}

impl<B: Binding + ?Sized> Instance<B> {
    /// For the step loop, where an exception ends the run.
    ///
    /// # Safety
    /// The model must have been created, and the data must be as [`Request`] says.
    #[inline(always)]
    pub unsafe fn call(&self, request: &Request) -> Result<()> {
        let (name, variable) = (request.function.name(), request.variable());
        // SAFETY: as the caller vouches.
        self.caller.call(name, variable, || unsafe { self.binding.call(request) })
    }

    /// For a question that a model may refuse, which in C++ it does by an exception.
    ///
    /// # Safety
    /// As for [`call`](Self::call).
    pub unsafe fn ask(&self, request: &Request) -> Result<()> {
        // SAFETY: as the caller vouches.
        guard(|| unsafe { self.call(request) })
    }

    /// For the functions that give one int.
    pub fn int(&self, function: Function, about: About) -> Result<i32> {
        let mut answer = 0i32;
        // SAFETY: there is room for an int.
        unsafe { self.ask(&Request::new(function, about, &mut answer)) }.map(|()| answer)
    }

    pub fn size(&self, function: Function, about: About) -> Result<usize> {
        self.caller.size(function.name(), self.int(function, about)?)
    }

    /// For the functions that give a text.
    pub fn text(&self, function: Function, about: About) -> Result<String> {
        let mut answer = [0u8; TEXT_BYTES + 1];
        // SAFETY: there is room for a text.
        unsafe { self.ask(&Request::new(function, about, &mut answer)) }.map(|()| text_in(&answer))
    }

    pub fn list(&self, counter: Function, list: Function) -> Result<Vec<String>> {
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
        unsafe { self.ask(&Request { count, ..request }) }?;
        Ok(texts.chunks_exact(TEXT_BYTES).map(text_in).filter(|name| !name.is_empty()).collect())
    }

    /// The model's own memory. None if it gives no pointer, for whatever reason.
    pub fn pointer_to<'a>(&self, name: &CStr, like: Packed) -> Option<&'a [u8]> {
        let mut pointer = ptr::null_mut::<u8>();
        let request = Request::new(Function::ValuePtr, About::Name(name), &mut pointer);
        let request = Request { count: like.count, number_type: like.number_type, ..request };
        let ask = |calling: &Calling| {
            calling.about(name.as_ptr());
            // SAFETY: there is room for a pointer.
            unsafe { self.binding.call(&request) }
        };
        guard(|| self.caller.attempt("get_value_ptr", ask)).ok()?.ok()?;
        // SAFETY: the model has just said that it has this many bytes there.
        (!pointer.is_null()).then(|| unsafe { slice::from_raw_parts(pointer, like.bytes_each) })
    }

    /// A model that has resized a variable would overrun our buffer.
    #[inline(always)]
    pub fn check_sizes(&self, variables: Packed) -> Result<()> {
        let checked = self.for_each("get_var_nbytes", variables, |_, name| {
            let mut bytes = 0i32;
            let request = Request::new(Function::VarNbytes, About::Name(name), &mut bytes);
            // SAFETY: there is room for an int.
            unsafe { self.binding.call(&request) }?;
            Refusal::unless_same_size(bytes, variables.bytes_each)
        });
        checked?.map_err(|(name, why)| self.caller.error("get_var_nbytes", Some(name), why))
    }

    /// Calls `set_value` for each variable, or else `get_value`.
    ///
    /// # Safety
    /// `values` must have room for all the variables.
    #[inline(always)]
    pub unsafe fn copy_each<'a, const SETS: bool>(
        &self,
        variables: Packed<'a>,
        values: *mut u8,
    ) -> Result<Option<Stopped<'a>>> {
        let function = || if SETS { Function::SetValue } else { Function::GetValue };
        let Packed { number_type, count, bytes_each, .. } = variables;
        let copied = self.for_each(function().name(), variables, move |index, name| {
            let data = values.wrapping_add(index * bytes_each);
            let request = Request::new(function(), About::Name(name), data);
            // SAFETY: as the caller vouches.
            unsafe { self.binding.call(&Request { count, number_type, ..request }) }
        });
        copied.map(|copied| copied.err())
    }

    /// The processor predicts an indirect call by its address. Models that take turns at one call
    /// measure markedly slower, so neighbours get their own copy of the loop.
    #[inline(always)]
    fn for_each<'a>(
        &self,
        function: &'static str,
        variables: Packed<'a>,
        call: impl Fn(usize, &CStr) -> Answer + Copy,
    ) -> Result<std::result::Result<(), Stopped<'a>>> {
        self.caller.attempt(function, |calling| {
            macro_rules! copy_of_loop {
                ($copy:literal) => {{
                    // Keeps the compiler from merging the copies.
                    std::hint::black_box($copy);
                    for (index, name) in variables.names.iter().enumerate() {
                        calling.about(name.as_ptr());
                        call(index, name).map_err(|refusal| (&**name, refusal))?;
                    }
                }};
            }
            match self.ordinal % 3 {
                0 => copy_of_loop!(0),
                1 => copy_of_loop!(1),
                _ => copy_of_loop!(2),
            }
            Ok(())
        })
    }
}
