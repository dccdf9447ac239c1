//! The outputs of a `<results>` that have one component and one time method, followed through that
//! component's advances. Every rank of the block has the sampler, with values only where the model is.

use std::collections::VecDeque;
use std::ops::Range;

use super::times::RecordTimes;
use crate::config::{ComponentId, Indices, TimeMethod};
use crate::error::Result;
use crate::memory;
use crate::model::{Advance, Ports};
use crate::units::Converter;
use crate::values::NumberType;

/// Ports that are read with one call: one variable, or several scalars of one type.
pub struct Reading {
    pub ports: Range<usize>,
    pub number_type: NumberType,
    pub index: Option<Indices>,
    /// Where the values go in the sampler's part of a record.
    pub columns: Range<usize>,
}

impl Reading {
    /// Whether a scalar at this port can be read with the same call.
    pub fn takes_scalar(&self, number_type: NumberType, port: usize) -> bool {
        let are_scalars = self.index.is_none() && self.columns.len() == self.ports.len();
        are_scalars && self.number_type == number_type && self.ports.end == port
    }
}

/// What is done to one output's values when its record is complete.
pub struct Finishing {
    pub columns: Range<usize>,
    /// The seconds in the unit of time that an integral is taken in, and otherwise 1.
    pub divisor: f64,
    pub converter: Option<Converter>,
}

pub struct Sampler {
    pub component: ComponentId,
    pub method: TimeMethod,
    /// None where the model is not on this rank.
    pub ports: Option<Box<dyn Ports>>,
    pub readings: Vec<Reading>,
    pub finishings: Vec<Finishing>,
    /// The number of its values in a record, on this rank.
    pub width: usize,
    /// How many records the model has been asked to pass. The same on all ranks.
    pub passed: u64,
    /// The parts of the records that have not been written yet.
    queue: VecDeque<f64>,
    /// How many records have been queued. A model that overshoots is beyond `passed`.
    queued: u64,
    /// The model's time, from its first advance on.
    now: Option<f64>,
    /// Whether the steps of the advance under way are followed, and whether one has been seen.
    follows_steps: bool,
    has_seen_step: bool,
    /// The values at the last reading, and at the one before.
    latest: Vec<f64>,
    earlier: Vec<f64>,
    /// The weighted sums or the extremes since the last record, and the seconds that they cover.
    gathered: Vec<f64>,
    covered: f64,
}

impl Sampler {
    pub fn new(component: ComponentId, method: TimeMethod, ports: Option<Box<dyn Ports>>) -> Self {
        let (readings, finishings, width, passed, queue, queued, now) = Default::default();
        let (follows_steps, has_seen_step, latest, earlier, gathered, covered) = Default::default();
        Self {
            component,
            method,
            ports,
            readings,
            finishings,
            width,
            passed,
            queue,
            queued,
            now,
            follows_steps,
            has_seen_step,
            latest,
            earlier,
            gathered,
            covered,
        }
    }

    /// To be called once all outputs have been added.
    pub fn allocate(&mut self) -> Result<()> {
        let zeros = || memory::zeros(self.width, "recording results");
        (self.latest, self.earlier, self.gathered) = (zeros()?, zeros()?, zeros()?);
        Ok(())
    }

    /// None before the model's first advance.
    pub fn time(&self) -> Option<f64> {
        self.now
    }

    /// Whether a record's time may lie before the end of this advance, so that the state before it is needed.
    #[inline]
    pub fn needs_state_before(&self, advance: &Advance, times: &RecordTimes) -> bool {
        !self.method.needs_every_step()
            && (advance.is_own_step || times.at(self.passed) < advance.turn.time - times.tolerance)
    }

    /// Returns whether the model must report its steps.
    #[inline]
    pub fn begin(&mut self, advance: &Advance, times: &RecordTimes) -> Result<bool> {
        self.now.get_or_insert(advance.turn.time - advance.turn.elapsed);
        let needs_state = self.needs_state_before(advance, times);
        (self.follows_steps, self.has_seen_step) =
            (needs_state || self.method.needs_every_step(), false);
        if needs_state {
            self.read()?;
        }
        Ok(self.follows_steps)
    }

    /// The model has taken a step of this length.
    #[inline]
    pub fn note_step(&mut self, length: f64, times: &RecordTimes) -> Result<()> {
        if !self.follows_steps {
            return Ok(());
        }
        self.has_seen_step = true;
        self.step_to(self.now.unwrap_or_default() + length, times)
    }

    /// Whether [`end`](Self::end) may read the model.
    #[inline]
    pub fn needs_state_after(&self, advance: &Advance, times: &RecordTimes) -> bool {
        self.method.needs_every_step()
            || times.at(self.passed) <= advance.turn.time + times.tolerance
    }

    /// The model has advanced to `arrival`. If it has reported no step, the advance counts as one.
    #[inline]
    pub fn end(&mut self, advance: &Advance, arrival: f64, times: &RecordTimes) -> Result<()> {
        let (asked, needs_state) = (advance.turn.time, self.needs_state_after(advance, times));
        if needs_state && !self.has_seen_step {
            self.step_to(if self.method.needs_every_step() { arrival } else { asked }, times)?;
        }
        // This also keeps the rounding of summed steps from growing.
        self.now = Some(arrival);
        if needs_state { self.pass(asked, times) } else { Ok(()) }
    }

    /// For a model that will not advance again: its present state stands for all records up to `time`.
    pub fn settle(&mut self, time: f64, times: &RecordTimes) -> Result<()> {
        if !self.method.needs_every_step() {
            self.read()?;
        }
        self.pass(time, times)
    }

    /// Appends its part of the oldest queued record to `record`.
    #[inline]
    pub fn move_record_to(&mut self, record: &mut Vec<f64>) {
        let (front, back) = self.queue.as_slices();
        let in_front = front.len().min(self.width);
        record.extend_from_slice(&front[..in_front]);
        record.extend_from_slice(&back[..self.width - in_front]);
        self.queue.drain(..self.width);
    }

    /// Completes the records up to `time` with what there is.
    fn pass(&mut self, time: f64, times: &RecordTimes) -> Result<()> {
        while times.at(self.passed) <= time + times.tolerance {
            self.passed += 1;
            if self.queued < self.passed {
                self.queue_record(1.0)?;
            }
        }
        Ok(())
    }

    /// Reads the model after a step, and queues each record whose time that step has reached.
    fn step_to(&mut self, time: f64, times: &RecordTimes) -> Result<()> {
        let before = self.now.replace(time).unwrap_or(time);
        self.read()?;
        // A spin-up before the start of the run belongs to no record.
        let mut from = before.max(times.before(self.queued));
        loop {
            let due = times.at(self.queued);
            let is_at_end = (due - time).abs() <= times.tolerance;
            self.gather(if is_at_end { due } else { due.min(time) } - from, times.tolerance);
            match self.method {
                _ if is_at_end => return self.queue_record(1.0),
                _ if due > time => return Ok(()),
                TimeMethod::Linear if due > before => {
                    self.queue_record((due - before) / (time - before))?
                }
                _ => self.queue_record(0.0)?,
            }
            from = from.max(due);
        }
    }

    /// The latest values hold for this many seconds. A missing one makes the result missing.
    fn gather(&mut self, seconds: f64, tolerance: f64) {
        if seconds <= tolerance || !self.method.needs_every_step() {
            return;
        }
        let (method, is_first) = (self.method, self.covered == 0.0);
        for (kept, &value) in self.gathered.iter_mut().zip(&self.latest) {
            *kept = match method {
                TimeMethod::Mean | TimeMethod::Integral if is_first => value * seconds,
                TimeMethod::Mean | TimeMethod::Integral => *kept + value * seconds,
                _ if is_first || value.is_nan() => value,
                TimeMethod::Min if value < *kept => value,
                TimeMethod::Max if value > *kept => value,
                _ => *kept,
            };
        }
        self.covered += seconds;
    }

    /// `fraction` places the record between the earlier reading, at 0, and the latest, at 1.
    fn queue_record(&mut self, fraction: f64) -> Result<()> {
        let (record, covered) = (&mut self.gathered, std::mem::take(&mut self.covered));
        match self.method {
            TimeMethod::Instant | TimeMethod::Linear if fraction == 1.0 => {
                record.copy_from_slice(&self.latest)
            }
            TimeMethod::Instant | TimeMethod::Linear if fraction == 0.0 => {
                record.copy_from_slice(&self.earlier)
            }
            TimeMethod::Instant | TimeMethod::Linear => {
                for ((value, first), last) in record.iter_mut().zip(&self.earlier).zip(&self.latest)
                {
                    *value = first + (last - first) * fraction;
                }
            }
            // The model took no step in this interval.
            _ if covered == 0.0 => record.fill(f64::NAN),
            TimeMethod::Mean => record.iter_mut().for_each(|sum| *sum /= covered),
            _ => {}
        }
        for Finishing { columns, divisor, converter } in &self.finishings {
            let values = &mut record[columns.clone()];
            values.iter_mut().for_each(|value| *value /= divisor);
            converter.iter().for_each(|converter| converter.apply(values));
        }
        if self.queue.capacity() - self.queue.len() < self.width {
            let bytes = 2 * size_of::<f64>() * (self.queue.len() + self.width);
            memory::ensure_room(bytes, "holding results until all models have reached their time")?;
        }
        self.queue.extend(&*record);
        self.queued += 1;
        Ok(())
    }

    fn read(&mut self) -> Result<()> {
        std::mem::swap(&mut self.earlier, &mut self.latest);
        let Some(ports) = &mut self.ports else { return Ok(()) };
        for Reading { ports: range, number_type, index, columns } in &self.readings {
            let bytes = match self.method.needs_every_step() {
                true => ports.read_step(range.clone(), self.method.conserves())?,
                false => ports.read(range.clone())?,
            };
            let values = &mut self.latest[columns.clone()];
            match index {
                None => number_type.to_doubles(bytes, values),
                Some(index) => {
                    let places = values.iter_mut().zip(index.iter().cloned().flatten());
                    places
                        .for_each(|(value, place)| *value = number_type.read(bytes, place).real());
                }
            }
        }
        Ok(())
    }
}
