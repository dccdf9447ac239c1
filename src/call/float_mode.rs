//! The floating-point mode in which kernels run: the host's, with the changes that kernels have made.
//!
//! All kernels share one, as they do in a runner that never switches modes. Only the thread that
//! holds the outermost [`HostCall`](crate::call::host_call::HostCall) uses it.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use crate::system::float::Mode;

static KERNEL_MODE: AtomicU64 = AtomicU64::new(Mode::DEFAULT.0);
/// The host's mode at its latest call. Where the kernels' mode differs, a kernel has changed it.
static HOST_MODE: AtomicU64 = AtomicU64::new(Mode::DEFAULT.0);
static RUN_COUNT: AtomicUsize = AtomicUsize::new(0);

/// Takes over the host's mode, except the bits that kernels have changed. Called at each host call.
pub fn follow_host(Mode(host): Mode) {
    let kernels = KERNEL_MODE.load(Relaxed);
    let changed = if RUN_COUNT.load(Relaxed) == 0 { 0 } else { kernels ^ HOST_MODE.load(Relaxed) };
    KERNEL_MODE.store(host & !changed | kernels & changed, Relaxed);
    HOST_MODE.store(host, Relaxed);
}

/// Held by each run. When none is left, the changes of kernels are forgotten.
pub struct FloatModeGuard(());

impl FloatModeGuard {
    pub fn keep() -> Self {
        RUN_COUNT.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for FloatModeGuard {
    fn drop(&mut self) {
        RUN_COUNT.fetch_sub(1, Relaxed);
    }
}

/// Puts this thread, which is in the default mode, in the kernels' mode until it is dropped.
pub struct KernelMode {
    entered: Mode,
    may_change: bool,
}

impl KernelMode {
    /// `function` is the kernel's function that is about to be called.
    #[inline(always)]
    pub fn enter(function: &str) -> Self {
        let entered = Mode(KERNEL_MODE.load(Relaxed));
        if entered != Mode::DEFAULT {
            entered.set();
        }
        // Reading the mode takes several nanoseconds on some processors, and most calls are of
        // getters and setters. Those are taken to leave it as it is.
        let is_accessor = function.starts_with("get_") || function.starts_with("set_");
        Self { entered, may_change: !is_accessor }
    }
}

impl Drop for KernelMode {
    #[inline(always)]
    fn drop(&mut self) {
        let now = if self.may_change { Mode::current() } else { self.entered };
        // Stored only if it differs, since a kernel of a nested run may have stored its own change.
        if now != self.entered {
            KERNEL_MODE.store(now.0, Relaxed);
        }
        if now != Mode::DEFAULT {
            Mode::DEFAULT.set();
        }
    }
}
