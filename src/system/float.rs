//! The floating-point mode of a thread: which exceptions trap, the rounding direction, and whether
//! denormals are flushed to zero.
//!
//! Rust, UDUNITS and Python assume the default mode: they compare NaNs and divide by zero. The
//! registers are read directly because `fegetenv` is too slow for the step loop.

use std::cell::Cell;

/// The processor's control bits, without the flags of exceptions that have occurred.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Mode(pub u64);

#[cfg(target_arch = "x86_64")]
mod registers {
    use std::arch::asm;

    /// MXCSR is in the low half, and the x87 control word, which Windows sets otherwise, above it.
    pub const DEFAULT: u64 = 0x1f80 | (if cfg!(windows) { 0x27f } else { 0x37f }) << 32;
    const FLAGS: u32 = 0x3f;

    #[inline(always)]
    fn mxcsr() -> u32 {
        let mut word = std::mem::MaybeUninit::<u32>::uninit();
        // SAFETY: the instruction fills the word and changes nothing else.
        unsafe {
            asm!("stmxcsr [{}]", in(reg) word.as_mut_ptr(), options(nostack, preserves_flags));
            word.assume_init()
        }
    }

    fn set_mxcsr(word: u32) {
        // SAFETY: the word is made of bits that were read from this register, or of its default.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &word, options(nostack)) };
    }

    #[inline(always)]
    pub fn control() -> u64 {
        let mut x87 = std::mem::MaybeUninit::<u16>::uninit();
        // SAFETY: the instruction fills the word and changes nothing else.
        let x87 = unsafe {
            asm!("fnstcw [{}]", in(reg) x87.as_mut_ptr(), options(nostack, preserves_flags));
            x87.assume_init()
        };
        u64::from(mxcsr() & !FLAGS) | u64::from(x87) << 32
    }

    pub fn set_control(bits: u64) {
        set_mxcsr(bits as u32 | flags());
        let x87 = (bits >> 32) as u16;
        // SAFETY: any control word is valid. The x87 flags are cleared first, since one that is
        // set traps as soon as its exception is unmasked.
        unsafe { asm!("fnclex", "fldcw [{}]", in(reg) &x87, options(nostack)) };
    }

    pub fn flags() -> u32 {
        mxcsr() & FLAGS
    }

    pub fn set_flags(flags: u32) {
        set_mxcsr(mxcsr() & !FLAGS | flags);
    }
}

#[cfg(target_arch = "aarch64")]
mod registers {
    use std::arch::asm;

    pub const DEFAULT: u64 = 0;

    #[inline(always)]
    pub fn control() -> u64 {
        let bits;
        // SAFETY: the instruction only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) bits, options(nostack, preserves_flags)) };
        bits
    }

    pub fn set_control(bits: u64) {
        // SAFETY: the bits were read from this register, or are its default.
        unsafe { asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }

    pub fn flags() -> u32 {
        let bits: u64;
        // SAFETY: the instruction only reads a register.
        unsafe { asm!("mrs {}, fpsr", out(reg) bits, options(nostack, preserves_flags)) };
        bits as u32
    }

    pub fn set_flags(flags: u32) {
        // SAFETY: the bits were read from this register.
        unsafe { asm!("msr fpsr, {}", in(reg) u64::from(flags), options(nostack)) };
    }
}

/// On other processors the mode is left alone.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod registers {
    pub const DEFAULT: u64 = 0;

    pub fn control() -> u64 {
        DEFAULT
    }

    pub fn set_control(_: u64) {}

    pub fn flags() -> u32 {
        0
    }

    pub fn set_flags(_: u32) {}
}

impl Mode {
    /// No traps, rounding to nearest, and denormals kept.
    pub const DEFAULT: Self = Self(registers::DEFAULT);

    #[inline(always)]
    pub fn current() -> Self {
        Self(registers::control())
    }

    #[cold]
    pub fn set(self) {
        registers::set_control(self.0);
    }
}

thread_local! {
    /// The mode that the outermost [`DefaultMode`] of this thread has replaced.
    static HOST: Cell<Option<Mode>> = const { Cell::new(None) };
}

/// Keeps this thread in the default mode. Dropping it restores the mode and the exception flags.
/// Threads that start meanwhile inherit the default mode.
pub struct DefaultMode {
    before: Mode,
    flags: u32,
    is_outermost: bool,
}

impl DefaultMode {
    pub fn enter() -> Self {
        let (before, flags) = (Mode::current(), registers::flags());
        let is_outermost = HOST.get().is_none();
        if is_outermost {
            HOST.set(Some(before));
        }
        if before != Mode::DEFAULT {
            Mode::DEFAULT.set();
        }
        Self { before, flags, is_outermost }
    }

    /// The mode in which the host has called us.
    pub fn host_mode(&self) -> Mode {
        HOST.get().unwrap_or(self.before)
    }
}

impl Drop for DefaultMode {
    fn drop(&mut self) {
        if self.is_outermost {
            HOST.set(None);
        }
        if registers::flags() != self.flags {
            registers::set_flags(self.flags);
        }
        if Mode::current() != self.before {
            self.before.set();
        }
    }
}
