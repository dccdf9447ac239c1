//! A kernel's shared library: one instance of it for each component.

mod copy;
mod search;

use std::ffi::{CStr, CString, OsStr, c_void};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use libloading::os::unix::{Library as Handle, RTLD_LAZY, RTLD_LOCAL};
use object::{Object, ObjectSymbol};

pub use search::bare_name;

use crate::config::Source;
use crate::error::{Error, ErrorCode, Result};

/// The libraries that components use now, and where each is mapped.
static IN_USE: Mutex<Vec<(Exports, usize)>> = Mutex::new(Vec::new());

/// Their worker threads outlive a kernel, and would crash if their code went with it.
const THREAD_POOLS: [&CStr; 4] = [c"libgomp.so.1", c"libiomp5.so", c"libomp.so", c"libomp.so.5"];

pub struct Library {
    exports: Exports,
    path: PathBuf,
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
        let mut exports = Exports(handle.into_raw().expose_provenance());
        let object = |exports: Exports| match landmark {
            Some(landmark) => object_holding(exports.address(landmark)?.as_ptr()),
            None => exports.own_object(),
        };
        let path = object(exports).map_or(opened_as, |object| object.path);
        if in_use().iter().any(|(used, _)| *used == exports) {
            exports.close();
            exports = Exports(copy::open(&path, source)?.into_raw().expose_provenance());
        }
        let base = object(exports).map_or(0, |object| object.base);
        in_use().push((exports, base));
        Ok(Self { exports, path })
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
        let symbols = file
            .iter()
            .flat_map(|file| file.dynamic_symbols())
            .filter(|symbol| symbol.is_definition());
        let names: Vec<_> = symbols
            .filter_map(|symbol| symbol.name().ok())
            .filter(|name| name.starts_with(usual))
            .collect();
        match names[..] {
            [only] => Ok(only.to_owned()),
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
        for name in THREAD_POOLS {
            let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
            // SAFETY: with RTLD_NOLOAD no code runs; the call only pins what is loaded.
            unsafe { libc::dlopen(name.as_ptr(), flags) };
        }
        in_use().retain(|(used, _)| *used != self.exports);
        self.exports.close();
    }
}

impl Exports {
    fn handle(self) -> *mut c_void {
        std::ptr::with_exposed_provenance_mut(self.0)
    }

    fn own_object(self) -> Option<LoadedObject> {
        // The loader's record begins with the load address, the name and the dynamic section.
        let mut record = std::ptr::null_mut::<[*mut c_void; 3]>();
        // SAFETY: the handle is open, and on success `record` points at that record.
        unsafe {
            (libc::dlinfo(self.handle(), libc::RTLD_DI_LINKMAP, (&raw mut record).cast()) == 0)
                .then(|| object_holding((*record)[2]))?
        }
    }

    /// Never one of our own functions, which a kernel that links `libdimr` would also offer.
    fn address(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is open while its `Library` lives.
        let address = NonNull::new(unsafe { libc::dlsym(self.handle(), name.as_ptr()) })?;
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
        let mut frames = [std::ptr::null_mut(); 16];
        // SAFETY: the buffer has room for the number of frames asked.
        let count = unsafe { libc::backtrace(frames.as_mut_ptr(), frames.len() as i32) };
        let objects = frames[..count as usize].iter();
        let bases: Vec<_> =
            objects.filter_map(|&frame| Some(object_holding(frame)?.base)).collect();
        let in_use = in_use();
        let kernel_at = |base| in_use.iter().find(|(_, mapped)| mapped == base);
        bases.iter().find_map(kernel_at).map(|(exports, _)| *exports)
    }

    fn close(self) {
        // SAFETY: the handle came from `into_raw`, and each is closed once.
        drop(unsafe { Handle::from_raw(self.handle()) });
    }
}

fn in_use() -> MutexGuard<'static, Vec<(Exports, usize)>> {
    IN_USE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Binding is lazy because Deltares' kernels declare functions that they never define.
fn open(path: &Path) -> std::result::Result<Handle, String> {
    // SAFETY: running a kernel's code, its initializers too, is what the configuration asks for.
    unsafe { Handle::open(Some(path), RTLD_LAZY | RTLD_LOCAL) }.map_err(|error| {
        let reason = std::error::Error::source(&error);
        reason.map_or_else(|| error.to_string(), ToString::to_string)
    })
}

struct LoadedObject {
    path: PathBuf,
    base: usize,
}

fn own_address() -> *mut c_void {
    (&raw const IN_USE).cast_mut().cast()
}

fn look_up(address: *mut c_void) -> Option<libc::Dl_info> {
    let mut info = MaybeUninit::uninit();
    // SAFETY: `dladdr` takes any address, and on success fills `info`.
    unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
}

/// The name of the exported symbol that is exactly at this address.
pub fn symbol_at(address: *mut c_void) -> Option<String> {
    let info =
        look_up(address).filter(|info| info.dli_saddr == address && !info.dli_sname.is_null())?;
    // SAFETY: a name that is not NULL is a C string.
    Some(unsafe { CStr::from_ptr(info.dli_sname) }.to_string_lossy().into_owned())
}

fn object_holding(address: *mut c_void) -> Option<LoadedObject> {
    let info = look_up(address)?;
    // SAFETY: the file's name is a C string.
    let name = unsafe { CStr::from_ptr(info.dli_fname) };
    Some(LoadedObject {
        path: OsStr::from_bytes(name.to_bytes()).into(),
        base: info.dli_fbase.addr(),
    })
}
