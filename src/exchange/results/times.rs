//! The times of the records of one `<results>`.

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
    /// Two times this close are equal.
    pub tolerance: f64,
}

impl RecordTimes {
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
        let tolerance = (1e-6 * step.min(1.0)).max(8.0 * f64::EPSILON * start.abs().max(end.abs()));
        if step <= 2.0 * tolerance && end > start {
            let message = format!(
                "{step:e} s is lost in the rounding of the master's clock. Give a larger every"
            );
            return Err(source.invalid(position, message));
        }
        let before_end = match &stops {
            Times::Regular { .. } => {
                (((end - tolerance - start) / step).ceil() - 1.0).max(0.0) as u64
            }
            Times::Listed(times) => times.partition_point(|&time| time < end - tolerance) as u64,
        };
        Ok(Self { stops, period, count: if end > start { before_end + 1 } else { 0 }, tolerance })
    }

    /// Infinity after the last record.
    #[inline]
    pub fn at(&self, record: u64) -> f64 {
        match self.count.saturating_sub(record) {
            0 => f64::INFINITY,
            1 => self.period.end,
            _ => self.stops.get(record).unwrap_or(self.period.end),
        }
    }

    /// The start of the interval that ends with a record.
    pub fn before(&self, record: u64) -> f64 {
        record.checked_sub(1).map_or(self.period.start, |earlier| self.at(earlier))
    }
}
