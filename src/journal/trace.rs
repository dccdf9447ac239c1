//! The values of a coupler over time, in bounded memory.
//!
//! Exchanges are gathered in spans, of which only the lowest and highest point are kept, so no peak
//! is lost. When there are too many spans, neighbours are merged.

use serde::{Deserialize, Serialize};

use crate::config::{Item, ItemKind};
use crate::time::Date;
use crate::values::is_absent;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub time: f64,
    pub value: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub low: Point,
    pub high: Point,
}

/// Joins two spans. Of equal points the first is the lowest and the last the highest, so that a
/// constant keeps both its ends.
fn merged(earlier: Option<Span>, later: Option<Span>) -> Option<Span> {
    let (Some(a), Some(b)) = (earlier, later) else { return earlier.or(later) };
    Some(Span {
        low: if b.low.value < a.low.value { b.low } else { a.low },
        high: if b.high.value >= a.high.value { b.high } else { a.high },
    })
}

/// What a log or a trace knows of an item beforehand.
#[derive(Clone, Default)]
pub struct Column {
    pub source: String,
    pub target: String,
    /// Empty if they are not known.
    pub units: String,
    pub width: usize,
    pub is_pointer: bool,
    pub is_of_instances: bool,
    /// The elements of the item that change its values.
    pub alterations: String,
}

impl Column {
    pub fn of(item: &Item) -> Self {
        let (source, target) = (item.source.value.to_string(), item.target.value.to_string());
        let is_pointer = item.kind == ItemKind::Pointer;
        Self { source, target, width: 1, is_pointer, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ItemTrace {
    pub source: String,
    pub target: String,
    pub units: String,
    /// For an array: the most values that it has held. Its points are the largest of them.
    pub array_length: Option<usize>,
    /// How many exchanges gave each kind of value.
    pub finite: u64,
    pub nan: u64,
    pub infinite: u64,
    pub missing: u64,
    /// The finished spans, None where there was no finite value. Only plotted items have any.
    closed: Vec<Option<Span>>,
    open: Option<Span>,
    /// For the values of several instances. This trace itself then has the largest.
    pub spread: Option<Box<Spread>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Spread {
    pub smallest: ItemTrace,
    pub mean: ItemTrace,
}

impl ItemTrace {
    #[inline]
    fn add(&mut self, time: f64, value: f64) {
        if value.is_finite() {
            let point = Point { time, value };
            self.open = merged(self.open, Some(Span { low: point, high: point }));
            self.finite += 1;
        } else if is_absent(value) {
            self.missing += 1;
        } else if value.is_nan() {
            self.nan += 1;
        } else {
            self.infinite += 1;
        }
    }

    pub fn spans(&self) -> impl Iterator<Item = Option<Span>> {
        self.closed.iter().copied().chain([self.open])
    }

    pub fn extremes(&self) -> Option<Span> {
        let smallest = self.spread.iter().flat_map(|spread| spread.smallest.spans());
        self.spans().chain(smallest).fold(None, merged)
    }

    /// If it `is_full`, neighbouring spans are then merged.
    fn close_span(&mut self, is_full: bool) {
        self.closed.push(self.open.take());
        if is_full {
            self.closed = self.closed.chunks(2).map(|pair| merged(pair[0], pair[1])).collect();
        }
        if let Some(spread) = &mut self.spread {
            spread.smallest.close_span(is_full);
            spread.mean.close_span(is_full);
        }
    }

    /// What is wrong with its values, such as "always NaN".
    pub fn flaws(&self) -> Vec<String> {
        let all = self.finite + self.nan + self.infinite + self.missing;
        let kinds = [(self.missing, "missing"), (self.nan, "NaN"), (self.infinite, "infinite")];
        let flaw = |(count, kind)| match count == all {
            true => format!("always {kind}"),
            false => format!("{kind} in {count} of {all} exchanges"),
        };
        kinds.into_iter().filter(|(count, _)| *count > 0).map(flaw).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trace {
    pub items: Vec<ItemTrace>,
    /// How many of the first items have spans.
    pub plotted: usize,
    pub exchanges: u64,
    /// The earliest and the latest exchange.
    pub period: Option<(f64, f64)>,
    /// The date of the master's time 0.
    pub epoch: Option<Date>,
    exchanges_per_span: u64,
    /// An even number, so that all spans can be merged in pairs.
    most_spans: usize,
}

impl Trace {
    pub fn new(columns: Vec<Column>, plotted: usize, most_spans: usize) -> Self {
        let item =
            |Column { source, target, units, width, is_pointer, is_of_instances, .. }| {
                let spread = (is_of_instances && width > 1).then(Box::default);
                let array_length = (is_pointer || width > 1).then_some(0);
                ItemTrace { source, target, units, array_length, spread, ..ItemTrace::default() }
            };
        Self {
            plotted: plotted.min(columns.len()),
            items: columns.into_iter().map(item).collect(),
            exchanges: 0,
            period: None,
            epoch: None,
            exchanges_per_span: 1,
            most_spans: most_spans.next_multiple_of(2),
        }
    }

    pub fn add_values(&mut self, time: f64, first_item: usize, values: &[f64]) {
        for (item, &value) in self.items[first_item..].iter_mut().zip(values) {
            item.add(time, value);
        }
    }

    /// Records the largest value of an array. `values` is None if the source is absent.
    pub fn add_array(&mut self, time: f64, item: usize, values: Option<&[f64]>) {
        let item = &mut self.items[item];
        let Some(values) = values else { return item.missing += 1 };
        item.array_length = item.array_length.map(|most| most.max(values.len()));
        if let Some(largest) = values.iter().copied().reduce(f64::max) {
            item.add(time, largest);
        }
        if let Some(spread) = &mut item.spread {
            let known = || values.iter().copied().filter(|value| !value.is_nan());
            spread.smallest.add(time, known().fold(f64::NAN, f64::min));
            spread.mean.add(time, known().sum::<f64>() / known().count() as f64);
        }
    }

    pub fn end_exchange(&mut self, time: f64) {
        self.exchanges += 1;
        let (first, last) = self.period.unwrap_or((time, time));
        self.period = Some((first.min(time), last.max(time)));
        if !self.exchanges.is_multiple_of(self.exchanges_per_span) {
            return;
        }
        let is_full = self.exchanges / self.exchanges_per_span == self.most_spans as u64;
        self.items[..self.plotted].iter_mut().for_each(|item| item.close_span(is_full));
        if is_full {
            self.exchanges_per_span *= 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(4),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_value_lies_within_its_span(values in prop::collection::vec(-1e9..1e9, 1..700)) {
            let mut trace = Trace::new(vec![Column::default()], 1, 16);
            for (step, &value) in values.iter().enumerate() {
                trace.add_values(step as f64, 0, &[value]);
                trace.end_exchange(step as f64);
            }
            let spans: Vec<_> = trace.items[0].spans().flatten().collect();
            let stretches = values.chunks(trace.exchanges_per_span as usize);
            prop_assert!(spans.len() <= 16 && spans.len() >= values.len().min(8));
            prop_assert_eq!(spans.len(), stretches.len());
            for (Span { low, high }, stretch) in spans.into_iter().zip(stretches) {
                prop_assert!(stretch.iter().all(|value| (low.value..=high.value).contains(value)));
                prop_assert_eq!((values[low.time as usize], values[high.time as usize]), (low.value, high.value));
            }
        }
    }
}
