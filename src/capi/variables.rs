//! Variables, named `component/variable`.

use std::ffi::{c_char, c_int, c_void};
use std::slice;

use super::arguments::{self, require, write, write_text};
use super::session::{self, run_export, with_runner};
use super::{DIMR_MAX_DIMS, settings};
use crate::Runner;
use crate::error::{Error, Quoted, Result};
use crate::logging::Level;
use crate::values::Variable;

/// # Safety
/// `name` must be NULL or a C string.
unsafe fn describe(function: &str, name: *const c_char) -> Result<Variable> {
    // SAFETY: as the caller vouches.
    let name = unsafe { arguments::name(function, name) }?;
    with_runner(function, |runner| runner.describe(&name))
}

/// Points `*ptr` at a copy of the whole variable. An unknown name leaves `*ptr` as it was.
///
/// Each name has its own copy, valid until the next `update` or `finalize`. Writing to it changes
/// nothing in the model: use `set_var`.
///
/// Under MPI, all ranks must call this, and each `get_var_*`, together.
///
/// # Safety
/// `name` is a C string, and `ptr` has room for a pointer.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var(name: *const c_char, ptr: *mut *mut c_void) {
    forward_to_kernel!(get_var(name: *const c_char, ptr: *mut *mut c_void));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        let name = arguments::name("get_var", name)?;
        write("get_var", ptr, || with_runner("get_var", |runner| runner.get(&name)))
    });
}

/// Writes a whole variable, or one of the runner's keys, which may come before `initialize`.
///
/// The keys are `useMPI` (one byte); `numRanks`, `myRank`, `mpiCommunicator` (a Fortran handle),
/// `isolate`, `debugLevel` and `feedbackLevel` (int); `stallWarning` (double, seconds); and
/// `redirectFile` (the log's path, or `stdout/stderr`).
///
/// Under MPI it writes to the calling rank only, and waits for no other.
///
/// # Safety
/// `name` is a C string. `ptr` points to as many values as `get_var_shape` reports, of the type
/// that `get_var_type` reports.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn set_var(name: *const c_char, ptr: *const c_void) {
    forward_to_kernel!(set_var(name: *const c_char, ptr: *const c_void));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        let name = arguments::name("set_var", name)?;
        require("set_var", "ptr", ptr)?;
        if !name.contains('/') {
            return settings::set(&name, ptr);
        }
        let whole = |variable: &Variable| variable.slice(&[], &[]);
        with_runner("set_var", |runner| {
            runner.set(&name, whole, |bytes| slice::from_raw_parts(ptr.cast(), bytes))
        })
    });
}

/// Writes a box within a variable. `start` counts from 0; both are in the order of its shape.
///
/// # Safety
/// `name` is a C string, `start` and `count` hold an int for each dimension, and `ptr` points to
/// the values of the box in C order.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn set_var_slice(
    name: *const c_char,
    start: *const c_int,
    count: *const c_int,
    ptr: *const c_void,
) {
    forward_to_kernel!(set_var_slice(name: *const c_char, start: *const c_int, count: *const c_int, ptr: *const c_void));
    const FUNCTION: &str = "set_var_slice";
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        let name = arguments::name(FUNCTION, name)?;
        require(FUNCTION, "start", start)?;
        require(FUNCTION, "count", count)?;
        require(FUNCTION, "ptr", ptr)?;
        let select = |variable: &Variable| {
            let rank = variable.shape().len();
            variable.slice(slice::from_raw_parts(start, rank), slice::from_raw_parts(count, rank))
        };
        with_runner(FUNCTION, |runner| {
            runner.set(&name, select, |bytes| slice::from_raw_parts(ptr.cast(), bytes))
        })
    });
}

/// Writes the number of dimensions of a variable: 0 for a scalar.
///
/// # Safety
/// `name` is a C string, and `rank` has room for an int.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var_rank(name: *const c_char, rank: *mut c_int) {
    forward_to_kernel!(get_var_rank(name: *const c_char, rank: *mut c_int));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        write("get_var_rank", rank, || Ok(describe("get_var_rank", name)?.shape().len() as c_int))
    });
}

/// Writes the extents of a variable, slowest first, padded with zeros.
///
/// # Safety
/// `name` is a C string, and `shape` has room for `DIMR_MAX_DIMS` ints.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var_shape(name: *const c_char, shape: *mut c_int) {
    forward_to_kernel!(get_var_shape(name: *const c_char, shape: *mut c_int));
    let padded = |variable: Variable| -> [c_int; DIMR_MAX_DIMS] {
        std::array::from_fn(|axis| variable.shape().get(axis).map_or(0, |&extent| extent as c_int))
    };
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        write("get_var_shape", shape.cast(), || describe("get_var_shape", name).map(padded))
    });
}

/// Writes the type of a variable: `double`, `float`, `int`, `bool` or `char`.
///
/// # Safety
/// `name` is a C string, and `type_name` has room for `DIMR_MAX_STRING` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var_type(name: *const c_char, type_name: *mut c_char) {
    forward_to_kernel!(get_var_type(name: *const c_char, type_name: *mut c_char));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        write_text("get_var_type", type_name, || {
            Ok(describe("get_var_type", name)?.number_type.name().to_owned())
        })
    });
}

/// Writes the number of variables that a coupler names or a running kernel lists.
///
/// # Safety
/// `count` has room for an int.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var_count(count: *mut c_int) {
    forward_to_kernel!(get_var_count(count: *mut c_int));
    let counted =
        || with_runner("get_var_count", |runner| Ok(runner.variable_names()?.len() as c_int));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe { write("get_var_count", count, counted) });
}

/// Writes the name of a variable. `index` counts from 0.
///
/// # Safety
/// `name` has room for `DIMR_MAX_STRING` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_var_name(index: c_int, name: *mut c_char) {
    forward_to_kernel!(get_var_name(index: c_int, name: *mut c_char));
    let find = |runner: &mut Runner| {
        let names = runner.variable_names()?;
        let found = usize::try_from(index).ok().and_then(|index| names.get(index));
        found.cloned().ok_or_else(|| {
            let range = format!("there are {} names, counted from 0", names.len());
            Error::invalid(format!("get_var_name got index {index}; {range}"))
        })
    };
    let found = || with_runner("get_var_name", find);
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe { write_text("get_var_name", name, found) });
}

/// Writes an attribute of the library. The only one is `version`.
///
/// # Safety
/// `name` is a C string, and `value` has room for `DIMR_MAX_STRING` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn get_attribute(name: *const c_char, value: *mut c_char) {
    forward_to_kernel!(get_attribute(name: *const c_char, value: *mut c_char));
    // SAFETY: as the host vouches.
    run_export(Level::Error, || unsafe {
        let name = arguments::name("get_attribute", name)?;
        write_text("get_attribute", value, || match name.as_str() {
            "version" => Ok(env!("CARGO_PKG_VERSION").to_owned()),
            _ => Err(Error::invalid(format!(
                "there is no attribute {}. Ask for \"version\"",
                Quoted(&name)
            ))),
        })
    });
}
