//! `xmi`: MODFLOW 6, Ribasim and SFINCS. Their functions are plain exports without a handle, a step
//! may have phases, and values go through pointers to the kernel's memory.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_int, c_void};
use std::{ptr, slice};

use super::adapter::Adapter;
use super::caller::{Answer, Caller, Name, Refusal, TEXT_BYTES, c_name, is_absence, text_in};
use super::clock::{StepMode, Stepping};
use super::clocked::{Calls, ClockedModel, Packed};
use super::library::Library;
use super::name_lists::NameLists;
use super::traits::{Communicator, Time};
use super::variables::Overview;
use crate::call::Callee;
use crate::config::Side;
use crate::error::Result;
use crate::values::{MAX_RANK, Variable, bytes_of, grow_to};

pub const ADAPTER: Adapter = Adapter::new("xmi", |component, source| {
    let library = Library::load_for(component, &component.library.value, source, None)?;
    Ok(ClockedModel::boxed(component, source, Kernel::new(&component.name.value, library)?))
});

const REQUIRED: [Name; 6] =
    ["initialize", "update", "finalize", "get_current_time", "get_value_ptr", "get_var_type"];

/// Every function returns a status, and all but `update_until` take at most two pointers. One that
/// takes fewer ignores the rest.
type Signature = unsafe extern "C-unwind" fn(*const c_void, *mut c_void) -> c_int;

#[derive(Clone, Copy)]
struct Function {
    name: Name,
    address: Option<Signature>,
}

/// The three parts of a step, between which inputs can be set.
#[derive(Clone, Copy)]
struct Phases {
    prepare: Function,
    solve: Function,
    finish: Function,
}

/// A variable that we have written, which preparing a step may load again from the input files.
struct Input {
    name: CString,
    written: Vec<u8>,
    before_preparing: Vec<u8>,
}

/// The functions that a step or an exchange calls are looked up once.
struct Kernel {
    caller: Caller,
    update: Function,
    update_until: Option<unsafe extern "C-unwind" fn(f64) -> c_int>,
    phases: Option<Phases>,
    /// In the order of [`Time`].
    times: [Function; 4],
    value_ptr: Function,
    var_nbytes: Function,
    var_rank: Function,
    var_shape: Function,
    /// SFINCS derives the bed level at its velocity points from `zb` only when this is called.
    update_zbuv: Function,
    inputs: RefCell<Vec<Input>>,
    library: Library,
}

fn function(library: &Library, name: Name) -> Function {
    // SAFETY: see `Signature`; the library lives as long as the kernel that calls it.
    Function { name, address: unsafe { library.optional(name) } }
}

impl Kernel {
    fn new(component: &str, library: Library) -> Result<Self> {
        for name in REQUIRED {
            // SAFETY: only an address is taken.
            unsafe { library.required::<*mut c_void>(name) }?;
        }
        let function = |name| function(&library, name);
        // In a message, all three are the update.
        let phase =
            |name| Some(Function { name: "update", address: Some(function(name).address?) });
        let phases = || {
            let (prepare, solve) = (phase("prepare_time_step")?, phase("do_time_step")?);
            Some(Phases { prepare, solve, finish: phase("finalize_time_step")? })
        };
        let exports = Some(library.exports());
        Ok(Self {
            caller: Caller::new(Callee { component: component.to_owned(), exports }),
            update: function("update"),
            // SAFETY: this is its type, with the time by value.
            update_until: unsafe { library.optional("update_until") },
            phases: phases(),
            times: ["get_start_time", "get_end_time", "get_current_time", "get_time_step"]
                .map(function),
            value_ptr: function("get_value_ptr"),
            var_nbytes: function("get_var_nbytes"),
            var_rank: function("get_var_rank"),
            var_shape: function("get_var_shape"),
            update_zbuv: function("update_zbuv"),
            inputs: RefCell::default(),
            library,
        })
    }

    fn function(&self, name: Name) -> Function {
        function(&self.library, name)
    }

    /// # Safety
    /// `argument` must be what the function takes, or anything if it takes nothing.
    unsafe fn call<T>(&self, function: Function, argument: *const T) -> Result<()> {
        // SAFETY: as the caller vouches.
        let call = || unsafe { function.address.map(|it| it(argument.cast(), ptr::null_mut())) };
        self.caller.call(function.name, None, || self.answer(call()))
    }

    fn run(&self, function: Function) -> Result<()> {
        // SAFETY: only `prepare_time_step` takes an argument here: a double, which it ignores.
        unsafe { self.call(function, &0.0f64) }
    }

    /// # Safety
    /// `T` must have room for what the function writes.
    unsafe fn ask<T>(&self, function: Function, variable: &CStr, mut answer: T) -> Result<T> {
        let (name, into) = (variable.as_ptr().cast(), (&raw mut answer).cast());
        // SAFETY: as the caller vouches.
        let call = || unsafe { function.address.map(|call| call(name, into)) };
        self.caller.call(function.name, Some(variable), || self.answer(call())).map(|()| answer)
    }

    /// Adds the kernel's own explanation to a failure. No status means no function.
    fn answer(&self, status: Option<c_int>) -> Answer {
        let status = status.ok_or(Refusal::Absent)?;
        if status == 0 {
            return Ok(());
        }
        // Ribasim does not cut its text to fit.
        let mut text = vec![0u8; 1 << 20];
        if let Some(explain) = self.function("get_last_bmi_error").address {
            // SAFETY: there is room for the text.
            unsafe { explain(text.as_mut_ptr().cast(), ptr::null_mut()) };
        }
        Err(Refusal::Failed(
            format!("returned status {status} {}", text_in(&text)).trim_end().into(),
        ))
    }

    /// Ribasim has no `get_var_nbytes`, so there the shape gives the size.
    fn bytes_in(&self, name: &CStr, width: c_int) -> Result<c_int> {
        // SAFETY: there is room for an int, and for a shape of any rank.
        let (rank, shape): (c_int, [c_int; 2 * MAX_RANK]) = unsafe {
            if self.var_nbytes.address.is_some() {
                return self.ask(self.var_nbytes, name, 0);
            }
            match self.ask(self.var_rank, name, 0)? {
                ..=0 => return Ok(width),
                rank => (rank, self.ask(self.var_shape, name, Default::default())?),
            }
        };
        let bytes = shape.iter().take(rank as usize).try_fold(width, |all, &n| all.checked_mul(n));
        bytes.ok_or_else(|| self.failure(self.var_shape, name, "gave a shape past 2 GiB"))
    }

    fn failure(&self, function: Function, name: &CStr, what: &str) -> crate::Error {
        self.caller.error(function.name, Some(name), Refusal::Failed(what.into()))
    }

    /// The kernel's own memory, which lasts until it is next called.
    ///
    /// # Safety
    /// The variable must have this many bytes.
    unsafe fn memory<'a>(&self, name: &CStr, bytes: usize) -> Result<&'a mut [u8]> {
        // SAFETY: there is room for a pointer, and the caller vouches for the size.
        unsafe {
            match self.ask(self.value_ptr, name, ptr::null_mut::<u8>())? {
                pointer if pointer.is_null() => {
                    Err(self.failure(self.value_ptr, name, "gave NULL"))
                }
                pointer => Ok(slice::from_raw_parts_mut(pointer, bytes)),
            }
        }
    }

    /// As [`memory`](Self::memory), if the variable still has its size.
    fn values<'a>(&self, name: &CStr, like: Packed) -> Result<&'a mut [u8]> {
        let bytes = self.bytes_in(name, like.number_type.bytes() as c_int)?;
        Refusal::unless_same_size(bytes, like.bytes_each)
            .map_err(|refusal| self.caller.error("get_var_nbytes", Some(name), refusal))?;
        // SAFETY: the kernel has just given this size.
        unsafe { self.memory(name, like.bytes_each) }
    }

    fn remember_input(&self, name: &CStr, values: &[u8]) {
        let mut inputs = self.inputs.borrow_mut();
        match inputs.iter_mut().find(|it| *it.name == *name && it.written.len() == values.len()) {
            Some(input) => input.written.copy_from_slice(values),
            None => {
                let (written, before_preparing) = (values.to_vec(), values.to_vec());
                inputs.push(Input { name: name.into(), written, before_preparing });
            }
        }
    }

    /// Preparing a step may load stresses from the input files, over what has been written.
    fn step_in_phases(&self, phases: Phases) -> Result<()> {
        let mut inputs = self.inputs.borrow_mut();
        // SAFETY: each variable had this many bytes when it was written.
        let memory = |input: &Input| unsafe { self.memory(&input.name, input.written.len()) };
        for input in inputs.iter_mut() {
            let now = memory(input)?;
            input.before_preparing.copy_from_slice(now);
        }
        self.run(phases.prepare)?;
        for input in inputs.iter() {
            let now = memory(input)?;
            if *now != input.before_preparing {
                now.copy_from_slice(&input.written);
            }
        }
        self.run(phases.solve)?;
        // Only this call reports a solution that did not converge.
        self.run(phases.finish)
    }
}

impl Calls for Kernel {
    fn initialize(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()> {
        // SAFETY: the first takes the address of an int, and the second a C string or nothing. Without
        // the first, the configuration names a variable for the handle, and says that it is an int.
        unsafe {
            if let Some(Communicator { variable, handle, .. }) = communicator {
                match self.call(self.function("initialize_mpi"), &handle) {
                    Err(error) if is_absence(&error) => {
                        self.memory(&c_name(variable), 4)?.copy_from_slice(&handle.to_ne_bytes())
                    }
                    called => called?,
                }
            }
            self.call(self.function("initialize"), file.as_ptr())
        }
    }

    fn finalize(&self) -> Result<()> {
        self.run(self.function("finalize"))
    }

    /// XMI gives the names in one flat buffer, each padded to a length that the library exports.
    fn names(&self, side: Side) -> Result<Vec<String>> {
        let (counter, list) = match side {
            Side::Source => ("get_output_item_count", "get_output_var_names"),
            Side::Target => ("get_input_item_count", "get_input_var_names"),
        };
        let mut count: c_int = 0;
        // SAFETY: there is room for an int, and then for that many names.
        unsafe {
            self.call(self.function(counter), &raw mut count)?;
            let count = NameLists::checked_count(&self.caller, counter, count)?;
            let width = self.library.optional::<*const c_int>("BMI_LENVARADDRESS");
            let width = width.map_or(68, |width| (*width).max(1) as usize);
            let mut flat = vec![0u8; count * width + 1];
            if count > 0 {
                self.call(self.function(list), flat.as_mut_ptr())?;
            }
            Ok(flat.chunks_exact(width).map(text_in).filter(|name| !name.is_empty()).collect())
        }
    }

    fn describe(&self, name: &CStr) -> Result<Variable> {
        // SAFETY: that is more room than any type's name takes.
        let text = unsafe { self.ask(self.function("get_var_type"), name, [0u8; TEXT_BYTES]) }?;
        // Such as `DOUBLE (12)`.
        let kind = text_in(&text).split([' ', '(']).next().unwrap_or_default().to_lowercase();
        let width = match self.function("get_var_itemsize") {
            // SAFETY: there is room for an int.
            itemsize @ Function { address: Some(_), .. } => unsafe { self.ask(itemsize, name, 0) }?,
            _ if matches!(&*kind, "double" | "float64") => 8,
            _ => 4,
        };
        let bytes = self.caller.size("get_var_nbytes", self.bytes_in(name, width)?)?;
        self.caller.variable(name, &kind, self.caller.size("get_var_itemsize", width)?, bytes)
    }

    fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]> {
        let Packed { names, bytes_each, .. } = variables;
        if let [name] = names {
            return Ok(self.values(name, variables)?);
        }
        grow_to(copy, names.len() * bytes_each)?;
        let copy = bytes_of(copy, names.len() * bytes_each);
        for (name, slot) in names.iter().zip(copy.chunks_mut(bytes_each)) {
            slot.copy_from_slice(self.values(name, variables)?);
        }
        Ok(copy)
    }

    fn write(&self, variables: Packed, values: &[u8]) -> Result<()> {
        for (name, values) in variables.names.iter().zip(values.chunks(variables.bytes_each.max(1)))
        {
            self.values(name, variables)?.copy_from_slice(values);
            if self.phases.is_some() {
                self.remember_input(name, values);
            }
            if **name == *c"zb" && self.update_zbuv.address.is_some() {
                self.run(self.update_zbuv)?;
            }
        }
        Ok(())
    }

    fn complete(&self, overview: &mut Overview) {
        let mut text = [0u8; TEXT_BYTES];
        // SAFETY: there is room for a name.
        let _ = unsafe { self.call(self.function("get_component_name"), text.as_mut_ptr()) };
        overview.title = text_in(&text);
    }
}

impl Stepping for Kernel {
    fn caller(&self) -> &Caller {
        &self.caller
    }

    fn step_mode(&self) -> StepMode {
        if self.update_until.is_some() { StepMode::UntilOrPast } else { StepMode::OwnSteps }
    }

    /// XMI has no function for this. MODFLOW has a variable, and the others count in seconds.
    fn time_units(&self) -> Result<String> {
        let has = |name| self.function(name).address.is_some();
        if !has("get_var_address") && !has("BMI_LENVARADDRESS") {
            return Ok("s".into());
        }
        // SAFETY: in MODFLOW this is an int.
        let code =
            unsafe { self.memory(c"TDIS/ITMUNI", 4)?.as_ptr().cast::<c_int>().read_unaligned() };
        let units = ["", "s", "min", "h", "d", "Julian_year"].get(code as usize);
        Ok(units.copied().unwrap_or_default().into())
    }

    fn read_time(&self, which: Time) -> Result<f64> {
        let mut time = 0.0f64;
        // SAFETY: there is room for a double.
        unsafe { self.call(self.times[which as usize], &raw mut time) }.map(|()| time)
    }

    fn update(&self) -> Result<()> {
        self.phases.map_or_else(|| self.run(self.update), |phases| self.step_in_phases(phases))
    }

    fn update_until(&self, time: f64) -> Result<()> {
        // SAFETY: see `new`.
        let call = || unsafe { self.update_until.map(|call| call(time)) };
        self.caller.call("update_until", None, || self.answer(call()))
    }
}
