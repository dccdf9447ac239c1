//! Asking whether memory can be had before taking it. Rust ends the process when an allocation fails,
//! as it does under `ulimit -v` or `-d`, so work whose size comes from the user's input asks first.

use std::cell::Cell;
use std::fmt::{self, Display};

use memmap2::MmapMut;

use crate::error::{Error, ErrorCode, Result};

/// Left over after each request: for small allocations, and for finalizing and reporting a failure.
const SPARE_BYTES: usize = 8 << 20;
/// Small requests are added up, and the system is asked once they come to this much.
const UNCHECKED_BYTES: usize = 1 << 20;

/// What to do about a lack of memory.
pub const REMEDY: &str =
    "Raise the limit on memory (ulimit -v or -d, or the job's), or use less data";

thread_local! {
    static UNCHECKED: Cell<usize> = const { Cell::new(UNCHECKED_BYTES) };
}

/// Whether this many bytes could be allocated now. No page is touched, and nothing is kept.
pub fn has_room(bytes: usize) -> bool {
    let unchecked = UNCHECKED.get().saturating_add(bytes);
    if unchecked < UNCHECKED_BYTES {
        UNCHECKED.set(unchecked);
        return true;
    }
    let fits = MmapMut::map_anon(bytes.saturating_add(SPARE_BYTES)).is_ok();
    UNCHECKED.set(if fits { 0 } else { UNCHECKED_BYTES });
    fits
}

/// Fails unless `bytes` more can be allocated. `task` is what takes them, such as "reading the table".
pub fn ensure_room(bytes: usize, task: impl Display) -> Result<()> {
    if has_room(bytes) {
        return Ok(());
    }
    let needed = Bytes(bytes.saturating_add(SPARE_BYTES));
    let message = format!("out of memory: {task} needs another {needed}. {REMEDY}");
    Err(Error::new(ErrorCode::Os, message))
}

/// As `vec![0; count]`, with an error in place of an abort.
pub fn zeros<T: Clone + Default>(count: usize, task: impl Display) -> Result<Vec<T>> {
    ensure_room(count.saturating_mul(size_of::<T>()), task).map(|()| vec![T::default(); count])
}

/// As [`Vec::reserve`], with an error in place of an abort.
#[inline]
pub fn reserve<T>(values: &mut Vec<T>, more: usize, task: impl Display) -> Result<()> {
    if more > values.capacity() - values.len() {
        let capacity = values.len().saturating_add(more).max(2 * values.capacity());
        // A large block is moved by remapping its pages, so it takes only what it grows by. The C
        // library may copy a smaller one.
        const ALWAYS_REMAPPED_BYTES: usize = 32 << 20;
        let [old, new] = [values.capacity(), capacity].map(|it| it.saturating_mul(size_of::<T>()));
        ensure_room(if old > ALWAYS_REMAPPED_BYTES { new - old } else { new }, task)?;
        values.reserve_exact(capacity - values.len());
    }
    Ok(())
}

/// Asks the processor to load these bytes into its cache. Any address will do.
#[inline(always)]
pub fn prefetch<T: ?Sized>(start: *const T, bytes: usize) {
    for _line in (0..bytes).step_by(64).map(|offset| start.cast::<i8>().wrapping_add(offset)) {
        // SAFETY: every x86-64 has this instruction, and it cannot fault.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line)
        };
    }
}

/// Copies bytes. One core cannot fill the memory's bandwidth, so a second thread takes half of a large array.
#[inline]
pub fn copy(from: &[u8], to: &mut [u8]) {
    if from.len() < 4 << 20 {
        return to.copy_from_slice(from);
    }
    let ((first, second), (to_first, to_second)) =
        (from.split_at(from.len() / 2), to.split_at_mut(from.len() / 2));
    crate::system::side_by_side(
        || to_first.copy_from_slice(first),
        || to_second.copy_from_slice(second),
    );
}

/// An amount of memory in a message. Writing it allocates nothing.
pub struct Bytes(pub usize);

impl Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes < 1 << 20 => write!(f, "{bytes} bytes"),
            bytes => write!(f, "{} MiB", bytes.div_ceil(1 << 20)),
        }
    }
}
