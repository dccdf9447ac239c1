//! The two ends of a coupler at a Deltares kernel. These loops are the cost of a step.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::ops::Range;
use std::ptr;
use std::rc::Rc;

use super::kernel::Kernel;
use super::profile::{MOST_LAYERS, Reading, Writing};
use super::text::Names;
use crate::error::Result;
use crate::model::{ABSENT, Loan, MAX_RANK, Presence, Reader, Usage, Writer, activity};

/// The names are C strings in [`Ports::names`].
struct Port {
    name: *const c_char,
    /// A target's `name*` or `name_shape`.
    second_name: *const c_char,
    /// From the look-up, where there was one.
    pointer: *mut f64,
}

pub struct Ports {
    kernel: Rc<Kernel>,
    names: Names,
    ports: Vec<Port>,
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
            sink: Rc::default(),
            shape: [0; MAX_RANK],
        }
    }

    fn add(&mut self, text: &str, usage: Usage) -> Presence {
        let name = self.names.add(text);
        let second_name = match (usage, self.kernel.writing.get()) {
            (Usage::LentTarget, _) => self.names.add(&format!("{text}_shape")),
            (Usage::Target, Writing::SetVarTwice) => self.names.add(&format!("{text}*")),
            _ => name,
        };
        let mut pointer = ptr::null_mut();
        let mut presence = Presence::Assumed;
        if self.kernel.profile.can_look_up && matches!(usage, Usage::Source | Usage::Target) {
            pointer = self.kernel.pointer(text).cast::<f64>();
            presence = match pointer.is_null() {
                true => Presence::Absent,
                false => Presence::Found,
            };
        }
        if usage != Usage::Source && pointer.is_null() {
            pointer = Cell::as_ptr(&self.sink);
        }
        self.ports.push(Port { name, second_name, pointer });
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
        activity::during(&self.kernel.callee, "get_var", |calling| {
            for (port, value) in self.ports[sources].iter().zip(values) {
                let mut answer = ptr::null_mut();
                calling.about(port.name);
                // SAFETY: the name is a C string, and the answer has room for a pointer or a double.
                unsafe { get_var(port.name, &mut answer) };
                *value = value_of(answer);
            }
        });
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
        activity::during(&self.kernel.callee, "set_var", |calling| {
            for (port, value) in self.ports[targets].iter().zip(values) {
                if value.is_nan() {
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
            Reading::Afresh => self.ask_each(sources, values, |answer| value_at(answer.cast())),
            Reading::IntoArgument => {
                self.ask_each(sources, values, |answer| f64::from_bits(answer.addr() as u64));
            }
            Reading::Kept => self.read_kept(sources, values, value_at),
        }
        Ok(any_absent)
    }

    fn lend(&mut self, source: usize) -> Result<Loan> {
        // SAFETY: the name is a C string.
        let (shape, address) = unsafe { self.kernel.array(self.ports[source].name) };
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
        self.shape = loan.shape;
        // SAFETY: the names are C strings, and the loan is as its kernel gave it.
        unsafe { self.kernel.hand_over(port.name, port.second_name, &self.shape, loan.address) }
    }
}
