//! The variables of a Deltares kernel at one end of a coupler. The loops over plain items are most of
//! the cost of a step.

use std::ffi::{c_char, c_int, c_void};
use std::ops::Range;
use std::rc::Rc;
use std::{ptr, slice};

use super::kernel::Kernel;
use super::profile::{MOST_LAYERS, Reading, Writing};
use super::text::Names;
use crate::call::{self, guard};
use crate::config::{ItemKind, Side};
use crate::error::{Error, Quoted, Result};
use crate::model::variables::{Description, Lending, LentArray, Ports, Variables};
use crate::values::{self, ABSENT, MAX_RANK, NumberType, Variable, bytes_of, doubles_as_bytes};

/// What `get_var` leaves in its argument.
type Argument = *mut c_void;

/// The names are padded C strings in [`KernelPorts::names`], which is what makes the calls sound.
struct Port {
    name: *const c_char,
    /// For a target: `name_shape` in a pointer item, and else `name*`.
    second_name: *const c_char,
    /// From the look-up, where there was one.
    pointer: *mut f64,
    /// The kernel must not be asked for this source, or does not have this target.
    is_skipped: bool,
}

/// What the port of an extended item or a pointer item knows besides.
struct Array {
    name: String,
    /// The name under which the kernel gives its shape.
    shape_name: *const c_char,
    /// For a pointer target, the last that it was given, which stays here since it may keep the address.
    shape: [c_int; MAX_RANK],
    /// None for a pointer item, and if the kernel does not have the variable on this rank.
    variable: Option<Variable>,
}

pub struct KernelPorts {
    kernel: Rc<Kernel>,
    side: Side,
    names: Names,
    ports: Vec<Port>,
    /// For each port; none for a plain item.
    arrays: Vec<Option<Box<Array>>>,
    has_skipped_port: bool,
    /// Every port is one double that the kernel has, so extended items can be read as plain ones are.
    has_only_doubles: bool,
    /// One for each port, to pack what is read.
    values: Vec<f64>,
    /// An array on its way to `set_var`.
    staged: Vec<u64>,
}

impl KernelPorts {
    pub fn new(kernel: Rc<Kernel>, side: Side) -> Self {
        let (names, ports, arrays, values, staged) = Default::default();
        let (has_skipped_port, has_only_doubles) = (false, true);
        Self {
            kernel,
            side,
            names,
            ports,
            arrays,
            has_skipped_port,
            has_only_doubles,
            values,
            staged,
        }
    }

    /// Passes a whole variable to `set_var`, without looking it up.
    pub fn set_once(kernel: &Rc<Kernel>, name: &str, values: &[u8]) -> Result<()> {
        let mut ports = Self::new(kernel.clone(), Side::Target);
        ports.push(name, ItemKind::Plain);
        ports.set_array(0, values)
    }

    fn push(&mut self, text: &str, kind: ItemKind) {
        let name = self.names.add(text);
        let second_name = match (self.side, kind, self.kernel.writing.get()) {
            (Side::Target, ItemKind::Pointer, _) => self.names.add(&format!("{text}_shape")),
            (Side::Target, _, Writing::SetVarTwice) => self.names.add(&format!("{text}*")),
            _ => name,
        };
        let array = (kind != ItemKind::Plain).then(|| {
            let shape_name = self.names.add(self.kernel.profile.described_by(text));
            Box::new(Array { name: text.into(), shape_name, shape: [0; MAX_RANK], variable: None })
        });
        self.ports.push(Port { name, second_name, pointer: ptr::null_mut(), is_skipped: false });
        self.arrays.push(array);
        self.values.push(0.0);
    }

    /// Asks for every source, and makes a value of what the kernel left in the argument.
    ///
    /// The processor predicts an indirect call by its address. Two kernels that take turns at one
    /// call measure markedly slower, so neighbours get their own copy of the loop.
    #[inline(always)]
    fn get_each(&mut self, ports: Range<usize>, value_of: impl Fn(Argument) -> f64) {
        match self.kernel.ordinal % 3 {
            0 => self.get_in::<0>(ports, value_of),
            1 => self.get_in::<1>(ports, value_of),
            _ => self.get_in::<2>(ports, value_of),
        }
    }

    #[inline(never)]
    fn get_in<const COPY: u8>(&mut self, ports: Range<usize>, value_of: impl Fn(Argument) -> f64) {
        // Keeps the compiler from merging the copies.
        std::hint::black_box(COPY);
        let get_var = self.kernel.functions.get_var;
        call::during(&self.kernel.callee, "get_var", |calling| {
            for (port, value) in self.ports[ports.clone()].iter().zip(&mut self.values[ports]) {
                let mut answer = ptr::null_mut();
                calling.about(port.name);
                // SAFETY: see `Port`; the answer has room for a pointer or a double.
                unsafe { get_var(port.name, &mut answer) };
                *value = value_of(answer);
            }
        });
    }

    /// For a kernel whose pointers are kept, and for a rank that must leave some sources out.
    #[inline(never)]
    fn get_where_needed(&mut self, ports: Range<usize>) {
        let is_kept = self.kernel.profile.reading == Reading::Kept;
        for (port, value) in self.ports[ports.clone()].iter_mut().zip(&mut self.values[ports]) {
            if !port.is_skipped && (port.pointer.is_null() || !is_kept) {
                // SAFETY: see `Port`.
                port.pointer = unsafe { self.kernel.pointer_for(port.name) }.cast();
            }
            *value = double_at(port.pointer.cast());
        }
    }

    /// `address_of` gives the address at which the kernel finds a value.
    #[inline(never)]
    fn set_each<const TWICE: bool>(
        &self,
        ports: Range<usize>,
        values: &[f64],
        mut address_of: impl FnMut(&f64) -> *const f64,
    ) -> Result<()> {
        let set_var = self.kernel.set_var_function()?;
        // One test of all values is much faster than a test before each call.
        let sets_all =
            !self.has_skipped_port && !NumberType::Double.has_nan(doubles_as_bytes(values));
        call::during(&self.kernel.callee, "set_var", |calling| {
            let pairs = self.ports[ports].iter().zip(values);
            let set = |(port, value): (&Port, &f64)| {
                let address = address_of(value);
                for &name in &[port.name, port.second_name][..1 + usize::from(TWICE)] {
                    calling.about(name);
                    // SAFETY: see `Port`; there are as many doubles as the profile asks for.
                    unsafe { set_var(name, address.cast()) };
                }
            };
            // Comparing a signalling NaN could trap in the kernel's floating-point mode.
            let is_set = |(port, value): &(&Port, &f64)| {
                value.abs().to_bits() <= f64::INFINITY.to_bits() && !port.is_skipped
            };
            if sets_all { pairs.for_each(set) } else { pairs.filter(is_set).for_each(set) }
        });
        Ok(())
    }

    #[inline(always)]
    fn set_in_layers<const TWICE: bool>(&self, ports: Range<usize>, values: &[f64]) -> Result<()> {
        if self.kernel.profile.layers == 1 {
            return self.set_each::<TWICE>(ports, values, ptr::from_ref);
        }
        let mut layers = [0.0; MOST_LAYERS];
        self.set_each::<TWICE>(ports, values, |&value| {
            layers.fill(value);
            layers.as_ptr()
        })
    }

    /// The variable of an extended item, if the kernel has it on this rank and it has kept its size.
    fn checked(&self, index: usize) -> Result<Option<&Variable>> {
        let Some(array) = &self.arrays[index] else { return Ok(None) };
        let Some(variable) = &array.variable else { return Ok(None) };
        let before = variable.count();
        // SAFETY: see `Port`.
        if before > 1 && unsafe { self.kernel.shape_for(array.shape_name) } != Some(array.shape) {
            let (now, name) = (self.kernel.describe(&array.name)?.count(), Quoted(&array.name));
            if now != before {
                let what =
                    format!("gives {now} values for {name}, which had {before} at the start");
                return Err(call::failure(&self.kernel.callee, "get_var_shape", what));
            }
        }
        Ok(Some(variable))
    }

    /// The kernel's own memory for an extended item. A rank that lacks it only makes the call.
    fn memory<'a>(&mut self, index: usize) -> Result<&'a mut [u8]> {
        let (bytes, port) = (self.checked(index)?.map(Variable::bytes), &self.ports[index]);
        // SAFETY: see `Port`.
        let answer = (!port.is_skipped).then(|| unsafe { self.kernel.pointer_for(port.name) });
        let Some((bytes, mut answer)) = bytes.zip(answer) else { return Ok(&mut []) };
        if self.kernel.profile.reading == Reading::IntoArgument {
            self.values[index] = double_in(answer);
            answer = (&raw mut self.values[index]).cast();
        } else if answer.is_null() {
            return Err(self.lacks(index));
        }
        // SAFETY: the kernel describes this many bytes there, and is not running.
        Ok(unsafe { slice::from_raw_parts_mut(answer.cast(), bytes) })
    }

    #[cold]
    fn lacks(&self, index: usize) -> Error {
        let name = Quoted(self.arrays[index].as_ref().map_or("", |array| &array.name));
        call::failure(&self.kernel.callee, "get_var", format_args!("does not have {name}"))
    }

    #[inline(never)]
    fn read_extended(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        if ports.len() == 1 {
            return Ok(self.memory(ports.start)?);
        } else if self.has_only_doubles && self.kernel.profile.reading == Reading::Afresh {
            self.get_each(ports.clone(), double_at);
            let values = doubles_as_bytes(&self.values[ports.clone()]);
            let is_absent = |&index: &usize| values::is_absent(self.values[index]);
            let absent = NumberType::Double.has_nan(values).then(|| ports.clone().find(is_absent));
            return absent.flatten().map_or(Ok(values), |index| Err(self.lacks(index)));
        }
        values::grow_to(&mut self.staged, ports.len() * size_of::<f64>())?;
        let mut end = 0;
        for index in ports {
            let value = self.memory(index)?;
            end += value.len();
            bytes_of(&mut self.staged, end)[end - value.len()..].copy_from_slice(value);
        }
        Ok(bytes_of(&mut self.staged, end))
    }

    #[inline(never)]
    fn write_extended(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        for (values, index) in values.chunks((values.len() / ports.len()).max(1)).zip(ports) {
            if self.kernel.writing.get() == Writing::Pointer {
                self.memory(index)?.copy_from_slice(values);
            } else if self.checked(index)?.is_some() {
                self.set_array(index, values)?;
            }
        }
        Ok(())
    }

    /// A kernel may read a value for each layer, so the last one is repeated.
    fn set_array(&mut self, index: usize, values: &[u8]) -> Result<()> {
        let (port, filled) = (&self.ports[index], values.len().div_ceil(8).max(1));
        values::grow_to(&mut self.staged, 8 * filled.max(self.kernel.profile.layers))?;
        self.staged[filled - 1] = 0;
        bytes_of(&mut self.staged, values.len()).copy_from_slice(values);
        let last = self.staged[filled - 1];
        self.staged[filled..filled.max(self.kernel.profile.layers)].fill(last);
        let count = if self.kernel.writing.get() == Writing::SetVarTwice { 2 } else { 1 };
        // SAFETY: see `Port`; there are as many values as the kernel's shape or its profile asks for.
        let set = |&name| unsafe { self.kernel.set_var_for(name, self.staged.as_ptr().cast()) };
        [port.name, port.second_name][..count].iter().try_for_each(set)
    }
}

#[inline(always)]
fn double_at(pointer: *mut c_void) -> f64 {
    // SAFETY: the kernel gave this as the address of the item's double.
    if pointer.is_null() { ABSENT } else { unsafe { pointer.cast::<f64>().read_unaligned() } }
}

/// For a kernel that writes the double itself where the pointer belongs.
#[inline(always)]
fn double_in(argument: *mut c_void) -> f64 {
    f64::from_bits(argument.addr() as u64)
}

impl Ports for KernelPorts {
    fn add(&mut self, name: &str, kind: ItemKind) -> Result<Option<Description>> {
        let (index, had_only_doubles) =
            (self.ports.len(), std::mem::take(&mut self.has_only_doubles));
        self.push(name, kind);
        let (kernel, port) = (&self.kernel, &mut self.ports[index]);
        kernel.refuse_misuse(name, self.side)?;
        let mut is_null = false;
        if kind == ItemKind::Pointer {
            kernel.look_up_if_risky(name);
        } else if kernel.profile.can_look_up {
            port.pointer = kernel.look_up(name).cast();
            is_null = port.pointer.is_null();
        }
        port.is_skipped = kernel.is_refused(name) || (is_null && self.side == Side::Target);
        self.has_skipped_port |= port.is_skipped;
        if is_null || port.is_skipped {
            return Ok(None);
        }
        let mut variable = Variable::one_double();
        if let Some(array) = self.arrays[index].as_mut().filter(|_| kind == ItemKind::Extended) {
            variable = kernel.describe(name)?;
            array.variable = Some(variable.clone());
            if variable.count() > 1 {
                array.shape = kernel.shape(kernel.profile.described_by(name)).unwrap_or_default();
            }
        }
        self.has_only_doubles = had_only_doubles && variable.is_one_double();
        Ok(Some(Description::new(variable, String::new())))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        match self.kernel.profile.reading {
            _ if self.arrays[ports.start].is_some() => return self.read_extended(ports),
            Reading::Afresh if !self.has_skipped_port => self.get_each(ports.clone(), double_at),
            Reading::IntoArgument => self.get_each(ports.clone(), double_in),
            Reading::Afresh | Reading::Kept => self.get_where_needed(ports.clone()),
        }
        Ok(doubles_as_bytes(&self.values[ports]))
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        if self.arrays[ports.start].is_some() {
            return self.write_extended(ports, values);
        }
        let values = values::bytes_as_doubles(values).expect("plain items are packed as doubles");
        match self.kernel.writing.get() {
            Writing::SetVar => self.set_in_layers::<false>(ports, values),
            Writing::SetVarTwice => self.set_in_layers::<true>(ports, values),
            Writing::Pointer => {
                for (port, &value) in self.ports[ports].iter().zip(values) {
                    if !value.is_nan() && !port.pointer.is_null() {
                        // SAFETY: this is the lasting address that the kernel gave.
                        unsafe { port.pointer.write_unaligned(value) };
                    }
                }
                Ok(())
            }
        }
    }

    fn can_writing_fail(&self) -> bool {
        self.kernel.writing.get() != Writing::Pointer
    }

    fn lending(&mut self) -> Option<&mut dyn Lending> {
        Some(self)
    }
}

impl Lending for KernelPorts {
    fn holds_doubles(&self, port: usize) -> bool {
        let name = self.arrays[port].as_ref().map_or("", |array| &array.name);
        let is_double = |it: Variable| it.number_type == NumberType::Double && !it.is_undeclared;
        !self.kernel.profile.opaque_names.contains(&name)
            && guard(|| self.kernel.describe(name)).is_ok_and(is_double)
    }

    fn lend(&mut self, index: usize) -> LentArray {
        let port = &self.ports[index];
        let (Some(array), false) = (&self.arrays[index], port.is_skipped) else {
            return LentArray::default();
        };
        // SAFETY: see `Port`.
        let (address, shape) =
            unsafe { (self.kernel.get_var(port.name), self.kernel.shape_for(array.shape_name)) };
        LentArray { address, shape: shape.unwrap_or_default() }
    }

    /// Passes the shape and the address, and then looks the target up, as DIMR does.
    fn borrow(&mut self, index: usize, lent: LentArray) -> Result<()> {
        let port = &self.ports[index];
        let (Some(array), false) = (&mut self.arrays[index], port.is_skipped) else {
            return Ok(());
        };
        array.shape = lent.shape;
        // SAFETY: see `Port`; the shape and the address are as their kernel gave them.
        unsafe {
            self.kernel.set_var_for(port.second_name, array.shape.as_ptr().cast())?;
            self.kernel.set_var_for(port.name, lent.address)?;
            self.kernel.get_var(port.name);
        }
        Ok(())
    }
}
