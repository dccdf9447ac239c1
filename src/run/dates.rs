//! Lining a block's followers up with its master, by their dates.

use serde::{Deserialize, Serialize};

use super::clock::{self, Period};
use super::components::Components;
use crate::comm::Job;
use crate::config::{Block, Component, ComponentId, Config, Moment, UNDATED};
use crate::error::{Position, Quoted, Result};
use crate::model::{DateSource, Interval, Properties, Time};
use crate::time::{Date, Dated};

/// A follower's period on the master's clock.
#[derive(Clone, Copy)]
pub struct Alignment {
    pub now: f64,
    pub end: Option<f64>,
}

/// A follower's own clock, as its first rank reads it.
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
pub fn check_before_start(config: &Config, block: &Block, properties: &[Properties]) -> Result<()> {
    let (source, master) = (&config.source, &config.components[block.master]);
    let epoch = written(master);
    if epoch.is_none() && properties[block.master].date_source != DateSource::None {
        return Ok(());
    }
    check_times(config, block, epoch)?;
    for follower in block.start_order()[1..].iter().map(|&id| &config.components[id]) {
        if let Some(own) = written(follower) {
            // Two calendars that agree from some day on are judged when the period is known.
            source.tolerate(check_calendars(config, master, follower, epoch, own, f64::MAX))?;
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
            source.refuse(source.invalid(position, problem))?;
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
    master: &Component,
    follower: &Component,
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
    Err(config.source.invalid(date_position(follower), message))
}

/// The followers that may have a date, and the time series.
pub fn dated_followers(
    config: &Config,
    block: &Block,
    period: Period,
    components: &Components,
) -> Vec<ComponentId> {
    let is_dated_by_user = |id: ComponentId| {
        written(&config.components[id]).is_some() || config.components[id].is_data_file()
    };
    let may_have_date = |id: ComponentId| match components.properties[id].date_source {
        DateSource::None => false,
        DateSource::Attribute => period.epoch.is_some() && is_dated_by_user(block.master),
        DateSource::TimeUnits | DateSource::File | DateSource::ModelInput => period.epoch.is_some(),
    };
    let followers = block.start_order().into_iter().skip(1);
    followers.filter(|&id| is_dated_by_user(id) || may_have_date(id)).collect()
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
        let own = job.ranks_of(id).is_root_here().then(|| read(config, id, period, components));
        let reading =
            job.broadcast(job.ranks_of(id).root(), own.transpose()?.unwrap_or_default())?;
        let (master, follower) = (&config.components[block.master], &config.components[id]);
        let offset =
            config.source.tolerate(clock_offset(config, master, follower, period, reading))?;
        let Some(offset) = offset.flatten() else { continue };
        let own = Alignment { now: reading.now - offset, end: reading.end.map(|end| end - offset) };
        let Properties { interval_rule, date_source, .. } = components.properties[id];
        let (rule, tolerance) = (interval_rule.interval, 1e-6);
        let covers_period = own.now <= period.now + tolerance
            && own.end.is_none_or(|end| end >= period.end - tolerance);
        // Such a date is often a leftover, so it never keeps a configuration from running.
        if date_source == DateSource::ModelInput
            && written(follower).is_none()
            && !covers_period
            && (own.now - period.now).abs() > tolerance
        {
            config.source.warn(follower.name.position, format_args!(
                "by the date in its input, component {} starts at {} and does not cover the master's period, \
                 so it is taken to start with the master, at {}. To line it up by date, give it a <referenceTime>",
                Quoted(&follower.name.value),
                Dated(own.now, period.epoch),
                Dated(period.now, period.epoch)
            ));
            continue;
        }
        let checked =
            config.source.tolerate(check_overlap(config, master, follower, period, own, rule))?;
        let Some(alignment) = checked else { continue };
        if let Some(file) = components.model_mut(id).and_then(|model| model.random_access()) {
            file.align(offset, period.now)?;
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
    let (component, properties) = (&config.components[id], components.properties[id]);
    let Some(model) = components.model_mut(id) else { return Ok(Reading::default()) };
    let is_replay = model.random_access().is_some_and(|file| file.is_on_master_clock());
    // Wave reports no clock until its first step, and Deltares' kernels mark an open end with 0 or less.
    let now = if properties.interval_rule.interval == Interval::FirstFromZero {
        0.0
    } else {
        model.time(Time::Current)?
    };
    let end = model.time(Time::End)?;
    let has_end = end > now.max(0.0) || component.is_data_file();
    let has_end = has_end && end < 1e30 && !component.may_pass_end();
    let mut epoch = clock::epoch(config, component, model);
    let lacks_calendar = written(component).is_none()
        && matches!(properties.date_source, DateSource::TimeUnits | DateSource::ModelInput);
    if let Some((own, master)) = epoch.zip(period.epoch).filter(|_| lacks_calendar) {
        epoch = Date::of(own.stamp(), master.calendar).ok().or(epoch);
    }
    Ok(Reading { epoch, now, end: has_end.then_some(end), is_replay })
}

/// What the follower's clock reads more than the master's. None if it simply starts where that does.
fn clock_offset(
    config: &Config,
    master: &Component,
    follower: &Component,
    period: Period,
    reading: Reading,
) -> Result<Option<f64>> {
    let (position, now) = (date_position(follower), reading.now);
    match reading.epoch {
        Some(own) => {
            if own.zone.is_none() {
                warn_of_zone(config, position, own, period.epoch);
            }
            Ok(Some(
                check_calendars(config, master, follower, period.epoch, own, period.now)?
                    .seconds_since(own),
            ))
        }
        None if reading.is_replay => Ok(Some(0.0)),
        None if follower.is_data_file() => {
            if now != period.start && now != 0.0 {
                config.source.warn(position, format_args!(
                    "component {} has no dates, so its first time, {now} s, is taken as the master's start, \
                     {} s. To line them up otherwise, give both a <referenceTime>",
                    Quoted(&follower.name.value),
                    period.start
                ));
            }
            Ok(Some(now - period.start))
        }
        None => Ok(None),
    }
}

/// Refuses a follower whose `own` period does not fit the master's, and gives where it starts.
fn check_overlap(
    config: &Config,
    master: &Component,
    follower: &Component,
    period: Period,
    own: Alignment,
    rule: Interval,
) -> Result<Alignment> {
    let (source, position, Alignment { now: first, end: last }) =
        (&config.source, date_position(follower), own);
    let (name, is_series) = (Quoted(&follower.name.value), follower.is_data_file());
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
    let refuse = |remedy| Err(source.invalid(position, format!("{periods}{remedy}")));
    let has_ended =
        last.is_some_and(|last| last < period.now || (last == period.now && !is_series));
    if has_ended || first > period.end || (first == period.end && !is_series) {
        return refuse(
            ": the periods do not overlap. Correct a <referenceTime>, or one of the periods",
        );
    } else if rule == Interval::OwnStep && (first - period.now).abs() > 1e-6 {
        return refuse(". That kernel takes one step at each turn, so give both the same start");
    } else if first > period.now + 1e-6 && !is_series {
        source
            .warn(position, format_args!("{periods}. Until it starts, it gives its first values"));
    }
    // A series is moved to the master's time at once, while a model has to step there.
    Ok(Alignment { now: if is_series { period.now } else { first }, end: last })
}
