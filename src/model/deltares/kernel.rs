//! A loaded kernel: its C functions, and single calls of them.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashSet;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::lookup::Lookups;
use super::profile::{Profile, Writing};
use super::text::Text;
use crate::call::{self, Callee};
use crate::error::{Error, ErrorCode, Result};
use crate::model::Time;
use crate::model::library::Library;
use crate::values::MAX_RANK;

pub type GetVar = unsafe extern "C-unwind" fn(*const c_char, *mut *mut c_void);
pub type SetVar = unsafe extern "C-unwind" fn(*const c_char, *const c_void);
type Ask<T> = unsafe extern "C-unwind" fn(*const c_char, *mut T);
type GetTime = unsafe extern "C-unwind" fn(*mut f64);
type Logger = unsafe extern "C" fn(c_int, *const c_char);

/// With the signatures of Deltares' `bmi.h`, which is what makes calling them sound.
pub struct Functions {
    initialize: unsafe extern "C-unwind" fn(*const c_char) -> c_int,
    update: unsafe extern "C-unwind" fn(f64) -> c_int,
    finalize: unsafe extern "C-unwind" fn() -> c_int,
    times: [GetTime; 4],
    pub get_var: GetVar,
    set_var: Option<SetVar>,
    get_var_shape: Option<Ask<c_int>>,
    get_var_rank: Option<Ask<c_int>>,
    get_var_type: Option<Ask<c_char>>,
    get_string_attribute: Option<Ask<c_char>>,
    get_var_count: Option<unsafe extern "C-unwind" fn(*mut c_int)>,
    get_var_name: Option<unsafe extern "C-unwind" fn(c_int, *mut c_char)>,
    set_logger: Option<unsafe extern "C-unwind" fn(Logger)>,
}

/// In the order of [`Time`].
const TIME_GETTERS: [&CStr; 4] =
    [c"get_start_time", c"get_end_time", c"get_current_time", c"get_time_step"];

pub struct Kernel {
    pub profile: &'static Profile,
    pub functions: Functions,
    pub callee: Callee,
    /// How many kernels were loaded before it.
    pub ordinal: usize,
    /// The profile's, unless the kernel's `accessType` says otherwise.
    pub writing: Cell<Writing>,
    pub listed: OnceCell<HashSet<String>>,
    pub lookups: RefCell<Lookups>,
    last_pointer: RefCell<(String, *mut c_void)>,
    library: Library,
}

fn missing_export(library: &Library, name: &str) -> Error {
    let message = format!(
        "{} does not export {name}. Check that it is a kernel with Deltares' BMI interface, \
         and that its functions have C linkage",
        library.path().display()
    );
    Error::new(ErrorCode::NotImplemented, message)
}

impl Kernel {
    pub fn new(component: &str, library: Library, profile: &'static Profile) -> Result<Self> {
        static LOADED: AtomicUsize = AtomicUsize::new(0);
        let exports = library.exports();
        let missing = |name: &CStr| missing_export(&library, &name.to_string_lossy());
        // SAFETY: the types are those of the interface, and the library lives as long as they do.
        let functions = unsafe {
            let time = |index: usize| {
                let name = TIME_GETTERS[index];
                exports.function::<GetTime>(name).ok_or_else(|| missing(name))
            };
            Functions {
                initialize: exports
                    .function(c"initialize")
                    .ok_or_else(|| missing(c"initialize"))?,
                update: exports.function(c"update").ok_or_else(|| missing(c"update"))?,
                finalize: exports.function(c"finalize").ok_or_else(|| missing(c"finalize"))?,
                times: [time(0)?, time(1)?, time(2)?, time(3)?],
                get_var: exports.function(c"get_var").ok_or_else(|| missing(c"get_var"))?,
                set_var: exports.function(c"set_var"),
                get_var_shape: exports.function(c"get_var_shape"),
                get_var_rank: exports.function(c"get_var_rank"),
                get_var_type: exports.function(c"get_var_type"),
                get_string_attribute: exports.function(c"get_string_attribute"),
                get_var_count: exports.function(c"get_var_count"),
                get_var_name: exports.function(c"get_var_name"),
                set_logger: exports.function(c"set_logger"),
            }
        };
        Ok(Self {
            profile,
            functions,
            callee: Callee { component: component.to_owned(), exports: Some(exports) },
            ordinal: LOADED.fetch_add(1, Relaxed),
            writing: Cell::new(profile.writing),
            listed: OnceCell::new(),
            lookups: RefCell::default(),
            last_pointer: RefCell::new((String::new(), ptr::null_mut())),
            library,
        })
    }

    pub fn set_var_function(&self) -> Result<SetVar> {
        (self.functions.set_var).ok_or_else(|| missing_export(&self.library, "set_var"))
    }

    pub fn require_shapes(&self) -> Result<()> {
        let function = self.functions.get_var_shape.map(drop);
        function.ok_or_else(|| missing_export(&self.library, "get_var_shape"))
    }

    pub fn initialize(&self, input_file: &[u8]) -> c_int {
        let text = Text::new(input_file);
        // SAFETY: see `Functions`; the text is a C string.
        call::during(&self.callee, "initialize", |_| unsafe {
            (self.functions.initialize)(text.as_ptr())
        })
    }

    #[inline]
    pub fn update(&self, interval: f64) -> c_int {
        // SAFETY: see `Functions`. A kernel that returns nothing leaves a number that is not used.
        call::during(&self.callee, "update", |_| unsafe { (self.functions.update)(interval) })
    }

    pub fn finalize(&self) -> c_int {
        // SAFETY: as for `update`.
        call::during(&self.callee, "finalize", |_| unsafe { (self.functions.finalize)() })
    }

    /// 0 if the kernel writes nothing.
    pub fn time(&self, which: Time) -> f64 {
        let (mut time, function) = (0.0, self.functions.times[which as usize]);
        let name = TIME_GETTERS[which as usize].to_str().unwrap_or_default();
        // SAFETY: see `Functions`; there is room for a double.
        call::during(&self.callee, name, |_| unsafe { function(&mut time) });
        time
    }

    pub fn set_logger(&self, logger: Logger) {
        if let Some(function) = self.functions.set_logger {
            // SAFETY: see `Functions`; the logger stays mapped.
            call::during(&self.callee, "set_logger", |_| unsafe { function(logger) });
        }
    }

    /// # Safety
    /// `answer` must have room for what `function` writes.
    unsafe fn ask<T>(&self, label: &'static str, function: Ask<T>, name: &str, answer: *mut T) {
        let name = Text::new(name);
        call::during(&self.callee, label, |calling| {
            calling.about(name.as_ptr());
            // SAFETY: see `Functions`; the name is a C string, and the caller vouches for the rest.
            unsafe { function(name.as_ptr(), answer) }
        });
    }

    /// What `get_var` leaves in its argument: NULL if the kernel lacks the variable.
    pub fn pointer(&self, name: &str) -> *mut c_void {
        let name = Text::new(name);
        // SAFETY: a `Text` is a padded C string.
        unsafe { self.pointer_for(name.as_ptr()) }
    }

    /// As [`pointer`](Self::pointer), for the step loop, which has its names ready.
    ///
    /// # Safety
    /// `name` must be a C string, padded as kernels expect.
    pub unsafe fn pointer_for(&self, name: *const c_char) -> *mut c_void {
        let mut pointer = ptr::null_mut();
        call::during(&self.callee, "get_var", |calling| {
            calling.about(name);
            // SAFETY: see `Functions`; the caller vouches for the name.
            unsafe { (self.functions.get_var)(name, &mut pointer) };
        });
        if self.profile.repeats_last_pointer && !pointer.is_null() {
            // SAFETY: the caller vouches for the name.
            let name = &*unsafe { CStr::from_ptr(name) }.to_string_lossy();
            let (last_name, last) = &mut *self.last_pointer.borrow_mut();
            let is_repeat = pointer == *last && !name.eq_ignore_ascii_case(last_name);
            if is_repeat && self.profile.forms_missed_by(name).is_some() {
                return ptr::null_mut();
            }
            (*last_name, *last) = (name.to_owned(), pointer);
        }
        pointer
    }

    /// # Safety
    /// `value` must point to all that the kernel reads for this name.
    pub unsafe fn set_var(&self, name: &str, value: *const c_void) -> Result<()> {
        let (function, name) = (self.set_var_function()?, Text::new(name));
        call::during(&self.callee, "set_var", |calling| {
            calling.about(name.as_ptr());
            // SAFETY: see `Functions`; the name is a C string, and the caller vouches for the rest.
            unsafe { function(name.as_ptr(), value) }
        });
        Ok(())
    }

    pub fn set_option(&self, key: &str, value: &str) -> Result<()> {
        let mut value = Text::new(value);
        // SAFETY: a `Text` is what kernels read for an option, and has room for a pointer.
        unsafe {
            if self.profile.takes_options_by_get_var {
                self.ask("get_var", self.functions.get_var, key, value.as_mut_ptr().cast());
                return Ok(());
            }
            self.set_var(key, value.as_ptr().cast())
        }
    }

    pub fn shape(&self, name: &str) -> Option<[c_int; MAX_RANK]> {
        let (function, mut shape) = (self.functions.get_var_shape?, [0; MAX_RANK]);
        // SAFETY: there is room for the most dimensions.
        unsafe { self.ask("get_var_shape", function, name, shape.as_mut_ptr()) };
        Some(shape)
    }

    pub fn rank(&self, name: &str) -> Option<c_int> {
        let (function, mut rank) = (self.functions.get_var_rank?, 0);
        // SAFETY: there is room for an int.
        unsafe { self.ask("get_var_rank", function, name, &mut rank) };
        Some(rank)
    }

    pub fn type_name(&self, name: &str) -> Option<String> {
        Some(self.text("get_var_type", self.functions.get_var_type?, name))
    }

    pub fn attribute(&self, name: &str) -> Option<String> {
        Some(self.text("get_string_attribute", self.functions.get_string_attribute?, name))
    }

    fn text(&self, label: &'static str, function: Ask<c_char>, name: &str) -> String {
        let mut text = Text::new("");
        // SAFETY: a `Text` has room for the longest string of the interface.
        unsafe { self.ask(label, function, name, text.as_mut_ptr()) };
        text.trimmed()
    }

    /// Passes the shape and the address, then looks the target up, as DIMR does.
    ///
    /// # Safety
    /// `name` and `shape_name` must be C strings; the rest must be what a kernel gave for an array.
    pub unsafe fn hand_over(
        &self,
        name: *const c_char,
        shape_name: *const c_char,
        shape: &[c_int; MAX_RANK],
        address: *mut c_void,
    ) -> Result<()> {
        let set_var = self.set_var_function()?;
        call::during(&self.callee, "set_var", |calling| {
            for (name, value) in [(shape_name, shape.as_ptr().cast()), (name, address.cast_const())]
            {
                calling.about(name);
                // SAFETY: see `Functions`; the caller vouches for the arguments.
                unsafe { set_var(name, value) };
            }
        });
        call::during(&self.callee, "get_var", |calling| {
            calling.about(name);
            // SAFETY: as above.
            unsafe { (self.functions.get_var)(name, &mut ptr::null_mut()) };
        });
        Ok(())
    }

    /// The address of the array `name`, and the shape of `shape_name`.
    ///
    /// # Safety
    /// Both must be C strings.
    pub unsafe fn array(
        &self,
        name: *const c_char,
        shape_name: *const c_char,
    ) -> ([c_int; MAX_RANK], *mut c_void) {
        let (mut shape, mut address) = ([0; MAX_RANK], ptr::null_mut());
        call::during(&self.callee, "get_var", |calling| {
            calling.about(name);
            // SAFETY: see `Functions`; the caller vouches for the name.
            unsafe { (self.functions.get_var)(name, &mut address) };
        });
        if let Some(function) = self.functions.get_var_shape {
            call::during(&self.callee, "get_var_shape", |calling| {
                calling.about(shape_name);
                // SAFETY: as above, with room for the most dimensions.
                unsafe { function(shape_name, shape.as_mut_ptr()) };
            });
        }
        (shape, address)
    }

    pub fn listed_names(&self) -> Vec<String> {
        let (Some(get_count), Some(get_name)) =
            (self.functions.get_var_count, self.functions.get_var_name)
        else {
            return Vec::new();
        };
        let mut count = 0;
        // SAFETY: see `Functions`; there is room for an int.
        call::during(&self.callee, "get_var_count", |_| unsafe { get_count(&mut count) });
        let name = |index| {
            let mut text = Text::new("");
            // SAFETY: the index is in range, and a `Text` has room for the longest string.
            call::during(&self.callee, "get_var_name", |_| unsafe {
                get_name(index, text.as_mut_ptr())
            });
            text.trimmed()
        };
        (0..count).map(name).filter(|name| !name.is_empty()).collect()
    }
}
