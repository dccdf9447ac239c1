//! The few functions of libudunits2 that we use.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::path::{Path, PathBuf};
use std::ptr::{self, NonNull};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::locale::CLocale;
use super::location::Location;
use crate::error::{Error, ErrorCode, Result};
use crate::memory;
use crate::system::{self, OpenError};

type Handle = *mut c_void;
const UTF8: c_int = 2;
/// `UT_ASCII | UT_DEFINITION`: a unit is written in base units.
const IN_BASE_UNITS: c_uint = 8;
/// The memory that the library, its XML parser and its database take.
const LOADED_BYTES: usize = 2 << 20;
/// What `packaging/carry_udunits.py` puts before each symbol of the copy in the Linux packages.
const CARRIED_PREFIX: &str = "dimr_";

/// The library's functions. Calling them is sound because these are the signatures in `udunits2.h`.
#[derive(Clone, Copy)]
struct Functions {
    set_handler: unsafe extern "C" fn(Handle) -> Handle,
    ignore: Handle,
    read_xml: unsafe extern "C" fn(*const c_char) -> Handle,
    parse: unsafe extern "C" fn(Handle, *const c_char, c_int) -> Handle,
    format: unsafe extern "C" fn(Handle, *mut c_char, usize, c_uint) -> c_int,
    divide: unsafe extern "C" fn(Handle, Handle) -> Handle,
    is_dimensionless: unsafe extern "C" fn(Handle) -> c_int,
    get_converter: unsafe extern "C" fn(Handle, Handle) -> Handle,
    convert: unsafe extern "C" fn(Handle, *const f64, usize, *mut f64) -> *mut f64,
    free_unit: unsafe extern "C" fn(Handle),
    free_converter: unsafe extern "C" fn(Handle),
}

/// What stays from one use of the library to the next.
struct Loaded {
    functions: Option<Functions>,
    /// The file of the database that belongs to these functions, if it is not their default.
    database: Option<PathBuf>,
    /// The database. NULL until it has been read.
    system: Handle,
}

// SAFETY: it is only used under a lock.
unsafe impl Send for Loaded {}

/// The library, ready for use on this thread. Dropping it puts back the thread's locale, and the
/// handler of error messages, which a host or a kernel that also uses UDUNITS may have set.
pub struct Library {
    functions: Functions,
    previous_handler: Handle,
    _locale: CLocale,
    /// The parser has global state, hence the lock.
    loaded: MutexGuard<'static, Loaded>,
}

pub fn library() -> Result<Library> {
    static LOADED: Mutex<Loaded> =
        Mutex::new(Loaded { functions: None, database: None, system: ptr::null_mut() });
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if loaded.system.is_null() {
        memory::ensure_room(LOADED_BYTES, "loading UDUNITS-2")?;
    }
    let functions = match loaded.functions {
        Some(functions) => functions,
        None => {
            let location = Location::find();
            loaded.database = location.database;
            *loaded.functions.insert(load(&location.library)?)
        }
    };
    let locale = CLocale::enter().map_err(|reason| {
        let message = format!("UDUNITS-2 needs the C locale, which cannot be set: {reason}");
        Error::new(ErrorCode::Os, message)
    })?;
    // SAFETY: see `Functions`; `ut_ignore` is a handler.
    let previous_handler = unsafe { (functions.set_handler)(functions.ignore) };
    let mut library = Library { functions, previous_handler, _locale: locale, loaded };
    if library.loaded.system.is_null() {
        // Mapping the library may have taken more than was set aside for it.
        memory::ensure_room(LOADED_BYTES, "loading UDUNITS-2")?;
        library.loaded.system = read_database(&functions, library.loaded.database.as_deref())?;
    }
    Ok(library)
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: see `Functions`; the library itself gave this handler.
        unsafe { (self.functions.set_handler)(self.previous_handler) };
    }
}

fn unavailable(reason: &str) -> Error {
    let message = format!(
        "converting units takes UDUNITS-2, and {reason}. Install the package libudunits2-0 \
         (udunits2 in Fedora and conda), or set DIMR_UDUNITS to its library"
    );
    Error::new(ErrorCode::Os, message)
}

/// Without a file, the library reads its default database.
fn read_database(functions: &Functions, file: Option<&Path>) -> Result<Handle> {
    let unreadable = || match file {
        Some(file) => unavailable(&format!("its database {} cannot be read", file.display())),
        None => unavailable("its database cannot be read"),
    };
    let for_c = |file| CString::new(system::path_for_c(file)?).ok();
    let name = file.map(|file| for_c(file).ok_or_else(unreadable)).transpose()?;
    // SAFETY: see `Functions`; the name is a C string or NULL.
    let units = unsafe { (functions.read_xml)(name.as_deref().map_or(ptr::null(), CStr::as_ptr)) };
    Ok(NonNull::new(units).ok_or_else(unreadable)?.as_ptr())
}

fn load(file: &Path) -> Result<Functions> {
    let name = file.display();
    let handle = system::loader::open(file).map_err(|error| match error {
        OpenError::NotFound => unavailable(&format!("{name} cannot be loaded")),
        OpenError::Dependency(reason) | OpenError::Other(reason) => {
            unavailable(&format!("{name} cannot be loaded ({reason})"))
        }
    })?;
    let address = |function: &str| {
        let found = [CARRIED_PREFIX, ""].iter().find_map(|prefix| {
            let symbol = CString::new(format!("{prefix}{function}")).ok()?;
            // SAFETY: the handle is open, and is never closed.
            NonNull::new(unsafe { system::loader::address(handle, &symbol) })
        });
        found.map(NonNull::as_ptr).ok_or_else(|| unavailable(&format!("{name} lacks {function}")))
    };
    macro_rules! function {
        ($name:literal) => {
            *ptr::from_ref(&address($name)?).cast()
        };
    }
    // SAFETY: each field is a pointer of the size of an address; for their types see `Functions`.
    unsafe {
        Ok(Functions {
            set_handler: function!("ut_set_error_message_handler"),
            ignore: address("ut_ignore")?,
            read_xml: function!("ut_read_xml"),
            parse: function!("ut_parse"),
            format: function!("ut_format"),
            divide: function!("ut_divide"),
            is_dimensionless: function!("ut_is_dimensionless"),
            get_converter: function!("ut_get_converter"),
            convert: function!("cv_convert_doubles"),
            free_unit: function!("ut_free"),
            free_converter: function!("cv_free"),
        })
    }
}

/// Something that the library has allocated.
struct Owned {
    pointer: NonNull<c_void>,
    free: unsafe extern "C" fn(Handle),
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: it is freed once, by the library's function for its kind.
        unsafe { (self.free)(self.pointer.as_ptr()) }
    }
}

impl Library {
    fn unit(&self, handle: Handle) -> Option<Owned> {
        Some(Owned { pointer: NonNull::new(handle)?, free: self.functions.free_unit })
    }

    fn parse(&self, text: &str) -> Option<Owned> {
        let text = CString::new(text).ok()?;
        // SAFETY: see `Functions`.
        self.unit(unsafe { (self.functions.parse)(self.loaded.system, text.as_ptr(), UTF8) })
    }

    pub fn knows(&self, units: &str) -> bool {
        self.parse(units).is_some()
    }

    /// The power of the radian in a unit. UDUNITS keeps track of it, and ignores it in converting.
    pub fn angle_power(&self, units: &str) -> i32 {
        let mut text = [0u8; 256];
        if let Some(unit) = self.parse(units) {
            let (start, room) = (text.as_mut_ptr().cast(), text.len() - 1);
            // SAFETY: see `Functions`; the buffer has that much room.
            unsafe { (self.functions.format)(unit.pointer.as_ptr(), start, room, IN_BASE_UNITS) };
        }
        let text = CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy();
        let power = text.split([' ', '.']).find_map(|factor| factor.strip_prefix("rad"));
        power.map_or(0, |power| power.parse().unwrap_or(1))
    }

    /// None if a unit is unknown, or if the two measure different things.
    pub fn formula(&self, from: &str, to: &str) -> Option<Formula> {
        let (from, to, functions) = (self.parse(from)?, self.parse(to)?, &self.functions);
        let (from, to) = (from.pointer.as_ptr(), to.pointer.as_ptr());
        // SAFETY: see `Functions`; both are units that `parse` gave.
        let converter = unsafe {
            // The library would also turn a period into a frequency.
            let ratio = self.unit((functions.divide)(from, to));
            if ratio.is_some_and(|it| (functions.is_dimensionless)(it.pointer.as_ptr()) == 0) {
                return None;
            }
            NonNull::new((functions.get_converter)(from, to))?
        };
        let converter = Owned { pointer: converter, free: functions.free_converter };
        Some(Formula { converter, convert: functions.convert })
    }
}

/// A `cv_converter` of the library, from one unit to another.
pub struct Formula {
    converter: Owned,
    convert: unsafe extern "C" fn(Handle, *const f64, usize, *mut f64) -> *mut f64,
}

// SAFETY: converting only reads the converter.
unsafe impl Sync for Formula {}

impl Formula {
    pub fn apply(&self, values: &mut [f64]) {
        let (count, values) = (values.len(), values.as_mut_ptr());
        // SAFETY: see `Functions`; it may convert in place.
        unsafe { (self.convert)(self.converter.pointer.as_ptr(), values, count, values) };
    }
}
