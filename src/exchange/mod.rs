//! A coupler, compiled once: read the sources into one packed buffer, then write the targets.
//!
//! Whatever happens to values on their way, across ranks or between units, belongs between the two.

use std::ops::Range;

use crate::config::{Config, Coupler, Item};
use crate::error::{ErrorCode, Quoted, Result};
use crate::model::{Model, Presence, Reader, Usage, Writer, is_absent};

/// What DIMR delivers for a source that does not exist.
const STAND_IN: f64 = -999_000.0;

/// Items that move together.
enum Batch {
    Values(Range<usize>),
    Loan(usize),
}

pub struct Exchange {
    reader: Box<dyn Reader>,
    writer: Box<dyn Writer>,
    batches: Vec<Batch>,
    values: Vec<f64>,
    absences: Absences,
}

/// Reports each absent source once.
struct Absences {
    coupler: usize,
    is_strict: bool,
    is_reported: Vec<bool>,
}

/// The parts that an item's source and target play.
pub fn usages(item: &Item) -> (Usage, Usage) {
    match item.is_pointer {
        true => (Usage::LentSource, Usage::LentTarget),
        false => (Usage::Source, Usage::Target),
    }
}

impl Exchange {
    /// Looks the items up in their models, which have started.
    pub fn bind(
        config: &Config,
        id: usize,
        source: &dyn Model,
        target: &dyn Model,
        is_strict: bool,
    ) -> Result<Self> {
        let coupler = &config.couplers[id];
        let (mut reader, mut writer) = (source.reader(), target.writer());
        let mut absences =
            Absences { coupler: id, is_strict, is_reported: vec![false; coupler.items.len()] };
        for (index, item) in coupler.items.iter().enumerate() {
            let (as_source, as_target) = usages(item);
            if reader.bind(&item.source.value, as_source)? == Presence::Absent {
                absences.report(config, index)?;
            }
            if writer.bind(&item.target.value, as_target)? == Presence::Absent {
                let message = format!(
                    "component {} has no target {}. Check the name against the model's input",
                    Quoted(&config.components[coupler.target].name.value),
                    Quoted(&item.target.value)
                );
                return Err(config.source.error(
                    item.target.position,
                    ErrorCode::InvalidInput,
                    message,
                ));
            }
        }
        Ok(Self {
            reader,
            writer,
            batches: batches(coupler),
            values: vec![0.0; coupler.items.len()],
            absences,
        })
    }

    pub fn run(&mut self, config: &Config) -> Result<()> {
        for batch in &self.batches {
            match batch {
                Batch::Values(items) => {
                    let values = &mut self.values[items.clone()];
                    if self.reader.read(items.clone(), values)? {
                        self.absences.stand_in(config, items.clone(), values)?;
                    }
                    self.writer.write(items.clone(), values)?;
                }
                &Batch::Loan(item) => {
                    let loan = self.reader.lend(item)?;
                    if loan.is_absent() {
                        self.absences.report(config, item)?;
                    }
                    self.writer.borrow(item, loan)?;
                }
            }
        }
        Ok(())
    }
}

/// Between two components, reading all and then writing all shows each the same calls as going
/// item by item. Within one component, an item may read what the one before it wrote.
fn batches(coupler: &Coupler) -> Vec<Batch> {
    let mut batches = Vec::new();
    for (index, item) in coupler.items.iter().enumerate() {
        match batches.last_mut() {
            _ if item.is_pointer => batches.push(Batch::Loan(index)),
            Some(Batch::Values(items)) if coupler.source != coupler.target => items.end += 1,
            _ => batches.push(Batch::Values(index..index + 1)),
        }
    }
    batches
}

impl Absences {
    #[cold]
    fn stand_in(&mut self, config: &Config, items: Range<usize>, values: &mut [f64]) -> Result<()> {
        for (item, value) in items.zip(values).filter(|(_, value)| is_absent(**value)) {
            self.report(config, item)?;
            *value = STAND_IN;
        }
        Ok(())
    }

    fn report(&mut self, config: &Config, index: usize) -> Result<()> {
        if std::mem::replace(&mut self.is_reported[index], true) {
            return Ok(());
        }
        let coupler = &config.couplers[self.coupler];
        let item = &coupler.items[index];
        let problem = format!(
            "component {} has no source {}",
            Quoted(&config.components[coupler.source].name.value),
            Quoted(&item.source.value)
        );
        let (position, remedy) = (item.source.position, "Check the name against the model's input");
        if self.is_strict {
            return Err(config.source.error(
                position,
                ErrorCode::InvalidInput,
                format!("{problem}. {remedy}"),
            ));
        }
        let target = Quoted(&item.target.value);
        let delivered: &dyn std::fmt::Display = if item.is_pointer { &"NULL" } else { &STAND_IN };
        config
            .source
            .warn(position, format_args!("{problem}, so {target} gets {delivered}. {remedy}"));
        Ok(())
    }
}
