//! `bmi-cxx`: an object from a factory, in either layout of `bmi::Bmi`.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};
use std::rc::Rc;

use super::binding::{Binding, Function, Request};
use super::calls::{adapter, from_library};
use crate::config::Component;
use crate::error::{Error, Quoted, Result};
use crate::model::adapter::Adapter;
use crate::model::caller::Answer;
use crate::model::library::Library;
use crate::system::loader::symbol_at;

type Pointer = *mut c_void;

pub const ADAPTER: Adapter = adapter("bmi-cxx", |component, source| {
    from_library(component, source, |library| Cxx::load(library, component))
});

unsafe extern "C-unwind" {
    fn dimr_cxx_call(
        object: Pointer,
        method: Pointer,
        function: c_int,
        name: *const c_char,
        grid: c_int,
        data: Pointer,
        count: usize,
    );
}

/// Ends the error for a model whose compiler has another ABI than ours.
pub(super) const USE_THE_SHIM: &str = "so its C++ methods cannot be called. Build \
    shims/bmi_cxx.cpp with the model, as the top of that file says, and write \
    <interface>bmi-c</interface>";

/// The slot of `Initialize`. The new layout has two destructors before it.
const OLD: usize = 0;
const NEW: usize = 2;

#[derive(Clone)]
struct Cxx {
    create: unsafe extern "C-unwind" fn() -> Pointer,
    destroy: Option<unsafe extern "C-unwind" fn(Pointer)>,
    first_slot: Cell<Option<usize>>,
    object: Cell<Pointer>,
    _library: Rc<Library>,
}

impl Cxx {
    fn load(library: Library, component: &Component) -> Result<Self> {
        #[cfg(windows)]
        super::cxx_runtime::check(library.path())?;
        let first_slot = match component.setting("layout") {
            None => None,
            Some("old") => Some(OLD),
            Some("new") => Some(NEW),
            Some(other) => {
                return Err(Error::invalid(format!(
                    "the layout is {}. Write \"old\" or \"new\"",
                    Quoted(other)
                )));
            }
        };
        let name = library.entry_point(component.entry_point(), "bmi_model_create")?;
        // SAFETY: these are the types of the convention, and the library lives as long as they do.
        let (create, destroy) = unsafe {
            let destroy = match component.setting("destroy_function") {
                Some(name) => Some(library.required(name)?),
                None if name.contains("create") => {
                    library.optional(&name.replacen("create", "destroy", 1))
                }
                None => library.optional("bmi_model_destroy"),
            };
            (library.required(&name)?, destroy)
        };
        Ok(Self {
            create,
            destroy,
            first_slot: first_slot.into(),
            object: Cell::default(),
            _library: Rc::new(library),
        })
    }

    /// # Safety
    /// There must be an object, with this slot.
    unsafe fn slot(&self, index: usize) -> Pointer {
        // SAFETY: an object with virtual methods begins with the address of their table.
        unsafe { *(*self.object.get().cast::<*const Pointer>()).add(index) }
    }
}

impl Binding for Cxx {
    fn another(&self) -> Result<Self> {
        Ok(Self { object: Cell::default(), ..self.clone() })
    }

    /// A wrong guess would run the destructor, so the layout is read off the names in the table.
    fn create(&self) -> Result<()> {
        // SAFETY: see `load`.
        self.object.set(unsafe { (self.create)() });
        if self.object.get().is_null() {
            return Err(Error::invalid("its factory returned NULL"));
        }
        // SAFETY: both layouts have these slots.
        let [first, third] =
            [OLD, NEW].map(|index| symbol_at(unsafe { self.slot(index) }).unwrap_or_default());
        if [&first, &third].iter().any(|name| name.ends_with("10InitializeESs")) {
            let problem = "it was built with the std::string of GCC 4";
            return Err(Error::invalid(format!("{problem}, {USE_THE_SHIM}")));
        }
        let is_new =
            first.ends_with("D1Ev") || first.ends_with("D2Ev") || third.contains("10Initialize");
        let found = if first.contains("10Initialize") { Some(OLD) } else { is_new.then_some(NEW) };
        match (found, self.first_slot.get()) {
            (Some(found), Some(told)) if found != told => {
                Err(Error::invalid("its class has the other layout. Remove the setting \"layout\""))
            }
            (None, None) => Err(Error::invalid(
                "its symbols are hidden, so the layout of its class cannot be told. Add <setting \
                 key=\"layout\" value=\"new\"/> if its bmi.hxx has a virtual destructor, and else \"old\"",
            )),
            (found, told) => {
                self.first_slot.set(found.or(told));
                Ok(())
            }
        }
    }

    #[inline(always)]
    unsafe fn call(&self, request: &Request) -> Answer {
        let (&Request { function, name, grid, data, count, .. }, object) =
            (request, self.object.get());
        // SAFETY: `create` has found the layout, and the caller vouches for the rest.
        unsafe {
            let method = self.slot(self.first_slot.get().unwrap_or(OLD) + function as usize);
            dimr_cxx_call(object, method, function as c_int, name.as_ptr(), grid, data, count);
            if let Some(destroy) = self.destroy.filter(|_| function == Function::Finalize) {
                destroy(object);
            }
        }
        Ok(())
    }
}
