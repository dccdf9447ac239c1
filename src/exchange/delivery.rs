//! The last stage, on the ranks that receive a batch: check for missing values, convert, and place
//! the values in the target.

use std::ops::Range;

use super::conversion::Conversion;
use super::sum::Term;
use crate::call::guard;
use crate::config::{Indices, Missing, count_of};
use crate::error::{Error, Result};
use crate::memory;
use crate::model::Ports;
use crate::system::side_by_side;
use crate::values::{Number, NumberType, Variable, bytes_of, doubles_as_bytes, grow_to};

/// From this many values on, a second thread is worth starting.
const LARGE: usize = 1 << 19;
/// This many values stay in the cache while they are converted and checked.
const CHUNK: usize = 2048;

pub const IF_NAN_MAY_HAPPEN: &str =
    "If that may happen, add <missing>keep</missing> or <missing>pass</missing>";

/// What is delivered, and where.
pub struct Layout {
    pub ports: Range<usize>,
    /// The type and the number of the values that arrive.
    pub from: NumberType,
    pub count: usize,
    /// The target, with packed scalars as one array. None on a rank that only logs the values.
    pub target: Option<Variable>,
    pub places: Option<Indices>,
    pub missing: Missing,
    /// One for each item. Plain items have none.
    pub conversions: Vec<Conversion>,
}

impl Layout {
    /// The number of places of the target that get a value.
    pub fn place_count(&self) -> usize {
        self.places.as_ref().map_or(self.target.as_ref().map_or(0, Variable::count), count_of)
    }

    /// The position in the target of each value in turn. A single value goes to all of them.
    pub fn each_place(&self) -> impl Iterator<Item = usize> {
        let whole = 0..if self.places.is_none() { self.place_count() } else { 0 };
        self.places.iter().flatten().cloned().flatten().chain(whole)
    }
}

pub struct Delivery {
    pub layout: Layout,
    /// A log, a trace or a balance needs the values that are delivered next.
    pub is_observed: bool,
    /// Each value has its own place in the target, in order.
    fills_target: bool,
    /// The values can be written as they arrive, unless one is missing.
    is_copy: bool,
    /// The values in the target's units, if they had to be computed or are observed.
    doubles: Vec<f64>,
    /// The whole target in its own type, when the doubles cannot be written as they are.
    staged: Vec<u64>,
    /// For each value in `staged`, whether it comes from the item. Empty until only a part has been written.
    are_new: Vec<bool>,
    /// For `<combine>`.
    term: Option<Term>,
}

/// The ports of the target, if it is on this rank.
type TargetPorts<'a> = Option<&'a mut (dyn Ports + 'static)>;

/// Makes the error for an item, by its position in the batch, given what is wrong with its value.
pub type Blame<'a> = &'a dyn Fn(usize, String) -> Error;

impl Delivery {
    pub fn new(layout: Layout, label: &str) -> Result<Self> {
        let target = layout.target.as_ref();
        let fills_target =
            layout.places.is_none() && target.is_some_and(|it| it.count() == layout.count);
        let is_copy = fills_target
            && target.is_some_and(|target| target.number_type == layout.from)
            && layout.conversions.iter().all(Conversion::is_identity);
        let doubles = memory::zeros(layout.count, label)?;
        let (is_observed, staged, are_new, term) = Default::default();
        Ok(Self { layout, is_observed, fills_target, is_copy, doubles, staged, are_new, term })
    }

    /// From now on, the item's places get the whole sum.
    pub fn add_to_sum(&mut self, term: Term) {
        (self.term, self.fills_target, self.is_copy) = (Some(term), false, false);
    }

    /// What [`deliver`](Self::deliver) last handed over, if it was observed.
    pub fn delivered(&self) -> &[f64] {
        &self.doubles
    }

    #[inline(always)]
    pub fn deliver(&mut self, bytes: &[u8], ports: TargetPorts, blame: Blame) -> Result<()> {
        let Layout { from, count, missing, .. } = self.layout;
        let is_direct = self.is_copy
            && !self.is_observed
            && (missing == Missing::Pass || count < LARGE && !from.has_nan(bytes));
        match ports {
            Some(ports) if is_direct => ports.write(self.layout.ports.clone(), bytes),
            ports => self.convert_first(bytes, ports, blame),
        }
    }

    #[inline(never)]
    fn convert_first(&mut self, bytes: &[u8], ports: TargetPorts, blame: Blame) -> Result<()> {
        let Layout { from, count, missing, .. } = self.layout;
        let (mut ports, range) =
            (ports.filter(|_| self.layout.target.is_some()), self.layout.ports.clone());
        if self.is_copy
            && !self.is_observed
            && missing == Missing::Error
            && count >= LARGE
            && let Some(ports) = &mut ports
        {
            // The run ends at a NaN before the target takes a step, so it may get one meanwhile.
            let write = || guard(|| ports.write(range.clone(), bytes));
            if let (false, written) = side_by_side(|| from.has_nan(bytes), write) {
                return written;
            }
        }
        let any_nan = self.convert(bytes);
        if any_nan && missing == Missing::Error {
            let index = self.doubles.iter().position(|value| value.is_nan()).unwrap_or(0);
            let which = if count > range.len() {
                format!("value {index} of {count}")
            } else {
                "the value".into()
            };
            return Err(blame(
                index * range.len() / count,
                format!("{which} is NaN. {IF_NAN_MAY_HAPPEN}"),
            ));
        }
        let keeps = any_nan && missing == Missing::Keep;
        let is_double =
            self.layout.target.as_ref().is_some_and(|it| it.number_type == NumberType::Double);
        match ports {
            None => Ok(()),
            Some(_) if keeps && count == 1 => Ok(()),
            Some(ports) if self.fills_target && is_double && !keeps => {
                ports.write(range, doubles_as_bytes(&self.doubles))
            }
            Some(ports) => self.place(bytes, ports, keeps, blame),
        }
    }

    /// Fills `doubles`. True if any is NaN.
    fn convert(&mut self, bytes: &[u8]) -> bool {
        let (from, doubles) = (self.layout.from, &mut self.doubles[..]);
        let [conversion] = &self.layout.conversions[..] else {
            from.to_doubles(bytes, doubles);
            let pairs = self
                .layout
                .conversions
                .iter()
                .zip(doubles.chunks_exact_mut(self.layout.count / self.layout.ports.len()));
            pairs.for_each(|(conversion, value)| conversion.apply(value));
            return NumberType::Double.has_nan(doubles_as_bytes(doubles));
        };
        let convert = |bytes: &[u8], doubles: &mut [f64]| {
            let chunks = bytes.chunks(CHUNK * from.bytes()).zip(doubles.chunks_mut(CHUNK));
            chunks.fold(false, |any_nan, (bytes, doubles)| {
                from.to_doubles(bytes, doubles);
                conversion.apply(doubles);
                any_nan | NumberType::Double.has_nan(doubles_as_bytes(doubles))
            })
        };
        if doubles.len() < LARGE {
            return convert(bytes, doubles);
        }
        let (first, second) = doubles.split_at_mut(doubles.len() / 2);
        let (first_bytes, second_bytes) = bytes.split_at(first.len() * from.bytes());
        side_by_side(|| convert(first_bytes, first), || convert(second_bytes, second))
            != (false, false)
    }

    /// Writes the values in the target's type to their places, and leaves its other values as they are.
    fn place(
        &mut self,
        bytes: &[u8],
        ports: &mut dyn Ports,
        keeps: bool,
        blame: Blame,
    ) -> Result<()> {
        let layout @ Layout { ports: range, from, count, places, conversions, .. } = &self.layout;
        let Some(target) = &layout.target else { return Ok(()) };
        grow_to(&mut self.staged, target.bytes())?;
        let (staged, to) = (bytes_of(&mut self.staged, target.bytes()), target.number_type);
        let is_partial = keeps || places.is_some();
        if is_partial {
            staged.copy_from_slice(ports.read(range.clone())?);
        }
        if is_partial && self.are_new.is_empty() {
            self.are_new = memory::zeros(target.count(), "a copy of the variable")?;
            layout.each_place().for_each(|place| self.are_new[place] = true);
        }
        if layout.missing == Missing::Keep && is_partial {
            let pairs = layout.each_place().zip(self.doubles.iter().cycle());
            pairs.for_each(|(place, value)| self.are_new[place] = !value.is_nan());
        }
        self.term.iter().for_each(|term| term.update(&self.doubles, keeps));
        if let Some(runs) = places.as_ref().filter(|_| to == NumberType::Double && *count > 1)
            && !keeps
            && self.term.is_none()
        {
            let (slots, mut values) = (staged.as_chunks_mut().0, self.doubles.iter());
            for run in runs {
                let pairs = slots[run.clone()].iter_mut().zip(values.by_ref());
                pairs.for_each(|(slot, value)| *slot = value.to_ne_bytes());
            }
            return ports.write_some(range.clone(), staged, &self.are_new);
        }
        for (place, index) in layout.each_place().zip((0..*count).cycle()) {
            let item = if range.len() == 1 { 0 } else { index * range.len() / count };
            let number = match &self.term {
                _ if keeps && self.doubles[index].is_nan() => continue,
                Some(term) => Number::Real(term.total_at(place)),
                // A double does not hold every long, so a value that is not converted is read again.
                None if conversions[item].is_identity() => from.read(bytes, index),
                None => Number::Real(self.doubles[index]),
            };
            if to.write(staged, place, number).is_none() {
                let problem =
                    format!("the value {number} does not fit the target's type, {}", to.name());
                return Err(blame(item, problem));
            }
        }
        match is_partial {
            true => ports.write_some(range.clone(), staged, &self.are_new),
            false => ports.write(range.clone(), staged),
        }
    }
}
