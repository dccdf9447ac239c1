//! The inputs and outputs that a model lists, and which names an item may use given those.

use std::cell::Cell;
use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::caller::{Caller, Name, is_absence};
use super::variables::{Listing, Overview, Variables};
use crate::call;
use crate::config::{KeyValue, MOST_FINDINGS, Side};
use crate::error::{Error, Quoted, Result, near};
use crate::values::Variable;

/// A count above this is taken to be garbled.
const MOST_NAMES: usize = 200_000;

#[derive(Serialize, Deserialize)]
pub struct NameLists {
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    input_set: HashSet<String>,
    output_set: HashSet<String>,
    /// A name with a `<parameter>` counts as listed.
    parameters: HashSet<String>,
    /// False for a model that lists only its outputs, any of which may then be written.
    lists_inputs: bool,
    /// How many unlisted targets have been refused.
    refusals: Cell<usize>,
}

impl NameLists {
    /// From the model's answers. None if it has neither list.
    pub fn new(
        inputs: Result<Vec<String>>,
        outputs: Result<Vec<String>>,
        parameters: &[KeyValue],
    ) -> Result<Option<Self>> {
        let lists_inputs = inputs.is_ok();
        let (inputs, outputs) = match (inputs, outputs) {
            (Err(inputs), Err(_)) if is_absence(&inputs) => return Ok(None),
            (Err(inputs), Ok(outputs)) => {
                // In C and Fortran, a status is the only way to say that a function is not there.
                if !is_absence(&inputs) {
                    warning!("{inputs}. It is taken to have no inputs that must be fed");
                }
                (Vec::new(), outputs)
            }
            (Ok(inputs), Err(outputs)) if is_absence(&outputs) => (inputs, Vec::new()),
            (inputs, outputs) => (inputs?, outputs?),
        };
        Ok(Some(Self {
            input_set: inputs.iter().cloned().collect(),
            output_set: outputs.iter().cloned().collect(),
            parameters: parameters.iter().map(|parameter| parameter.key.clone()).collect(),
            inputs,
            outputs,
            lists_inputs,
            refusals: Cell::new(0),
        }))
    }

    /// Checks the length of a list, as `function` gave it.
    pub fn checked_count(caller: &Caller, function: Name, count: i32) -> Result<usize> {
        match caller.size(function, count)? {
            count @ ..=MOST_NAMES => Ok(count),
            _ => {
                let what = format_args!("gave {count}, past the limit of {MOST_NAMES}");
                Err(call::failure(&caller.callee, function, what))
            }
        }
    }

    pub fn has_same_names(&self, other: &Self) -> bool {
        self.inputs == other.inputs && self.outputs == other.outputs
    }

    pub fn all(&self) -> Vec<String> {
        self.inputs.iter().chain(&self.outputs).cloned().collect()
    }

    /// The inputs that are no state and have no `<parameter>`, so that an item must feed them.
    pub fn unset_inputs(&self) -> impl Iterator<Item = &String> {
        let is_set = |name| self.output_set.contains(name) || self.parameters.contains(name);
        self.inputs.iter().filter(move |&name| !is_set(name))
    }

    /// The variable for one end of an item, or none if the model does not have it. Some models make up
    /// a variable for any name, so the lists decide whether `describe` is asked.
    pub(super) fn look_up(
        lists: Option<&Self>,
        component: Quoted,
        name: &str,
        side: Side,
        describe: impl FnOnce() -> Result<Variable>,
    ) -> Result<Option<Variable>> {
        let Some(lists) = lists else { return Ok(describe().ok()) };
        let misuse = |is: &str, remedy: &str| {
            let (name, side) = (Quoted(name), side.name());
            Err(Error::invalid(format!(
                "{name} is an {is} of component {component}, so it cannot be a {side}. Name an {remedy}"
            )))
        };
        match (side, lists.input_set.contains(name), lists.output_set.contains(name)) {
            (Side::Source, false, false) => return Ok(None),
            (Side::Source, true, false) => return misuse("input", "output"),
            (Side::Target, false, true) if lists.lists_inputs => return misuse("output", "input"),
            (Side::Target, false, false) if !lists.parameters.contains(name) => {}
            _ => return describe().map(Some),
        }
        // An unlisted target is asked for, unless it looks like a typing error. Looking for those takes
        // time, and after so many refusals the run does not start in any case.
        let is_asked = lists.refusals.get() < MOST_FINDINGS
            && near(name, lists.inputs.iter().map(String::as_str)).is_none();
        let variable = if is_asked { describe().ok() } else { None };
        match variable {
            None => lists.refusals.set(lists.refusals.get() + 1),
            Some(_) => warning!(
                "component {component} does not list the target {}, and may ignore it. If it is \
                 meant, give it a first value with <parameter>",
                Quoted(name)
            ),
        }
        Ok(variable)
    }

    /// Adds a row for each name, with its role and its type.
    pub(super) fn add_to(&self, overview: &mut Overview, variables: &dyn Variables) {
        let only_outputs = self.outputs.iter().filter(|&name| !self.input_set.contains(name));
        for name in self.inputs.iter().chain(only_outputs) {
            let role = match (self.input_set.contains(name), self.output_set.contains(name)) {
                (true, true) => "state",
                (true, false) => "input",
                (false, _) => "output",
            };
            let variable = variables.describe(name);
            let variable =
                variable.map_err(|error| overview.deviations.push(error.to_string())).ok();
            overview.variables.push(Listing {
                name: name.clone(),
                role: role.into(),
                variable,
                ..Listing::default()
            });
        }
    }
}
