//! Seeing the process end. A kernel may have a C library of its own, whose `exit` runs no handler of ours.

use std::ffi::c_void;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};
use windows_sys::Win32::System::Threading::{
    ExitProcess, FlsAlloc, FlsSetValue, GetCurrentProcess, TerminateProcess,
};

use super::loader;

const PROCESS_DETACH: u32 = 0;
const THREAD_ATTACH: u32 = 2;

static REPORT_EXIT: OnceLock<fn(Option<i32>) -> bool> = OnceLock::new();
static WINE_SLOT: OnceLock<u32> = OnceLock::new();

/// The loader calls this. At the end it does so after the kernels, which have flushed their files by then.
#[used]
#[unsafe(link_section = ".CRT$XLB")]
static ON_EVENT: extern "system" fn(*mut c_void, u32, *mut c_void) = on_event;

extern "system" fn on_event(_: *mut c_void, event: u32, _: *mut c_void) {
    if event == THREAD_ATTACH {
        fill_wine_slot();
    } else if event == PROCESS_DETACH && is_kernel_exiting() {
        // SAFETY: NULL means every stream.
        unsafe { libc::fflush(ptr::null_mut()) };
        // The one way left to change the status.
        terminate(1);
    }
}

/// Whether a kernel is ending the process. Only the first call can give true.
fn is_kernel_exiting() -> bool {
    static IS_ASKED: AtomicBool = AtomicBool::new(false);
    !IS_ASKED.swap(true, Relaxed) && REPORT_EXIT.get().is_some_and(|report_exit| report_exit(None))
}

/// Has `report_exit` called at an `exit`. If it gives true, the process ends with a status other than 0.
pub fn watch_exit(report_exit: fn(Option<i32>) -> bool) {
    REPORT_EXIT.get_or_init(|| {
        // Kernels keep our logger, so `FreeLibrary` must leave us mapped.
        loader::pin(std::hint::black_box(&raw const ON_EVENT).cast());
        report_exit
    });
}

/// Wine tells only DLLs that the process ends. A program learns it when the last thread's slots are freed.
pub fn watch_under_wine() {
    #[link(name = "ntdll")]
    unsafe extern "system" {
        safe fn RtlDllShutdownInProgress() -> u8;
    }
    extern "system" fn freeing(_: *const c_void) {
        if RtlDllShutdownInProgress() != 0 && is_kernel_exiting() {
            // SAFETY: Wine goes on from here to detach the DLLs, with the new status.
            unsafe { ExitProcess(1) }
        }
    }
    // SAFETY: the names are C strings, every process has ntdll, and `freeing` stays.
    unsafe {
        let ntdll = GetModuleHandleA(c"ntdll.dll".as_ptr().cast());
        if GetProcAddress(ntdll, c"wine_get_version".as_ptr().cast()).is_some() {
            WINE_SLOT.get_or_init(|| FlsAlloc(Some(freeing)));
        }
    }
    fill_wine_slot();
}

fn fill_wine_slot() {
    if let Some(&slot) = WINE_SLOT.get() {
        // SAFETY: the slot is ours, and its value is never read.
        unsafe { FlsSetValue(slot, ptr::dangling()) };
    }
}

/// Ends the process without running any DLL's handlers.
pub fn terminate(status: u32) -> ! {
    // SAFETY: a process may always end itself.
    unsafe { TerminateProcess(GetCurrentProcess(), status) };
    std::process::abort()
}
