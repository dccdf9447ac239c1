//! A loaded kernel: its C functions, and single calls of them.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{HashMap, HashSet};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::fmt::Arguments;
use std::path::PathBuf;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::profile::{Profile, Writing};
use super::text::Text;
use crate::call::{self, Callee, Folder, guard};
use crate::config::{Component, native_separators};
use crate::error::{Error, ErrorCode, Result};
use crate::model::library::Library;
use crate::model::traits::Time;
use crate::time::{Calendar, Date, Timestamp};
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
const TIME_GETTERS: [&str; 4] =
    ["get_start_time", "get_end_time", "get_current_time", "get_time_step"];

/// What the look-ups since `initialize` have found.
#[derive(Default)]
pub struct Lookups {
    /// Names that must not be asked for or read, with the reason.
    pub refused: HashMap<String, String>,
    /// Names for which `get_var` gave NULL.
    pub null: HashSet<String>,
    /// Whether each id that was tested is a member of the profile's `tested_group`.
    pub is_member: HashMap<String, bool>,
    pub member_addresses: HashSet<usize>,
}

pub struct Kernel {
    pub profile: &'static Profile,
    pub functions: Functions,
    pub callee: Callee,
    /// Its working directory, from when it starts.
    pub folder: OnceCell<Folder>,
    pub input_file: String,
    /// The time zone of its date in seconds east of UTC, unless that is UTC.
    pub zone: Cell<Option<i32>>,
    /// How many kernels were loaded before it.
    pub ordinal: usize,
    /// The profile's, unless the kernel's `accessType` says otherwise.
    pub writing: Cell<Writing>,
    pub listed: OnceCell<HashSet<String>>,
    pub lookups: RefCell<Lookups>,
    /// The last name that `get_var` knew, and its answer.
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

/// # Safety
/// As for [`Library::optional`].
unsafe fn required<F: Copy>(library: &Library, name: &str) -> Result<F> {
    // SAFETY: as the caller vouches.
    unsafe { library.optional(name) }.ok_or_else(|| missing_export(library, name))
}

impl Kernel {
    pub fn new(component: &Component, library: Library, profile: &'static Profile) -> Result<Self> {
        static LOADED: AtomicUsize = AtomicUsize::new(0);
        let exports = library.exports();
        // SAFETY: the types are those of the interface, and the library lives as long as they do.
        let functions = unsafe {
            let [start, end, current, step] = TIME_GETTERS.map(|name| required(&library, name));
            Functions {
                initialize: required(&library, "initialize")?,
                update: required(&library, "update")?,
                finalize: required(&library, "finalize")?,
                times: [start?, end?, current?, step?],
                get_var: required(&library, "get_var")?,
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
            callee: Callee::new(&component.name.value, Some(exports)),
            folder: OnceCell::new(),
            input_file: native_separators(&component.input_file.value),
            zone: Cell::new(None),
            ordinal: LOADED.fetch_add(1, Relaxed),
            writing: Cell::new(profile.writing),
            listed: OnceCell::new(),
            lookups: RefCell::default(),
            last_pointer: RefCell::new((String::new(), ptr::null_mut())),
            library,
        })
    }

    /// Done before every call that needs it, since a kernel may have changed directory itself.
    #[inline]
    pub fn enter_folder(&self) -> Result<()> {
        self.folder.get().map_or(Ok(()), Folder::enter)
    }

    pub fn input_path(&self) -> PathBuf {
        self.folder.get().map(|folder| folder.path().join(&self.input_file)).unwrap_or_default()
    }

    #[inline]
    pub fn check(&self, function: &'static str, status: c_int) -> Result<()> {
        match status {
            0 => Ok(()),
            _ => Err(self.failure(function, format_args!("returned status {status}"))),
        }
    }

    #[cold]
    pub fn failure(&self, function: &'static str, what: Arguments<'_>) -> Error {
        let folder =
            self.folder.get().map(|it| it.path().display().to_string()).unwrap_or_default();
        call::failure(
            &self.callee,
            function,
            format!("{what}. See the kernel's own log in {folder}"),
        )
    }

    pub fn epoch(&self) -> Option<Date> {
        let (function, name) = (self.functions.get_string_attribute?, self.profile.date_attribute?);
        let text = guard(|| Ok(self.text("get_string_attribute", function, name))).ok()?;
        let stamp = Timestamp { zone: self.zone.get(), ..Timestamp::parse(text.get(..8)?)? };
        Date::of(stamp, Calendar::Standard).ok()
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
    #[inline]
    pub fn time(&self, which: Time) -> f64 {
        let (mut time, function) = (0.0, self.functions.times[which as usize]);
        let name = TIME_GETTERS[which as usize];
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

    /// What `get_var` leaves in its argument.
    ///
    /// # Safety
    /// As for [`pointer_for`](Self::pointer_for).
    pub unsafe fn get_var(&self, name: *const c_char) -> *mut c_void {
        let mut pointer = ptr::null_mut();
        call::during(&self.callee, "get_var", |calling| {
            calling.about(name);
            // SAFETY: see `Functions`; the caller vouches for the name.
            unsafe { (self.functions.get_var)(name, &mut pointer) };
        });
        pointer
    }

    /// The variable's address. NULL if the kernel lacks it, also if it then repeats its last answer.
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
        // SAFETY: as the caller vouches.
        let pointer = unsafe { self.get_var(name) };
        if self.profile.repeats_last_pointer && !pointer.is_null() {
            // SAFETY: the caller vouches for the name.
            let name = &*unsafe { CStr::from_ptr(name) }.to_string_lossy();
            let (last_name, last) = &mut *self.last_pointer.borrow_mut();
            let is_repeat = pointer == *last && !name.eq_ignore_ascii_case(last_name);
            if is_repeat && self.profile.forms_missed_by(name).is_some() {
                return ptr::null_mut();
            }
            name.clone_into(last_name);
            *last = pointer;
        }
        pointer
    }

    /// # Safety
    /// `value` must point to all that the kernel reads for this name.
    pub unsafe fn set_var(&self, name: &str, value: *const c_void) -> Result<()> {
        // SAFETY: a `Text` is a padded C string, and the caller vouches for the value.
        unsafe { self.set_var_for(Text::new(name).as_ptr(), value) }
    }

    /// # Safety
    /// As for [`set_var`](Self::set_var) and [`pointer_for`](Self::pointer_for).
    pub unsafe fn set_var_for(&self, name: *const c_char, value: *const c_void) -> Result<()> {
        let function = self.set_var_function()?;
        call::during(&self.callee, "set_var", |calling| {
            calling.about(name);
            // SAFETY: see `Functions`; the caller vouches for the arguments.
            unsafe { function(name, value) }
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
        // SAFETY: a `Text` is a padded C string.
        unsafe { self.shape_for(Text::new(name).as_ptr()) }
    }

    /// # Safety
    /// As for [`pointer_for`](Self::pointer_for).
    pub unsafe fn shape_for(&self, name: *const c_char) -> Option<[c_int; MAX_RANK]> {
        let (function, mut shape) = (self.functions.get_var_shape?, [0; MAX_RANK]);
        call::during(&self.callee, "get_var_shape", |calling| {
            calling.about(name);
            // SAFETY: the caller vouches for the name, and there is room for the most dimensions.
            unsafe { function(name, shape.as_mut_ptr()) }
        });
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

    fn text(&self, label: &'static str, function: Ask<c_char>, name: &str) -> String {
        let mut text = Text::new("");
        // SAFETY: a `Text` has room for the longest string of the interface.
        unsafe { self.ask(label, function, name, text.as_mut_ptr()) };
        text.trimmed()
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
