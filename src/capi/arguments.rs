//! Pointers from the host, any of which may be NULL.

use std::ffi::{CStr, c_char};

use super::DIMR_MAX_STRING;
use crate::error::{Error, Result};

pub fn require<T>(function: &str, argument: &str, pointer: *const T) -> Result<()> {
    if pointer.is_null() {
        return Err(Error::invalid(format!("{function} got NULL for {argument}. Pass an address")));
    }
    Ok(())
}

/// # Safety
/// `text` must be NULL or a C string that outlives the result.
pub unsafe fn c_string<'a>(
    function: &str,
    argument: &str,
    text: *const c_char,
) -> Result<&'a CStr> {
    require(function, argument, text)?;
    // SAFETY: the caller vouches for what is not NULL.
    Ok(unsafe { CStr::from_ptr(text) })
}

/// Configurations are read as Unicode, so a name in a Windows code page is converted to match.
///
/// # Safety
/// `name` must be NULL or a C string.
pub unsafe fn name(function: &str, name: *const c_char) -> Result<String> {
    // SAFETY: as the caller vouches.
    let bytes = unsafe { c_string(function, "name", name) }?.to_bytes();
    let legacy = || encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned();
    Ok(std::str::from_utf8(bytes).map_or_else(|_| legacy(), str::to_owned))
}

/// # Safety
/// `into` must be NULL or have room for a `T`.
pub unsafe fn write<T>(
    function: &str,
    into: *mut T,
    value: impl FnOnce() -> Result<T>,
) -> Result<()> {
    require(function, "its result", into)?;
    let value = value()?;
    // SAFETY: the caller vouches for what is not NULL.
    unsafe { into.write_unaligned(value) };
    Ok(())
}

/// # Safety
/// `into` must be NULL or have room for [`DIMR_MAX_STRING`] bytes.
pub unsafe fn write_text(
    function: &str,
    into: *mut c_char,
    text: impl FnOnce() -> Result<String>,
) -> Result<()> {
    require(function, "its result", into)?;
    let text = text()?;
    if text.len() >= DIMR_MAX_STRING {
        let message = format!("the result of {function} does not fit {DIMR_MAX_STRING} bytes");
        return Err(Error::invalid(message));
    }
    // SAFETY: the text and its NUL fit in what the caller vouches for.
    unsafe {
        into.copy_from(text.as_ptr().cast(), text.len());
        into.add(text.len()).write(0);
    }
    Ok(())
}
