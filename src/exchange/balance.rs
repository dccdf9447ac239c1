//! One rank's share in the balance of a `mean` or an `integral` item: what has left the source, and
//! what the target has run with.

use super::window::Window;
use crate::config::{Ends, Handling, Item, Missing, TimeMethod};
use crate::journal::{Balance, Outflow, Shared, integral};
use crate::units;

pub struct BalanceCounter {
    pub balance: Shared<Balance>,
    /// What each value counts for: its area on a grid, or its weight in a table.
    pub areas: Ends<Option<Vec<f64>>>,
    /// All that earlier exchanges have taken from the window.
    pub taken: Outflow,
    /// None on a rank that does not count what arrives.
    pub arrivals: Option<Arrivals>,
    pub has_missed_times: bool,
}

pub struct Arrivals {
    /// For a mean: the seconds in the unit of time that it is a rate in.
    time_unit: Option<f64>,
    keeps_missing: bool,
    /// What the target has now, and the sum of that over space.
    held: Vec<f64>,
    held_sum: f64,
    total: f64,
}

/// The entry of an item in the journal, and the seconds in the target's unit of time. `factor` is
/// that of the item's conversion, and `area` is the unit of area if it is regridded.
pub fn describe(
    item: &Item,
    units: Ends<&str>,
    area: Option<&str>,
    factor: Option<f64>,
) -> (Balance, f64) {
    let Handling { time_method, scale, .. } = item.handling();
    let (leaving, time_unit) = units::over_time(units.source);
    let (arriving, rate_unit) = match (units.target, time_method) {
        ("", _) if scale.is_some() => (String::new(), time_unit),
        ("", _) => (leaving.clone(), time_unit),
        (rate, TimeMethod::Mean) => units::over_time(rate),
        (amount, _) => (amount.to_owned(), time_unit),
    };
    let over_area = |units| units::over_area(units, area.unwrap_or_default());
    let balance = Balance {
        source: item.source.value.to_string(),
        target: item.target.value.to_string(),
        method: time_method.name().into(),
        units: Ends { source: over_area(&leaving), target: over_area(&arriving) },
        factor: factor.map(|factor| factor * time_unit / rate_unit),
        ..Balance::default()
    };
    (balance, rate_unit)
}

impl Arrivals {
    /// `held` is a zero for each value that arrives.
    pub fn new(handling: &Handling, rate_unit: f64, held: Vec<f64>) -> Self {
        let time_unit = (handling.time_method == TimeMethod::Mean).then_some(rate_unit);
        let keeps_missing = handling.missing == Missing::Keep;
        Self { time_unit, keeps_missing, held, held_sum: 0.0, total: 0.0 }
    }
}

impl BalanceCounter {
    /// A mean counts for as long as the target runs with it, and an integral once for each step.
    pub fn note_target_step(&mut self, length: f64) {
        if let Some(Arrivals { time_unit, held_sum, total, .. }) = &mut self.arrivals {
            *total += time_unit.map_or(*held_sum, |unit| *held_sum * length / unit);
        }
    }

    pub fn note_delivery(&mut self, values: &[f64]) {
        let Some(arrivals) = &mut self.arrivals else { return };
        for (held, &value) in arrivals.held.iter_mut().zip(values) {
            *held = if arrivals.keeps_missing && value.is_nan() { *held } else { value };
        }
        arrivals.held_sum = integral(&arrivals.held, self.areas.target.as_deref());
    }

    /// Brings the journal up to date. `is_closing` says that an exchange is about to empty the window.
    pub fn publish(&mut self, window: &Window, is_closing: bool) {
        let left = self.taken + window.pending(self.areas.source.as_deref());
        if is_closing {
            self.taken = left;
        }
        let mut balance = self.balance.lock();
        balance.has_missed_times = self.has_missed_times;
        (balance.left, balance.reached) = (left, self.arrivals.as_ref().map_or(0.0, |it| it.total));
    }
}
