//! The two ends of a coupler at a Deltares kernel. These loops are the cost of a step.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::ops::Range;
use std::ptr;
use std::rc::Rc;

use super::kernel::Kernel;
use super::profile::{MOST_LAYERS, Reading, Writing};
use super::text::Names;
use crate::call;
use crate::error::Result;
use crate::model::{Loan, Presence, Reader, Usage, Writer};
use crate::values::{ABSENT, MAX_RANK};

/// The names are C strings in [`Ports::names`].
struct Port {
    name: *const c_char,
    /// A target's `name*` or `name_shape`, or the name that has the shape of a lent source.
    second_name: *const c_char,
    /// From the look-up, where there was one.
    pointer: *mut f64,
    /// The kernel must not be asked for it.
    is_refused: bool,
}

pub struct Ports {
    kernel: Rc<Kernel>,
    names: Names,
    ports: Vec<Port>,
    has_refused_port: bool,
    /// Takes the values of targets that the kernel does not have, which saves a test for each.
    sink: Rc<Cell<f64>>,
    /// The last shape handed over. It stays valid for a kernel that keeps the pointer.
    shape: [i32; MAX_RANK],
}

impl Ports {
    pub fn new(kernel: Rc<Kernel>) -> Self {
        Self {
            kernel,
            names: Names::default(),
            ports: Vec::new(),
            has_refused_port: false,
            sink: Rc::default(),
            shape: [0; MAX_RANK],
        }
    }

    fn add(&mut self, text: &str, usage: Usage) -> Presence {
        let name = self.names.add(text);
        let second_name = match (usage, self.kernel.writing.get()) {
            (Usage::LentTarget, _) => self.names.add(&format!("{text}_shape")),
            (Usage::Target, Writing::SetVarTwice) => self.names.add(&format!("{text}*")),
            (Usage::LentSource, _) => self.names.add(self.kernel.profile.described_by(text)),
            _ => name,
        };
        let mut pointer = ptr::null_mut();
        let mut presence = Presence::Assumed;
        if self.kernel.profile.can_look_up && matches!(usage, Usage::Source | Usage::Target) {
            pointer = self.kernel.look_up(text).cast::<f64>();
            presence = match pointer.is_null() {
                true => Presence::Absent,
                false => Presence::Found,
            };
        } else if matches!(usage, Usage::LentSource | Usage::LentTarget) {
            self.kernel.look_up_if_risky(text);
        }
        let is_refused = usage != Usage::Apart && self.kernel.is_refused(text);
        self.has_refused_port |= is_refused;
        if is_refused && usage == Usage::Source {
            // An absent source would only get a warning. The block refuses this one, with the
            // reason, unless another rank has it.
            presence = Presence::Assumed;
        }
        if usage != Usage::Source && pointer.is_null() {
            pointer = Cell::as_ptr(&self.sink);
        }
        self.ports.push(Port { name, second_name, pointer, is_refused });
        presence
    }

    /// Asks for every source, and makes a value of what the kernel left in the argument.
    ///
    /// The processor predicts an indirect call by its address. Two kernels that take turns at one
    /// call measure markedly slower, so neighbours get their own copy of the loop.
    fn ask_each(
        &self,
        sources: Range<usize>,
        values: &mut [f64],
        value_of: impl FnMut(*mut c_void) -> f64,
    ) {
        match self.kernel.ordinal % 3 {
            0 => self.ask_each_at::<0>(sources, values, value_of),
            1 => self.ask_each_at::<1>(sources, values, value_of),
            _ => self.ask_each_at::<2>(sources, values, value_of),
        }
    }

    #[inline(never)]
    fn ask_each_at<const COPY: u8>(
        &self,
        sources: Range<usize>,
        values: &mut [f64],
        mut value_of: impl FnMut(*mut c_void) -> f64,
    ) {
        // Keeps the compiler from merging the copies.
        std::hint::black_box(COPY);
        let get_var = self.kernel.functions.get_var;
        call::during(&self.kernel.callee, "get_var", |calling| {
            for (port, value) in self.ports[sources].iter().zip(values) {
                let mut answer = ptr::null_mut();
                calling.about(port.name);
                // SAFETY: the name is a C string, and the answer has room for a pointer or a double.
                unsafe { get_var(port.name, &mut answer) };
                *value = value_of(answer);
            }
        });
    }

    /// As [`ask_each`](Self::ask_each), on a rank that must leave some sources out.
    #[cold]
    fn ask_unrefused(
        &self,
        sources: Range<usize>,
        values: &mut [f64],
        mut value_at: impl FnMut(*mut f64) -> f64,
    ) {
        for (port, value) in self.ports[sources].iter().zip(values) {
            *value = value_at(match port.is_refused {
                true => ptr::null_mut(),
                // SAFETY: the name is a padded C string.
                false => unsafe { self.kernel.pointer_for(port.name) }.cast(),
            });
        }
    }

    #[inline(never)]
    fn read_kept(
        &mut self,
        sources: Range<usize>,
        values: &mut [f64],
        mut value_at: impl FnMut(*mut f64) -> f64,
    ) {
        for (port, value) in self.ports[sources].iter_mut().zip(values) {
            if port.pointer.is_null() {
                // SAFETY: the name is a padded C string.
                port.pointer = unsafe { self.kernel.pointer_for(port.name) }.cast();
            }
            *value = value_at(port.pointer);
        }
    }

    /// `show` gives the address at which the kernel finds a value.
    #[inline(never)]
    fn set_each<const TWICE: bool>(
        &self,
        targets: Range<usize>,
        values: &[f64],
        mut show: impl FnMut(&f64) -> *const f64,
    ) -> Result<()> {
        let set_var = self.kernel.set_var_function()?;
        call::during(&self.kernel.callee, "set_var", |calling| {
            for (port, value) in self.ports[targets].iter().zip(values) {
                // Comparing a signalling NaN could trap in the kernel's floating-point mode.
                if value.abs().to_bits() > f64::INFINITY.to_bits() {
                    continue;
                }
                let shown = show(value);
                for &name in &[port.name, port.second_name][..1 + usize::from(TWICE)] {
                    calling.about(name);
                    // SAFETY: the name is a C string, with as many doubles as the profile asks.
                    unsafe { set_var(name, shown.cast()) };
                }
            }
        });
        Ok(())
    }

    #[inline(always)]
    fn set<const TWICE: bool>(&self, targets: Range<usize>, values: &[f64]) -> Result<()> {
        if self.kernel.profile.layers == 1 {
            return self.set_each::<TWICE>(targets, values, ptr::from_ref);
        }
        let mut layers = [0.0; MOST_LAYERS];
        self.set_each::<TWICE>(targets, values, |&value| {
            layers.fill(value);
            layers.as_ptr()
        })
    }
}

#[cold]
fn note_absence(any_absent: &mut bool) -> f64 {
    *any_absent = true;
    ABSENT
}

impl Reader for Ports {
    fn bind(&mut self, name: &str, usage: Usage) -> Result<Presence> {
        Ok(self.add(name, usage))
    }

    fn read(&mut self, sources: Range<usize>, values: &mut [f64]) -> Result<bool> {
        let mut any_absent = false;
        let mut value_at = |pointer: *mut f64| {
            if pointer.is_null() {
                return note_absence(&mut any_absent);
            }
            // SAFETY: the kernel gave this as the address of the item's double.
            unsafe { pointer.read_unaligned() }
        };
        match self.kernel.profile.reading {
            Reading::Afresh if self.has_refused_port => {
                self.ask_unrefused(sources, values, value_at)
            }
            Reading::Afresh => self.ask_each(sources, values, |answer| value_at(answer.cast())),
            Reading::IntoArgument => {
                self.ask_each(sources, values, |answer| f64::from_bits(answer.addr() as u64));
            }
            Reading::Kept => self.read_kept(sources, values, value_at),
        }
        Ok(any_absent)
    }

    fn lend(&mut self, source: usize) -> Result<Loan> {
        let port = &self.ports[source];
        if port.is_refused {
            return Ok(Loan { shape: [0; MAX_RANK], address: ptr::null_mut() });
        }
        // SAFETY: the names are C strings.
        let (shape, address) = unsafe { self.kernel.array(port.name, port.second_name) };
        Ok(Loan { shape, address })
    }
}

impl Writer for Ports {
    fn bind(&mut self, name: &str, usage: Usage) -> Result<Presence> {
        Ok(self.add(name, usage))
    }

    fn write(&mut self, targets: Range<usize>, values: &[f64]) -> Result<()> {
        match self.kernel.writing.get() {
            Writing::SetVar => self.set::<false>(targets, values),
            Writing::SetVarTwice => self.set::<true>(targets, values),
            Writing::Pointer => {
                for (port, &value) in self.ports[targets].iter().zip(values) {
                    if !value.is_nan() {
                        // SAFETY: this is the sink, or the lasting address that the kernel gave.
                        unsafe { port.pointer.write_unaligned(value) };
                    }
                }
                Ok(())
            }
        }
    }

    fn can_fail(&self) -> bool {
        self.kernel.writing.get() != Writing::Pointer
    }

    fn borrow(&mut self, target: usize, loan: Loan) -> Result<()> {
        let port = &self.ports[target];
        if port.is_refused {
            return Ok(());
        }
        self.shape = loan.shape;
        // SAFETY: the names are C strings, and the loan is as its kernel gave it.
        unsafe { self.kernel.hand_over(port.name, port.second_name, &self.shape, loan.address) }
    }
}
