//! Lining a block's followers up with its master, by their dates.

use serde::{Deserialize, Serialize};

use super::clock::{self, Period};
use super::components::Components;
use crate::comm::Job;
use crate::config::{Block, Component, ComponentId, Config, Interface, Moment, UNDATED};
use crate::error::{ErrorCode, Position, Quoted, Result};
use crate::model::{Interval, Properties, Time};
use crate::time::{Date, Dated};

/// A follower's period on the master's clock.
#[derive(Clone, Copy)]
pub struct Alignment {
    pub now: f64,
    pub end: Option<f64>,
}

/// What a follower's first rank tells.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Reading {
    epoch: Option<Date>,
    now: f64,
    end: Option<f64>,
    is_replay: bool,
}

fn written(component: &Component) -> Option<Date> {
    component.reference_time.as_ref().map(|date| date.value)
}

fn date_position(component: &Component) -> Position {
    component.reference_time.as_ref().map_or(component.name.position, |date| date.position)
}

/// Refuses, before any model starts, what the configuration alone shows to be wrong.
pub fn foresee(config: &Config, block: &Block, properties: &[Properties]) -> Result<()> {
    let (source, master) = (&config.source, &config.components[block.master]);
    let epoch = written(master);
    let may_tell_date =
        properties[block.master].tells_date || master.interface != Interface::Deltares;
    if epoch.is_none() && may_tell_date {
        return Ok(());
    }
    check_times(config, block, epoch)?;
    for follower in block.start_order()[1..].iter().map(|&id| &config.components[id]) {
        if let Some(own) = written(follower) {
            // Two calendars that agree from some day on are judged when the period is known.
            source.tolerate(check_calendars(config, [master, follower], epoch, own, f64::MAX))?;
        }
    }
    Ok(())
}

/// Checks the dates in the master's `<endTime>` and in the groups' `<time>`.
fn check_times(config: &Config, block: &Block, epoch: Option<Date>) -> Result<()> {
    let (source, master) = (&config.source, &config.components[block.master]);
    let end = master.end_time.iter().map(|end| (end.position, vec![end.value]));
    let times =
        block.groups.iter().map(|group| (group.times.position, group.times.value.moments()));
    for (position, moments) in end.chain(times) {
        if let Some(problem) = moments.iter().find_map(|moment| moment.on_clock(epoch, 0.0).err()) {
            source.refuse(source.error(position, ErrorCode::InvalidInput, problem))?;
        } else if let Some(date) = moments.iter().find(|moment| moment.is_date_without_zone())
            && let Moment::Date(stamp) = date
        {
            warn_of_zone(config, position, stamp, epoch);
        }
    }
    Ok(())
}

fn warn_of_zone(
    config: &Config,
    position: Position,
    date: impl std::fmt::Display,
    master: Option<Date>,
) {
    if let Some(epoch) = master.filter(|epoch| epoch.zone.is_some_and(|zone| zone != 0)) {
        let message = format_args!(
            "{date} has no time zone, so it is in UTC, unlike the master's {epoch}. Give it one"
        );
        config.source.warn(position, message);
    }
}

/// Gives the master's epoch if the follower's fits it from the master's time `now` on.
fn check_calendars(
    config: &Config,
    [master, follower]: [&Component; 2],
    epoch: Option<Date>,
    own: Date,
    now: f64,
) -> Result<Date> {
    let (master_name, name) = (Quoted(&master.name.value), Quoted(&follower.name.value));
    let message = match epoch {
        Some(epoch) if epoch.after(now).agrees_with(own.calendar) => return Ok(epoch),
        Some(epoch) => format!(
            "component {name} has the {} calendar, and its master {master_name} the {} one. Give both \
             the same, in <referenceTime calendar=\"...\">",
            own.calendar, epoch.calendar
        ),
        None => format!("component {name} counts from {own} under {master_name}, and {UNDATED}"),
    };
    Err(config.source.error(date_position(follower), ErrorCode::InvalidInput, message))
}

/// Those that may have a date, and time series.
pub fn dated_followers(
    config: &Config,
    block: &Block,
    period: Period,
    components: &Components,
) -> Vec<ComponentId> {
    let is_dated_by_user = |id: ComponentId| {
        written(&config.components[id]).is_some()
            || config.components[id].interface == Interface::TimeSeries
    };
    // What two kernels tell of their dates must not change the run of a plain DIMR file.
    let goes_by_dates = period.epoch.is_some() && is_dated_by_user(block.master);
    let followers = block.start_order().into_iter().skip(1);
    let may_tell_date = |id: ComponentId| match config.components[id].interface {
        Interface::Deltares => goes_by_dates && components.properties(id).tells_date,
        _ => period.epoch.is_some(),
    };
    followers.filter(|&id| is_dated_by_user(id) || may_tell_date(id)).collect()
}

/// By component; none for one that simply starts where the master does. All ranks call this.
pub fn line_up(
    config: &Config,
    block: &Block,
    period: Period,
    components: &mut Components,
    job: &Job,
) -> Result<Vec<Option<Alignment>>> {
    if written(&config.components[block.master]).is_none() && period.epoch.is_some() {
        check_times(config, block, period.epoch)?;
    }
    let mut alignments = vec![None; config.components.len()];
    for id in dated_followers(config, block, period, components) {
        let own = if job.ranks_of(id).is_root_here() {
            read(config, id, period, components)?
        } else {
            Reading::default()
        };
        let reading = job.broadcast(job.ranks_of(id).list()[0], own)?;
        let pair = [block.master, id].map(|id| &config.components[id]);
        let aligned = align(config, pair, period, reading, components.properties(id));
        let Some((lead, alignment)) = config.source.tolerate(aligned)?.flatten() else { continue };
        if let Some(series) = components.model_mut(id).and_then(|model| model.as_series()) {
            series.line_up(lead, period.now)?;
        }
        alignments[id] = Some(alignment);
    }
    Ok(alignments)
}

fn read(
    config: &Config,
    id: ComponentId,
    period: Period,
    components: &mut Components,
) -> Result<Reading> {
    let (component, pace) = (&config.components[id], components.properties(id).pace);
    let Some(model) = components.model_mut(id) else { return Ok(Reading::default()) };
    let is_replay = model.as_series().is_some_and(|series| series.is_replay());
    // Wave reports no clock until its first step, and Deltares' kernels mark an open end with 0 or less.
    let now =
        if pace.interval == Interval::FirstFromZero { 0.0 } else { model.time(Time::Current)? };
    let end = model.time(Time::End)?;
    let has_end = end > now.max(0.0) || component.interface == Interface::TimeSeries;
    let has_end = has_end && end < 1e30 && !component.may_pass_end();
    let mut epoch = clock::epoch(config, component, model);
    // The time units of a BMI 2.0 model name no calendar, so their date is one of the master's.
    let is_from_units = written(component).is_none()
        && !matches!(component.interface, Interface::Deltares | Interface::TimeSeries);
    if let Some((own, master)) = epoch.zip(period.epoch).filter(|_| is_from_units) {
        epoch = Date::of(own.stamp(), master.calendar).ok().or(epoch);
    }
    Ok(Reading { epoch, now, end: has_end.then_some(end), is_replay })
}

/// What the follower's clock reads more than the master's, and its period.
fn align(
    config: &Config,
    [master, follower]: [&Component; 2],
    period: Period,
    Reading { epoch, now, end, is_replay }: Reading,
    properties: Properties,
) -> Result<Option<(f64, Alignment)>> {
    let (source, position) = (&config.source, date_position(follower));
    let (name, is_series) =
        (Quoted(&follower.name.value), follower.interface == Interface::TimeSeries);
    let lead = match epoch {
        Some(own) => {
            if own.zone.is_none() {
                warn_of_zone(config, position, own, period.epoch);
            }
            check_calendars(config, [master, follower], period.epoch, own, period.now)?
                .seconds_since(own)
        }
        None if is_replay => 0.0,
        None if is_series => now - period.start,
        None => return Ok(None),
    };
    if epoch.is_none() && lead != 0.0 && now != 0.0 {
        source.warn(position, format_args!(
            "component {name} has no dates, so its first time, {now} s, is taken as the master's start, \
             {} s. To line them up otherwise, give both a <referenceTime>",
            period.start
        ));
    }
    let (first, last) = (now - lead, end.map(|end| end - lead));
    let show = |first, last: Option<f64>| {
        let until =
            last.map_or("on".to_owned(), |last| format!("to {}", Dated(last, period.epoch)));
        format!("from {} {until}", Dated(first, period.epoch))
    };
    let periods = format!(
        "on the master's clock, component {name} runs {}, and the master {} {}",
        show(first, last),
        Quoted(&master.name.value),
        show(period.now, Some(period.end))
    );
    let refuse =
        |remedy| Err(source.error(position, ErrorCode::InvalidInput, format!("{periods}{remedy}")));
    let has_ended =
        last.is_some_and(|last| last < period.now || (last == period.now && !is_series));
    if has_ended || first > period.end || (first == period.end && !is_series) {
        return refuse(
            ": the periods do not overlap. Correct a <referenceTime>, or one of the periods",
        );
    } else if properties.pace.interval == Interval::OwnStep && (first - period.now).abs() > 1e-6 {
        return refuse(". That kernel takes one step at each turn, so give both the same start");
    } else if first > period.now + 1e-6 && !is_series {
        source
            .warn(position, format_args!("{periods}. Until it starts, it gives its first values"));
    }
    // A series can be anywhere at once, and a model cannot.
    Ok(Some((lead, Alignment { now: if is_series { period.now } else { first }, end: last })))
}
