//! `xmi`: MODFLOW 6, Ribasim and SFINCS. Their functions are plain exports without a handle, a step
//! may have phases, and values go through pointers to the kernel's memory.

mod kernel;

use std::ffi::CString;
use std::ops::Range;
use std::rc::Rc;
use std::slice;

use kernel::Kernel;

use super::adapter::Adapter;
use super::caller::{c_name, is_absence};
use super::clock::Clock;
use super::library::Library;
use super::name_lists::NameLists;
use super::parameters;
use super::traits::{Advance, Model, OnStep, Start, Time};
use super::variables::{Description, Overview, Ports, Variables};
use crate::config::{ItemKind, KeyValue, Located, Side, native_separators};
use crate::error::{Error, Result};
use crate::time::Date;
use crate::values::{Variable, bytes_of, grow_to};

pub const ADAPTER: Adapter = Adapter::new("xmi", |component, source| {
    parameters::warn_of_settings(component, source);
    let library = Library::load_for(component, &component.library.value, source, None)?;
    Ok(Box::new(Xmi {
        kernel: Rc::new(Kernel::new(&component.name.value, library)?),
        lists: None,
        clock: Clock::new(component),
        input_file: native_separators(&component.input_file.value),
        parameters: component.parameters.clone(),
    }))
});

struct Xmi {
    kernel: Rc<Kernel>,
    lists: Option<Rc<NameLists>>,
    clock: Clock,
    input_file: String,
    parameters: Vec<KeyValue>,
}

impl Model for Xmi {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let (kernel, file) = (&self.kernel, c_name(start.folder.input_for(&self.input_file)));
        kernel.caller.set_folder(start.folder)?;
        if let Some(communicator) = start.communicator {
            // SAFETY: it takes the address of an int.
            match unsafe { kernel.call(kernel.function("initialize_mpi"), &communicator.handle) } {
                // Without that function, the variable in <mpiCommunicator> takes the handle.
                Err(error) if is_absence(&error) => {
                    let (name, handle) = (c_name(communicator.variable), communicator.handle);
                    kernel.set_int(&name, handle)?;
                }
                called => called?,
            }
        }
        // SAFETY: it takes a C string, or nothing.
        unsafe { kernel.call(kernel.function("initialize"), file.as_ptr()) }
    }

    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let kernel = &*self.kernel;
        kernel.caller.enter_to_compute()?;
        let refused = parameters::set_all(self, kernel.caller.component(), &self.parameters);
        let inputs = kernel.names("get_input_item_count", "get_input_var_names");
        let outputs = kernel.names("get_output_item_count", "get_output_var_names");
        let has_inputs = inputs.as_ref().is_ok_and(|inputs| !inputs.is_empty());
        self.lists = NameLists::new(inputs, outputs, &self.parameters)?.map(Rc::new);
        self.clock.start(kernel, has_inputs).map(|()| refused)
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        self.clock.advance(&*self.kernel, advance, on_step)
    }

    fn finalize(&mut self) -> Result<()> {
        self.clock.stop();
        let entered = self.kernel.caller.enter_to_compute();
        self.kernel.run(self.kernel.function("finalize")).and(entered)
    }

    fn time(&self, which: Time) -> Result<f64> {
        self.clock.time(&*self.kernel, which)
    }

    fn epoch(&self) -> Option<Date> {
        self.clock.epoch
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.lists.as_deref()
    }
}

impl Variables for Xmi {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.name_lists().map(NameLists::all).unwrap_or_default())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.kernel.describe(&c_name(name))
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let values = self.kernel.values(&c_name(name), &self.describe(name)?)?;
        let fits = values.len() == into.len();
        if fits {
            into.copy_from_slice(values);
        }
        Ok(fits)
    }

    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool> {
        self.kernel.write(&c_name(name), it, parts, from).map(|()| true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        let (kernel, lists) = (self.kernel.clone(), self.lists.clone());
        Box::new(XmiPorts { kernel, lists, side, ports: Vec::new(), packed: Vec::new() })
    }

    fn overview(&self) -> Overview {
        let mut overview = self.clock.overview(&*self.kernel, self.kernel.title());
        self.lists.iter().for_each(|lists| lists.add_to(&mut overview, self));
        overview
    }
}

struct XmiPorts {
    kernel: Rc<Kernel>,
    lists: Option<Rc<NameLists>>,
    side: Side,
    /// None for a variable that the kernel does not have on this rank.
    ports: Vec<Option<(CString, Variable)>>,
    /// Takes the values of several scalars.
    packed: Vec<u64>,
}

impl Ports for XmiPorts {
    fn add(&mut self, text: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let (kernel, name) = (&self.kernel, c_name(text));
        let (lists, component) = (self.lists.as_deref(), kernel.caller.component());
        let found =
            NameLists::look_up(lists, component, text, self.side, || kernel.describe(&name));
        self.ports.push(found.clone().ok().flatten().map(|variable| (name, variable)));
        Ok(found?.map(|variable| Description::new(variable, String::new())))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        let Some((name, first)) = &self.ports[ports.start] else { return Ok(&[]) };
        if ports.len() == 1 {
            return Ok(self.kernel.values(name, first)?);
        }
        grow_to(&mut self.packed, ports.len() * first.bytes())?;
        let packed = bytes_of(&mut self.packed, ports.len() * first.bytes());
        let slots = packed.chunks_mut(first.bytes());
        for ((name, variable), slot) in self.ports[ports].iter().flatten().zip(slots) {
            slot.copy_from_slice(self.kernel.values(name, variable)?);
        }
        Ok(packed)
    }

    fn write(&mut self, ports: Range<usize>, mut values: &[u8]) -> Result<()> {
        for (name, variable) in self.ports[ports].iter().flatten() {
            let own = values.split_off(..variable.bytes()).unwrap_or_default();
            self.kernel.write(name, variable, slice::from_ref(&(0..own.len())), own)?;
        }
        Ok(())
    }
}
