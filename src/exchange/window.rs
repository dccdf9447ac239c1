//! What a `<timeMethod>` keeps of its source's values between two exchanges.

use crate::config::TimeMethod;
use crate::error::Result;
use crate::journal::{Outflow, integral_of};
use crate::memory;
use crate::schedule::Handover;
use crate::values::direction;

/// A part of what the target has yet to get: the source's values, summed over some of its steps.
struct Sums {
    weighted: Vec<f64>,
    seconds: f64,
    /// The fraction that has not been handed over.
    left: f64,
}

impl Sums {
    fn new(zeros: Vec<f64>) -> Self {
        Self { weighted: zeros, seconds: 0.0, left: 1.0 }
    }

    /// Takes a fraction of what is left, and gives it as a fraction of the whole.
    fn take(&mut self, fraction: f64) -> f64 {
        let taken = self.left * fraction;
        self.left -= taken;
        taken
    }
}

/// A fraction of a sum. Nothing of a missing sum is 0, not NaN.
fn part(fraction: f64, sum: f64) -> f64 {
    if fraction == 0.0 { 0.0 } else { fraction * sum }
}

pub struct Window {
    pub method: TimeMethod,
    /// An integral is over time in units of this many seconds.
    time_unit: f64,
    /// The weighted sums or the extremes since the last exchange, or the earlier of two states.
    gathered: Vec<f64>,
    /// Seconds since the last exchange.
    covered: f64,
    /// For `linear`: the later of two states, and the times of both.
    latest: Vec<f64>,
    earlier_time: Option<f64>,
    later_time: Option<f64>,
    /// The backlog of a `mean` or an `integral`, in the two parts that a [`Handover`] takes from.
    earlier_advances: Sums,
    latest_advance: Sums,
    /// What the target gets. Until there is one, the source's present values stand in for it.
    pub result: Vec<f64>,
    pub has_result: bool,
    /// The values are directions. The sums of a mean then hold an east and a north part for each.
    is_direction: bool,
    /// A direction was negative, so means are given from -180 to 180.
    is_signed: bool,
}

impl Window {
    pub fn new(method: TimeMethod, count: usize, time_unit: f64, label: &str) -> Result<Self> {
        let zeros = |is_needed| memory::zeros(if is_needed { count } else { 0 }, label);
        Ok(Self {
            method,
            earlier_advances: Sums::new(zeros(method.conserves())?),
            latest_advance: Sums::new(zeros(method.conserves())?),
            time_unit,
            gathered: zeros(true)?,
            covered: 0.0,
            latest: zeros(method == TimeMethod::Linear)?,
            earlier_time: None,
            later_time: None,
            result: zeros(true)?,
            has_result: method == TimeMethod::Integral,
            is_direction: false,
            is_signed: false,
        })
    }

    /// Makes it average and interpolate across north.
    pub fn for_directions(self, label: &str) -> Result<Self> {
        if self.method != TimeMethod::Mean {
            return Ok(Self { is_direction: true, ..self });
        }
        let doubled = Self::new(self.method, 2 * self.result.len(), self.time_unit, label)?;
        Ok(Self { is_direction: true, result: self.result, ..doubled })
    }

    /// A missing value makes the result missing.
    pub fn add_step(&mut self, length: f64, values: impl Iterator<Item = f64>) {
        if !(self.is_direction && self.method == TimeMethod::Mean) {
            return self.gather(length, values);
        }
        let mut is_signed = self.is_signed;
        let values = values.inspect(|&degrees| is_signed |= degrees < 0.0).map(f64::to_radians);
        self.gather(length, values.flat_map(|angle| [angle.sin(), angle.cos()]));
        self.is_signed = is_signed;
    }

    fn gather(&mut self, length: f64, values: impl Iterator<Item = f64>) {
        let (pairs, is_first) = (self.gathered.iter_mut().zip(values), self.covered == 0.0);
        match self.method {
            TimeMethod::Min | TimeMethod::Max => {
                let sign = if self.method == TimeMethod::Max { 1.0 } else { -1.0 };
                let beats = |value: f64, kept: f64| {
                    is_first || value.is_nan() || sign * value > sign * kept
                };
                pairs.for_each(|(kept, value)| {
                    *kept = if beats(value, *kept) { value } else { *kept }
                });
            }
            _ => {
                for ((sum, value), latest) in pairs.zip(&mut self.latest_advance.weighted) {
                    *sum += value * length;
                    *latest += value * length;
                }
                self.latest_advance.seconds += length;
            }
        }
        self.covered += length;
    }

    pub fn add_state(&mut self, time: f64, values: impl Iterator<Item = f64>) {
        if self.later_time != Some(time) {
            std::mem::swap(&mut self.gathered, &mut self.latest);
            self.earlier_time = self.later_time.replace(time);
        }
        self.latest.iter_mut().zip(values).for_each(|(kept, value)| *kept = value);
    }

    /// The source is about to advance, so what is left of its latest advance joins the earlier ones.
    pub fn begin_supply(&mut self) {
        let (earlier, latest) = (&mut self.earlier_advances, &mut self.latest_advance);
        for (sum, added) in earlier.weighted.iter_mut().zip(&mut latest.weighted) {
            *sum = part(earlier.left, *sum) + part(latest.left, std::mem::take(added));
        }
        earlier.seconds = earlier.left * earlier.seconds + latest.left * latest.seconds;
        (earlier.left, latest.left, latest.seconds) = (1.0, 1.0, 0.0);
    }

    /// True if the target must be written. What was taken is then the result.
    pub fn take_from_backlog(&mut self, handover: &Handover) -> bool {
        let (earlier, latest) = (&mut self.earlier_advances, &mut self.latest_advance);
        let of_earlier = earlier.take(handover.of_earlier);
        let of_latest = latest.take(handover.of_latest);
        let divisor = match self.method {
            TimeMethod::Integral if handover.writes_integrals => self.time_unit * handover.updates,
            TimeMethod::Mean if handover.writes_means => {
                of_earlier * earlier.seconds + of_latest * latest.seconds
            }
            _ => return false,
        };
        // A source that takes only whole steps may not have moved. Its last mean then stands.
        if divisor > 0.0 {
            let sum = |at: usize| {
                part(of_earlier, earlier.weighted[at]) + part(of_latest, latest.weighted[at])
            };
            for (index, result) in self.result.iter_mut().enumerate() {
                *result = match self.is_direction && self.method == TimeMethod::Mean {
                    true => {
                        direction::of_vector(sum(2 * index), sum(2 * index + 1), self.is_signed)
                    }
                    false => sum(index) / divisor,
                };
            }
            self.has_result = true;
        }
        true
    }

    /// The integral of all values since the last exchange, without those that are missing.
    pub fn pending(&self, areas: Option<&[f64]>) -> Outflow {
        let over_space =
            |of: fn(f64) -> f64| integral_of(&self.gathered, areas, of) / self.time_unit;
        Outflow { net: over_space(|sum| sum), gross: over_space(f64::abs) }
    }

    /// Works out the values for an exchange. False if the source has not moved yet, so that its
    /// present values are all there is. Without a step since the last exchange, an integral is 0, and
    /// any other result stands.
    pub fn close(&mut self, time: f64) -> bool {
        let pairs = self.result.iter_mut().zip(&self.gathered);
        match (self.method, self.earlier_time.zip(self.later_time)) {
            (TimeMethod::Linear, Some((earlier, later))) => {
                // Past the last state the line goes on, for one more step at most.
                let (length, at) =
                    (later - earlier, time.clamp(earlier, later + (later - earlier)));
                for ((result, &first), &last) in pairs.zip(&self.latest) {
                    *result = match at {
                        _ if at == earlier => first,
                        _ if at == later => last,
                        _ => (self.is_direction)
                            .then(|| direction::across_north(first, last, (at - earlier) / length))
                            .flatten()
                            .unwrap_or(first + (last - first) * (at - earlier) / length),
                    };
                }
                return true;
            }
            (TimeMethod::Integral, _) => {
                pairs.for_each(|(result, sum)| *result = sum / self.time_unit)
            }
            _ if self.covered == 0.0 => return self.has_result,
            (TimeMethod::Mean, _) if self.is_direction => {
                for (result, &[east, north]) in
                    self.result.iter_mut().zip(self.gathered.as_chunks().0)
                {
                    *result = direction::of_vector(east, north, self.is_signed);
                }
            }
            (TimeMethod::Mean, _) => pairs.for_each(|(result, sum)| *result = sum / self.covered),
            _ => pairs.for_each(|(result, &extreme)| *result = extreme),
        }
        self.gathered.fill(0.0);
        (self.covered, self.has_result) = (0.0, true);
        true
    }
}
