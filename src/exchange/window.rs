//! What a `<timeMethod>` keeps of its source's values between two exchanges.

use crate::config::TimeMethod;
use crate::journal::integral;

pub struct Window {
    method: TimeMethod,
    /// An integral is over time in units of this many seconds.
    time_unit: f64,
    /// The weighted sums or the extremes since the last exchange, or the earlier of two states.
    gathered: Vec<f64>,
    /// Seconds since the last exchange.
    covered: f64,
    /// The later state.
    latest: Vec<f64>,
    state_times: [Option<f64>; 2],
    result: Vec<f64>,
    has_result: bool,
}

impl Window {
    pub fn new(method: TimeMethod, count: usize, time_unit: f64) -> Self {
        Self {
            method,
            time_unit,
            gathered: vec![0.0; count],
            covered: 0.0,
            latest: vec![0.0; if method == TimeMethod::Linear { count } else { 0 }],
            state_times: [None; 2],
            result: vec![0.0; count],
            has_result: method == TimeMethod::Integral,
        }
    }

    pub fn method(&self) -> TimeMethod {
        self.method
    }

    /// A missing value makes the result missing.
    pub fn add_step(&mut self, length: f64, values: impl Iterator<Item = f64>) {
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
            _ => pairs.for_each(|(sum, value)| *sum += value * length),
        }
        self.covered += length;
    }

    pub fn add_state(&mut self, time: f64, values: impl Iterator<Item = f64>) {
        if self.state_times[1] != Some(time) {
            std::mem::swap(&mut self.gathered, &mut self.latest);
            self.state_times = [self.state_times[1], Some(time)];
        }
        self.latest.iter_mut().zip(values).for_each(|(kept, value)| *kept = value);
    }

    /// The integral of all values since the last exchange, without those that are missing.
    pub fn pending(&self, areas: Option<&[f64]>) -> f64 {
        integral(&self.gathered, areas) / self.time_unit
    }

    /// Works out the values for an exchange. False if the source has not moved yet, so that its
    /// present values are all there is. Without a step since the last exchange, an integral is 0, and
    /// any other result stands.
    pub fn close(&mut self, time: f64) -> bool {
        let pairs = self.result.iter_mut().zip(&self.gathered);
        match (self.method, self.state_times) {
            (TimeMethod::Linear, [Some(earlier), Some(later)]) => {
                // Past the last state the line goes on, for one more step at most.
                let (length, at) =
                    (later - earlier, time.clamp(earlier, later + (later - earlier)));
                for ((result, &first), &last) in pairs.zip(&self.latest) {
                    *result = match at {
                        _ if at == earlier => first,
                        _ if at == later => last,
                        _ => first + (last - first) * (at - earlier) / length,
                    };
                }
                return true;
            }
            (TimeMethod::Integral, _) => {
                pairs.for_each(|(result, sum)| *result = sum / self.time_unit)
            }
            _ if self.covered == 0.0 => return self.has_result,
            (TimeMethod::Mean, _) => pairs.for_each(|(result, sum)| *result = sum / self.covered),
            _ => pairs.for_each(|(result, &extreme)| *result = extreme),
        }
        self.gathered.fill(0.0);
        (self.covered, self.has_result) = (0.0, true);
        true
    }

    pub fn result(&self) -> &[f64] {
        &self.result
    }

    pub fn stand_in(&mut self, values: impl Iterator<Item = f64>) {
        self.result.iter_mut().zip(values).for_each(|(result, value)| *result = value);
    }
}
