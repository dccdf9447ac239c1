//! Sources and targets that no rank has.

use std::ops::Range;

use super::ownership::Ownership;
use super::usages;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Component, Config, Coupler, CouplerId, MOST_FINDINGS};
use crate::error::{Error, ErrorCode, Quoted, Result, near};
use crate::model::{Model, Side, Suspicion};
use crate::values::is_absent;

/// What DIMR delivers for a source that does not exist.
const STAND_IN: f64 = -999_000.0;

const REMEDY: &str = "Check the name against the model's input";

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
        let mut problems = Vec::new();
        for (item, value) in items.zip(values).filter(|(_, value)| is_absent(**value)) {
            problems.extend(self.report_with(config, item, REMEDY));
            *value = STAND_IN;
        }
        config.source.refuse_all(problems, true)
    }

    /// `models` are the source and the target, where they are on this rank.
    pub fn report_at_start(
        &mut self,
        config: &Config,
        owned: &Ownership,
        models: [Option<&dyn Model>; 2],
        job: &Job,
        problems: &mut Vec<Error>,
    ) {
        let (coupler, source) = (&config.couplers[self.coupler], &config.source);
        // Only a check makes the extra calls. Several ranks would each suggest another name.
        let is_helpful = source.is_being_checked() && job.size() == 1;
        for (index, item) in coupler.items.iter().enumerate() {
            let is_helpful = is_helpful && problems.len() < MOST_FINDINGS;
            let remedy =
                |model: Option<&dyn Model>, name| remedy(model.filter(|_| is_helpful), name);
            if !owned.has_source[index] {
                let remedy = remedy(models[0], &item.source.value);
                problems.extend(self.report_with(config, index, &remedy));
            }
            if !owned.has_target[index] {
                let message = format!(
                    "component {} has no target {}. {}",
                    Quoted(&config.components[coupler.target].name.value),
                    Quoted(&item.target.value),
                    remedy(models[1], &item.target.value)
                );
                problems.push(source.error(item.target.position, ErrorCode::InvalidInput, message));
            }
        }
    }

    pub fn report(&mut self, config: &Config, index: usize) -> Result<()> {
        self.report_with(config, index, REMEDY).map_or(Ok(()), Err)
    }

    /// Warns, or under `--strict` gives the error.
    fn report_with(&mut self, config: &Config, index: usize, remedy: &str) -> Option<Error> {
        if std::mem::replace(&mut self.is_reported[index], true) {
            return None;
        }
        let (coupler, source) = (&config.couplers[self.coupler], &config.source);
        let (item, component) =
            (&coupler.items[index], &config.components[coupler.source].name.value);
        let problem =
            format!("component {} has no source {}", Quoted(component), Quoted(&item.source.value));
        let position = item.source.position;
        if self.is_strict {
            return Some(source.error(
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
        None
    }
}

/// For `check --deep`: reports names that seem wrong in models that a run does not ask beforehand.
pub fn second_guess(
    config: &Config,
    coupler: &Coupler,
    models: [Option<&dyn Model>; 2],
) -> Result<()> {
    let ends = coupler.items.iter().flat_map(|item| {
        let (as_source, as_target) = usages(item);
        [
            (coupler.source, models[0], &item.source, as_source),
            (coupler.target, models[1], &item.target, as_target),
        ]
    });
    let suspects = ends.filter_map(|(id, model, name, usage)| {
        Some((id, model, name, model?.second_guess(&name.value, usage)?))
    });
    for (id, model, name, suspicion) in suspects.take(MOST_FINDINGS) {
        let (source, component) = (&config.source, Quoted(&config.components[id].name.value));
        let message = |verb| {
            format!(
                "component {component} {verb} {}. {}",
                Quoted(&name.value),
                remedy(model, &name.value)
            )
        };
        match suspicion {
            Suspicion::Unlisted => source.refuse(source.error(
                name.position,
                ErrorCode::InvalidInput,
                message("does not list"),
            ))?,
            Suspicion::Empty => source.warn_here(name.position, message("gives no value yet for")),
        }
    }
    Ok(())
}

fn remedy(model: Option<&dyn Model>, name: &str) -> String {
    suggestion(model, name).unwrap_or(REMEDY.to_owned())
}

/// For an item that is not plain.
pub fn no_such_variable(
    component: &Component,
    model: Option<&dyn Model>,
    name: &str,
    side: Side,
) -> Error {
    let remedy = suggestion(model, name).unwrap_or("dimr-run inspect lists its variables".into());
    let role = if side == Side::Source { "source" } else { "target" };
    Error::invalid(format!(
        "component {} has no {role} {}. {remedy}",
        Quoted(&component.name.value),
        Quoted(name)
    ))
}

/// The listed variable that was most likely meant.
fn suggestion(model: Option<&dyn Model>, name: &str) -> Option<String> {
    let listed = model.and_then(|model| guard(|| model.variable_names()).ok()).unwrap_or_default();
    near(name, listed.iter().map(String::as_str))
        .map(|near| format!("Did you mean {}?", Quoted(near)))
}
