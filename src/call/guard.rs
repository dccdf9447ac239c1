//! Turns an exception from a kernel into an error.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;

use crate::error::{Error, ErrorCode, Result};

unsafe extern "C-unwind" {
    fn dimr_guard(
        body: unsafe extern "C-unwind" fn(*mut c_void),
        context: *mut c_void,
        text: *mut c_char,
        size: usize,
    ) -> bool;
}

/// Runs `calls` inside a C++ `try`. Panics pass through.
///
/// `calls` must not hold a `catch_unwind` around a kernel: that cannot take a C++ exception.
pub fn guard<T>(calls: impl FnOnce() -> Result<T>) -> Result<T> {
    let (mut calls, mut result) = (Some(calls), None);
    let thrown = catch(&mut || result = calls.take().map(|calls| calls()));
    result.unwrap_or_else(|| {
        let call = super::record::take_unwound().unwrap_or_else(|| "a call".to_owned());
        let message = format!("{call} threw: {}", thrown.unwrap_or_default().trim());
        Err(Error::new(ErrorCode::Failed, message))
    })
}

fn catch(mut body: &mut dyn FnMut()) -> Option<String> {
    unsafe extern "C-unwind" fn call(context: *mut c_void) {
        // SAFETY: the context is the `body` below, which outlives `dimr_guard`.
        unsafe { (*context.cast::<&mut dyn FnMut()>())() }
    }
    const SIZE: usize = 4096;
    let mut text = MaybeUninit::<[c_char; SIZE]>::uninit();
    let text = text.as_mut_ptr().cast();
    // SAFETY: `call` gets the context that it expects, and `text` has room for `SIZE` bytes.
    // When the result is false, `text` holds a C string.
    unsafe {
        let returned = dimr_guard(call, (&raw mut body).cast(), text, SIZE);
        (!returned).then(|| CStr::from_ptr(text).to_string_lossy().into_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_passes_through_the_cxx_handler() {
        let outcome = std::panic::catch_unwind(|| guard::<()>(|| panic!("ours")));
        assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&"ours"));
    }
}
