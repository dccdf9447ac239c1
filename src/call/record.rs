//! Which kernel call is under way, kept where a signal handler, an exit handler or another
//! thread can read it.
//!
//! The runner lets one thread at a time into kernels, so one record serves the process.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};

use crate::call::float_mode::KernelMode;
use crate::error::{Error, ErrorCode, Quoted};
use crate::system::Exports;
use crate::time::{Calendar, Date, Dated};

/// The component that is called.
pub struct Callee {
    pub component: String,
    /// None while its library is being loaded.
    pub exports: Option<Exports>,
    /// The files to which it writes its own log, if those are known.
    pub own_log: OnceLock<String>,
}

impl Callee {
    pub fn new(component: &str, exports: Option<Exports>) -> Self {
        Self { component: component.to_owned(), exports, own_log: OnceLock::new() }
    }
}

struct Call<'a> {
    /// A `&'a Callee`.
    callee: AtomicPtr<Callee>,
    lifetime: PhantomData<&'a Callee>,
    function: &'static str,
    variable: AtomicPtr<c_char>,
    /// The call that this one is inside of, as in a nested run, or else null.
    outer: *mut Call<'static>,
}

impl<'a> Call<'a> {
    #[inline(always)]
    fn new(callee: &'a Callee, function: &'static str, outer: *mut Call<'static>) -> Self {
        let callee = AtomicPtr::new(ptr::from_ref(callee).cast_mut());
        Self { callee, lifetime: PhantomData, function, variable: AtomicPtr::default(), outer }
    }

    fn callee(&self) -> &Callee {
        // SAFETY: only references that outlive the record are stored there.
        unsafe { &*self.callee.load(Acquire) }
    }
}

static CALL: AtomicPtr<Call<'static>> = AtomicPtr::new(ptr::null_mut());
/// How many [`CallReader`]s there are, and how many of them are reading the record now.
static READERS: AtomicUsize = AtomicUsize::new(0);
static READING: AtomicUsize = AtomicUsize::new(0);
/// How many calls have ended while there was a reader.
static ENDED: AtomicU64 = AtomicU64::new(0);
/// Where the name of each function is copied when its call begins, or null.
static MIRROR: AtomicPtr<FunctionName> = AtomicPtr::new(ptr::null_mut());
static MODEL_TIME: AtomicU64 = AtomicU64::new(f64::NAN.to_bits());
/// The calendar, second, fraction and zone of the date of the master's time 0.
static EPOCH: [AtomicU64; 4] = [const { AtomicU64::new(NO_CALENDAR) }; 4];
const NO_CALENDAR: u64 = u64::MAX;

thread_local! {
    /// The call that the last exception came out of, described before its record was unwound.
    static UNWOUND: Cell<Option<String>> = const { Cell::new(None) };
}

/// The name of the kernel's function that was last called, in memory that another process can read.
#[repr(transparent)]
pub struct FunctionName([AtomicU8; 32]);

impl FunctionName {
    /// From now on, each call writes its name here. That is all that is left to read after a SIGKILL.
    pub fn follow_calls(&'static self) {
        MIRROR.store(ptr::from_ref(self).cast_mut(), Relaxed);
    }

    #[inline(never)]
    pub fn set(&self, name: &str) {
        self.0
            .iter()
            .zip(name.bytes().chain([0]))
            .for_each(|(slot, byte)| slot.store(byte, Relaxed));
    }

    pub fn get(&self) -> String {
        let letters = self.0.iter().map(|it| char::from(it.load(Relaxed)));
        letters.take_while(|&it| it.is_ascii_graphic() || it == ' ').collect()
    }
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
        self.call.variable.store(variable.cast_mut(), Release);
        self.clear_errno();
    }

    /// The calls from here on are of another instance of the same library.
    ///
    /// # Safety
    /// `callee` must outlive the call of [`during`].
    #[inline(always)]
    pub unsafe fn turn_to(&self, callee: &Callee) {
        self.call.callee.store(ptr::from_ref(callee).cast_mut(), Release);
        self.clear_errno();
        // Without this, a reader would take many short calls for a long one.
        if READERS.load(Relaxed) != 0 {
            ENDED.store(ENDED.load(Relaxed) + 1, Relaxed);
        }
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
    }
    impl Drop for OnUnwind<'_> {
        #[cold]
        fn drop(&mut self) {
            UNWOUND.set(Some(self.call.to_string()));
            withdraw(self.call.outer);
        }
    }

    // SAFETY: only a static reference is stored there.
    if let Some(mirror) = unsafe { MIRROR.load(Relaxed).as_ref() } {
        mirror.set(function);
    }
    let outer = CALL.load(Relaxed);
    let call = Call::new(callee, function, outer);
    CALL.store(ptr::from_ref(&call).cast_mut().cast(), Release);
    let on_unwind = OnUnwind { call: &call };
    let calling = Calling { call: &call, errno: crate::system::errno() };
    calling.clear_errno();
    let mode = KernelMode::enter(function);
    let result = calls(&calling);
    drop(mode);
    std::mem::forget(on_unwind);
    withdraw(outer);
    result
}

/// Replaces the record of a call that has ended by `outer`. Afterwards no reader is using it.
#[inline(always)]
fn withdraw(outer: *mut Call<'static>) {
    #[cold]
    fn wait_for_readers() {
        ENDED.store(ENDED.load(Relaxed) + 1, Relaxed);
        // With the fence in `CallReader::read`: either the reader finds the record withdrawn, or
        // this thread finds that it is reading.
        fence(SeqCst);
        while READING.load(Acquire) != 0 {
            std::thread::yield_now();
        }
    }

    CALL.store(outer, Release);
    if READERS.load(Acquire) != 0 {
        wait_for_readers();
    }
}

/// Lets another thread read the record. While one exists, the end of each call costs a memory fence.
pub struct CallReader(());

/// Equal for two readings of one call, unless a call inside it has ended between them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CallId {
    address: usize,
    ended_before: u64,
}

/// A copy of the record.
pub struct CallUnderWay {
    pub id: CallId,
    /// The component, the function, the variable and the model time.
    pub description: String,
    /// The component that was called or, in a nested run, the one that the outermost run called.
    pub outermost_component: String,
}

impl CallReader {
    /// To be called inside a host call. Its lock makes the reader known to every thread that ends
    /// a call of a kernel later.
    pub fn new() -> Self {
        assert!(super::host_call::is_on_this_thread());
        READERS.fetch_add(1, Relaxed);
        Self(())
    }

    /// None if no kernel is being called.
    pub fn read(&self) -> Option<CallUnderWay> {
        struct Reading;
        impl Drop for Reading {
            fn drop(&mut self) {
                READING.fetch_sub(1, Release);
            }
        }
        READING.fetch_add(1, Relaxed);
        let _reading = Reading;
        fence(SeqCst);
        let record = CALL.load(Acquire);
        // SAFETY: `withdraw` keeps the calling thread inside `during` until `_reading` is dropped.
        // So the record and all that it borrows stay, and only its atomic field changes.
        let call = unsafe { record.as_ref() }?;
        let mut outermost = call;
        // SAFETY: an outer record outlives those inside it.
        while let Some(outer) = unsafe { outermost.outer.as_ref() } {
            outermost = outer;
        }
        Some(CallUnderWay {
            id: CallId { address: record.addr(), ended_before: ENDED.load(Relaxed) },
            description: call.to_string(),
            outermost_component: outermost.callee().component.clone(),
        })
    }
}

impl Drop for CallReader {
    fn drop(&mut self) {
        READERS.fetch_sub(1, Release);
    }
}

/// The call that the last exception on this thread came out of.
pub(super) fn take_unwound() -> Option<String> {
    UNWOUND.take()
}

/// The error for a call that has returned: the component, the call, the time, then `what`.
#[cold]
pub fn failure(callee: &Callee, function: &'static str, what: impl Display) -> Error {
    let call = Call::new(callee, function, ptr::null_mut());
    Error::new(ErrorCode::Failed, format!("{call} {what}"))
}

/// Shows the call under way, if any, to `look`. Neither allocates nor locks.
///
/// # Safety
/// That call must not return meanwhile: this thread is inside it, or the process is ending.
pub unsafe fn inspect<T>(look: impl FnOnce(&Callee, &dyn Display) -> T) -> Option<T> {
    // SAFETY: `during` withdraws the record before it goes, and the caller holds that off.
    let call = unsafe { CALL.load(Relaxed).as_ref() }?;
    Some(look(call.callee(), call))
}

impl Display for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let component = Quoted(&self.callee().component);
        write!(f, "component {component}: {}", self.function)?;
        let variable = self.variable.load(Acquire);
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
