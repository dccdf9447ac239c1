//! Typed calls of a BMI 2.0 model, whose failures name the component and the function.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_void};
use std::{ptr, slice};

use super::binding::{Binding, Function, Refusal, Request, TEXT_BYTES};
use crate::call::{self, Callee, Folder, guard};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::values::{NumberType, Variable};

/// More published names than this are taken for a garbled count.
const MOST_NAMES: usize = 200_000;

pub struct Instance {
    pub binding: Box<dyn Binding>,
    pub callee: Callee,
    /// Its working directory, in which every call is made. None until it starts.
    pub folder: RefCell<Option<Folder>>,
}

/// What a call is about.
#[derive(Clone, Copy)]
pub enum About<'a> {
    Model,
    Name(&'a CStr),
    Grid(i32),
}

pub fn c_name(name: impl AsRef<[u8]>) -> CString {
    CString::new(name.as_ref()).unwrap_or_default()
}

/// For a function that a model need not have.
pub fn is_absence(error: &Error) -> bool {
    error.code() == ErrorCode::NotImplemented
}

fn text_in(bytes: &[u8]) -> String {
    let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
    String::from_utf8_lossy(&bytes[..end]).trim().to_owned()
}

impl Instance {
    /// # Safety
    /// The model must have been created, and `data` must be as [`Request`] says.
    pub unsafe fn call(
        &self,
        function: Function,
        about: About,
        data: *mut c_void,
        count: usize,
        number_type: NumberType,
    ) -> Result<()> {
        let (name, grid) = match about {
            About::Model => (c"", 0),
            About::Name(name) => (name, 0),
            About::Grid(grid) => (c"", grid),
        };
        let request = Request { function, name, grid, data, count, number_type };
        self.folder.borrow().as_ref().map_or(Ok(()), Folder::return_to)?;
        let answer = guard(|| {
            Ok(call::during(&self.callee, function.name(), |calling| {
                if function.takes_name() {
                    calling.about(name.as_ptr());
                }
                // SAFETY: as the caller vouches.
                unsafe { self.binding.call(&request) }
            }))
        })?;
        answer.map_err(|refusal| {
            let subject = if function.takes_name() {
                format!("for {} ", Quoted(&name.to_string_lossy()))
            } else {
                String::new()
            };
            let failure = |what: &str| {
                call::failure(&self.callee, function.name(), format_args!("{subject}{what}"))
            };
            match refusal {
                Refusal::Absent => {
                    Error::new(ErrorCode::NotImplemented, failure("is not implemented").message())
                }
                Refusal::Failed(what) => failure(&what),
            }
        })
    }

    /// For `initialize`, `update` and `finalize`.
    pub fn order(&self, function: Function, about: About) -> Result<()> {
        // SAFETY: these take no data.
        unsafe { self.call(function, about, ptr::null_mut(), 0, NumberType::Int) }
    }

    pub fn update_until(&self, mut time: f64) -> Result<()> {
        // SAFETY: it takes a double.
        unsafe {
            self.call(
                Function::UpdateUntil,
                About::Model,
                (&raw mut time).cast(),
                1,
                NumberType::Double,
            )
        }
    }

    /// For the functions that give one int.
    pub fn int(&self, function: Function, about: About) -> Result<i32> {
        let mut answer = 0;
        // SAFETY: there is room for an int.
        unsafe { self.call(function, about, (&raw mut answer).cast(), 1, NumberType::Int) }
            .map(|()| answer)
    }

    pub fn size(&self, function: Function, about: About) -> Result<usize> {
        let size = self.int(function, about)?;
        usize::try_from(size)
            .map_err(|_| call::failure(&self.callee, function.name(), format_args!("gave {size}")))
    }

    /// For the functions that give a time.
    pub fn time(&self, function: Function) -> Result<f64> {
        let mut answer = 0.0;
        // SAFETY: there is room for a double.
        unsafe {
            self.call(function, About::Model, (&raw mut answer).cast(), 1, NumberType::Double)
        }
        .map(|()| answer)
    }

    /// For the functions that give a text.
    pub fn text(&self, function: Function, about: About) -> Result<String> {
        let mut answer = [0u8; TEXT_BYTES + 1];
        // SAFETY: there is room for a text.
        unsafe { self.call(function, about, answer.as_mut_ptr().cast(), 1, NumberType::Int) }
            .map(|()| text_in(&answer))
    }

    pub fn names(&self, count: Function, list: Function) -> Result<Vec<String>> {
        let size = self.size(count, About::Model)?;
        if size > MOST_NAMES {
            return Err(call::failure(
                &self.callee,
                count.name(),
                format_args!("gave {size}, past the limit of {MOST_NAMES}"),
            ));
        } else if size == 0 {
            return Ok(Vec::new());
        }
        let mut texts = vec![0u8; size * TEXT_BYTES + 1];
        let mut pointers: Vec<_> =
            texts.chunks_exact_mut(TEXT_BYTES).map(<[u8]>::as_mut_ptr).collect();
        // SAFETY: there is room for that many texts.
        unsafe {
            self.call(list, About::Model, pointers.as_mut_ptr().cast(), size, NumberType::Int)
        }?;
        Ok(texts.chunks_exact(TEXT_BYTES).map(text_in).filter(|name| !name.is_empty()).collect())
    }

    pub fn describe(&self, name: &CStr) -> Result<Variable> {
        let about = About::Name(name);
        let width = self.size(Function::VarItemsize, about)?;
        let (bytes, type_name) =
            (self.size(Function::VarNbytes, about)?, self.text(Function::VarType, about)?);
        let shown = || {
            format!(
                "{} of component {}",
                Quoted(&name.to_string_lossy()),
                Quoted(&self.callee.component)
            )
        };
        match NumberType::from_spelling(&type_name, width) {
            None => Err(Error::invalid(format!(
                "{} is of type {}, {width} bytes wide, which is no number that we know",
                shown(),
                Quoted(&type_name)
            ))),
            Some(_) if !bytes.is_multiple_of(width) => {
                Err(Error::invalid(format!("{} has {bytes} bytes, in items of {width}", shown())))
            }
            Some(number_type) => Variable::new(
                number_type,
                if bytes == width { Vec::new() } else { vec![bytes / width] },
                false,
            ),
        }
    }

    /// A buffer of the old size would be overrun.
    fn check_size(&self, name: &CStr, variable: &Variable) -> Result<()> {
        match self.size(Function::VarNbytes, About::Name(name))? {
            bytes if bytes == variable.bytes() => Ok(()),
            bytes => {
                let what = format_args!(
                    "gives {bytes} for {}, which had {} bytes at the start",
                    Quoted(&name.to_string_lossy()),
                    variable.bytes()
                );
                Err(call::failure(&self.callee, Function::VarNbytes.name(), what))
            }
        }
    }

    /// The values, in the model's memory or else in `copy`. They last until the model is next called.
    ///
    /// An array is read through its pointer if it has one: some models' `get_value` copies only the
    /// first item.
    pub fn read<'a>(
        &self,
        name: &CStr,
        variable: &Variable,
        copy: &'a mut Vec<u64>,
    ) -> Result<&'a [u8]> {
        self.check_size(name, variable)?;
        let (about, count, bytes) = (About::Name(name), variable.count(), variable.bytes());
        let lent = || {
            let mut pointer = ptr::null_mut::<u8>();
            // SAFETY: there is room for a pointer, and the model says that it has these bytes there.
            unsafe {
                self.call(
                    Function::ValuePtr,
                    about,
                    (&raw mut pointer).cast(),
                    count,
                    variable.number_type,
                )
                .ok()?;
                (!pointer.is_null()).then(|| slice::from_raw_parts(pointer, bytes))
            }
        };
        if let Some(values) = (count > 1).then(lent).flatten() {
            return Ok(values);
        }
        if copy.is_empty() {
            *copy = variable.storage()?;
        }
        // SAFETY: the copy has room for the variable.
        match unsafe {
            self.call(
                Function::GetValue,
                about,
                copy.as_mut_ptr().cast(),
                count,
                variable.number_type,
            )
        } {
            Ok(()) => Ok(crate::values::bytes_of(copy, bytes)),
            Err(error) => is_absence(&error).then(lent).flatten().ok_or(error),
        }
    }

    pub fn write(&self, name: &CStr, variable: &Variable, values: &[u8]) -> Result<()> {
        assert_eq!(values.len(), variable.bytes());
        self.check_size(name, variable)?;
        // SAFETY: these are all of its values, which the model only reads.
        unsafe {
            self.call(
                Function::SetValue,
                About::Name(name),
                values.as_ptr().cast_mut().cast(),
                variable.count(),
                variable.number_type,
            )
        }
    }
}
