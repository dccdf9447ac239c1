//! A communicator for a kernel. Some kernels free it themselves, as Flow FM does, so an attribute's
//! delete callback tells us whether we still have to.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use mpi::environment;
use mpi::ffi::{self, MPI_Comm};

pub struct SubCommunicator {
    communicator: MPI_Comm,
    is_freed: Arc<AtomicBool>,
}

impl SubCommunicator {
    /// # Safety
    /// `parent` must be valid, and have these ranks.
    pub(super) unsafe fn of(parent: MPI_Comm, ranks: &[usize]) -> Self {
        /// It differs from the tags of our own messages.
        const TAG: c_int = 100;
        let ranks: Vec<_> = ranks.iter().map(|&rank| rank as c_int).collect();
        let is_freed = Arc::new(AtomicBool::new(false));
        let (mut all, mut listed) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let (mut communicator, mut key) = (parent, 0);
        // SAFETY: each handle is written before it is used. The attribute owns a count of the flag,
        // which `note_freed` gives back; `build.rs` keeps that function mapped.
        unsafe {
            ffi::MPI_Comm_group(parent, all.as_mut_ptr());
            let count = ranks.len() as c_int;
            ffi::MPI_Group_incl(all.assume_init(), count, ranks.as_ptr(), listed.as_mut_ptr());
            ffi::MPI_Comm_create_group(parent, listed.assume_init(), TAG, &mut communicator);
            ffi::MPI_Group_free(listed.as_mut_ptr());
            ffi::MPI_Group_free(all.as_mut_ptr());
            ffi::MPI_Comm_create_keyval(Some(no_copy), Some(note_freed), &mut key, ptr::null_mut());
            let flag = Arc::into_raw(is_freed.clone());
            ffi::MPI_Comm_set_attr(communicator, key, flag.cast_mut().cast());
            ffi::MPI_Comm_free_keyval(&mut key);
        }
        Self { communicator, is_freed }
    }

    pub fn fortran_handle(&self) -> i32 {
        // SAFETY: this only converts a handle.
        unsafe { ffi::RSMPI_Comm_c2f(self.communicator) }
    }
}

/// MPICH has about 2,000 communicators, which a host that runs many times would use up.
impl Drop for SubCommunicator {
    fn drop(&mut self) {
        if !self.is_freed.load(Relaxed) && !environment::is_finalized() {
            // SAFETY: it still exists, and its kernel has ended.
            unsafe { ffi::MPI_Comm_free(&mut self.communicator) };
        }
    }
}

unsafe extern "C" fn no_copy(
    _: MPI_Comm,
    _: c_int,
    _: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    is_copied: *mut c_int,
) -> c_int {
    // SAFETY: MPI passes room for the answer.
    unsafe { *is_copied = 0 };
    ffi::MPI_SUCCESS as c_int
}

unsafe extern "C" fn note_freed(_: MPI_Comm, _: c_int, flag: *mut c_void, _: *mut c_void) -> c_int {
    // SAFETY: MPI passes the attribute, once.
    unsafe { Arc::from_raw(flag.cast::<AtomicBool>()) }.store(true, Relaxed);
    ffi::MPI_SUCCESS as c_int
}
