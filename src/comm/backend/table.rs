//! The functions and constants of an MPI library, in one shape for all of them.

use std::ffi::{CStr, c_int, c_void};

/// A communicator, a datatype, a request or an error handler.
///
/// In Open MPI these are pointers, and in MPICH's ABI they are ints. On the 64-bit little-endian
/// systems that we run on, an int is passed as the low half of a word, and is written to the low half
/// of a zeroed one, so one type serves both.
pub type Handle = usize;
const _: () = assert!(cfg!(target_endian = "little"));

/// Room for the `MPI_Status` of any library.
#[derive(Default)]
#[repr(C, align(8))]
pub struct Status(pub [c_int; 16]);

pub type CopyAttribute =
    unsafe extern "C" fn(Handle, c_int, Buffer, Buffer, Buffer, *mut c_int) -> c_int;
pub type DeleteAttribute = unsafe extern "C" fn(Handle, c_int, Buffer, Buffer) -> c_int;
pub type Buffer = *mut c_void;

/// Gives the name, the field and the parameters of each function to a macro.
macro_rules! with_functions {
    ($consumer:ident) => {
        $consumer! {
            MPI_Init init(*mut c_int, Buffer);
            MPI_Initialized initialized(*mut c_int);
            MPI_Finalize finalize();
            MPI_Finalized finalized(*mut c_int);
            MPI_Abort abort(Handle, c_int);
            MPI_Comm_rank comm_rank(Handle, *mut c_int);
            MPI_Comm_size comm_size(Handle, *mut c_int);
            MPI_Comm_dup comm_dup(Handle, *mut Handle);
            MPI_Comm_split comm_split(Handle, c_int, c_int, *mut Handle);
            MPI_Comm_free comm_free(*mut Handle);
            MPI_Comm_test_inter comm_test_inter(Handle, *mut c_int);
            MPI_Comm_get_errhandler comm_get_errhandler(Handle, *mut Handle);
            MPI_Comm_set_errhandler comm_set_errhandler(Handle, Handle);
            MPI_Errhandler_free errhandler_free(*mut Handle);
            MPI_Comm_create_keyval create_keyval(CopyAttribute, DeleteAttribute, *mut c_int, Buffer);
            MPI_Comm_free_keyval free_keyval(*mut c_int);
            MPI_Comm_set_attr comm_set_attr(Handle, c_int, Buffer);
            MPI_Isend isend(Buffer, c_int, Handle, c_int, c_int, Handle, *mut Handle);
            MPI_Issend issend(Buffer, c_int, Handle, c_int, c_int, Handle, *mut Handle);
            MPI_Irecv irecv(Buffer, c_int, Handle, c_int, c_int, Handle, *mut Handle);
            MPI_Recv recv(Buffer, c_int, Handle, c_int, c_int, Handle, *mut Status);
            MPI_Iprobe iprobe(c_int, c_int, Handle, *mut c_int, *mut Status);
            MPI_Get_count get_count(*const Status, Handle, *mut c_int);
            MPI_Ibarrier ibarrier(Handle, *mut Handle);
            MPI_Test test(*mut Handle, *mut c_int, *mut Status);
        }
    };
}
#[cfg(feature = "mpi")]
pub(super) use with_functions;

macro_rules! define_functions {
    ($($name:ident $field:ident($($parameter:ty),*);)+) => {
        /// With the signatures of the MPI standard, which is what makes calling them sound.
        pub struct Functions {
            $(pub $field: unsafe extern "C" fn($($parameter),*) -> c_int),+
        }

        impl Functions {
            /// The error is the name of a function that is missing.
            ///
            /// # Safety
            /// `address` must give the function of that name, in a library that stays loaded, or NULL.
            pub unsafe fn find(address: impl Fn(&CStr) -> Buffer) -> Result<Self, &'static str> {
                Ok(Self {$(
                    // SAFETY: as the caller vouches.
                    $field: unsafe { symbol(&address, concat!(stringify!($name), "\0")) }?
                ),+})
            }
        }
    };
}
with_functions!(define_functions);

/// The address of a function or a variable, whose `name` ends with a NUL. The error is that name.
///
/// # Safety
/// `F` must be the type of that function, or a [`Handle`].
pub unsafe fn symbol<F>(address: impl Fn(&CStr) -> Buffer, name: &str) -> Result<F, &str> {
    let found = address(CStr::from_bytes_with_nul(name.as_bytes()).unwrap_or_default());
    if found.is_null() {
        return Err(name.trim_end_matches('\0'));
    }
    // SAFETY: as the caller vouches.
    Ok(unsafe { std::mem::transmute_copy(&found) })
}

pub struct Constants {
    pub comm_world: Handle,
    pub comm_self: Handle,
    pub double: Handle,
    pub byte: Handle,
    pub errors_are_fatal: Handle,
    pub errors_return: Handle,
    pub any_source: c_int,
    pub any_tag: c_int,
    /// The positions of `MPI_SOURCE` and `MPI_TAG` among the ints of a [`Status`].
    pub source_in_status: usize,
    pub tag_in_status: usize,
    /// `MPI_Comm_c2f` and `MPI_Comm_f2c`, which some libraries have only as macros.
    pub to_fortran: unsafe extern "C" fn(Handle) -> c_int,
    pub from_fortran: unsafe extern "C" fn(c_int) -> Handle,
}

/// The MPI of this process. Its library is never unloaded.
pub struct Mpi {
    pub functions: Functions,
    pub constants: Constants,
}

impl Mpi {
    fn flag(&self, ask: unsafe extern "C" fn(*mut c_int) -> c_int) -> bool {
        let mut flag = 0;
        // SAFETY: the two functions that are passed here may be called at any time.
        unsafe { ask(&mut flag) };
        flag != 0
    }

    pub fn is_finalized(&self) -> bool {
        self.flag(self.functions.finalized)
    }

    pub fn is_running(&self) -> bool {
        self.flag(self.functions.initialized) && !self.is_finalized()
    }

    /// # Safety
    /// The communicator must be valid.
    pub unsafe fn size_of(&self, communicator: Handle) -> usize {
        let mut size = 0;
        // SAFETY: as the caller vouches.
        unsafe { (self.functions.comm_size)(communicator, &mut size) };
        size as usize
    }
}
