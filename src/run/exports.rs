//! The variables of `<export>`, bound to their models.

use super::components::Components;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Config, Export, ItemKind, Side};
use crate::error::{Error, Quoted, Result};
use crate::model::{Description, Model, Ports};
use crate::units::{self, Conversion, Converter};
use crate::values::{Number, NumberType, Variable, bytes_of};

pub struct Exported {
    pub export: Export,
    /// As the host sees it: doubles, if the units are converted.
    pub variable: Variable,
    pub units: String,
    /// As the model has it.
    own: Variable,
    /// With only this variable's port.
    ports: Box<dyn Ports>,
    converters: Option<Converters>,
    /// What `get_value_ptr` lends. Empty until the host asks for it.
    lent: Vec<u64>,
    /// For an input: what we last put in `lent`, to find out whether the host has changed that.
    last_lent: Vec<u64>,
}

struct Converters {
    to_host: Converter,
    to_model: Converter,
}

/// All ranks call this, and each gets the exports that it has.
pub fn bind(
    config: &Config,
    components: &Components,
    job: &Job,
    problems: &mut Vec<Error>,
) -> Result<Vec<Exported>> {
    let (mut bound, started) = (Vec::new(), config.blocks[0].start_order());
    for export in &config.exports {
        let model =
            components.model(export.component).filter(|_| started.contains(&export.component));
        let found = model.map_or(Ok(None), |model| guard(|| Exported::new(export, model)));
        let is_anywhere = job.lowest_rank_where(!matches!(found, Ok(None)))?.is_some();
        let (component, variable) =
            (Quoted(&config.components[export.component].name.value), Quoted(&export.variable));
        let unknown = || {
            let reason =
                model.and_then(|model| model.name_checks()?.why_absent(&export.variable, true));
            let reason = reason.as_deref().unwrap_or("Check the name");
            Error::invalid(format!(
                "the first block has no variable {variable} of component {component}. {reason}"
            ))
        };
        match found {
            Ok(found) if is_anywhere => bound.extend(found),
            found => problems.push(
                config.source.locate(export.name.position, found.err().unwrap_or_else(unknown)),
            ),
        }
    }
    Ok(bound)
}

impl Exported {
    /// None if the model does not have the variable on this rank.
    fn new(export: &Export, model: &dyn Model) -> Result<Option<Self>> {
        let mut ports =
            model.variables().ports(if export.is_input { Side::Target } else { Side::Source });
        let found = ports.add(&export.variable, ItemKind::Extended)?;
        let Some(Description { variable: own, units: own_units, .. }) = found else {
            return Ok(None);
        };
        let (units, name) =
            (export.units.clone().unwrap_or(own_units.clone()), Quoted(&export.name.value));
        let converters = match (
            units::conversion(&own_units, &units)?,
            units::conversion(&units, &own_units)?,
        ) {
            (Conversion::By(to_host), Conversion::By(to_model)) => {
                to_host.caveat().inspect(|caveat| warning!("the export {name}: {caveat}"));
                Some(Converters { to_host, to_model })
            }
            (Conversion::Unknown(reason), _) if !own_units.is_empty() => {
                warning!("the export {name} passes unchanged: {reason}");
                None
            }
            _ => None,
        };
        let number_type = if converters.is_some() { NumberType::Double } else { own.number_type };
        let variable = Variable::new(number_type, vec![own.count()], false)?;
        let (export, lent, last_lent) = (export.clone(), Vec::new(), Vec::new());
        Ok(Some(Self { export, variable, units, own, ports, converters, lent, last_lent }))
    }

    pub fn get(&mut self, into: &mut [u8]) -> Result<()> {
        let values = self.ports.read(0..1)?;
        let Some(Converters { to_host, .. }) = &self.converters else {
            into.copy_from_slice(values);
            return Ok(());
        };
        for (value, into) in self.own.number_type.reals(values).zip(into.as_chunks_mut().0) {
            *into = to_host.at(value).to_ne_bytes();
        }
        Ok(())
    }

    pub fn set(&mut self, values: &[u8]) -> Result<()> {
        if !self.export.is_input {
            return Err(Error::invalid("it is an output"));
        } else if !self.lent.is_empty() {
            bytes_of(&mut self.lent, values.len()).copy_from_slice(values);
            self.last_lent.clone_from(&self.lent);
        }
        let Some(Converters { to_model, .. }) = &self.converters else {
            return self.ports.write(0..1, values);
        };
        let (mut words, to) = (self.own.storage()?, self.own.number_type);
        let staged = bytes_of(&mut words, self.own.bytes());
        for (index, value) in NumberType::Double.reals(values).map(|it| to_model.at(it)).enumerate()
        {
            let misfit = || Error::invalid(format!("{value} does not fit its type, {}", to.name()));
            to.write(staged, index, Number::Real(value)).ok_or_else(misfit)?;
        }
        self.ports.write(0..1, staged)
    }

    /// A copy that stays where it is, and that is kept in step with the model around each update.
    pub fn lend(&mut self) -> Result<*mut u64> {
        if self.lent.is_empty() {
            self.lent = self.variable.storage()?;
            self.after_update()
                .inspect_err(|_| (self.lent, self.last_lent) = Default::default())?;
        }
        Ok(self.lent.as_mut_ptr())
    }

    pub fn before_update(&mut self) -> Result<()> {
        if self.export.is_input && self.lent != self.last_lent {
            self.set(bytes_of(&mut self.lent.clone(), self.variable.bytes()))?;
        }
        Ok(())
    }

    pub fn after_update(&mut self) -> Result<()> {
        if self.lent.is_empty() {
            return Ok(());
        }
        let mut lent = std::mem::take(&mut self.lent);
        let refreshed = self.get(bytes_of(&mut lent, self.variable.bytes()));
        if self.export.is_input {
            self.last_lent.clone_from(&lent);
        }
        self.lent = lent;
        refreshed
    }
}
