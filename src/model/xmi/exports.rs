//! Calling the exports of an XMI library, and reaching its memory.

use std::ffi::{CStr, c_int, c_void};
use std::{ptr, slice};

use crate::call::Callee;
use crate::error::{Error, Result};
use crate::model::caller::{Answer, Caller, Name, Refusal, TEXT_BYTES, c_name, text_in};
use crate::model::library::Library;
use crate::values::{MAX_RANK, Variable};

const REQUIRED: [Name; 6] =
    ["initialize", "update", "finalize", "get_current_time", "get_value_ptr", "get_var_type"];

/// Every function returns a status, and all but `update_until` take at most two pointers. One that
/// takes fewer ignores the rest.
type Signature = unsafe extern "C-unwind" fn(*const c_void, *mut c_void) -> c_int;

#[derive(Clone, Copy)]
pub struct Function {
    /// What a message calls it.
    pub name: Name,
    address: Option<Signature>,
}

impl Function {
    fn of(library: &Library, name: Name) -> Self {
        // SAFETY: see `Signature`; the library lives as long as the `Exports` that call it.
        Self { name, address: unsafe { library.optional(name) } }
    }

    pub fn exists(self) -> bool {
        self.address.is_some()
    }

    pub fn called(self, name: Name) -> Self {
        Self { name, ..self }
    }
}

/// The functions that an exchange calls are looked up once.
pub struct Exports {
    pub caller: Caller,
    value_ptr: Function,
    var_nbytes: Function,
    var_rank: Function,
    var_shape: Function,
    pub library: Library,
}

impl Exports {
    pub fn new(component: &str, library: Library) -> Result<Self> {
        for name in REQUIRED {
            // SAFETY: only an address is taken.
            unsafe { library.required::<*mut c_void>(name) }?;
        }
        Ok(Self {
            caller: Caller::new(Callee::new(component, Some(library.exports()))),
            value_ptr: Function::of(&library, "get_value_ptr"),
            var_nbytes: Function::of(&library, "get_var_nbytes"),
            var_rank: Function::of(&library, "get_var_rank"),
            var_shape: Function::of(&library, "get_var_shape"),
            library,
        })
    }

    pub fn function(&self, name: Name) -> Function {
        Function::of(&self.library, name)
    }

    /// # Safety
    /// `argument` must be what the function takes, or anything if it takes nothing.
    pub unsafe fn call<T>(&self, function: Function, argument: *const T) -> Result<()> {
        // SAFETY: as the caller vouches.
        let call = || unsafe { function.address.map(|it| it(argument.cast(), ptr::null_mut())) };
        self.caller.call(function.name, None, || self.answer(call()))
    }

    /// Calls a function that makes the kernel work, and adds its log to a failure.
    pub fn run(&self, function: Function) -> Result<()> {
        // SAFETY: only `prepare_time_step` takes an argument here: a double, which it ignores.
        unsafe { self.call(function, &0.0f64) }.map_err(|error| self.with_own_log(error))
    }

    #[cold]
    pub fn with_own_log(&self, error: Error) -> Error {
        match self.caller.callee.own_log.get() {
            Some(files) => {
                Error::new(error.code(), format!("{error}. See the kernel's own log, {files}"))
            }
            None => error,
        }
    }

    /// # Safety
    /// `T` must have room for what the function writes.
    unsafe fn ask<T>(&self, function: Function, variable: &CStr, mut answer: T) -> Result<T> {
        let (name, into) = (variable.as_ptr().cast(), (&raw mut answer).cast());
        // SAFETY: as the caller vouches.
        let call = || unsafe { function.address.map(|call| call(name, into)) };
        self.caller.call(function.name, Some(variable), || self.answer(call())).map(|()| answer)
    }

    /// Adds the kernel's own explanation to a failure. No status means no function.
    pub fn answer(&self, status: Option<c_int>) -> Answer {
        let status = status.ok_or(Refusal::Absent)?;
        if status == 0 {
            return Ok(());
        }
        // Ribasim does not cut its text to fit.
        let mut text = vec![0u8; 1 << 20];
        if let Some(explain) = self.function("get_last_bmi_error").address {
            // SAFETY: there is room for the text.
            unsafe { explain(text.as_mut_ptr().cast(), ptr::null_mut()) };
        }
        Err(Refusal::Failed(
            format!("returned status {status} {}", text_in(&text)).trim_end().into(),
        ))
    }

    fn failure(&self, function: Function, name: &CStr, what: &str) -> Error {
        self.caller.error(function.name, Some(name), Refusal::Failed(what.into()))
    }

    /// False for a scalar, which has the same size as an array of one value.
    pub fn is_array(&self, name: &CStr) -> bool {
        // SAFETY: there is room for an int.
        !unsafe { self.ask::<c_int>(self.var_rank, name, 0) }.is_ok_and(|rank| rank == 0)
    }

    pub fn describe(&self, name: &CStr) -> Result<Variable> {
        // SAFETY: that is more room than any type's name takes.
        let text = unsafe { self.ask(self.function("get_var_type"), name, [0u8; TEXT_BYTES]) }?;
        // Such as `DOUBLE (12)`.
        let kind = text_in(&text).split([' ', '(']).next().unwrap_or_default().to_lowercase();
        let itemsize = self.function("get_var_itemsize");
        let width = match &*kind {
            // SAFETY: there is room for an int.
            _ if itemsize.exists() => unsafe { self.ask(itemsize, name, 0) }?,
            "double" | "float64" => 8,
            _ => 4,
        };
        let bytes = self.caller.size("get_var_nbytes", self.bytes_in(name, width)?)?;
        self.caller.variable(name, &kind, self.caller.size("get_var_itemsize", width)?, bytes)
    }

    /// Ribasim and SFINCS have no `get_var_nbytes`, so there the shape gives the size.
    fn bytes_in(&self, name: &CStr, width: c_int) -> Result<c_int> {
        // SAFETY: there is room for an int, and for a shape of any rank.
        let (rank, shape): (c_int, [c_int; 2 * MAX_RANK]) = unsafe {
            if self.var_nbytes.exists() {
                return self.ask(self.var_nbytes, name, 0);
            }
            match self.ask(self.var_rank, name, 0)? {
                ..=0 => return Ok(width),
                rank => (rank, self.ask(self.var_shape, name, Default::default())?),
            }
        };
        let bytes = shape.iter().take(rank as usize).try_fold(width, |all, &n| all.checked_mul(n));
        bytes.ok_or_else(|| self.failure(self.var_shape, name, "gave a shape past 2 GiB"))
    }

    /// The kernel's own memory, which lasts until it is next called.
    ///
    /// # Safety
    /// The variable must have this many bytes.
    pub unsafe fn memory<'a>(&self, name: &CStr, bytes: usize) -> Result<&'a mut [u8]> {
        // SAFETY: there is room for a pointer, and the caller vouches for the size.
        unsafe {
            match self.ask(self.value_ptr, name, ptr::null_mut::<u8>())? {
                pointer if pointer.is_null() => {
                    Err(self.failure(self.value_ptr, name, "gave NULL"))
                }
                pointer => Ok(slice::from_raw_parts_mut(pointer, bytes)),
            }
        }
    }

    /// As [`memory`](Self::memory), if the variable still has `bytes` in values of `width`.
    pub fn values<'a>(&self, name: &CStr, width: usize, bytes: usize) -> Result<&'a mut [u8]> {
        Refusal::unless_same_size(self.bytes_in(name, width as c_int)?, bytes)
            .map_err(|refusal| self.caller.error("get_var_nbytes", Some(name), refusal))?;
        // SAFETY: the kernel has just given this size.
        unsafe { self.memory(name, bytes) }
    }

    /// # Safety
    /// If the kernel has the variable, it must be an integer or a logical of four bytes.
    pub unsafe fn integer(&self, name: &CStr) -> Result<i32> {
        // SAFETY: as the caller vouches.
        unsafe { self.memory(name, 4) }.map(|bytes| i32::from_ne_bytes(bytes.as_chunks().0[0]))
    }

    /// A copy of a variable of any type.
    pub fn doubles(&self, name: &str) -> Result<Vec<f64>> {
        let name = c_name(name);
        let variable = self.describe(&name)?;
        let mut doubles = crate::memory::zeros(variable.count(), "its grid")?;
        if !doubles.is_empty() {
            // SAFETY: the kernel has just given this size.
            let bytes = unsafe { self.memory(&name, variable.bytes()) }?;
            variable.number_type.to_doubles(bytes, &mut doubles);
        }
        Ok(doubles)
    }
}
