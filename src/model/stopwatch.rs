//! Timing kernel calls at almost no cost.

/// Nanoseconds on a clock that ticks every few milliseconds and is several times cheaper to read
/// than the precise one. A call shorter than a tick is counted as often as a tick falls in it, so
/// sums over many calls come out right.
#[inline]
pub fn coarse_nanoseconds() -> i64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: there is room for the result.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, &mut now) };
    now.tv_sec * 1_000_000_000 + now.tv_nsec
}
