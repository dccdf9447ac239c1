//! Which part of a source's time a target has yet to get, for `mean` and `integral` items.
//!
//! A coupler's own times need not be those at which its target advances. So that nothing is lost or
//! counted twice, the target gets, before each advance, the part of the backlog that it is about to
//! run through. This file decides that from times alone, so every rank comes to the same answer.

/// An interval of the source's time, on the master's clock.
#[derive(Clone, Copy, Debug)]
struct Span {
    from: f64,
    to: f64,
}

impl Span {
    fn is_empty(self, tolerance: f64) -> bool {
        self.to - self.from <= tolerance
    }

    fn equals(self, other: Self, tolerance: f64) -> bool {
        (self.from - other.from).abs() <= tolerance && (self.to - other.to).abs() <= tolerance
    }

    /// The fraction of it that lies before `time`.
    fn fraction_before(self, time: f64, tolerance: f64) -> f64 {
        if time >= self.to - tolerance {
            1.0
        } else if time <= self.from + tolerance {
            0.0
        } else {
            (time - self.from) / (self.to - self.from)
        }
    }
}

/// What a target takes from the backlog for one advance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Handover {
    /// The fraction to take of what is left of the source's earlier advances.
    pub of_earlier: f64,
    /// The fraction to take of what is left of the source's latest advance.
    pub of_latest: f64,
    /// How many updates the target is about to make. Each gets an equal share of an integral.
    pub updates: f64,
    /// False if the target already has this mean, or if there is no new one.
    pub writes_means: bool,
    /// False if the target already has this integral.
    pub writes_integrals: bool,
}

/// The source's time that the target has yet to get. The latest advance is kept apart from the
/// earlier ones, because only that one can reach past the time that the target goes to.
#[derive(Clone)]
pub struct Backlog {
    /// The target has been given everything up to this time.
    handed_over_to: f64,
    latest: Span,
    /// Where the source was at the coupler's last exchange.
    exchanged_to: f64,
    /// The intervals that the target's present means and integrals were taken over.
    held_mean: Span,
    held_integral: Span,
    has_new_exchange: bool,
}

impl Backlog {
    /// An empty backlog, for a source whose steps count from `start` on.
    pub fn new(start: f64) -> Self {
        let empty = Span { from: start, to: start };
        Self {
            handed_over_to: start,
            latest: empty,
            exchanged_to: start,
            held_mean: empty,
            held_integral: empty,
            has_new_exchange: false,
        }
    }

    /// Whether the coupler has had an exchange since the target last advanced.
    pub fn has_new_exchange(&self) -> bool {
        self.has_new_exchange
    }

    pub fn note_source_advance(&mut self, to: f64) {
        self.latest = Span { from: self.latest.to, to: to.max(self.latest.to) };
    }

    /// The source's latest advance has ended at another time than it was to.
    pub fn correct_source_advance(&mut self, to: f64) {
        self.latest.to = to.max(self.latest.from);
    }

    /// An exchange gives the target the result over the source's steps since the last one.
    pub fn note_exchange(&mut self, tolerance: f64) {
        self.held_integral = Span { from: self.exchanged_to, to: self.latest.to };
        if !self.held_integral.is_empty(tolerance) {
            self.held_mean = self.held_integral;
        }
        self.exchanged_to = self.latest.to;
        self.has_new_exchange = true;
    }

    /// Takes what lies before `until` out of the backlog, for a target that makes `updates` calls.
    pub fn take(&mut self, until: f64, updates: f64, tolerance: f64) -> Handover {
        let from = self.handed_over_to;
        let taken = Span { from, to: until.min(self.latest.to).max(from) };
        let earlier = Span { from, to: self.latest.from };
        let latest = Span { from: self.latest.from.max(from), to: self.latest.to };
        let is_empty = taken.is_empty(tolerance);

        // Every part of the latest advance has the same mean.
        let mean = if earlier.is_empty(tolerance) { self.latest } else { taken };
        let writes_means = !is_empty && !mean.equals(self.held_mean, tolerance);
        if writes_means {
            self.held_mean = mean;
        }
        let has_integral = if is_empty {
            self.held_integral.is_empty(tolerance)
        } else {
            updates == 1.0 && taken.equals(self.held_integral, tolerance)
        };
        self.held_integral = taken;
        self.handed_over_to = taken.to;
        self.has_new_exchange = false;
        Handover {
            of_earlier: earlier.fraction_before(taken.to, tolerance),
            of_latest: latest.fraction_before(taken.to, tolerance),
            updates,
            writes_means,
            writes_integrals: !has_integral,
        }
    }
}
