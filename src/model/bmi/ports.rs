//! The variables of a BMI 2.0 model at one end of a coupler.

use std::ffi::CString;
use std::ops::Range;
use std::rc::Rc;

use super::binding::{About, Function, Packed};
use super::instance::Instance;
use crate::config::{ItemKind, Side};
use crate::error::Result;
use crate::model::caller::c_name;
use crate::model::name_lists::NameLists;
use crate::model::variables::{Description, Ports};
use crate::values::Variable;

pub struct BmiPorts {
    model: Rc<Instance>,
    lists: Option<Rc<NameLists>>,
    side: Side,
    names: Vec<CString>,
    /// For each name; none if the model does not have it on this rank.
    variables: Vec<Option<Variable>>,
    /// Takes what `get_value` gives.
    copy: Vec<u64>,
}

impl BmiPorts {
    pub fn new(model: Rc<Instance>, lists: Option<Rc<NameLists>>, side: Side) -> Self {
        Self { model, lists, side, names: Vec::new(), variables: Vec::new(), copy: Vec::new() }
    }
}

impl Ports for BmiPorts {
    fn add(&mut self, text: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let (model, name) = (&self.model, c_name(text));
        let (lists, component) = (self.lists.as_deref(), model.caller.component());
        let found = NameLists::look_up(lists, component, text, self.side, || model.describe(&name));
        self.variables.push(found.clone().ok().flatten());
        self.names.push(name.clone());
        let units = || model.text(Function::VarUnits, About::Name(&name)).unwrap_or_default();
        Ok(found?.map(|variable| Description::new(variable, units())))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(&[]) };
        self.model.read(Packed::new(&self.names[ports], variable), &mut self.copy)
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        let Some(variable) = &self.variables[ports.start] else { return Ok(()) };
        self.model.write(Packed::new(&self.names[ports], variable), values)
    }
}
