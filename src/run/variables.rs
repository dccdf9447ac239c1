//! The host's view of the models' variables, as `component/variable`.

use std::collections::HashSet;
use std::ffi::c_void;
use std::ops::Range;

use super::runner::Runner;
use crate::call::guard;
use crate::comm::Call;
use crate::config::ComponentId;
use crate::error::{Error, Quoted, Result, nearest};
use crate::logging::Level;
use crate::model::Model;
use crate::values::{ABSENT, Variable, bytes_of};

/// `model` is the variable's, if it is on this rank.
fn unknown(model: Option<&dyn Model>, name: &str) -> Error {
    let reason = model.and_then(|model| model.name_checks()?.why_absent(name, true));
    let reason = reason.map(|reason| format!(". {reason}")).unwrap_or_default();
    Error::invalid(format!("its component does not have it{reason}"))
}

fn about<T>(name: &str, result: Result<T>) -> Result<T> {
    result.map_err(|error| error.at(format_args!("variable {}", Quoted(name))))
}

impl Runner {
    /// All ranks call this.
    pub(crate) fn describe(&mut self, name: &str) -> Result<Variable> {
        self.ask_collectively("get_var_shape, _rank or _type", name, |runner, id, local| {
            let own = runner
                .components
                .model(id)
                .map(|model| model.variables().describe(local))
                .transpose()?;
            let own = own.filter(|own| !own.is_undeclared || runner.is_coupled(name));
            runner.own_or_first(own)?.ok_or_else(|| unknown(runner.components.model(id), local))
        })
    }

    /// The address of a copy of the whole variable. All ranks call this.
    pub(crate) fn get(&mut self, name: &str) -> Result<*mut c_void> {
        let fresh = self.ask_collectively("get_var", name, |runner, id, local| {
            let Some(model) = runner.components.model(id) else {
                return runner.combine_over_ranks(id, local, None, None);
            };
            let variable = model.variables().describe(local)?;
            let mut words = variable.storage()?;
            let is_here = model.variables().get(local, bytes_of(&mut words, variable.bytes()))?;
            let is_described = is_here || !variable.is_undeclared || runner.is_coupled(name);
            runner.combine_over_ranks(
                id,
                local,
                is_described.then_some(variable),
                is_here.then_some(words),
            )
        })?;
        let copy = self.variables.copies.entry(name.to_owned()).or_default();
        if copy.len() == fresh.len() {
            copy.copy_from_slice(&fresh);
        } else {
            self.variables.outgrown.push(std::mem::replace(copy, fresh.into()));
        }
        Ok(copy.as_mut_ptr().cast())
    }

    /// This rank's description, or else that of the lowest rank that has one.
    fn own_or_first(&self, own: Option<Variable>) -> Result<Option<Variable>> {
        let Some(first) = self.job.lowest_rank_where(own.is_some())? else { return Ok(None) };
        let shared = self.job.broadcast(first, own.clone())?;
        Ok(own.or(shared))
    }

    /// One double is the largest among the ranks that have it. Anything else is this rank's own,
    /// or else that of the lowest rank that has it.
    fn combine_over_ranks(
        &self,
        id: ComponentId,
        name: &str,
        described: Option<Variable>,
        mut own: Option<Vec<u64>>,
    ) -> Result<Vec<u64>> {
        let absent = || unknown(self.components.model(id), name);
        let job = &self.job;
        let first = job.lowest_rank_where(own.is_some())?.ok_or_else(absent)?;
        let variable = self.own_or_first(described)?.ok_or_else(absent)?;
        let has_instances = self.config.components[id].instances.is_some();
        let mut flags = [has_instances || !variable.is_one_double(), own.is_none()];
        job.any_over_ranks(&mut flags)?;
        let [is_array, is_lacking_somewhere] = flags;
        if !is_array {
            let mut value = [own.map_or(ABSENT, |words| f64::from_bits(words[0]))];
            job.max_over_ranks(&mut value)?;
            return Ok(vec![value[0].to_bits()]);
        } else if is_lacking_somewhere {
            let bytes = own.as_mut().map_or(&[][..], |words| bytes_of(words, variable.bytes()));
            let shared = job.broadcast_bytes(first, bytes)?;
            // The host goes by the shape that this rank reports.
            if own.is_none() && shared.len() == variable.bytes() {
                bytes_of(own.insert(variable.storage()?), shared.len()).copy_from_slice(&shared);
            }
        }
        own.ok_or_else(|| Error::invalid("this partition gives a shape for it, but no values"))
    }

    /// Writes on this rank only. `select` gives the byte ranges to write; `source` gives the host's
    /// bytes for their total.
    pub(crate) fn set<'a>(
        &mut self,
        name: &str,
        select: impl FnOnce(&Variable) -> Result<Vec<Range<usize>>>,
        source: impl FnOnce(usize) -> &'a [u8],
    ) -> Result<()> {
        let _host_call = self.begin_host_call()?;
        let set = || {
            let (id, local) = self.find(name)?;
            let Some(model) = self.components.model(id) else {
                self.unclaimed.note(name, false);
                return Ok(());
            };
            let variable = model.variables().describe(local)?;
            let parts = select(&variable)?;
            let bytes = source(parts.iter().map(Range::len).sum());
            let is_written = model.variables().set(local, &variable, &parts, bytes)?;
            if !is_written && !self.job.ranks_of(id).is_partitioned() {
                return Err(unknown(Some(model), local));
            } else if self.job.size() > 1 {
                self.unclaimed.note(name, is_written);
            }
            Ok(())
        };
        about(name, guard(set))
    }

    /// Every variable that a coupler names or a running kernel lists. All ranks call this.
    pub(crate) fn variable_names(&mut self) -> Result<&[String]> {
        if self.variables.listed.is_none() {
            self.agree_on("get_var_count or _name")?;
            self.variables.listed =
                Some(self.job.collectively(Level::Error, || self.list_names())?);
        }
        Ok(self.variables.listed.as_deref().unwrap_or_default())
    }

    fn list_names(&self) -> Result<Vec<String>> {
        let _host_call = self.begin_host_call()?;
        let mut names: Vec<_> = self.coupled_names().collect();
        for id in self.config.blocks[0].start_order() {
            let (component, ranks) =
                (&self.config.components[id].name.value, self.job.ranks_of(id));
            let model = self.components.model(id).filter(|_| ranks.is_root_here());
            let listed = guard(|| model.map_or(Ok(Vec::new()), |model| model.variables().names()))?;
            let listed = self.job.broadcast(ranks.root(), listed)?;
            names.extend(listed.iter().map(|name| format!("{component}/{name}")));
        }
        let mut seen = HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
        Ok(names)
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

    fn ask_collectively<T>(
        &mut self,
        function: &str,
        name: &str,
        ask: impl FnOnce(&mut Self, ComponentId, &str) -> Result<T>,
    ) -> Result<T> {
        self.agree_on(format_args!("{function} for {}", Quoted(name)))?;
        self.job.clone().collectively(Level::Error, || {
            let _host_call = self.begin_host_call()?;
            let asked = self.find(name).and_then(|(id, local)| {
                self.job.note_call(id, Call::GetVar);
                guard(|| ask(self, id, local))
            });
            about(name, asked)
        })
    }

    fn find<'n>(&mut self, name: &'n str) -> Result<(ComponentId, &'n str)> {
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
        if let Some(malformed) =
            self.components.model(id).and_then(|model| model.name_checks()?.malformed(local))
            && malformed.is_dangerous
            && !self.is_coupled(name)
        {
            return Err(Error::invalid(malformed.reason));
        }
        if !self.config.blocks[0].start_order().contains(&id) {
            return Err(Error::invalid("its component is not in the first block"));
        }
        Ok((id, local))
    }
}
