//! The table for the MPI that the `mpi` crate was built against, whatever its ABI.

use std::ffi::{CStr, c_int};
use std::mem::offset_of;

use mpi::ffi;

use super::table::{Buffer, Constants, Functions, Handle, Mpi, Status, with_functions};

const _: () = assert!(size_of::<ffi::MPI_Status>() <= size_of::<Status>());

pub fn address(name: &CStr) -> Buffer {
    macro_rules! look_up {
        ($($name:ident $field:ident($($parameter:ty),*);)+) => {
            match name.to_str().unwrap_or_default() {
                $(stringify!($name) => ffi::$name as Buffer,)+
                "MPI_Get_library_version" => ffi::MPI_Get_library_version as Buffer,
                "PMPI_Init" => ffi::PMPI_Init as Buffer,
                _ => std::ptr::null_mut(),
            }
        };
    }
    with_functions!(look_up)
}

/// A handle of the library's own type, as the low part of a word.
fn handle<T>(own: T) -> Handle {
    const { assert!(size_of::<T>() <= size_of::<Handle>()) };
    let mut word: Handle = 0;
    // SAFETY: the word has room for it.
    unsafe { (&raw mut word).cast::<T>().write(own) };
    word
}

unsafe extern "C" fn to_fortran(communicator: Handle) -> c_int {
    // SAFETY: this undoes `handle`, and only converts.
    unsafe { ffi::RSMPI_Comm_c2f(std::mem::transmute_copy(&communicator)) }
}

unsafe extern "C" fn from_fortran(number: c_int) -> Handle {
    // SAFETY: this only converts.
    handle(unsafe { ffi::RSMPI_Comm_f2c(number) })
}

pub fn table() -> Mpi {
    // SAFETY: `address` gives each function by its name, and the constants never change.
    unsafe {
        let constants = Constants {
            comm_world: handle(ffi::RSMPI_COMM_WORLD),
            comm_self: handle(ffi::RSMPI_COMM_SELF),
            double: handle(ffi::RSMPI_DOUBLE),
            byte: handle(ffi::RSMPI_UINT8_T),
            errors_are_fatal: handle(ffi::RSMPI_ERRORS_ARE_FATAL),
            errors_return: handle(ffi::RSMPI_ERRORS_RETURN),
            any_source: ffi::RSMPI_ANY_SOURCE,
            any_tag: ffi::RSMPI_ANY_TAG,
            source_in_status: offset_of!(ffi::MPI_Status, MPI_SOURCE) / size_of::<c_int>(),
            tag_in_status: offset_of!(ffi::MPI_Status, MPI_TAG) / size_of::<c_int>(),
            to_fortran,
            from_fortran,
        };
        Mpi { functions: Functions::find(address).expect("all are linked"), constants }
    }
}
