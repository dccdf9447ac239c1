//! One rank's share in the balance of a `mean` or an `integral` item.

use crate::config::Missing;
use crate::journal::{Balance, Shared, integral};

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
    target_time: Option<f64>,
    total: f64,
    /// What each value counts for, on a grid.
    areas: Option<Vec<f64>>,
}

impl Arrivals {
    pub fn new(time_unit: Option<f64>, missing: Missing, areas: Option<Vec<f64>>) -> Self {
        Self {
            time_unit,
            keeps: missing == Missing::Keep,
            held: Vec::new(),
            target_time: None,
            total: 0.0,
            areas,
        }
    }

    fn sum(&self) -> f64 {
        integral(&self.held, self.areas.as_deref())
    }
}

impl Ledger {
    pub fn new(balance: Shared<Balance>, arrivals: Option<Arrivals>) -> Self {
        Self { balance, arrivals }
    }

    pub fn counts_arrivals(&self) -> bool {
        self.arrivals.is_some()
    }

    /// A mean counts for as long as the target runs with it.
    pub fn see_target_at(&mut self, time: f64) {
        if let Some(arrivals) = &mut self.arrivals
            && let Some((earlier, unit)) =
                arrivals.target_time.replace(time).zip(arrivals.time_unit)
        {
            arrivals.total += arrivals.sum() * (time - earlier) / unit;
        }
    }

    pub fn see_delivery(&mut self, values: &[f64]) {
        let Some(arrivals) = &mut self.arrivals else { return };
        arrivals.held.resize(values.len(), 0.0);
        for (held, &value) in arrivals.held.iter_mut().zip(values) {
            *held = if arrivals.keeps && value.is_nan() { *held } else { value };
        }
        if arrivals.time_unit.is_none() {
            arrivals.total += arrivals.sum();
        }
    }

    pub fn publish(&self, left: f64) {
        let mut balance = self.balance.lock();
        (balance.left, balance.reached) = (left, self.arrivals.as_ref().map_or(0.0, |it| it.total));
    }
}
