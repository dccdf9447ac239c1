//! Sources that no rank has.

use std::ops::Range;

use crate::config::{Config, CouplerId};
use crate::error::{ErrorCode, Quoted, Result};
use crate::model::is_absent;

/// What DIMR delivers for a source that does not exist.
const STAND_IN: f64 = -999_000.0;

/// Reports each absent source of a coupler once.
pub struct Absences {
    coupler: CouplerId,
    is_strict: bool,
    /// Other ranks find the same, and keep quiet.
    is_speaker: bool,
    is_reported: Vec<bool>,
}

impl Absences {
    pub fn new(config: &Config, coupler: CouplerId, is_strict: bool, is_speaker: bool) -> Self {
        let is_reported = vec![false; config.couplers[coupler].items.len()];
        Self { coupler, is_strict, is_speaker, is_reported }
    }

    pub fn is_strict(&self) -> bool {
        self.is_strict
    }

    #[cold]
    pub fn stand_in(
        &mut self,
        config: &Config,
        items: Range<usize>,
        values: &mut [f64],
    ) -> Result<()> {
        for (item, value) in items.zip(values).filter(|(_, value)| is_absent(**value)) {
            self.report(config, item)?;
            *value = STAND_IN;
        }
        Ok(())
    }

    pub fn report(&mut self, config: &Config, index: usize) -> Result<()> {
        if std::mem::replace(&mut self.is_reported[index], true) {
            return Ok(());
        }
        let (coupler, source) = (&config.couplers[self.coupler], &config.source);
        let item = &coupler.items[index];
        let problem = format!(
            "component {} has no source {}",
            Quoted(&config.components[coupler.source].name.value),
            Quoted(&item.source.value)
        );
        let (position, remedy) = (item.source.position, "Check the name against the model's input");
        if self.is_strict {
            return Err(source.error(
                position,
                ErrorCode::InvalidInput,
                format!("{problem}. {remedy}"),
            ));
        } else if self.is_speaker {
            let target = Quoted(&item.target.value);
            let delivered: &dyn std::fmt::Display =
                if item.is_pointer { &"NULL" } else { &STAND_IN };
            source.warn_here(
                position,
                format_args!("{problem}, so {target} gets {delivered}. {remedy}"),
            );
        }
        Ok(())
    }
}
