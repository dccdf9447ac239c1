//! The symbols that a loaded library exports.

use std::ffi::{CStr, c_void};
use std::ptr::NonNull;

use super::LoadedObject;
use super::loader::{self, object_containing};

/// The loader's handle of a library. It must not be used after the library is closed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Exports(usize);

impl Exports {
    pub fn of(handle: *mut c_void) -> Self {
        Self(handle.expose_provenance())
    }

    fn handle(self) -> *mut c_void {
        std::ptr::with_exposed_provenance_mut(self.0)
    }

    pub fn own_object(self) -> Option<LoadedObject> {
        // SAFETY: the handle is open for as long as this is used.
        unsafe { loader::object_of(self.handle()) }
    }

    /// The address of an export. Our own, which a kernel that links `libdimr` also offers, are skipped.
    pub fn address(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is open for as long as this is used.
        let address = NonNull::new(unsafe { loader::address(self.handle(), name) })?;
        let base = |address| object_containing(address).map(|object| object.base);
        (base(address.as_ptr()) != base(own_address())).then_some(address)
    }

    /// # Safety
    /// `F` must be the function pointer type of the export, and must not outlive the library.
    pub unsafe fn function<F: Copy>(self, name: &CStr) -> Option<F> {
        const { assert!(size_of::<F>() == size_of::<*mut c_void>()) };
        // SAFETY: the caller vouches for the type.
        Some(unsafe { std::mem::transmute_copy(&self.address(name)?) })
    }
}

/// An address inside the library or program that holds this code.
pub fn own_address() -> *mut c_void {
    static MARKER: u8 = 0;
    (&raw const MARKER).cast_mut().cast()
}
