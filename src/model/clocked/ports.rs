//! The ports of a [`ClockedModel`](super::ClockedModel), and those of all instances that share its library.

use std::ffi::CString;
use std::ops::Range;
use std::rc::Rc;

use super::{Calls, Packed};
use crate::config::{ItemKind, Side};
use crate::error::Result;
use crate::model::caller::c_name;
use crate::model::instances::PortsOfEach;
use crate::model::name_lists::NameLists;
use crate::model::variables::{Description, Ports};
use crate::values::Variable;

pub struct ClockedPorts<C> {
    calls: Rc<C>,
    lists: Option<Rc<NameLists>>,
    side: Side,
    names: Vec<CString>,
    /// For each name; none if the model does not have it on this rank.
    variables: Vec<Option<Variable>>,
    /// Takes the values that the model does not lend.
    copy: Vec<u64>,
}

impl<C> ClockedPorts<C> {
    pub fn new(calls: Rc<C>, lists: Option<Rc<NameLists>>, side: Side) -> Self {
        let (names, variables, copy) = Default::default();
        Self { calls, lists, side, names, variables, copy }
    }
}

impl<C: Calls> Ports for ClockedPorts<C> {
    fn add(&mut self, text: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let (calls, name) = (&self.calls, c_name(text));
        let (lists, component) = (self.lists.as_deref(), calls.caller().component());
        let found = NameLists::look_up(lists, component, text, self.side, || calls.describe(&name));
        self.variables.push(found.clone().ok().flatten());
        self.names.push(name.clone());
        Ok(found?.map(|variable| Description::new(variable, calls.units(&name))))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(&[]) };
        self.calls.read(Packed::new(&self.names[ports], variable), &mut self.copy)
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(()) };
        self.calls.write(Packed::new(&self.names[ports], variable), values)
    }

    fn write_some(&mut self, ports: Range<usize>, values: &[u8], are_new: &[bool]) -> Result<()> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(()) };
        self.calls.write_some(Packed::new(&self.names[ports], variable), values, are_new)
    }
}

/// The names and buffers of the first instance's ports serve all.
pub struct SharedPorts<C> {
    pub first: ClockedPorts<C>,
    pub all: Vec<Rc<C>>,
}

impl<C> SharedPorts<C> {
    fn scalars(&self, ports: Range<usize>) -> Option<Packed<'_>> {
        let variable =
            self.first.variables[ports.start].as_ref().filter(|variable| variable.count() == 1)?;
        Some(Packed::new(&self.first.names[ports], variable))
    }
}

impl<C: Calls> PortsOfEach for SharedPorts<C> {
    fn add(&mut self, instance: usize, name: &str) -> Result<Option<Description>> {
        let Some(name) = self.first.names.last().filter(|_| instance > 0) else {
            return self.first.add(name, ItemKind::Extended);
        };
        let calls = &self.all[instance];
        Ok(Some(Description::new(calls.describe(name)?, calls.units(name))))
    }

    fn read_at_once(&mut self, ports: Range<usize>, into: &mut [u8]) -> Result<bool> {
        self.scalars(ports).map_or(Ok(false), |scalars| C::read_scalars(&self.all, scalars, into))
    }

    fn write_at_once(&mut self, ports: Range<usize>, values: &[u8]) -> Result<bool> {
        self.scalars(ports)
            .map_or(Ok(false), |scalars| C::write_scalars(&self.all, scalars, values))
    }

    fn read_each(&mut self, ports: Range<usize>, mut take: impl FnMut(usize, &[u8])) -> Result<()> {
        let ClockedPorts { names, variables, copy, .. } = &mut self.first;
        let Some(variable) = &variables[ports.start] else { return Ok(()) };
        let packed = Packed::new(&names[ports], variable);
        for (instance, calls) in self.all.iter().enumerate() {
            take(instance, calls.read(packed, copy)?);
        }
        Ok(())
    }

    fn write(
        &mut self,
        instance: usize,
        ports: Range<usize>,
        values: &[u8],
        are_new: Option<&[bool]>,
    ) -> Result<()> {
        let Some(variable) = &self.first.variables[ports.start] else { return Ok(()) };
        let (calls, packed) =
            (&self.all[instance], Packed::new(&self.first.names[ports], variable));
        match are_new {
            Some(are_new) => calls.write_some(packed, values, are_new),
            None => calls.write(packed, values),
        }
    }
}
