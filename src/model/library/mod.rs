//! A kernel's shared library: one instance of it for each component.

mod copy;
mod search;

use std::ffi::{CStr, CString, c_void};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use object::{NameOrOrdinal, Object};
pub use search::bare_name;
use tempfile::TempPath;

use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};
use crate::system::LoadedObject;
use crate::system::loader::{self, object_holding};

/// The libraries that components use now, and where each is mapped.
static IN_USE: Mutex<Vec<(Exports, usize)>> = Mutex::new(Vec::new());

pub struct Library {
    exports: Exports,
    path: PathBuf,
    /// The file of a private copy, where it cannot be removed while it is loaded.
    _copy: Option<TempPath>,
}

/// Looks up what a [`Library`] exports, for as long as that lives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Exports(usize);

impl Library {
    /// Kernels keep their state in globals, so a library that is in use is loaded again as a copy.
    /// `landmark` is an export of the library's own, by which its file is found if it is a
    /// dependency that has it.
    pub fn load(written: &str, source: &Source, landmark: Option<&CStr>) -> Result<Self> {
        let (handle, opened_as) = search::open(written, source)?;
        let (mut exports, mut _copy) = (Exports(handle.expose_provenance()), None);
        let object = |exports: Exports| match landmark {
            Some(landmark) => object_holding(exports.address(landmark)?.as_ptr()),
            None => exports.own_object(),
        };
        let path = object(exports).map_or(opened_as, |object| object.path);
        if in_use().iter().any(|(used, _)| *used == exports) {
            exports.close();
            let (handle, file) = copy::open(&path, source)?;
            (exports, _copy) = (Exports(handle.expose_provenance()), cfg!(windows).then_some(file));
        }
        let base = object(exports).map_or(0, |object| object.base);
        in_use().push((exports, base));
        Ok(Self { exports, path, _copy })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn exports(&self) -> Exports {
        self.exports
    }

    /// # Safety
    /// As for [`Exports::function`].
    pub unsafe fn optional<F: Copy>(&self, name: &str) -> Option<F> {
        // SAFETY: as the caller vouches.
        unsafe { self.exports.function(&CString::new(name).ok()?) }
    }

    /// # Safety
    /// As for [`Exports::function`].
    pub unsafe fn required<F: Copy>(&self, name: &str) -> Result<F> {
        // SAFETY: as the caller vouches.
        unsafe { self.optional(name) }
            .ok_or_else(|| self.lacks(name, "Check the component's <interface> and <entryPoint>"))
    }

    fn lacks(&self, name: &str, remedy: &str) -> Error {
        Error::new(
            ErrorCode::NotImplemented,
            format!("{} does not export {name}. {remedy}", self.path.display()),
        )
    }

    /// The name that is written, or else the `usual` one, or else the only export that begins with it.
    pub fn entry_point(&self, written: Option<&str>, usual: &str) -> Result<String> {
        // SAFETY: only an address is taken.
        if written.is_some() || unsafe { self.optional::<*mut c_void>(usual) }.is_some() {
            return Ok(written.unwrap_or(usual).to_owned());
        }
        let bytes = std::fs::read(&self.path).unwrap_or_default();
        let file = object::File::parse(&*bytes).ok();
        let exports = file.iter().flat_map(|file| file.exports()).flatten().map_while(|it| it.ok());
        let names = exports.filter_map(|export| match export.name() {
            NameOrOrdinal::Name(name) => String::from_utf8(name.to_vec()).ok(),
            NameOrOrdinal::Ordinal(_) => None,
        });
        let names: Vec<_> = names.filter(|name| name.starts_with(usual)).collect();
        match &names[..] {
            [only] => Ok(only.clone()),
            [] => Err(self.lacks(usual, "Name the function that makes the model in <entryPoint>")),
            _ => {
                Err(self.lacks(usual, &format!("Name one of {} in <entryPoint>", names.join(", "))))
            }
        }
    }
}

impl Drop for Library {
    /// Unloads the kernel, so that the next run finds its globals fresh.
    fn drop(&mut self) {
        in_use().retain(|(used, _)| *used != self.exports);
        self.exports.close();
    }
}

impl Exports {
    fn handle(self) -> *mut c_void {
        std::ptr::with_exposed_provenance_mut(self.0)
    }

    fn own_object(self) -> Option<LoadedObject> {
        // SAFETY: the handle is open while its `Library` lives.
        unsafe { loader::object_of(self.handle()) }
    }

    /// Never one of our own functions, which a kernel that links `libdimr` would also offer.
    fn address(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is open while its `Library` lives.
        let address = NonNull::new(unsafe { loader::address(self.handle(), name) })?;
        let base = |address| object_holding(address).map(|object| object.base);
        (base(address.as_ptr()) != base(own_address())).then_some(address)
    }

    /// # Safety
    /// `F` must be the function pointer type of the export, and must not outlive the [`Library`].
    pub unsafe fn function<F: Copy>(self, name: &CStr) -> Option<F> {
        const { assert!(size_of::<F>() == size_of::<*mut c_void>()) };
        // SAFETY: the caller vouches for the type.
        Some(unsafe { std::mem::transmute_copy(&self.address(name)?) })
    }

    /// The kernel whose code is nearest on this thread's stack.
    pub fn of_caller() -> Option<Self> {
        let objects = loader::return_addresses().into_iter().filter_map(object_holding);
        let bases: Vec<_> = objects.map(|object| object.base).collect();
        let in_use = in_use();
        let kernel_at = |base| in_use.iter().find(|(_, mapped)| mapped == base);
        bases.iter().find_map(kernel_at).map(|(exports, _)| *exports)
    }

    fn close(self) {
        // SAFETY: each handle is closed once.
        unsafe { loader::close(self.handle()) };
    }
}

fn in_use() -> MutexGuard<'static, Vec<(Exports, usize)>> {
    IN_USE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn own_address() -> *mut c_void {
    (&raw const IN_USE).cast_mut().cast()
}
