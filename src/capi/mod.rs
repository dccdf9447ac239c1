//! The C interface. Every export has one shape: pass a kernel's own call back to it, or else
//! check the pointers, call Rust and turn the error into a code.

/// Returns from an export with the kernel's function of that name, if a kernel is the caller.
///
/// Where the host links us, or loads us globally, a kernel's call of its own export binds to ours.
macro_rules! forward_to_kernel {
    ($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?) => {
        if let Some(kernel) = session::calling_kernel() {
            let name = concat!(stringify!($name), "\0").as_bytes();
            let name = std::ffi::CStr::from_bytes_with_nul(name).unwrap_or_default();
            // SAFETY: the kernel meant to call this very function, with these arguments.
            unsafe {
                if let Some(own) = kernel.function::<unsafe extern "C-unwind" fn($($type),*) $(-> $result)?>(name) {
                    return own($($argument),*);
                }
            }
        }
    };
}

mod arguments;
mod bmi;
mod clock;
mod lifecycle;
mod logging;
mod session;
mod settings;
mod variables;

use std::ffi::c_int;

/// Success.
pub const DIMR_OK: c_int = 0;
/// A kernel failed, or the cause is unknown.
pub const DIMR_ERROR_UNKNOWN: c_int = -1;
/// A file, folder or library could not be opened.
pub const DIMR_ERROR_OS: c_int = -2;
/// A kernel lacks an export, or the configuration asks for a feature that this version lacks.
pub const DIMR_ERROR_NOT_IMPLEMENTED: c_int = -3;
/// The configuration or an argument is wrong, or the call came out of order.
pub const DIMR_ERROR_INVALID_INPUT: c_int = -4;
/// MPI is needed and cannot be used.
pub const DIMR_ERROR_MPI: c_int = -5;
/// The configuration is not well-formed XML.
pub const DIMR_ERROR_XML: c_int = -6;
/// DIMR's code for a failure of threads. This library never returns it.
#[allow(dead_code, reason = "it is here for the header")]
pub const DIMR_ERROR_THREADS: c_int = -7;

/// The size of every buffer that receives text, in bytes.
pub const DIMR_MAX_STRING: usize = 1024;
/// The number of ints that `get_var_shape` writes.
pub const DIMR_MAX_DIMS: usize = 6;
