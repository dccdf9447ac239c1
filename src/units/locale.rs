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
    use std::ffi::{CStr, CString, c_int};
    use std::{io, ptr};

    const ENABLE_PER_THREAD_LOCALE: c_int = 1;
    const UNSUPPORTED: c_int = -1;

    unsafe extern "C" {
        safe fn _configthreadlocale(mode: c_int) -> c_int;
    }

    /// While it lives, this thread reads numbers as the C locale does. Other threads keep theirs.
    pub struct CLocale(Option<Previous>);

    struct Previous {
        mode: c_int,
        name: CString,
    }

    impl CLocale {
        pub fn enter() -> io::Result<Self> {
            // SAFETY: a NULL name only asks. The answer is a C string, which is copied at once.
            let name = unsafe { CStr::from_ptr(libc::setlocale(libc::LC_NUMERIC, ptr::null())) };
            let name = name.to_owned();
            // SAFETY: the text is a C string, and its end is not asked for.
            if unsafe { libc::strtod(c"0.5".as_ptr(), ptr::null_mut()) } == 0.5 {
                return Ok(Self(None));
            }
            let mode = _configthreadlocale(ENABLE_PER_THREAD_LOCALE);
            if mode == UNSUPPORTED {
                return Err(io::Error::other("this C library has no locale for each thread"));
            }
            // SAFETY: the name is a C string, and the change is this thread's alone.
            unsafe { libc::setlocale(libc::LC_NUMERIC, c"C".as_ptr()) };
            Ok(Self(Some(Previous { mode, name })))
        }
    }

    impl Drop for CLocale {
        fn drop(&mut self) {
            if let Some(Previous { mode, name }) = &self.0 {
                // SAFETY: as in `enter`.
                unsafe { libc::setlocale(libc::LC_NUMERIC, name.as_ptr()) };
                _configthreadlocale(*mode);
            }
        }
    }
}
