//! Which kernel call is under way, kept where a signal or exit handler can read it.
//!
//! The runner lets one thread at a time into kernels, so one record serves the process.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};
use std::fmt::{self, Display};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering::Relaxed};

use crate::call::float_mode::KernelMode;
use crate::error::{Error, ErrorCode, Quoted};
use crate::system::Exports;
use crate::time::{Calendar, Date, Dated};

/// The component that is called.
pub struct Callee {
    pub component: String,
    /// None while its library is being loaded.
    pub exports: Option<Exports>,
}

struct Call<'a> {
    callee: &'a Callee,
    function: &'static str,
    variable: AtomicPtr<c_char>,
}

static CALL: AtomicPtr<Call<'static>> = AtomicPtr::new(ptr::null_mut());
static MODEL_TIME: AtomicU64 = AtomicU64::new(f64::NAN.to_bits());
/// The calendar, second, fraction and zone of the date of the master's time 0.
static EPOCH: [AtomicU64; 4] = [const { AtomicU64::new(NO_CALENDAR) }; 4];
const NO_CALENDAR: u64 = u64::MAX;

thread_local! {
    /// The call that the last exception came out of, described before its record was unwound.
    static UNWOUND: Cell<Option<String>> = const { Cell::new(None) };
}

/// Sets the master's time, for messages. None until the master has started.
#[inline]
pub fn set_model_time(seconds: Option<f64>) {
    MODEL_TIME.store(seconds.unwrap_or(f64::NAN).to_bits(), Relaxed);
}

pub fn model_time() -> Option<f64> {
    Some(f64::from_bits(MODEL_TIME.load(Relaxed))).filter(|time| !time.is_nan())
}

pub fn set_epoch(epoch: Option<Date>) {
    let words = epoch.map_or([NO_CALENDAR; 4], |Date { calendar, second, fraction, zone }| {
        [calendar as u64, second as u64, fraction.to_bits(), zone.unwrap_or(0) as u64]
    });
    EPOCH.iter().zip(words).for_each(|(kept, word)| kept.store(word, Relaxed));
}

pub fn epoch() -> Option<Date> {
    let [calendar, second, fraction, zone] = EPOCH.each_ref().map(|word| word.load(Relaxed));
    let calendar = Calendar::numbered(calendar as u8)?;
    let (second, zone) = (second as i64, Some(zone as i32));
    Some(Date { calendar, second, fraction: f64::from_bits(fraction), zone })
}

/// One call of a kernel's function, or a run of calls of the same function.
pub struct Calling<'a> {
    call: &'a Call<'a>,
    errno: *mut c_int,
}

impl Calling<'_> {
    /// To be called right before each call that is about a variable.
    #[inline(always)]
    pub fn about(&self, variable: *const c_char) {
        self.call.variable.store(variable.cast_mut(), Relaxed);
        self.clear_errno();
    }

    /// Some kernels test `errno` without clearing it first.
    #[inline(always)]
    fn clear_errno(&self) {
        // SAFETY: this is the `errno` of the present thread, which `Calling` cannot leave.
        unsafe { *self.errno = 0 };
    }
}

/// Runs `calls`, which calls `function` of a kernel. Names given to [`Calling::about`] must be
/// C strings that outlive this.
///
/// `calls` runs in the kernels' floating-point mode, so it must do no arithmetic that could trap.
#[inline(always)]
pub fn during<T>(callee: &Callee, function: &'static str, calls: impl FnOnce(&Calling) -> T) -> T {
    struct OnUnwind<'a> {
        call: &'a Call<'a>,
        outer: *mut Call<'static>,
    }
    impl Drop for OnUnwind<'_> {
        #[cold]
        fn drop(&mut self) {
            UNWOUND.set(Some(self.call.to_string()));
            CALL.store(self.outer, Relaxed);
        }
    }

    let call = Call { callee, function, variable: AtomicPtr::default() };
    let outer = CALL.load(Relaxed);
    CALL.store(ptr::from_ref(&call).cast_mut().cast(), Relaxed);
    let on_unwind = OnUnwind { call: &call, outer };
    let calling = Calling { call: &call, errno: crate::system::errno() };
    calling.clear_errno();
    let mode = KernelMode::enter(function);
    let result = calls(&calling);
    drop(mode);
    std::mem::forget(on_unwind);
    CALL.store(outer, Relaxed);
    result
}

/// The call that the last exception on this thread came out of.
pub(super) fn take_unwound() -> Option<String> {
    UNWOUND.take()
}

/// The error for a call that has returned: the component, the call, the time, then `what`.
#[cold]
pub fn failure(callee: &Callee, function: &'static str, what: impl Display) -> Error {
    let call = Call { callee, function, variable: AtomicPtr::default() };
    Error::new(ErrorCode::Failed, format!("{call} {what}"))
}

/// Shows the call under way, if any, to `look`. Neither allocates nor locks.
///
/// # Safety
/// That call must not return meanwhile: this thread is inside it, or the process is ending.
pub unsafe fn inspect<T>(look: impl FnOnce(&Callee, &dyn Display) -> T) -> Option<T> {
    // SAFETY: `during` withdraws the record before it goes, and the caller holds that off.
    let call = unsafe { CALL.load(Relaxed).as_ref() }?;
    Some(look(call.callee, call))
}

impl Display for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let component = Quoted(&self.callee.component);
        write!(f, "component {component}: {}", self.function)?;
        let variable = self.variable.load(Relaxed);
        if !variable.is_null() {
            // SAFETY: `during` demands that the name is a C string that outlives this record.
            let variable = unsafe { CStr::from_ptr(variable) };
            write!(f, "({})", Quoted(variable.to_str().unwrap_or("?")))?;
        }
        write!(f, " {ModelTime}")
    }
}

/// The master's time, as it stands in a message.
pub struct ModelTime;

impl Display for ModelTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match model_time() {
            None => f.write_str("before the start of model time"),
            Some(time) => write!(f, "at model time {}", Dated(time, epoch())),
        }
    }
}
