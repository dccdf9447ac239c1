//! The optional elements of an `<item>`, which say how its values are changed on their way.

use std::ops::RangeInclusive;

use super::document::Node;
use super::ends::Ends;
use super::vocabulary::HANDLING_ELEMENTS;
use super::{Map, Regrid, map, regrid};
use crate::error::{Quoted, Result};
use crate::text::number;
use crate::time::Duration;

/// Positions from 0, in the listed order.
pub type Indices = Vec<RangeInclusive<usize>>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Missing {
    #[default]
    Error,
    Keep,
    Pass,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeMethod {
    #[default]
    Instant,
    Mean,
    Integral,
    Min,
    Max,
    Linear,
}

pub const TIME_METHODS: [(&str, TimeMethod); 6] = [
    ("instant", TimeMethod::Instant),
    ("mean", TimeMethod::Mean),
    ("integral", TimeMethod::Integral),
    ("min", TimeMethod::Min),
    ("max", TimeMethod::Max),
    ("linear", TimeMethod::Linear),
];

impl TimeMethod {
    pub fn name(self) -> &'static str {
        TIME_METHODS[self as usize].0
    }

    /// Whether the method transfers a quantity that must be conserved between source and target.
    pub fn conserves(self) -> bool {
        matches!(self, Self::Mean | Self::Integral)
    }

    pub fn needs_every_step(self) -> bool {
        !matches!(self, Self::Instant | Self::Linear)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Handling {
    /// `<sourceIndex>` and `<targetIndex>`.
    pub index: Ends<Option<Indices>>,
    pub missing: Missing,
    pub time_method: TimeMethod,
    /// The longest time, in seconds, between two readings of the source.
    pub sample: Option<f64>,
    pub regrid: Option<Regrid>,
    pub map: Option<Map>,
    /// `<sourceUnits>` and `<targetUnits>`.
    pub units: Ends<Option<String>>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub minimum: Option<f64>,
    pub maximum: Option<f64>,
    /// `<combine>`: the target gets the sum of this item and of the others that have it.
    pub is_summed: bool,
}

impl Handling {
    /// Whether a matrix takes the source's values to the target's places.
    pub fn has_matrix(&self) -> bool {
        self.regrid.is_some() || self.map.is_some()
    }

    /// Whether nothing else than their ids says which values go where.
    pub fn may_pair_by_id(&self) -> bool {
        !self.has_matrix() && self.index == Ends::default()
    }

    pub fn has_limits(&self) -> bool {
        self.minimum.is_some() || self.maximum.is_some()
    }

    /// The tags of the elements that change values, and so must not be applied twice.
    pub fn alterations(&self) -> Vec<&'static str> {
        let elements = [
            ("sourceIndex", self.index.source.is_some()),
            ("timeMethod", self.time_method.needs_every_step()),
            ("regrid", self.regrid.is_some()),
            ("map", self.map.is_some()),
            ("sourceUnits", self.units.source.is_some()),
            ("scale", self.scale.is_some()),
            ("offset", self.offset.is_some()),
        ];
        elements.into_iter().filter_map(|(tag, is_there)| is_there.then_some(tag)).collect()
    }
}

pub fn count_of(indices: &Indices) -> usize {
    indices.iter().map(|range| range.end() - range.start() + 1).sum()
}

/// None for an item that has none of the elements.
pub fn parse(item: Node<'_>) -> Result<Option<Box<Handling>>> {
    if !item.children().any(|child| HANDLING_ELEMENTS.contains(&child.tag())) {
        return Ok(None);
    }
    let units = |tag| Ok(item.optional_text(tag)?.map(|units| units.value));
    let index = |tag| item.optional(tag)?.map(indices).transpose();
    let missing = [("error", Missing::Error), ("keep", Missing::Keep), ("pass", Missing::Pass)];
    let handling = Handling {
        index: Ends { source: index("sourceIndex")?, target: index("targetIndex")? },
        missing: item.choice("missing", &missing)?.unwrap_or_default(),
        time_method: item.choice("timeMethod", &TIME_METHODS)?.unwrap_or_default(),
        sample: item.optional("timeMethod")?.map(sample).transpose()?.flatten(),
        regrid: item.optional("regrid")?.map(regrid::parse).transpose()?,
        map: item.optional("map")?.map(map::parse).transpose()?,
        units: Ends { source: units("sourceUnits")?, target: units("targetUnits")? },
        scale: item.optional("scale")?.map(finite).transpose()?,
        offset: item.optional("offset")?.map(finite).transpose()?,
        minimum: item.optional("minimum")?.map(finite).transpose()?,
        maximum: item.optional("maximum")?.map(finite).transpose()?,
        is_summed: item.choice("combine", &[("sum", true)])?.is_some(),
    };
    if handling.regrid.is_some() && handling.map.is_some() {
        return Err(item.invalid("this item has both <regrid> and <map>. Keep one"));
    } else if let Some((minimum, maximum)) = handling.minimum.zip(handling.maximum)
        && minimum > maximum
    {
        let message = format!("<minimum> {minimum} is above <maximum> {maximum}. Correct one");
        return Err(item.invalid(message));
    }
    Ok(Some(Box::new(handling)))
}

fn sample(node: Node<'_>) -> Result<Option<f64>> {
    let Some(text) = node.attribute("sample")? else { return Ok(None) };
    let seconds = length_of_time(text.trim()).map(Some);
    seconds.ok_or_else(|| node.invalid(format!("sample={} {NO_LENGTH}", Quoted(&text))))
}

/// The rest of a sentence about a text that [`length_of_time`] refuses.
pub const NO_LENGTH: &str =
    "is no length of time above 0. Write seconds, or a duration such as PT10M";

pub fn length_of_time(text: &str) -> Option<f64> {
    let duration = || Duration::parse(text).filter(|length| length.months == 0);
    number(text)
        .or_else(|| Some(duration()?.seconds))
        .filter(|seconds| *seconds > 0.0 && seconds.is_finite())
}

fn finite(node: Node<'_>) -> Result<f64> {
    let text = node.text()?;
    number(&text).filter(|number| number.is_finite()).ok_or_else(|| {
        let remedy =
            if text.contains(',') { "Use a decimal point" } else { "Write one, such as 1.5" };
        node.invalid(format!("<{}> {} is no finite number. {remedy}", node.tag(), Quoted(&text)))
    })
}

fn indices(node: Node<'_>) -> Result<Indices> {
    indices_in(node, &format!("<{}>", node.tag()), &node.text()?)
}

/// `what` is the element or the attribute that has the text.
pub fn indices_in(node: Node<'_>, what: &str, text: &str) -> Result<Indices> {
    let range = |word: &str| {
        let (first, last) = word.split_once(':').unwrap_or((word, word));
        Some(first.parse::<u32>().ok()? as usize..=last.parse::<u32>().ok()? as usize)
            .filter(|range| !range.is_empty())
    };
    let ranges: Option<Indices> = text.split_whitespace().map(range).collect();
    ranges.filter(|ranges| !ranges.is_empty()).ok_or_else(|| {
        node.invalid(format!(
            "{what} {} is no list of positions. Count from 0, as in \"3\", \"0 4 9\" or \"10:19\"",
            Quoted(text)
        ))
    })
}
