//! The few functions of libudunits2 that we use.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use crate::error::{Error, ErrorCode, Result};

type Handle = *mut c_void;
const UTF8: c_int = 2;

/// With the signatures of `udunits2.h`, which is what makes calling them sound.
pub struct Library {
    system: Handle,
    parse: unsafe extern "C" fn(Handle, *const c_char, c_int) -> Handle,
    divide: unsafe extern "C" fn(Handle, Handle) -> Handle,
    is_dimensionless: unsafe extern "C" fn(Handle) -> c_int,
    get_converter: unsafe extern "C" fn(Handle, Handle) -> Handle,
    convert: unsafe extern "C" fn(Handle, *const f64, usize, *mut f64) -> *mut f64,
    free_unit: unsafe extern "C" fn(Handle),
    free_converter: unsafe extern "C" fn(Handle),
}

// SAFETY: it is only used under a lock.
unsafe impl Send for Library {}

/// Its parser has global state, hence the lock.
pub fn library() -> Result<MutexGuard<'static, Library>> {
    static LOADED: OnceLock<std::result::Result<Mutex<Library>, String>> = OnceLock::new();
    match LOADED.get_or_init(|| load().map(Mutex::new)) {
        Ok(library) => Ok(library.lock().unwrap_or_else(PoisonError::into_inner)),
        Err(reason) => Err(Error::new(
            ErrorCode::Os,
            format!(
                "converting units takes UDUNITS-2, and {reason}. Install the package libudunits2-0 \
                 (udunits2 in Fedora and conda), or set DIMR_UDUNITS to its library"
            ),
        )),
    }
}

fn load() -> std::result::Result<Library, String> {
    let name = std::env::var("DIMR_UDUNITS")
        .unwrap_or(if cfg!(windows) { "udunits2.dll" } else { "libudunits2.so.0" }.into());
    // SAFETY: see `Library`. It is never unloaded, and a NULL path means its own database.
    unsafe {
        let handle =
            libloading::Library::new(&name).map_err(|_| format!("{name} cannot be loaded"))?;
        let handle = Box::leak(Box::new(handle));
        macro_rules! function {
            ($name:literal) => {
                *handle.get($name).map_err(|_| format!("{name} lacks {}", $name))?
            };
        }
        let set_handler: unsafe extern "C" fn(Handle) -> Handle =
            function!("ut_set_error_message_handler");
        let read_xml: unsafe extern "C" fn(*const c_char) -> Handle = function!("ut_read_xml");
        set_handler(function!("ut_ignore"));
        Ok(Library {
            system: NonNull::new(read_xml(ptr::null()))
                .ok_or("its database cannot be read")?
                .as_ptr(),
            parse: function!("ut_parse"),
            divide: function!("ut_divide"),
            is_dimensionless: function!("ut_is_dimensionless"),
            get_converter: function!("ut_get_converter"),
            convert: function!("cv_convert_doubles"),
            free_unit: function!("ut_free"),
            free_converter: function!("cv_free"),
        })
    }
}

/// Something that the library has allocated, and its function that frees it.
pub struct Owned(NonNull<c_void>, unsafe extern "C" fn(Handle));

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: it is freed once.
        unsafe { (self.1)(self.0.as_ptr()) }
    }
}

impl Library {
    pub fn parse(&self, text: &str) -> Option<Owned> {
        let text = CString::new(text).ok()?;
        // SAFETY: see `Library`.
        let unit = unsafe { (self.parse)(self.system, text.as_ptr(), UTF8) };
        Some(Owned(NonNull::new(unit)?, self.free_unit))
    }

    pub fn converter(&self, from: &Owned, to: &Owned) -> Option<Converter> {
        let (from, to) = (from.0.as_ptr(), to.0.as_ptr());
        // SAFETY: see `Library`; both are units that `parse` gave.
        let handle = unsafe {
            // The library would also turn a period into a frequency.
            let ratio =
                NonNull::new((self.divide)(from, to)).map(|ratio| Owned(ratio, self.free_unit));
            if ratio.is_some_and(|ratio| (self.is_dimensionless)(ratio.0.as_ptr()) == 0) {
                return None;
            }
            Owned(NonNull::new((self.get_converter)(from, to))?, self.free_converter)
        };
        let mut converter = Converter { handle, convert: self.convert, factor: None };
        let mut probes = [0.0, 1.0, 4.0];
        converter.apply(&mut probes);
        converter.factor = (probes[0] == 0.0 && probes[2] == 4.0 * probes[1]).then_some(probes[1]);
        Some(converter)
    }
}

pub struct Converter {
    handle: Owned,
    convert: unsafe extern "C" fn(Handle, *const f64, usize, *mut f64) -> *mut f64,
    factor: Option<f64>,
}

// SAFETY: converting only reads the converter.
unsafe impl Sync for Converter {}

impl Converter {
    /// If it only multiplies.
    pub fn factor(&self) -> Option<f64> {
        self.factor
    }

    pub fn apply(&self, values: &mut [f64]) {
        let (count, values) = (values.len(), values.as_mut_ptr());
        // SAFETY: see `Library`; it may convert in place.
        unsafe { (self.convert)(self.handle.0.as_ptr(), values, count, values) };
    }
}
