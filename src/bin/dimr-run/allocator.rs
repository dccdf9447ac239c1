//! The program's allocator. Large work [checks for memory first](dimr::program::memory), and gets an
//! ordinary error. Where an allocation fails all the same, Rust would abort; this allocator ends the
//! process with a message, a summary and status 1.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Cursor, Write};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use dimr::program::{self, memory};

/// Set aside at the start, and freed to write the summary and the report with.
const RESERVE: Layout = Layout::new::<[u8; 8 << 20]>();
const WRITER_STACK_BYTES: usize = 1 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(5);

static RESERVED: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

static WANTS_HUGE_PAGES: AtomicBool = AtomicBool::new(false);

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

// SAFETY: every request goes to the system's allocator unchanged, and nothing unwinds out of
// `out_of_memory`, which is `extern "C"`.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as the caller vouches.
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as the caller vouches.
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as the caller vouches.
        checked(unsafe { System.realloc(pointer, layout, bytes) }, bytes)
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as the caller vouches.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Allocates the reserve. No page of it is touched, so it takes only address space.
pub fn set_reserve_aside() {
    // SAFETY: the size is not 0.
    RESERVED.store(checked(unsafe { System.alloc(RESERVE) }, RESERVE.size()), Relaxed);
}

/// From now on, large blocks get huge pages where the system offers them. That saves a sixth of the time for making
/// weights, which fills its blocks at once. A run does without, since its blocks may stay half empty for days.
pub fn prefer_huge_pages() {
    WANTS_HUGE_PAGES.store(true, Relaxed);
}

#[inline]
fn checked(pointer: *mut u8, bytes: usize) -> *mut u8 {
    if pointer.is_null() {
        out_of_memory(bytes);
    }
    #[cfg(target_os = "linux")]
    if bytes >= 2 << 20 && WANTS_HUGE_PAGES.load(Relaxed) {
        let before = pointer.addr() % 4096;
        // SAFETY: the advice changes no contents, and may be refused.
        unsafe {
            libc::madvise(pointer.wrapping_sub(before).cast(), bytes + before, libc::MADV_HUGEPAGE)
        };
    }
    pointer
}

/// Ends the process. No model is finalized, since this may be in the middle of a call to one.
#[cold]
extern "C" fn out_of_memory(bytes: usize) -> ! {
    static IS_ENDING: AtomicBool = AtomicBool::new(false);
    if IS_ENDING.swap(true, Relaxed) {
        // The thread that failed first ends the process, unless that is this one again.
        thread::sleep(LONGEST_WAIT);
    } else {
        report(bytes);
    }
    // SAFETY: NULL means all C streams. Handlers of `exit` are not run, since they may allocate.
    unsafe {
        libc::fflush(ptr::null_mut());
        libc::_exit(1)
    }
}

fn report(bytes: usize) {
    const PREFIX: &str = "dimr-run: error: ";
    let mut buffer = [0; 512];
    let mut line = Cursor::new(&mut buffer[..]);
    let (needed, remedy) = (memory::Bytes(bytes), memory::REMEDY);
    let _ = writeln!(line, "{PREFIX}out of memory: another {needed} could not be had. {remedy}");
    let length = line.position() as usize;
    // SAFETY: the buffer holds that many bytes. Rust's own standard error may be in use.
    unsafe { libc::write(2, buffer.as_ptr().cast(), length as _) };

    let reserved = RESERVED.swap(ptr::null_mut(), Relaxed);
    if reserved.is_null() {
        return;
    }
    // SAFETY: `set_reserve_aside` allocated it with this layout, and the swap hands it out once.
    unsafe { System.dealloc(reserved, RESERVE) };
    // This thread may hold a lock that the summary needs, so another writes it, within a time limit.
    let (is_writing, written) = mpsc::channel::<()>();
    let write = move || {
        let cause = String::from_utf8_lossy(&buffer[PREFIX.len()..length]);
        program::report_sudden_failure(cause.trim_end());
        drop(is_writing);
    };
    if thread::Builder::new().stack_size(WRITER_STACK_BYTES).spawn(write).is_ok() {
        let _ = written.recv_timeout(LONGEST_WAIT);
    }
}
