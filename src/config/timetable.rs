//! A group's times as they are written, and on the clock of its master.

use std::rc::Rc;

use super::{Moment, UNDATED};
use crate::memory;
use crate::schedule::Times;
use crate::time::{Date, Dated, Duration};

/// The most times that a step in months may give: 100,000 years of monthly steps.
const MOST_TIMES: usize = 1_200_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Timetable {
    /// Numbers alone, which mean what they do in DIMR.
    Seconds(Times),
    Range {
        first: Moment,
        step: Duration,
        last: Moment,
    },
    /// Dates that are listed in a file.
    Dates(Rc<[Moment]>),
    /// `each="step"`.
    EachStep,
}

impl Timetable {
    /// The dates and durations in the timetable, which may need the master's calendar.
    pub fn moments(&self) -> Vec<Moment> {
        match *self {
            Self::Seconds(_) | Self::EachStep => Vec::new(),
            Self::Range { first, step, last } => vec![first, Moment::After(step), last],
            Self::Dates(ref dates) => dates.to_vec(),
        }
    }

    /// The times in seconds since `origin`, from which plain numbers count too, for a master with this
    /// epoch, start, present time and end. Dates that have passed are left out, and so is the present
    /// one for a group that comes after the master.
    pub fn on_clock(
        &self,
        epoch: Option<Date>,
        [start, now, end]: [f64; 3],
        origin: f64,
        is_after_master: bool,
    ) -> Result<Times, String> {
        let time = |moment: Moment| match moment {
            Moment::Seconds(seconds) => Ok(origin + seconds),
            _ => moment.on_clock(epoch, start),
        };
        let slack = if is_after_master { -1e-6 } else { 1e-6 };
        let outside_period = |first: f64, last: f64| {
            let [first, last, now, end] = [first, last, now, end].map(|time| Dated(time, epoch));
            format!(
                "this group's times are from {first} to {last}, and none is in the master's period \
                 from {now} to {end}. Correct one of them"
            )
        };
        let (times, first, last) = match *self {
            Self::Seconds(ref times) => return Ok(times.clone()),
            Self::EachStep => return Ok(Times::EachStep),
            Self::Range { first, step: Duration { months: 0, seconds: step }, last } => {
                let (written, last) = (time(first)?, time(last)?);
                let is_dated = matches!(first, Moment::Date(_));
                let passed = ((now - slack * step.min(1.0) - written) / step).ceil().max(0.0);
                let first = if is_dated { written + passed * step } else { written };
                if first > last.min(end) + 1e-9 * step {
                    return Err(outside_period(written, last));
                }
                return Ok(Times::Regular { first: first - origin, step, last: last - origin });
            }
            Self::Range { first: written, step, last } => {
                let (first, last) = (time(written)?, time(last)?);
                (monthly_times(written, first, last.min(end), step, epoch)?, first, last)
            }
            Self::Dates(ref dates) => {
                // Room for a list that grows by doubling, the part that lies ahead, and a copy of that.
                let bytes = 5 * size_of::<f64>() * dates.len();
                memory::ensure_room(bytes, "listing this group's times")
                    .map_err(|it| it.to_string())?;
                let times = dates.iter().map(|&date| time(date)).collect::<Result<Vec<_>, _>>()?;
                if let Some(pair) = times.windows(2).find(|pair| pair[1] <= pair[0]) {
                    let [earlier, later] = [pair[0], pair[1]].map(|time| Dated(time, epoch));
                    return Err(format!(
                        "in its file, {later} follows {earlier}. List rising dates only"
                    ));
                }
                let (first, last) = (times[0], times[times.len() - 1]);
                (times, first, last)
            }
        };
        let ahead = times.iter().filter(|time| (now - slack..=end + 1e-6).contains(time));
        let ahead: Rc<[f64]> = ahead.map(|time| time - origin).collect();
        if ahead.is_empty() { Err(outside_period(first, last)) } else { Ok(Times::Listed(ahead)) }
    }
}

/// The times from `first` to `last` for a step that has months. `written` is `first` as written.
fn monthly_times(
    written: Moment,
    first: f64,
    last: f64,
    step: Duration,
    epoch: Option<Date>,
) -> Result<Vec<f64>, String> {
    let epoch = epoch.ok_or(format!("a step in months takes a calendar, and {UNDATED}"))?;
    let date = match written {
        Moment::Date(stamp) => Date::of(stamp, epoch.calendar)?,
        _ => epoch.after(first),
    };
    let all = (0..).map(|count| date.plus(step.times(count)).seconds_since(epoch));
    let times: Vec<_> = all.take_while(|&time| time <= last).take(MOST_TIMES + 1).collect();
    if times.len() > MOST_TIMES {
        return Err(format!("this step gives more than {MOST_TIMES} times. Shorten the period"));
    }
    Ok(times)
}
