//! The times of the records of one `<results>`.

use std::collections::VecDeque;

use crate::config::{Moment, Results, Source, Timetable, UNDATED};
use crate::error::Result;
use crate::exchange::log::LoggedPeriod;
use crate::schedule::Times;
use crate::time::Duration;

/// On the master's clock: one after each interval from its start, and one at its end.
#[derive(Clone)]
pub struct RecordTimes {
    /// Where the master must stop. The last record's time need not be among them.
    pub stops: Times,
    pub period: LoggedPeriod,
    count: u64,
    /// For a record after each step of a master that picks its own. These take the place of `stops`.
    steps: Option<StepEnds>,
    /// Two times this close are equal.
    pub tolerance: f64,
}

/// The ends of the master's steps so far, from that of the record with the number `first` on.
#[derive(Clone, Default)]
struct StepEnds {
    first: u64,
    times: VecDeque<f64>,
    is_complete: bool,
}

fn tolerance(step: f64, LoggedPeriod { start, end, .. }: LoggedPeriod) -> f64 {
    (1e-6 * step.min(1.0)).max(8.0 * f64::EPSILON * start.abs().max(end.abs()))
}

impl RecordTimes {
    /// The times are noted as the run goes.
    pub fn at_each_step(period: LoggedPeriod) -> Self {
        let steps = Some(StepEnds::default());
        Self { stops: Times::EachStep, period, count: 0, steps, tolerance: tolerance(1.0, period) }
    }

    /// The master has taken a step of its own to this time.
    pub fn note_master_step(&mut self, time: f64) {
        let last = self.before(self.count);
        let is_new = time > last + self.tolerance && time < self.period.end - self.tolerance;
        if let Some(steps) = self.steps.as_mut().filter(|_| is_new) {
            steps.times.push_back(time);
            self.count += 1;
        }
    }

    /// The master has taken its last step. The record at its end waits for this, since steps without a length
    /// may follow the one that has reached the end.
    pub fn note_master_end(&mut self) {
        if let Some(steps) = self.steps.as_mut().filter(|steps| !steps.is_complete) {
            steps.times.push_back(self.period.end);
            steps.is_complete = true;
            self.count += 1;
        }
    }

    pub fn is_last(&self, record: u64) -> bool {
        record + 1 == self.count && self.steps.as_ref().is_none_or(|steps| steps.is_complete)
    }

    /// No time before that of this record will be asked for again.
    #[inline]
    pub fn forget_before(&mut self, record: u64) {
        if let Some(StepEnds { first, times, .. }) = &mut self.steps {
            while *first < record && times.len() > 1 {
                times.pop_front();
                *first += 1;
            }
        }
    }

    /// `master_step` serves without `every`. If there is none either, only the end is recorded.
    pub fn new(
        results: &Results,
        period: LoggedPeriod,
        master_step: Option<f64>,
        source: &Source,
    ) -> Result<Self> {
        let LoggedPeriod { start, end, epoch } = period;
        let (position, only_end) = (results.file.position, Times::Listed([end].into()));
        let (stops, step) = match results
            .every
            .or(master_step.map(|seconds| Duration { months: 0, seconds }))
        {
            None => (only_end, end - start),
            Some(Duration { months: 0, seconds: step }) => {
                (Times::Regular { first: start + step, step, last: end }, step)
            }
            Some(_) if epoch.is_none() => {
                return Err(
                    source.invalid(position, format!("months take a calendar, and {UNDATED}"))
                );
            }
            Some(step) => {
                let (first, last) = (Moment::After(Duration::default()), Moment::Seconds(end));
                let months = Timetable::Range { first, step, last };
                (months.on_clock(epoch, [start, start, end], 0.0, true).unwrap_or(only_end), 1.0)
            }
        };
        let tolerance = tolerance(step, period);
        if step <= 2.0 * tolerance && end > start {
            let message = format!(
                "{step:e} s is lost in the rounding of the master's clock. Give a larger every"
            );
            return Err(source.invalid(position, message));
        }
        let before_end = match &stops {
            Times::Listed(times) => times.partition_point(|&time| time < end - tolerance) as u64,
            _ => (((end - tolerance - start) / step).ceil() - 1.0).max(0.0) as u64,
        };
        let count = if end > start { before_end + 1 } else { 0 };
        Ok(Self { stops, period, count, steps: None, tolerance })
    }

    /// Infinity after the last record.
    #[inline]
    pub fn at(&self, record: u64) -> f64 {
        match (self.count.saturating_sub(record), &self.steps) {
            (0, _) => f64::INFINITY,
            (_, Some(steps)) => steps.times[(record - steps.first) as usize],
            (1, None) => self.period.end,
            (_, None) => self.stops.get(record).unwrap_or(self.period.end),
        }
    }

    /// The start of the interval that ends with a record.
    pub fn before(&self, record: u64) -> f64 {
        record.checked_sub(1).map_or(self.period.start, |earlier| self.at(earlier))
    }
}
