//! The variables of `<export>`, bound to their models.

use super::components::Components;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Config, Export};
use crate::error::{Error, Quoted, Result};
use crate::model::{Field, Side};
use crate::units::{self, Conversion, Converter};
use crate::values::{Number, NumberType, Variable, bytes_of};

pub struct Exported {
    pub export: Export,
    /// As the host sees it: doubles, if the units are converted.
    pub variable: Variable,
    pub units: String,
    field: Box<dyn Field>,
    /// To the host's units, and back.
    converters: Option<[Converter; 2]>,
    /// What `get_value_ptr` lends, and for an input what was last put there.
    lent: Option<(Vec<u64>, Vec<u64>)>,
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
        let side = if export.is_input { Side::Target } else { Side::Source };
        let field = model.map_or(Ok(None), |model| guard(|| model.field(&export.variable, side)));
        let found =
            field.and_then(|field| field.map(|field| Exported::new(export, field)).transpose());
        let is_anywhere = job.lowest_rank_where(!matches!(found, Ok(None)))?.is_some();
        let (component, variable) =
            (Quoted(&config.components[export.component].name.value), Quoted(&export.variable));
        let unknown = || {
            let reason = model.and_then(|model| model.why_absent(&export.variable, true));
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
    fn new(export: &Export, field: Box<dyn Field>) -> Result<Self> {
        let (own, count) = (field.units(), field.variable().count());
        let units = export.units.clone().unwrap_or(own.to_owned());
        let converters = match (units::conversion(own, &units)?, units::conversion(&units, own)?) {
            (Conversion::By(out), Conversion::By(back)) => {
                if let Some(caveat) = out.caveat() {
                    log::warn!("the export {}: {caveat}", Quoted(&export.name.value));
                }
                Some([out, back])
            }
            (Conversion::Unknown(reason), _) if !own.is_empty() => {
                log::warn!("the export {} passes unchanged: {reason}", Quoted(&export.name.value));
                None
            }
            _ => None,
        };
        let number_type =
            if converters.is_some() { NumberType::Double } else { field.variable().number_type };
        let variable = Variable::new(number_type, vec![count], false)?;
        Ok(Self { export: export.clone(), variable, units, field, converters, lent: None })
    }

    pub fn get(&mut self, into: &mut [u8]) -> Result<()> {
        let number_type = self.field.variable().number_type;
        let values = self.field.read()?;
        let Some([out, _]) = &self.converters else {
            into.copy_from_slice(values);
            return Ok(());
        };
        for (index, into) in into.as_chunks_mut().0.iter_mut().enumerate() {
            let mut value = [number_type.read(values, index).real()];
            out.apply(&mut value);
            *into = value[0].to_ne_bytes();
        }
        Ok(())
    }

    pub fn set(&mut self, values: &[u8]) -> Result<()> {
        if !self.export.is_input {
            return Err(Error::invalid("it is an output"));
        }
        if let Some((lent, last)) = &mut self.lent {
            bytes_of(lent, values.len()).copy_from_slice(values);
            last.clone_from(lent);
        }
        let (Some([_, back]), own) = (&self.converters, self.field.variable().clone()) else {
            return self.field.write(values);
        };
        let mut words = own.storage()?;
        let staged = bytes_of(&mut words, own.bytes());
        for (index, &value) in values.as_chunks().0.iter().enumerate() {
            let mut value = [f64::from_ne_bytes(value)];
            back.apply(&mut value);
            let stored = own.number_type.write(staged, index, Number::Real(value[0]));
            stored.ok_or_else(|| {
                Error::invalid(format!(
                    "{} does not fit its type, {}",
                    value[0],
                    own.number_type.name()
                ))
            })?;
        }
        self.field.write(staged)
    }

    /// A copy that stays where it is, and that is kept in step with the model around each update.
    pub fn lend(&mut self) -> Result<*mut u64> {
        if self.lent.is_none() {
            self.lent = Some((self.variable.storage()?, Vec::new()));
            self.after_update().inspect_err(|_| self.lent = None)?;
        }
        Ok(self.lent.as_mut().map_or(std::ptr::null_mut(), |(lent, _)| lent.as_mut_ptr()))
    }

    pub fn before_update(&mut self) -> Result<()> {
        match self.lent.as_ref().filter(|(lent, last)| self.export.is_input && lent != last) {
            Some((lent, _)) => self.set(bytes_of(&mut lent.clone(), self.variable.bytes())),
            None => Ok(()),
        }
    }

    pub fn after_update(&mut self) -> Result<()> {
        let Some((mut lent, mut last)) = self.lent.take() else { return Ok(()) };
        let refreshed = self.get(bytes_of(&mut lent, self.variable.bytes()));
        if self.export.is_input {
            last.clone_from(&lent);
        }
        self.lent = Some((lent, last));
        refreshed
    }
}
