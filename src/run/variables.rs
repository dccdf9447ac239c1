//! The host's view of the models' variables, as `component/variable`.

use std::collections::{HashMap, HashSet};
use std::ffi::c_void;
use std::ops::Range;

use super::Runner;
use crate::error::{Error, ErrorCode, Quoted, Result, nearest};
use crate::model::{Model, Variable, bytes_of, guard};

#[derive(Default)]
pub struct HostVariables {
    /// The copy that the host was last shown of each name.
    copies: HashMap<String, Box<[u64]>>,
    /// Copies of variables that changed size. The host may look at them until the next update.
    outgrown: Vec<Box<[u64]>>,
    coupled: Option<HashSet<String>>,
    listed: Option<Vec<String>>,
}

impl HostVariables {
    pub fn release_outgrown(&mut self) {
        self.outgrown.clear();
    }
}

fn unknown() -> Error {
    Error::invalid("its component does not have it")
}

impl Runner {
    pub(crate) fn describe(&mut self, name: &str) -> Result<Variable> {
        let variable = self.with_variable(name, |_, _, variable| Ok(variable))?;
        if variable.is_undeclared && !self.is_coupled(name) {
            return Err(unknown().at(format_args!("variable {}", Quoted(name))));
        }
        Ok(variable)
    }

    /// The address of a copy of the whole variable. It holds at least a double's bytes.
    pub(crate) fn get(&mut self, name: &str) -> Result<*mut c_void> {
        let fresh = self.with_variable(name, |model, local, variable| {
            let (mut words, length) = (Vec::<u64>::new(), variable.bytes() / 8 + 1);
            let reserved = words.try_reserve_exact(length);
            reserved.map_err(|_| Error::new(ErrorCode::Os, "there is no memory for a copy"))?;
            words.resize(length, 0);
            model
                .get(local, bytes_of(&mut words, variable.bytes()))?
                .then_some(words)
                .ok_or_else(unknown)
        })?;
        let copy = self.variables.copies.entry(name.to_owned()).or_default();
        if copy.len() == fresh.len() {
            copy.copy_from_slice(&fresh);
        } else {
            self.variables.outgrown.push(std::mem::replace(copy, fresh.into()));
        }
        Ok(copy.as_mut_ptr().cast())
    }

    /// `select` gives the byte ranges to write; `source` gives the host's bytes for their total.
    pub(crate) fn set<'a>(
        &mut self,
        name: &str,
        select: impl FnOnce(&Variable) -> Result<Vec<Range<usize>>>,
        source: impl FnOnce(usize) -> &'a [u8],
    ) -> Result<()> {
        self.with_variable(name, |model, local, variable| {
            let parts = select(&variable)?;
            let bytes = source(parts.iter().map(Range::len).sum());
            model.set(local, &variable, &parts, bytes)?.then_some(()).ok_or_else(unknown)
        })
    }

    /// Every variable that a coupler names or a running kernel lists.
    pub(crate) fn variable_names(&mut self) -> Result<&[String]> {
        if self.variables.listed.is_none() {
            let _visit = self.visit()?;
            let mut names: Vec<_> = self.coupled_names().collect();
            for id in self.config.blocks[0].start_order() {
                let component = &self.config.components[id].name.value;
                let listed = guard(|| self.components.model(id).variable_names())?;
                names.extend(listed.iter().map(|name| format!("{component}/{name}")));
            }
            let mut seen = HashSet::new();
            names.retain(|name| seen.insert(name.clone()));
            self.variables.listed = Some(names);
        }
        Ok(self.variables.listed.as_deref().unwrap_or_default())
    }

    fn coupled_names(&self) -> impl Iterator<Item = String> {
        let full =
            |id: usize, name: &str| format!("{}/{name}", self.config.components[id].name.value);
        self.config.couplers.iter().flat_map(move |coupler| {
            let items = coupler.items.iter();
            items.flat_map(move |item| {
                [full(coupler.source, &item.source.value), full(coupler.target, &item.target.value)]
            })
        })
    }

    fn is_coupled(&mut self, name: &str) -> bool {
        if self.variables.coupled.is_none() {
            self.variables.coupled = Some(self.coupled_names().collect());
        }
        (self.variables.coupled.as_ref()).is_some_and(|coupled| coupled.contains(name))
    }

    fn with_variable<T>(
        &mut self,
        name: &str,
        work: impl FnOnce(&mut dyn Model, &str, Variable) -> Result<T>,
    ) -> Result<T> {
        let _visit = self.visit()?;
        let result = self.find(name).and_then(|(model, local)| {
            guard(|| {
                let variable = model.describe(local)?;
                work(model, local, variable)
            })
        });
        result.map_err(|error| error.at(format_args!("variable {}", Quoted(name))))
    }

    fn find<'n>(&mut self, name: &'n str) -> Result<(&mut dyn Model, &'n str)> {
        let Some((component, local)) =
            name.split_once('/').filter(|(_, local)| !local.trim().is_empty())
        else {
            return Err(Error::invalid("write it as component/variable"));
        };
        let names = self.config.components.iter().map(|component| component.name.value.as_str());
        let Some(id) = names.clone().position(|name| name == component) else {
            let near = nearest(component, names).unwrap_or_default();
            return Err(Error::invalid(format!(
                "there is no such component. Did you mean {}?",
                Quoted(near)
            )));
        };
        if local.len() > crate::config::limits::NAME_BYTES {
            return Err(Error::invalid("it is longer than kernels can take"));
        }
        // A malformed name can crash a kernel. What the configuration names has been asked already.
        if let Some(doubt) = self.components.model(id).doubt_about(local)
            && doubt.is_dangerous
            && !self.is_coupled(name)
        {
            return Err(Error::invalid(doubt.reason));
        }
        let model = self.components.started_model(id);
        Ok((model.ok_or_else(|| Error::invalid("its component is not in the first block"))?, local))
    }
}
