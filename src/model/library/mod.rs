//! A kernel's shared library: one instance of it for each component.

mod copy;
mod dependencies;
mod elf;
mod instance;
mod registry;
mod search;

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_void};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use dependencies::find_dependency;
use instance::Instance;
use object::{NameOrOrdinal, Object};
pub use registry::note_start;
use registry::{LoadedBy, LoadedLibrary};
use search::Found;
pub use search::{adopt_own_folder, bare_name, locate, own_folder};

use crate::call::{self, Callee};
use crate::config::{Component, Source};
use crate::error::{Error, ErrorCode, Result};
use crate::system::loader::{self, object_containing};
use crate::system::{Exports, LoadedObject};

/// By its base address, the exports of each kernel that a component uses now.
static IN_USE: Mutex<BTreeMap<usize, Exports>> = Mutex::new(BTreeMap::new());

pub struct Library {
    exports: Exports,
    base: usize,
    path: PathBuf,
    /// The library that was named, and perhaps the dependency that is the kernel.
    _instances: Vec<Instance>,
}

impl Library {
    /// Loads an instance with fresh globals, since kernels keep their state there. The library may
    /// only wrap the kernel: if a dependency defines `kernel_symbol`, that dependency is the kernel.
    pub fn load(written: &str, source: &Source, kernel_symbol: Option<&CStr>) -> Result<Self> {
        registry::forget_unloaded();
        let already_loaded = loader::loaded_names();
        let open = |found: &Found| Instance::open(found, &already_loaded, source);
        let found = search::find(written, source)?;
        let instance = open(&found)?;
        let (mut exports, mut path) = (Exports::of(instance.handle), found.file.clone());
        let mut _instances = vec![instance];
        let kernel_in = |exports: Exports| match kernel_symbol {
            Some(kernel_symbol) => object_containing(exports.address(kernel_symbol)?.as_ptr()),
            None => exports.own_object(),
        };
        // Each look-up goes through all libraries of the process, so none is repeated.
        let kernel = kernel_in(exports);
        let mut base = kernel.as_ref().map_or(0, |object| object.base);
        let is_dependency =
            |it: &LoadedObject| exports.own_object().is_none_or(|own| own.base != it.base);
        if let Some(definer) = kernel.filter(|it| kernel_symbol.is_some() && is_dependency(it)) {
            let known = registry::named(&definer.path);
            let is_bundled = _instances[0].uses(&definer.path);
            // A bundled dependency already has one user, which is this component.
            let is_unused = |it: &LoadedLibrary| it.users == usize::from(is_bundled) && !it.has_run;
            let is_fresh = known.as_ref().is_none_or(is_unused);
            let definer = Found::at(&known.map_or(definer.path, |it| it.file), LoadedBy::Path);
            // Opening the dependency enters it in the registry, or else makes a copy to use instead.
            if !(is_fresh && is_bundled) {
                _instances.push(open(&definer)?);
            }
            if !is_fresh {
                exports = Exports::of(_instances[1].handle);
                base = kernel_in(exports).map_or(0, |object| object.base);
            }
            path.clone_from(&definer.file);
        }
        in_use().insert(base, exports);
        Ok(Self { exports, base, path, _instances })
    }

    /// As [`load`](Self::load), with the component on record in case the library's own start-up fails.
    pub fn load_for(
        component: &Component,
        written: &str,
        source: &Source,
        landmark: Option<&CStr>,
    ) -> Result<Self> {
        let callee = Callee::new(&component.name.value, None);
        call::during(&callee, "loading", |_| Self::load(written, source, landmark))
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
        let message = format!("{} does not export {name}. {remedy}", self.path.display());
        Error::new(ErrorCode::NotImplemented, message)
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
        let wanted = match &names[..] {
            [only] => return Ok(only.clone()),
            [] => "the function that makes the model".to_owned(),
            _ => format!("one of {}", names.join(", ")),
        };
        Err(self.lacks(usual, &format!("Name {wanted} in <entryPoint>")))
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        in_use().remove(&self.base);
    }
}

/// The exports of the kernel whose code is nearest on this thread's stack.
pub fn exports_of_caller() -> Option<Exports> {
    let objects = loader::return_addresses().into_iter().filter_map(object_containing);
    let bases: Vec<_> = objects.map(|object| object.base).collect();
    let in_use = in_use();
    bases.iter().find_map(|base| in_use.get(base)).copied()
}

fn in_use() -> MutexGuard<'static, BTreeMap<usize, Exports>> {
    IN_USE.lock().unwrap_or_else(PoisonError::into_inner)
}
