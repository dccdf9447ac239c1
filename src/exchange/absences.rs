//! Sources and targets that no rank has.

use std::ops::Range;
use std::rc::Rc;

use super::facts::{Context, Facts};
use crate::call::guard;
use crate::config::{Component, Config, CouplerId, Item, ItemKind, MOST_FINDINGS, Side};
use crate::error::{Error, Quoted, Result, near};
use crate::model::{Model, Unconfirmed};
use crate::values::{NumberType, doubles_as_bytes, is_absent};

/// What DIMR delivers for a source that does not exist.
const STAND_IN: f64 = -999_000.0;

pub const REMEDY: &str = "Check the name against the model's input";

/// Reports each absent end of a coupler once.
pub struct Absences {
    config: Rc<Config>,
    coupler: CouplerId,
    is_strict: bool,
    /// Other ranks find the same, and give no warning.
    is_logging_rank: bool,
    /// For each item, whether its source has been reported.
    is_reported: Vec<bool>,
    /// The values of a batch after [`replace_absent`](Self::replace_absent).
    replaced: Vec<f64>,
}

impl Absences {
    pub fn new(context: &Context, is_strict: bool, is_logging_rank: bool) -> Box<Self> {
        let (config, coupler, replaced) = (context.config.clone(), context.id, Vec::new());
        let is_reported = vec![false; context.coupler().items.len()];
        Box::new(Self { config, coupler, is_strict, is_logging_rank, is_reported, replaced })
    }

    /// Before the first step: adds to `problems` each end that the run cannot do without.
    pub fn check(
        &mut self,
        context: &Context,
        items: &[&Item],
        facts: &Facts,
        problems: &mut Vec<Error>,
    ) -> Result<()> {
        let (config, models, job) = (context.config, context.models, context.job());
        let (ids, source) = (context.coupler().components(), &config.source);
        let mut unconfirmed = 0;
        for (index, side) in (0..items.len()).flat_map(|index| Side::BOTH.map(|side| (index, side)))
        {
            let (item, end) = (items[index], &facts.items[index][side]);
            let (component, name) = (&config.components[ids[side]], item.names()[side]);
            let locate = |error| source.locate(name.position, error);
            // A suggestion takes a look at every name, so only the first problems get one.
            let helpful = models[side].filter(|_| problems.len() < MOST_FINDINGS);
            if let Some(refusal) = end.refusal.as_ref().filter(|_| !end.is_accepted) {
                problems.push(locate(has_no(component, side, &name.value, refusal)));
            } else if end.is_found || end.has_failed {
                if source.is_being_checked() && unconfirmed < MOST_FINDINGS {
                    unconfirmed += usize::from(report_unconfirmed(context, item, side)?);
                }
            } else if item.kind == ItemKind::Extended {
                let error = || locate(no_such_variable(component, helpful, &name.value, side));
                problems.extend(job.ranks_of(ids[side]).is_root_here().then(error));
            } else {
                // A run makes no call that DIMR would not, and several ranks would each suggest another name.
                let helpful = helpful.filter(|_| source.is_being_checked() && job.size() == 1);
                let remedy = suggestion(helpful, &name.value).unwrap_or(REMEDY.into());
                problems.extend(match side {
                    Side::Source => self.report(index, &remedy).err(),
                    Side::Target => Some(locate(has_no(component, side, &name.value, &remedy))),
                });
            }
        }
        Ok(())
    }

    /// The values of plain items, with DIMR's stand-in for each that is absent.
    #[cold]
    pub fn replace_absent(&mut self, items: Range<usize>, values: &[u8]) -> Result<&[u8]> {
        let mut problems = Vec::new();
        self.replaced.clear();
        for (item, value) in items.zip(NumberType::Double.reals(values)) {
            if is_absent(value) {
                problems.extend(self.report(item, REMEDY).err());
            }
            self.replaced.push(if is_absent(value) { STAND_IN } else { value });
        }
        self.config.source.refuse_all(problems, true).map(|()| doubles_as_bytes(&self.replaced))
    }

    /// Warns of an absent source, or under `--strict` fails.
    pub fn report(&mut self, index: usize, remedy: &str) -> Result<()> {
        if std::mem::replace(&mut self.is_reported[index], true) {
            return Ok(());
        }
        let (config, coupler) = (&self.config, &self.config.couplers[self.coupler]);
        let (item, component) = (&coupler.items[index], &config.components[coupler.source]);
        let (name, position) = (&item.source.value, item.source.position);
        if self.is_strict {
            return Err(config
                .source
                .locate(position, has_no(component, Side::Source, name, remedy)));
        } else if self.is_logging_rank {
            let (component, name, target) =
                (Quoted(&component.name.value), Quoted(name), Quoted(&item.target.value));
            let gets =
                if item.kind == ItemKind::Pointer { "NULL".into() } else { STAND_IN.to_string() };
            let message = format!(
                "component {component} has no source {name}, so {target} gets {gets}. {remedy}"
            );
            config.source.warn_here(position, message);
        }
        Ok(())
    }
}

/// For `check --deep`: reports a name that seems wrong in a model that a run does not ask beforehand.
/// True if it has done so.
fn report_unconfirmed(context: &Context, item: &Item, side: Side) -> Result<bool> {
    let (source, name) = (&context.config.source, item.names()[side]);
    let component = &context.config.components[context.coupler().components()[side]];
    let Some(model) = context.models[side] else { return Ok(false) };
    let message = |verb| {
        let remedy = suggestion(Some(model), &name.value).unwrap_or(REMEDY.into());
        format!(
            "component {} {verb} {}. {remedy}",
            Quoted(&component.name.value),
            Quoted(&name.value)
        )
    };
    match model.name_checks().and_then(|checks| checks.unconfirmed(&name.value, side, item.kind)) {
        Some(Unconfirmed::Unlisted) => {
            source.refuse(source.invalid(name.position, message("does not list")))?
        }
        Some(Unconfirmed::Empty) => {
            source.warn_here(name.position, message("gives no value yet for"))
        }
        None => return Ok(false),
    }
    Ok(true)
}

fn has_no(component: &Component, side: Side, name: &str, remedy: &str) -> Error {
    let (component, side, name) = (Quoted(&component.name.value), side.name(), Quoted(name));
    Error::invalid(format!("component {component} has no {side} {name}. {remedy}"))
}

/// The error for an end of an extended item, with the name that `model` may have meant.
pub fn no_such_variable(
    component: &Component,
    model: Option<&dyn Model>,
    name: &str,
    side: Side,
) -> Error {
    let remedy = suggestion(model, name).unwrap_or("dimr-run inspect lists its variables".into());
    has_no(component, side, name, &remedy)
}

fn suggestion(model: Option<&dyn Model>, name: &str) -> Option<String> {
    let listed = guard(|| model.map_or(Ok(Vec::new()), |model| model.variables().names())).ok()?;
    near(name, listed.iter().map(String::as_str))
        .map(|near| format!("Did you mean {}?", Quoted(near)))
}
