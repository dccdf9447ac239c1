//! DLLs. A handle is that of `LoadLibrary`, which is also where the DLL is mapped.

use std::collections::HashSet;
use std::ffi::{CStr, CString, OsString, c_void};
use std::io;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use object::{NameOrOrdinal, Object};
use windows_sys::Win32::Foundation::{ERROR_MOD_NOT_FOUND, ERROR_PROC_NOT_FOUND, FreeLibrary};
use windows_sys::Win32::System::Diagnostics::Debug::{SEM_FAILCRITICALERRORS, SetThreadErrorMode};
use windows_sys::Win32::System::LibraryLoader::*;

use crate::system::{LoadedObject, OpenError};

pub const PATH_VARIABLE: &str = "PATH";
/// OpenMP runtimes are never unloaded: their threads outlive a kernel, and would lose their code.
const THREAD_POOLS: [&CStr; 3] = [c"libiomp5md.dll", c"vcomp140.dll", c"libgomp-1.dll"];

/// A bare name is looked for beside the program, and then on the path. Either way the DLL is opened by its
/// whole name, which makes Windows look for its dependencies beside it.
pub fn open(path: &Path) -> Result<*mut c_void, OpenError> {
    let on_path =
        || search_folders().iter().map(|folder| folder.join(path)).find(|file| file.is_file());
    let file = if path.parent() == Some(Path::new("")) {
        on_path().ok_or(OpenError::NotFound)?
    } else {
        path.to_owned()
    };
    let wide: Vec<_> =
        std::path::absolute(&file).unwrap_or(file).as_os_str().encode_wide().chain([0]).collect();
    // SAFETY: the name ends with a NUL. Running a kernel's code is what the configuration asks for.
    let (handle, reason) = unsafe {
        // A dialog about a missing file would hold up a batch run for ever.
        let mut mode = 0;
        SetThreadErrorMode(SEM_FAILCRITICALERRORS, &mut mode);
        let handle = LoadLibraryExW(wide.as_ptr(), null_mut(), LOAD_WITH_ALTERED_SEARCH_PATH);
        let reason = io::Error::last_os_error();
        SetThreadErrorMode(mode, null_mut());
        (handle, reason)
    };
    match reason.raw_os_error().map(|code| code as u32) {
        _ if !handle.is_null() => Ok(handle),
        Some(ERROR_MOD_NOT_FOUND | ERROR_PROC_NOT_FOUND) => {
            Err(OpenError::Dependency(reason.to_string()))
        }
        _ => Err(OpenError::Other(reason.to_string())),
    }
}

pub use open as open_globally;

/// # Safety
/// The handle must be open, and is not used again.
pub unsafe fn close(handle: *mut c_void) {
    // SAFETY: the names are C strings, and the caller vouches for the handle.
    unsafe {
        for name in THREAD_POOLS {
            GetModuleHandleExA(
                GET_MODULE_HANDLE_EX_FLAG_PIN,
                name.as_ptr().cast(),
                &mut null_mut(),
            );
        }
        FreeLibrary(handle);
    }
}

/// # Safety
/// The handle must be open.
pub unsafe fn address(handle: *mut c_void, name: &CStr) -> *mut c_void {
    // SAFETY: as the caller vouches.
    unsafe { GetProcAddress(handle, name.as_ptr().cast()) }
        .map_or(null_mut(), |function| function as _)
}

/// # Safety
/// The handle must be open.
pub unsafe fn object_of(handle: *mut c_void) -> Option<LoadedObject> {
    let mut name = vec![0; 1 << 15];
    // SAFETY: the buffer has the length given.
    let count =
        unsafe { GetModuleFileNameW(handle, name.as_mut_ptr(), name.len() as u32) } as usize;
    (count > 0).then(|| LoadedObject {
        path: OsString::from_wide(&name[..count]).into(),
        base: handle.addr(),
    })
}

/// The DLL that [`open`] would give for this path without loading anything. A bare name has none,
/// since `open` always looks for its file.
pub fn find_loaded(name: &Path) -> Option<LoadedObject> {
    let path = std::path::absolute(name).ok().filter(|_| name.parent() != Some(Path::new("")))?;
    let wide: Vec<_> = path.as_os_str().encode_wide().chain([0]).collect();
    // SAFETY: the name ends with a NUL, and a handle that is not NULL is that of a loaded module.
    unsafe { object_of(std::ptr::NonNull::new(GetModuleHandleW(wide.as_ptr()))?.as_ptr()) }
}

/// The files of the MPIs in this process. Other libraries need not be listed, since only on Linux can a
/// bare name lead to one that the host has loaded.
pub fn loaded_names() -> HashSet<PathBuf> {
    // SAFETY: the names are C strings, and a handle that is not NULL is that of a loaded module.
    let loaded = |name: &CStr| unsafe {
        object_of(std::ptr::NonNull::new(GetModuleHandleA(name.as_ptr().cast()))?.as_ptr())
    };
    [c"impi.dll", c"msmpi.dll"].into_iter().filter_map(loaded).map(|object| object.path).collect()
}

/// The folders in which [`open`] looks for a bare name.
pub fn search_folders() -> Vec<PathBuf> {
    let program = std::env::current_exe().ok().and_then(|file| Some(file.parent()?.to_owned()));
    let listed = std::env::var_os(PATH_VARIABLE).unwrap_or_default();
    program.into_iter().chain(std::env::split_paths(&listed)).collect()
}

/// Always NULL, as for [`global_definition`].
pub fn global_address(_: &CStr) -> *mut c_void {
    null_mut()
}

/// Always None: Windows has no global scope, so a DLL's references to its own symbols stay in it.
pub fn global_definition(_: &CStr) -> Option<LoadedObject> {
    None
}

fn module_containing(address: *const c_void, flag: u32) -> Option<*mut c_void> {
    let mut handle = null_mut();
    // SAFETY: with this flag the function takes any address.
    let found = unsafe {
        GetModuleHandleExW(
            GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | flag,
            address.cast(),
            &mut handle,
        )
    };
    (found != 0).then_some(handle)
}

pub(super) fn pin(address: *const c_void) {
    module_containing(address, GET_MODULE_HANDLE_EX_FLAG_PIN);
}

pub fn object_containing(address: *mut c_void) -> Option<LoadedObject> {
    // SAFETY: the module is loaded.
    unsafe { object_of(module_containing(address, GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT)?) }
}

/// The file of the library, or the program, that holds this address.
pub fn file_containing(address: *mut c_void) -> Option<PathBuf> {
    object_containing(address).map(|object| object.path)
}

/// The name of the export that is exactly at this address. It reads the DLL's file.
pub fn symbol_at(wanted: *mut c_void) -> Option<String> {
    let handle = module_containing(wanted, GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT)?;
    let bytes = std::fs::read(file_containing(wanted)?).ok()?;
    let file = object::File::parse(&*bytes).ok()?;
    file.exports().ok()?.map_while(Result::ok).find_map(|export| {
        let NameOrOrdinal::Name(name) = export.name() else { return None };
        let name = CString::new(name).ok()?;
        // SAFETY: the module is loaded.
        (unsafe { address(handle, &name) } == wanted).then(|| name.to_string_lossy().into_owned())
    })
}

/// Always empty: a DLL's call of its own export never reaches us, so no caller has to be found.
pub fn return_addresses() -> Vec<*mut c_void> {
    Vec::new()
}

/// Where the functions of a Python host are, if the host is one.
pub fn host_python() -> Option<libloading::Library> {
    let loaded = |minor| {
        libloading::os::windows::Library::open_already_loaded(format!("python3{minor}.dll")).ok()
    };
    (10..40).find_map(loaded).map(Into::into)
}

pub fn open_python(path: &str) -> Option<libloading::Library> {
    // SAFETY: the handle is open, and nobody else closes it.
    open(Path::new(path))
        .ok()
        .map(|handle| unsafe { libloading::os::windows::Library::from_raw(handle as _) }.into())
}
