//! `bmi-c`: a struct of function pointers, which the model's register function fills.

use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_char, c_int, c_void};
use std::mem::transmute;
use std::ptr;
use std::rc::Rc;

use super::binding::{Binding, Function, Request};
use super::calls::{adapter, from_library};
use crate::error::Result;
use crate::model::adapter::Adapter;
use crate::model::caller::{Answer, Refusal, answer_of};
use crate::model::library::Library;

type Pointer = *mut c_void;

pub const ADAPTER: Adapter = adapter("bmi-c", |component, source| {
    from_library(component, source, |library| C::load(library, component.entry_point()))
});

/// CSDMS's `struct Bmi`.
#[repr(C)]
pub struct Table {
    pub data: Pointer,
    pub functions: [Pointer; Function::ALL.len()],
}

impl Table {
    const EMPTY: Self =
        Self { data: ptr::null_mut(), functions: [ptr::null_mut(); Function::ALL.len()] };
}

struct C {
    register: unsafe extern "C-unwind" fn(*mut Table) -> Pointer,
    /// In the first release of bmi-c, the caller makes the data, and each function takes that.
    construct: Option<unsafe extern "C-unwind" fn() -> Pointer>,
    /// The model may keep its address, so the binding must not move once `create` has been called. It is in an `Rc`.
    table: UnsafeCell<Table>,
    /// The first argument of every function: the table, or else the data that `construct` made.
    receiver: Cell<Pointer>,
    library: Rc<Library>,
}

impl C {
    fn load(library: Library, entry_point: Option<&str>) -> Result<Self> {
        let name = library.entry_point(entry_point, "register_bmi")?;
        // SAFETY: these are the types of the convention, and the library lives as long as they do.
        let (register, construct) = unsafe {
            let constructor = name.strip_prefix("register_").map(|rest| format!("new_{rest}"));
            (library.required(&name)?, constructor.and_then(|name| library.optional(&name)))
        };
        Ok(Self {
            register,
            construct,
            table: Table::EMPTY.into(),
            receiver: Cell::default(),
            library: Rc::new(library),
        })
    }
}

impl Binding for C {
    fn another(&self) -> Result<Self> {
        let (table, library) = (Table::EMPTY.into(), self.library.clone());
        Ok(Self { table, receiver: Cell::default(), library, ..*self })
    }

    #[inline(always)]
    fn state(&self) -> *const c_void {
        // SAFETY: the table is ours, and only this thread calls the model.
        unsafe { (*self.table.get()).data }
    }

    fn create(&self) -> Result<()> {
        let table = self.table.get();
        // SAFETY: see `load`; the table is ours, and no call of the model is under way.
        unsafe {
            *table = Table::EMPTY;
            (self.register)(table);
            self.receiver.set(table.cast());
            if let Some(construct) = self.construct.filter(|_| (*table).data.is_null()) {
                (*table).data = construct();
                self.receiver.set((*table).data);
            }
        }
        Ok(())
    }

    #[inline(always)]
    unsafe fn call(&self, request: &Request) -> Answer {
        let &Request { function, name, grid, data, .. } = request;
        let receiver = self.receiver.get();
        // SAFETY: each member has the type that `bmi.h` gives it, and the caller vouches for `data`.
        answer_of(unsafe {
            let member = (*self.table.get()).functions[function as usize];
            macro_rules! call {
                ($($argument:expr => $type:ty),*) => {
                    transmute::<Pointer, unsafe extern "C-unwind" fn(Pointer, $($type),*) -> c_int>(member)(receiver, $($argument),*)
                };
            }
            match function {
                _ if member.is_null() => return Err(Refusal::Absent),
                Function::Initialize => call!(name.as_ptr() => *const c_char),
                Function::Update | Function::Finalize => call!(),
                Function::UpdateUntil => call!(*data.cast() => f64),
                _ if function.takes_name() => {
                    call!(name.as_ptr() => *const c_char, data => Pointer)
                }
                _ if function.takes_grid() => call!(grid => c_int, data => Pointer),
                _ => call!(data => Pointer),
            }
        })
    }
}
