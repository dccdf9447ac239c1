//! The master's clock, on the ranks that do not have the master too.

use serde::{Deserialize, Serialize};

use super::components::Components;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Block, Component, ComponentId, Config, Group};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::model::{Model, StepChoice, Time};
use crate::time::{Date, Dated};
use crate::values::ABSENT;

/// An end from here on stands for none. Models give the largest float or double, or infinity.
const ENDLESS: f64 = 1e30;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub start: f64,
    pub end: f64,
    pub now: f64,
    /// The date of its time 0.
    pub epoch: Option<Date>,
    /// Its time step, if it reports one and a `<results>` or `each="step"` may need it.
    pub step: Option<f64>,
    pub step_choice: StepChoice,
}

impl Period {
    /// For a walk through the block that calls no model: the end of the master's step from `now`.
    /// None once `until` is reached.
    pub fn assumed_step_end(&self, now: f64, until: f64) -> Option<f64> {
        (now < until).then(|| self.step.map_or(until, |step| now + step))
    }

    /// Of a master that has just started. All ranks call this.
    pub fn of(config: &Config, block: &Block, components: &Components, job: &Job) -> Result<Self> {
        let (component, ranks) = (&config.components[block.master], job.ranks_of(block.master));
        let master = components.model(block.master);
        let own = master.map(|master| Self::read(config, block.master, master)).transpose()?;
        let root = own.zip(master).filter(|_| ranks.is_root_here());
        let root =
            root.map(|(own, master)| Self { epoch: epoch(config, component, master), ..own });
        let root = job.broadcast(ranks.root(), root.unwrap_or_default())?;
        let own = Self { epoch: root.epoch, step: root.step, ..own.unwrap_or(root) };
        if block.is_parallel
            || config.results.iter().any(|it| std::ptr::eq(&config.blocks[it.block], block))
        {
            own.check(&root, Quoted(&component.name.value), job)?;
        }
        Ok(own)
    }

    /// Without its epoch.
    fn read(config: &Config, id: ComponentId, master: &dyn Model) -> Result<Self> {
        let (component, time) = (&config.components[id], |which| time(config, id, master, which));
        let (start, end, now) = (time(Time::Start)?, time(Time::End)?, time(Time::Current)?);
        let name = Quoted(&component.name.value);
        let (position, message) = match &component.end_time {
            None if end >= ENDLESS => (
                component.name.position,
                format!(
                    "the master {name} has no end of its own. Add <endTime>, in seconds on its clock"
                ),
            ),
            Some(written) if end <= now => {
                let [end, now] = [end, now].map(|time| Dated(time, epoch_of(component, master)));
                let message = format!(
                    "<endTime> is {end}, not after {now}, where {name} starts. Give a later time"
                );
                (written.position, message)
            }
            _ => {
                let mut groups = config.blocks.iter().flat_map(|block| &block.groups);
                let is_needed = config.results.iter().any(|results| results.every.is_none())
                    || groups.any(Group::is_for_each_step);
                let step_choice = master.own_steps().map_or(StepChoice::Runner, |it| it.choice());
                // The first step of a model that picks its own says nothing about the next.
                let is_needed = is_needed && step_choice == StepChoice::Runner;
                let step = is_needed.then(|| guard(|| time(Time::Step)).ok()).flatten();
                let step = step.filter(|step| step.is_finite() && *step > 0.0);
                return Ok(Self { start, end, now, epoch: None, step, step_choice });
            }
        };
        Err(config.source.invalid(position, message))
    }

    /// `root` is the period on the master's first rank.
    fn check(&self, root: &Self, master: Quoted, job: &Job) -> Result<()> {
        let show = |Self { start, end, now, .. }: &Self| {
            format!("start {start} s, current time {now} s and end {end} s")
        };
        let clock = format!("the master {master} reports {}", show(self));
        let refuse = |message| Err(Error::new(ErrorCode::Failed, message));
        if !(self.start.is_finite() && self.now.is_finite() && self.end.is_finite()) {
            return refuse(format!("{clock}. Check the period in its input"));
        } else if self != root {
            let first = show(root);
            return refuse(format!(
                "{clock}, but on its first rank {first}. Give all partitions one period"
            ));
        } else if self.end <= self.now && self.step_choice != StepChoice::Model && job.rank() == 0 {
            warning!("{clock}, so no step will be taken");
        }
        Ok(())
    }
}

fn epoch_of(component: &Component, model: &dyn Model) -> Option<Date> {
    component.reference_time.as_ref().map(|date| date.value).or_else(|| model.epoch())
}

/// The date of the model's time 0, unless the configuration gives it. Warns if the two name different days or, where
/// the model tells a time zone, different instants.
pub fn epoch(config: &Config, component: &Component, model: &dyn Model) -> Option<Date> {
    let day = |date: Date| (date.stamp().year, date.stamp().month, date.stamp().day);
    if let Some(written) = component.reference_time.as_ref().filter(|_| !component.is_data_file())
        && let Some(told) = model.epoch().filter(|&told| match told.zone {
            Some(_) => told.seconds_since(written.value) != 0.0,
            None => day(told) != day(written.value),
        })
    {
        let message = format_args!(
            "the kernel counts from {told}, but this <referenceTime> is used. Make them the same"
        );
        config.source.warn_here(written.position, message);
    }
    epoch_of(component, model)
}

/// A time of the model, with `<endTime>` in place of its own end.
pub fn time(config: &Config, id: ComponentId, model: &dyn Model, which: Time) -> Result<f64> {
    let component = &config.components[id];
    match (which, &component.end_time) {
        (Time::End, Some(end)) => end
            .value
            .on_clock(epoch_of(component, model), model.time(Time::Start)?)
            .map_err(|problem| config.source.invalid(end.position, problem)),
        _ => model.time(which),
    }
}

/// Each [`Time`] of the master's first rank; NaN for one that it refuses. All ranks call this.
pub fn readings(
    config: &Config,
    block: &Block,
    components: &Components,
    job: &Job,
) -> Result<[f64; 4]> {
    let master =
        components.model(block.master).filter(|_| job.ranks_of(block.master).is_root_here());
    let mut times = [Time::Start, Time::End, Time::Current, Time::Step].map(|which| {
        master.map_or(ABSENT, |master| {
            guard(|| time(config, block.master, master, which)).unwrap_or(f64::NAN)
        })
    });
    job.max_over_ranks(&mut times)?;
    Ok(times)
}
