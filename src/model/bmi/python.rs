//! `python`: a class with BMI's methods, in this process. `python_shim.py` does the calling.

use std::ffi::{CStr, CString};
use std::mem::MaybeUninit;
use std::path::Path;
use std::ptr;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::binding::{About, Binding, Function, Request};
use super::calls::{adapter, from_binding};
use super::interpreter::{self, ERROR_BYTES, Entry};
use crate::call::{self, Callee};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::model::adapter::Adapter;
use crate::model::caller::{Answer, Refusal, c_name};
use crate::system::float::DefaultMode;
use crate::system::{keeping_host_state, keeping_host_state_in_step};
use crate::values::NumberType;

pub const ADAPTER: Adapter = adapter("python", |component, source| {
    let own = source.working_folder(component.working_dir.as_ref());
    let folders = [own.as_deref().unwrap_or(source.folder()), source.folder()];
    let loading = Callee::new(&component.name.value, None);
    let load = |_: &call::Calling| {
        Python::load(&component.library.value, component.entry_point(), &folders)
    };
    from_binding(component, source, call::during(&loading, "loading", load)?)
});

struct Python {
    entry: Entry,
    key: usize,
    /// The name of each function, as the shim takes it.
    names: Rc<[CString]>,
}

/// A key by which the shim knows one model.
fn new_key() -> usize {
    static KEYS: AtomicUsize = AtomicUsize::new(0);
    KEYS.fetch_add(1, Relaxed)
}

fn numpy_type(number_type: NumberType) -> &'static CStr {
    use NumberType::*;
    match number_type {
        Double => c"f8",
        Float => c"f4",
        Bool => c"?",
        Byte | Char => c"i1",
        Short => c"i2",
        Int => c"i4",
        Long => c"i8",
        UnsignedByte => c"u1",
        UnsignedShort => c"u2",
        UnsignedInt => c"u4",
        UnsignedLong => c"u8",
    }
}

impl Python {
    /// Imports `class`, which is `package.module:Class`. `wrapper` is called on it to give the BMI class.
    fn load(class: &str, wrapper: Option<&str>, folders: &[&Path]) -> Result<Self> {
        if let Some(wrong) =
            [Some(class), wrapper].into_iter().flatten().find(|name| !name.contains(':'))
        {
            return Err(Error::invalid(format!(
                "{} names nothing in Python. Write package.module:Name",
                Quoted(wrong)
            )));
        }
        let names = Function::ALL.map(|function| CString::new(function.name()).unwrap_or_default());
        let python = Self { entry: interpreter::entry()?, key: new_key(), names: names.into() };
        let folders: String =
            folders.iter().map(|folder| format!("\n{}", folder.display())).collect();
        let lines = CString::new(format!("{class}\n{}{folders}", wrapper.unwrap_or_default()))
            .unwrap_or_default();
        python.manage(c"load", &lines).map_err(|reason| {
            let message = format!(
                "importing {} {reason}\nInstall what it needs, or activate its virtual environment",
                Quoted(class)
            );
            Error::new(ErrorCode::Os, message)
        })?;
        Ok(python)
    }

    /// Gives the shim a command that is no function of BMI.
    fn manage(&self, command: &CStr, text: &CStr) -> std::result::Result<(), String> {
        let request = Request::new(Function::Initialize, About::Name(text), ptr::null_mut::<()>());
        // SAFETY: these commands have no data.
        let send = || unsafe { self.send(command, &request) };
        let answer = keeping_host_state(send);
        interpreter::end_at_exit();
        match answer {
            Err(Refusal::Failed(reason)) => Err(reason),
            _ => Ok(()),
        }
    }

    /// # Safety
    /// As for [`Binding::call`].
    unsafe fn send(&self, function: &CStr, request: &Request) -> Answer {
        let &Request { name, grid, data, count, number_type, .. } = request;
        // Python and NumPy compute with NaN and infinity, so they cannot run under traps.
        let _mode = DefaultMode::enter();
        let mut error = MaybeUninit::<[u8; ERROR_BYTES]>::uninit();
        let (error, kind) = (error.as_mut_ptr().cast(), numpy_type(number_type).as_ptr());
        // SAFETY: as the caller vouches. With status 2 the shim has written a C string to `error`.
        unsafe {
            let (function, name) = (function.as_ptr(), name.as_ptr());
            match (self.entry)(self.key, function, name, grid, data, count, kind, error) {
                0 => Ok(()),
                1 => Err(Refusal::Absent),
                2 => Err(Refusal::Failed(format!(
                    "raised an exception:\n{}",
                    CStr::from_ptr(error.cast()).to_string_lossy().trim_end()
                ))),
                _ => Err(Refusal::Failed("was interrupted".into())),
            }
        }
    }
}

impl Binding for Python {
    fn another(&self) -> Result<Self> {
        let python = Self { entry: self.entry, key: new_key(), names: self.names.clone() };
        python
            .manage(c"share", &c_name(self.key.to_string()))
            .map_err(Error::invalid)
            .map(|()| python)
    }

    fn create(&self) -> Result<()> {
        self.manage(c"create", c"")
            .map_err(|reason| Error::new(ErrorCode::Failed, format!("its constructor {reason}")))
    }

    unsafe fn call(&self, request: &Request) -> Answer {
        // SAFETY: as the caller vouches.
        let send = || unsafe { self.send(&self.names[request.function as usize], request) };
        match request.function {
            Function::Initialize | Function::Finalize => keeping_host_state(send),
            Function::Update | Function::UpdateUntil => keeping_host_state_in_step(send),
            _ => send(),
        }
    }
}

impl Drop for Python {
    fn drop(&mut self) {
        let _ = self.manage(c"unload", c"");
    }
}
