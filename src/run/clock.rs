//! The master's clock, on the ranks that do not have the master too.

use super::components::Components;
use crate::call::guard;
use crate::comm::Job;
use crate::config::{Block, Component, ComponentId, Config, Interface};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::model::{Model, Time};
use crate::time::{Date, Dated};
use crate::values::ABSENT;

/// An end from here on stands for none. Models give the largest float or double, or infinity.
const ENDLESS: f64 = 1e30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub start: f64,
    pub end: f64,
    pub now: f64,
    /// The date of its time 0.
    pub epoch: Option<Date>,
}

impl Period {
    /// Of a master that has just started. All ranks call this.
    pub fn of(config: &Config, block: &Block, components: &Components, job: &Job) -> Result<Self> {
        let component = &config.components[block.master];
        let own = components.model(block.master).map(|master| {
            let time = |which| time(config, block.master, master, which);
            let times = [time(Time::Start)?, time(Time::End)?, time(Time::Current)?];
            let (name, refuse) = (Quoted(&component.name.value), |position, message| Err(config.source.error(position, ErrorCode::InvalidInput, message)));
            match &component.end_time {
                None if times[1] >= ENDLESS => {
                    refuse(component.name.position, format!("the master {name} has no end of its own. Add <endTime>, in seconds on its clock"))
                }
                Some(end) if times[1] <= times[2] => {
                    let [end_time, now] = [times[1], times[2]].map(|time| Dated(time, epoch_of(component, master)));
                    refuse(end.position, format!("<endTime> is {end_time}, not after {now}, where {name} starts. Give a later time"))
                }
                _ => Ok(times),
            }
        });
        let own = own.transpose()?;
        let mut led =
            own.filter(|_| job.ranks_of(block.master).is_root_here()).unwrap_or([ABSENT; 3]);
        job.max_over_ranks(&mut led)?;
        let lead =
            components.model(block.master).filter(|_| job.ranks_of(block.master).is_root_here());
        let told = lead.and_then(|master| epoch(config, component, master));
        let epoch = job.broadcast(job.ranks_of(block.master).list()[0], told)?;
        let period = |[start, end, now]: [f64; 3]| Self { start, end, now, epoch };
        let (own, led) = (period(own.unwrap_or(led)), period(led));
        if block.is_parallel {
            own.check(&led, Quoted(&config.components[block.master].name.value), job)?;
        }
        Ok(own)
    }

    fn check(&self, led: &Self, master: Quoted, job: &Job) -> Result<()> {
        let show = |Self { start, end, now, .. }: &Self| {
            format!("start {start} s, current time {now} s and end {end} s")
        };
        let clock = format!("the master {master} reports {}", show(self));
        let refuse = |message| Err(Error::new(ErrorCode::Failed, message));
        if !(self.start.is_finite() && self.now.is_finite() && self.end.is_finite()) {
            return refuse(format!("{clock}. Check the period in its input"));
        } else if self != led {
            let first = show(led);
            return refuse(format!(
                "{clock}, but on its first rank {first}. Give all partitions one period"
            ));
        } else if self.end <= self.now && job.rank() == 0 {
            log::warn!("{clock}, so no step will be taken");
        }
        Ok(())
    }
}

fn epoch_of(component: &Component, model: &dyn Model) -> Option<Date> {
    component.reference_time.as_ref().map(|date| date.value).or_else(|| model.epoch())
}

/// The model's, unless the configuration gives it. Warns if the two name different days or, where
/// the model tells a time zone, different instants.
pub fn epoch(config: &Config, component: &Component, model: &dyn Model) -> Option<Date> {
    let day = |date: Date| (date.stamp().year, date.stamp().month, date.stamp().day);
    if let Some(written) =
        component.reference_time.as_ref().filter(|_| component.interface != Interface::TimeSeries)
        && let Some(told) = model.epoch().filter(|&told| match told.zone {
            Some(_) => told.seconds_since(written.value) != 0.0,
            None => day(told) != day(written.value),
        })
    {
        let message = format_args!(
            "the model counts from {told}, but this <referenceTime> is used. Make them the same"
        );
        config.source.warn_here(written.position, message);
    }
    epoch_of(component, model)
}

/// The model's, unless the configuration gives it.
pub fn time(config: &Config, id: ComponentId, model: &dyn Model, which: Time) -> Result<f64> {
    let component = &config.components[id];
    match (which, &component.end_time) {
        (Time::End, Some(end)) => end
            .value
            .on_clock(epoch_of(component, model), model.time(Time::Start)?)
            .map_err(|problem| config.source.error(end.position, ErrorCode::InvalidInput, problem)),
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
