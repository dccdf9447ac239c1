//! The C locale for the present thread. UDUNITS reads numbers with `strtod` and folds the case of
//! names, so under a host's locale it would take 0.001 for 0.

pub use platform::CLocale;

#[cfg(unix)]
mod platform {
    use std::{io, ptr};

    /// While it lives, this thread has the C locale. Other threads keep theirs.
    pub struct CLocale {
        c_locale: libc::locale_t,
        previous: libc::locale_t,
    }

    impl CLocale {
        pub fn enter() -> io::Result<Self> {
            // SAFETY: the name is a C string, and NULL asks for a new locale.
            let c_locale =
                unsafe { libc::newlocale(libc::LC_ALL_MASK, c"C".as_ptr(), ptr::null_mut()) };
            if c_locale.is_null() {
                return Err(io::Error::last_os_error());
            }
            // SAFETY: the locale is valid until `drop` has put the previous one back.
            Ok(Self { c_locale, previous: unsafe { libc::uselocale(c_locale) } })
        }
    }

    impl Drop for CLocale {
        fn drop(&mut self) {
            // SAFETY: the pointers keep this value on its thread, which stops using `c_locale` first.
            unsafe {
                libc::uselocale(self.previous);
                libc::freelocale(self.c_locale);
            }
        }
    }
}

#[cfg(windows)]
mod platform {
    use std::ffi::{CStr, CString, c_char, c_int};
    use std::{io, ptr};

    use libloading::os::windows::Library;

    const ENABLE_PER_THREAD_LOCALE: c_int = 1;
    const UNSUPPORTED: c_int = -1;
    /// Each has a locale of its own. The UDUNITS of our packages uses the first, and we the second.
    const C_LIBRARIES: [&str; 2] = ["ucrtbase.dll", "msvcrt.dll"];

    type SetLocale = unsafe extern "C" fn(c_int, *const c_char) -> *const c_char;
    type Strtod = unsafe extern "C" fn(*const c_char, *mut *mut c_char) -> f64;
    type SetMode = extern "C" fn(c_int) -> c_int;

    /// While it lives, this thread reads numbers as the C locale does. Other threads keep theirs.
    pub struct CLocale {
        _changes: Vec<Change>,
    }

    /// The change to one C library, which dropping undoes.
    struct Change {
        set_locale: SetLocale,
        set_mode: SetMode,
        previous_mode: c_int,
        previous_name: CString,
        _library: Library,
    }

    impl CLocale {
        pub fn enter() -> io::Result<Self> {
            let loaded = C_LIBRARIES.iter().flat_map(|name| Library::open_already_loaded(*name));
            let changes = loaded.filter_map(|library| Change::make(library).transpose());
            Ok(Self { _changes: changes.collect::<io::Result<_>>()? })
        }
    }

    impl Change {
        /// None if this library already reads numbers in the right way.
        fn make(library: Library) -> io::Result<Option<Self>> {
            let unsupported = || io::Error::other("this C library has no locale for each thread");
            // SAFETY: these are the functions' types, and all texts are C strings. A NULL name only
            // asks for the locale, whose name is copied at once. The change is this thread's alone.
            unsafe {
                let strtod = *library.get::<Strtod>("strtod").map_err(io::Error::other)?;
                if strtod(c"0.5".as_ptr(), ptr::null_mut()) == 0.5 {
                    return Ok(None);
                }
                let set_locale =
                    *library.get::<SetLocale>("setlocale").map_err(io::Error::other)?;
                let set_mode =
                    *library.get::<SetMode>("_configthreadlocale").map_err(|_| unsupported())?;
                let previous_name =
                    CStr::from_ptr(set_locale(libc::LC_NUMERIC, ptr::null())).into();
                let previous_mode = set_mode(ENABLE_PER_THREAD_LOCALE);
                if previous_mode == UNSUPPORTED {
                    return Err(unsupported());
                }
                set_locale(libc::LC_NUMERIC, c"C".as_ptr());
                Ok(Some(Self {
                    set_locale,
                    set_mode,
                    previous_mode,
                    previous_name,
                    _library: library,
                }))
            }
        }
    }

    impl Drop for Change {
        fn drop(&mut self) {
            // SAFETY: as in `make`.
            unsafe { (self.set_locale)(libc::LC_NUMERIC, self.previous_name.as_ptr()) };
            (self.set_mode)(self.previous_mode);
        }
    }
}
