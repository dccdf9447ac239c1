//! A communicator for a kernel. Some kernels free it themselves, as Flow FM does, so an attribute's
//! delete callback tells us whether we still have to.

use std::ffi::c_int;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::table::{Buffer, Handle, Mpi};

pub struct SubCommunicator {
    mpi: &'static Mpi,
    communicator: Handle,
    is_freed: Arc<AtomicBool>,
}

impl SubCommunicator {
    /// Of the ranks that give the same `colour`, in the order of their `place`. This splits, because
    /// Microsoft's MPI has no `MPI_Comm_create_group`.
    ///
    /// # Safety
    /// `parent` must be valid, and all its ranks must make this call.
    pub(super) unsafe fn of(
        mpi: &'static Mpi,
        parent: Handle,
        colour: usize,
        place: usize,
    ) -> Self {
        let (functions, is_freed) = (&mpi.functions, Arc::new(AtomicBool::new(false)));
        let (mut communicator, mut key) = (0, 0);
        // SAFETY: as the caller vouches. The attribute owns a count of the flag, which `note_freed`
        // gives back; `build.rs` keeps that function mapped.
        unsafe {
            (functions.comm_split)(parent, colour as c_int, place as c_int, &mut communicator);
            (functions.create_keyval)(no_copy, note_freed, &mut key, ptr::null_mut());
            let flag = Arc::into_raw(is_freed.clone());
            (functions.comm_set_attr)(communicator, key, flag.cast_mut().cast());
            (functions.free_keyval)(&mut key);
        }
        Self { mpi, communicator, is_freed }
    }

    pub fn fortran_handle(&self) -> i32 {
        // SAFETY: this only converts a handle.
        unsafe { (self.mpi.constants.to_fortran)(self.communicator) }
    }
}

/// MPICH has about 2,000 communicators, which a host that runs many times would use up.
impl Drop for SubCommunicator {
    fn drop(&mut self) {
        if !self.is_freed.load(Relaxed) && !self.mpi.is_finalized() {
            // SAFETY: it still exists, and its kernel has ended.
            unsafe { (self.mpi.functions.comm_free)(&mut self.communicator) };
        }
    }
}

unsafe extern "C" fn no_copy(
    _: Handle,
    _: c_int,
    _: Buffer,
    _: Buffer,
    _: Buffer,
    is_copied: *mut c_int,
) -> c_int {
    // SAFETY: MPI passes room for the answer.
    unsafe { *is_copied = 0 };
    0
}

unsafe extern "C" fn note_freed(_: Handle, _: c_int, flag: Buffer, _: Buffer) -> c_int {
    // SAFETY: MPI passes the attribute, once.
    unsafe { Arc::from_raw(flag.cast::<AtomicBool>()) }.store(true, Relaxed);
    0
}
