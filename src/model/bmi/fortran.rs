//! `bmi-fortran`: ngen's ISO C binding, which our shim in `shims/` also exports.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::rc::Rc;

use super::binding::{Binding, Function, Request};
use super::calls::{adapter, from_library};
use crate::error::{Error, Result};
use crate::model::adapter::Adapter;
use crate::model::caller::{Answer, Refusal, answer_of};
use crate::model::library::Library;
use crate::values::NumberType;

type Pointer = *mut c_void;
/// By the number of arguments that follow the handle.
type ExportOfNone = unsafe extern "C-unwind" fn(*mut Pointer) -> c_int;
type ExportOfOne = unsafe extern "C-unwind" fn(*mut Pointer, Pointer) -> c_int;
type ExportOfTwo = unsafe extern "C-unwind" fn(*mut Pointer, Pointer, Pointer) -> c_int;

pub const ADAPTER: Adapter = adapter("bmi-fortran", |component, source| {
    from_library(component, source, |library| {
        let open = |written| Library::load_for(component, written, source, None);
        let binding = component.setting("binding").map(open).transpose()?;
        Fortran::load(library, binding, component.entry_point())
    })
});

/// The types that values travel in, and the endings of their functions.
const TYPES: [(NumberType, &str); 3] =
    [(NumberType::Int, "int"), (NumberType::Float, "float"), (NumberType::Double, "double")];

#[derive(Clone)]
struct Fortran {
    register: unsafe extern "C-unwind" fn(*mut Pointer) -> c_int,
    /// By function, and for values by type.
    functions: Rc<[[Option<Pointer>; 3]]>,
    handle: Cell<Pointer>,
    _libraries: Rc<(Library, Option<Library>)>,
}

impl Fortran {
    /// `binding` has the functions, if the model's library does not link them.
    fn load(library: Library, binding: Option<Library>, entry_point: Option<&str>) -> Result<Self> {
        let holder = binding.as_ref().unwrap_or(&library);
        // SAFETY: only addresses are taken here.
        let address = |name: &str| unsafe { holder.optional::<Pointer>(name) };
        if address("get_value_double").is_none() {
            return Err(Error::invalid(format!(
                "{} lacks ngen's ISO C binding. Name its library in <setting key=\"binding\" \
                 value=\"iso_c_bmi\"/> or, for a plain CSDMS model, build shims/bmi_fortran.F90",
                holder.path().display()
            )));
        }
        let is_ours = address("dimr_shim_version").is_some();
        let functions = Function::ALL.map(|function| match function {
            Function::GetValue | Function::SetValue => {
                TYPES.map(|(_, ending)| address(&format!("{}_{ending}", function.name())))
            }
            Function::ValuePtr => [None; 3],
            // ngen's binding gives the model half the room that it needs.
            Function::EdgeNodes if !is_ours => [None; 3],
            _ => [address(function.name()); 3],
        });
        // SAFETY: this is the type of the convention, and the library lives as long as it does.
        let register =
            unsafe { library.required(&library.entry_point(entry_point, "register_bmi")?) }?;
        Ok(Self {
            register,
            functions: functions.into(),
            handle: Cell::default(),
            _libraries: Rc::new((library, binding)),
        })
    }
}

impl Binding for Fortran {
    fn another(&self) -> Result<Self> {
        Ok(Self { handle: Cell::default(), ..self.clone() })
    }

    fn create(&self) -> Result<()> {
        // SAFETY: see `load`; there is room for the handle.
        match unsafe { (self.register)(self.handle.as_ptr()) } {
            0 if !self.handle.get().is_null() => Ok(()),
            status => Err(Error::invalid(format!(
                "its register function gave no model (status {status})"
            ))),
        }
    }

    #[inline(always)]
    unsafe fn call(&self, request: &Request) -> Answer {
        let &Request { function, name, mut grid, data, number_type, .. } = request;
        let variant =
            TYPES.iter().position(|(known, _)| *known == number_type).ok_or(Refusal::Absent)?;
        let address = self.functions[function as usize][variant].ok_or(Refusal::Absent)?;
        let (handle, name) = (self.handle.as_ptr(), name.as_ptr().cast_mut().cast());
        // SAFETY: every argument of the binding goes by reference, and the caller vouches for `data`.
        answer_of(unsafe {
            let with_one = transmute::<Pointer, ExportOfOne>(address);
            let with_two = transmute::<Pointer, ExportOfTwo>(address);
            let with_none = transmute::<Pointer, ExportOfNone>(address);
            match function {
                Function::Update | Function::Finalize => with_none(handle),
                Function::Initialize => with_one(handle, name),
                _ if function.takes_name() => with_two(handle, name, data),
                _ if function.takes_grid() => with_two(handle, (&raw mut grid).cast(), data),
                _ => with_one(handle, data),
            }
        })
    }
}
