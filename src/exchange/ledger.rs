//! One rank's share in the balance of a `mean` or an `integral` item.

use crate::config::Missing;
use crate::journal::{Balance, Outflow, Shared, integral};

pub struct Ledger {
    balance: Shared<Balance>,
    /// None on a rank that does not count what arrives.
    arrivals: Option<Arrivals>,
}

pub struct Arrivals {
    /// For a mean: the seconds in the unit of time that it is a rate in.
    time_unit: Option<f64>,
    keeps: bool,
    /// What the target has now.
    held: Vec<f64>,
    /// The sum of those values over space.
    held_sum: f64,
    total: f64,
    /// What each value counts for, on a grid.
    areas: Option<Vec<f64>>,
}

impl Arrivals {
    pub fn new(
        time_unit: Option<f64>,
        missing: Missing,
        areas: Option<Vec<f64>>,
        count: usize,
    ) -> Self {
        Self {
            time_unit,
            keeps: missing == Missing::Keep,
            held: vec![0.0; count],
            held_sum: 0.0,
            total: 0.0,
            areas,
        }
    }
}

impl Ledger {
    pub fn new(balance: Shared<Balance>, arrivals: Option<Arrivals>) -> Self {
        Self { balance, arrivals }
    }

    pub fn counts_arrivals(&self) -> bool {
        self.arrivals.is_some()
    }

    /// A mean counts for as long as the target runs with it, and an integral once for each step.
    pub fn see_target_step(&mut self, length: f64) {
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.total += match arrivals.time_unit {
                Some(unit) => arrivals.held_sum * length / unit,
                None => arrivals.held_sum,
            };
        }
    }

    pub fn see_delivery(&mut self, values: &[f64]) {
        let Some(arrivals) = &mut self.arrivals else { return };
        for (held, &value) in arrivals.held.iter_mut().zip(values) {
            *held = if arrivals.keeps && value.is_nan() { *held } else { value };
        }
        arrivals.held_sum = integral(&arrivals.held, arrivals.areas.as_deref());
    }

    pub fn publish(&self, left: Outflow) {
        let mut balance = self.balance.lock();
        (balance.left, balance.reached) = (left, self.arrivals.as_ref().map_or(0.0, |it| it.total));
    }
}
