//! `register_bmi`: a run as a model with CSDMS's BMI 2.0 for C.

use std::ffi::{c_char, c_int, c_void};
use std::{ptr, slice};

use super::arguments::{c_string, require};
use super::session::run_export;
use crate::error::{Error, Result};
use crate::logging::Level;
use crate::model::bmi::binding::{About, Function, Request};
use crate::model::bmi::c::Table;
use crate::run::Coupled;
use crate::values::{bytes_of, words_for};

type Pointer = *mut c_void;

/// The struct of that name in CSDMS's `bmi.h`, which the host includes.
pub struct Bmi;

/// Fills `model` with the functions of BMI 2.0, and returns it.
///
/// Its `initialize` takes a configuration, and publishes the variables of its `<export>`. Times are
/// in seconds. Its `finalize` frees the instance. A process may have several, beside the one run of
/// the other functions. A function returns 0 or 1, and `dimr_last_error` tells why.
///
/// # Safety
/// `model` has room for a `struct Bmi`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn register_bmi(model: *mut Bmi) -> *mut Bmi {
    macro_rules! each {
        ($member:ident: $($index:literal)+) => { [$(($index, $member::<$index> as Pointer)),+] };
    }
    // The numbers are positions in `struct Bmi`, and so in `Function::ALL`.
    let life_cycle =
        [initialize as Pointer, update as Pointer, update_until as Pointer, finalize as Pointer];
    let members = (life_cycle.into_iter().enumerate())
        .chain([(22, get_at_indices as Pointer), (24, set_at_indices as Pointer)])
        .chain(each!(of_model: 4 5 6 7 8 15 16 17 18 19))
        .chain(each!(of_variable: 9 10 11 12 13 14 20 21 23))
        .chain(each!(of_grid: 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40));
    if !model.is_null() {
        let data = Box::into_raw(Box::<Coupled>::default()).cast();
        let mut table = Table { data, functions: [ptr::null_mut(); 41] };
        members.for_each(|(index, member)| table.functions[index] = member);
        // SAFETY: as the host vouches.
        unsafe { model.cast::<Table>().write(table) };
    }
    model
}

/// # Safety
/// `table` must be NULL or filled by [`register_bmi`].
unsafe fn run_member(
    table: *mut Table,
    function: Function,
    work: impl FnOnce(&Coupled) -> Result<()>,
) -> c_int {
    // Hosts ask for optional grid functions, and take a refusal as an answer.
    let level = match function {
        _ if function <= Function::Finalize => Level::Fatal,
        _ if function.takes_grid() => Level::Debug,
        _ => Level::Error,
    };
    let code = run_export(level, || {
        // SAFETY: as the caller vouches; `finalize` leaves NULL.
        let coupled =
            unsafe { table.as_ref().and_then(|table| table.data.cast::<Coupled>().as_ref()) };
        let result = coupled
            .ok_or_else(|| Error::invalid("there is no instance. Call register_bmi"))
            .and_then(work);
        result.map_err(|error| error.at(function.name()))
    });
    c_int::from(code != 0)
}

/// # Safety
/// `data` must be NULL or as the function takes it.
unsafe fn serve(coupled: &Coupled, function: Function, about: About, data: Pointer) -> Result<()> {
    if function > Function::Finalize {
        require("it", "its last argument", data)?;
    }
    let request = Request::new(function, about, data);
    // SAFETY: as the caller vouches.
    unsafe { coupled.serve(&request) }
}

/// Defines a member of the struct. Its body has the instance and may assume that the host has kept
/// to BMI's types and sizes.
macro_rules! member {
    ($name:ident $(<$index:ident>)? ($($argument:ident: $type:ty),*) = $function:expr, |$coupled:ident| $body:expr) => {
        unsafe extern "C" fn $name $(<const $index: usize>)? (table: *mut Table, $($argument: $type),*) -> c_int {
            // SAFETY: the host vouches for the arguments.
            unsafe { run_member(table, $function, |$coupled| $body) }
        }
    };
}

member!(initialize(file: *const c_char) = Function::Initialize, |coupled| {
    let file = About::Name(c_string("it", "the file", file)?);
    serve(coupled, Function::Initialize, file, ptr::null_mut())
});
member!(update() = Function::Update, |coupled| {
    serve(coupled, Function::Update, About::Model, ptr::null_mut())
});
member!(update_until(time: f64) = Function::UpdateUntil, |coupled| {
    serve(coupled, Function::UpdateUntil, About::Model, (&raw const time).cast_mut().cast())
});
member!(of_model<N>(data: Pointer) = Function::ALL[N], |coupled| serve(coupled, Function::ALL[N], About::Model, data));
member!(of_grid<N>(grid: c_int, data: Pointer) = Function::ALL[N], |coupled| serve(coupled, Function::ALL[N], About::Grid(grid), data));
member!(of_variable<N>(name: *const c_char, data: Pointer) = Function::ALL[N], |coupled| {
    serve(coupled, Function::ALL[N], About::Name(c_string("it", "the name", name)?), data)
});
member!(get_at_indices(name: *const c_char, values: Pointer, indices: *const c_int, count: c_int) = Function::GetAtIndices, |coupled| {
    at_indices(coupled, Function::GetValue, name, indices, count, values)
});
member!(set_at_indices(name: *const c_char, indices: *const c_int, count: c_int, values: Pointer) = Function::SetAtIndices, |coupled| {
    at_indices(coupled, Function::SetValue, name, indices, count, values)
});

unsafe extern "C" fn finalize(table: *mut Table) -> c_int {
    let mut may_free = false;
    // SAFETY: the host vouches for the struct, whose data `register_bmi` has boxed.
    unsafe {
        let status = run_member(table, Function::Finalize, |coupled| {
            may_free = !crate::logging::host::in_callback();
            serve(coupled, Function::Finalize, About::Model, ptr::null_mut())
        });
        if may_free {
            drop(Box::from_raw(std::mem::take(&mut (*table).data).cast::<Coupled>()));
        }
        status
    }
}

/// # Safety
/// `indices` and `values` must be NULL or hold `count` items.
unsafe fn at_indices(
    coupled: &Coupled,
    function: Function,
    name: *const c_char,
    indices: *const c_int,
    count: c_int,
    values: Pointer,
) -> Result<()> {
    require("it", "the indices", indices)?;
    require("it", "the values", values)?;
    // SAFETY: as the caller vouches; the copy has room for the variable.
    unsafe {
        let name = About::Name(c_string("it", "the name", name)?);
        let (mut width, mut bytes) = (0 as c_int, 0 as c_int);
        serve(coupled, Function::VarItemsize, name, (&raw mut width).cast())?;
        serve(coupled, Function::VarNbytes, name, (&raw mut bytes).cast())?;
        let (width, count) = (width as usize, count.max(0) as usize);
        let mut copy = crate::memory::zeros(words_for(bytes as usize), "a copy of the variable")?;
        let whole = bytes_of(&mut copy, bytes as usize);
        serve(coupled, Function::GetValue, name, whole.as_mut_ptr().cast())?;
        let (indices, size) = (slice::from_raw_parts(indices, count), whole.len() / width);
        if let Some(index) = indices.iter().find(|&&index| index as usize >= size) {
            let message = format!("the index {index} is not among {size} values, counted from 0");
            return Err(Error::invalid(message));
        }
        for (position, &index) in indices.iter().enumerate() {
            let theirs = values.cast::<u8>().add(position * width);
            let ours = whole.as_mut_ptr().add(index as usize * width);
            if function == Function::SetValue {
                ours.copy_from(theirs, width)
            } else {
                theirs.copy_from(ours, width)
            }
        }
        if function == Function::SetValue {
            serve(coupled, function, name, whole.as_mut_ptr().cast())?;
        }
    }
    Ok(())
}
