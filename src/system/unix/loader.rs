//! Shared libraries. A handle is that of `dlopen`.

use std::collections::HashSet;
use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY, RTLD_LOCAL, RTLD_NOW};

use super::{path_for_c, path_from_c};
use crate::system::{COPY_LETTERS, COPY_PREFIX, LoadedObject, OpenError};

pub const PATH_VARIABLE: &str = "LD_LIBRARY_PATH";
/// OpenMP runtimes are never unloaded: their threads outlive a kernel, and would lose their code.
const THREAD_POOLS: [&CStr; 4] = [c"libgomp.so.1", c"libiomp5.so", c"libomp.so", c"libomp.so.5"];

/// A bare name is looked for on the loader's path. Binding is lazy because Deltares' kernels declare
/// functions that they never define.
pub fn open(path: &Path) -> Result<*mut c_void, OpenError> {
    open_in_scope(path, RTLD_LOCAL)
}

/// As [`open`], and its symbols come before those of any library that is loaded later.
pub fn open_globally(path: &Path) -> Result<*mut c_void, OpenError> {
    open_in_scope(path, RTLD_GLOBAL)
}

fn open_in_scope(path: &Path, scope: c_int) -> Result<*mut c_void, OpenError> {
    // SAFETY: running a kernel's code, its initializers too, is what the configuration asks for.
    let error = match unsafe { Library::open(Some(path), RTLD_LAZY | scope) } {
        Ok(library) => return Ok(library.into_raw()),
        Err(error) => error,
    };
    let reason = std::error::Error::source(&error).unwrap_or(&error).to_string();
    // The loader begins its reason with the file that it could not load.
    let failed_file = Path::new(reason.split(':').next().unwrap_or_default());
    if failed_file.file_name() != path.file_name() || reason.contains("undefined symbol") {
        Err(OpenError::Dependency(reason))
    } else if failed_file.parent() == Some(Path::new("")) && !reason.contains("ELF") {
        Err(OpenError::NotFound)
    } else {
        Err(OpenError::Other(reason))
    }
}

/// # Safety
/// The handle must be open, and is not used again.
pub unsafe fn close(handle: *mut c_void) {
    // SAFETY: with RTLD_NOLOAD no code runs; the call only pins what is loaded.
    unsafe {
        for name in THREAD_POOLS {
            libc::dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE);
        }
        libc::dlclose(handle);
    }
}

/// # Safety
/// The handle must be open.
pub unsafe fn address(handle: *mut c_void, name: &CStr) -> *mut c_void {
    // SAFETY: as the caller vouches.
    unsafe { libc::dlsym(handle, name.as_ptr()) }
}

/// # Safety
/// The handle must be open.
pub unsafe fn object_of(handle: *mut c_void) -> Option<LoadedObject> {
    // glibc's `struct link_map` begins with `l_addr`, `l_name` and `l_ld`, the dynamic section.
    let mut link_map = std::ptr::null_mut::<[*mut c_void; 3]>();
    // SAFETY: on success `link_map` points at that struct.
    unsafe {
        if libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut link_map).cast()) != 0 {
            return None;
        }
        let [_, _, dynamic_section] = *link_map;
        object_containing(dynamic_section)
    }
}

/// The library that [`open`] would give for this name or path without loading anything.
pub fn find_loaded(name: &Path) -> Option<LoadedObject> {
    let name = CString::new(path_for_c(name)?).ok()?;
    // SAFETY: with RTLD_NOLOAD no code runs, and closing undoes only this opening.
    unsafe {
        let handle = libc::dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        let handle = std::ptr::NonNull::new(handle)?.as_ptr();
        let object = object_of(handle);
        libc::dlclose(handle);
        object
    }
}

/// The loader's names for the libraries in this process. Private copies are left out, since there may be thousands.
pub fn loaded_names() -> HashSet<PathBuf> {
    unsafe extern "C" fn add(info: *mut libc::dl_phdr_info, _: usize, names: *mut c_void) -> c_int {
        // SAFETY: the loader passes a record whose name is a C string, and the set below.
        unsafe {
            let name = CStr::from_ptr((*info).dlpi_name).to_bytes();
            let before_letters = &name[..name.len().saturating_sub(COPY_LETTERS + ".so".len())];
            if !before_letters.ends_with(COPY_PREFIX.as_bytes()) {
                (*names.cast::<HashSet<PathBuf>>()).insert(path_from_c(name));
            }
        }
        0
    }
    let mut names = HashSet::<PathBuf>::new();
    // SAFETY: `add` gets the context that it expects.
    unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut names).cast()) };
    names
}

/// The folders in which [`open`] looks for a bare name, except those of `ld.so.cache`.
pub fn search_folders() -> Vec<PathBuf> {
    /// glibc's `Dl_serinfo`. The folders follow it, and their names follow those.
    #[derive(Clone, Copy, Default)]
    #[repr(C)]
    struct Header {
        bytes: usize,
        count: c_uint,
    }
    #[repr(C)]
    struct Folder {
        name: *const c_char,
        flags: c_uint,
    }
    let (program, mut header) = (Library::this().into_raw(), Header::default());
    // SAFETY: the program's handle is always open. The first call tells the size of the buffer that
    // the second fills with `count` folders.
    unsafe {
        if libc::dlinfo(program, libc::RTLD_DI_SERINFOSIZE, (&raw mut header).cast()) != 0 {
            return Vec::new();
        }
        let mut buffer = vec![header; header.bytes / size_of::<Header>() + 1];
        if libc::dlinfo(program, libc::RTLD_DI_SERINFO, buffer.as_mut_ptr().cast()) != 0 {
            return Vec::new();
        }
        let first = buffer.as_ptr().add(1).cast::<Folder>();
        let folders = std::slice::from_raw_parts(first, header.count as usize);
        folders.iter().map(|folder| path_from_c(CStr::from_ptr(folder.name).to_bytes())).collect()
    }
}

/// The library that defines a symbol in the global scope, which is searched before any that we open.
pub fn global_definition(symbol: &CStr) -> Option<LoadedObject> {
    object_containing(global_address(symbol))
}

/// NULL if the global scope does not have the symbol.
pub fn global_address(symbol: &CStr) -> *mut c_void {
    // SAFETY: the program's handle is always open.
    unsafe { address(Library::this().into_raw(), symbol) }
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

pub fn object_containing(address: *mut c_void) -> Option<LoadedObject> {
    let info = look_up(address)?;
    // SAFETY: the file's name is a C string.
    let name = unsafe { CStr::from_ptr(info.dli_fname) };
    Some(LoadedObject { path: path_from_c(name.to_bytes()), base: info.dli_fbase.addr() })
}

/// The file of the library, or the program, that holds this address.
pub fn file_containing(address: *mut c_void) -> Option<PathBuf> {
    // The loader's own name for it may be relative to a directory that the host has left.
    let (object, maps) = (
        object_containing(address)?,
        std::fs::read_to_string("/proc/self/maps").unwrap_or_default(),
    );
    let line = maps.lines().find(|line| line.starts_with(&format!("{:08x}-", object.base)));
    Some(line.and_then(|line| Some(line[line.find('/')?..].into())).unwrap_or(object.path))
}

/// The return addresses on this thread's stack, the innermost first.
pub fn return_addresses() -> Vec<*mut c_void> {
    let mut frames = [std::ptr::null_mut(); 16];
    // SAFETY: the buffer has room for the number of frames asked.
    let count = unsafe { libc::backtrace(frames.as_mut_ptr(), frames.len() as i32) };
    frames[..count as usize].to_vec()
}

/// Where the functions of a Python host are, if the host is one.
pub fn host_python() -> Option<libloading::Library> {
    Some(Library::this().into())
}

pub fn open_python(path: &str) -> Option<libloading::Library> {
    // SAFETY: loading Python runs nothing of it. Extension modules need its symbols to be global.
    unsafe { Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL) }.ok().map(Into::into)
}
