//! What an `<item>` asks to be done to its values on their way.

use std::ops::RangeInclusive;

use super::document::Node;
use super::number;
use crate::error::{Quoted, Result};

/// Positions from 0, in the listed order.
pub type Indices = Vec<RangeInclusive<usize>>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Missing {
    #[default]
    Error,
    Keep,
    Pass,
}

#[derive(Clone, Debug, Default)]
pub struct Handling {
    pub source_index: Option<Indices>,
    pub missing: Missing,
    pub source_units: Option<String>,
    pub target_units: Option<String>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub target_index: Option<Indices>,
}

pub const ELEMENTS: [&str; 7] =
    ["sourceIndex", "missing", "sourceUnits", "targetUnits", "scale", "offset", "targetIndex"];

/// None for an item that has none of the elements.
pub fn parse(item: Node<'_>) -> Result<Option<Box<Handling>>> {
    if !item.children().any(|child| ELEMENTS.contains(&child.tag())) {
        return Ok(None);
    }
    let units = |tag| Ok(item.optional_text(tag)?.map(|units| units.value));
    let missing = [("error", Missing::Error), ("keep", Missing::Keep), ("pass", Missing::Pass)];
    Ok(Some(Box::new(Handling {
        source_index: item.optional("sourceIndex")?.map(indices).transpose()?,
        missing: item.choice("missing", &missing)?.unwrap_or_default(),
        source_units: units("sourceUnits")?,
        target_units: units("targetUnits")?,
        scale: item.optional("scale")?.map(finite).transpose()?,
        offset: item.optional("offset")?.map(finite).transpose()?,
        target_index: item.optional("targetIndex")?.map(indices).transpose()?,
    })))
}

pub fn finite(node: Node<'_>) -> Result<f64> {
    let text = node.text()?;
    number(&text).filter(|number| number.is_finite()).ok_or_else(|| {
        let remedy =
            if text.contains(',') { "Use a decimal point" } else { "Write one, such as 1.5" };
        node.invalid(format!("<{}> {} is no finite number. {remedy}", node.tag(), Quoted(&text)))
    })
}

fn indices(node: Node<'_>) -> Result<Indices> {
    let text = node.text()?;
    let range = |word: &str| {
        let (first, last) = word.split_once(':').unwrap_or((word, word));
        Some(first.parse::<u32>().ok()? as usize..=last.parse::<u32>().ok()? as usize)
            .filter(|range| !range.is_empty())
    };
    let ranges: Option<Indices> = text.split_whitespace().map(range).collect();
    ranges.filter(|ranges| !ranges.is_empty()).ok_or_else(|| {
        node.invalid(format!(
            "<{}> {} is no list of positions. Count from 0, as in \"3\", \"0 4 9\" or \"10:19\"",
            node.tag(),
            Quoted(&text)
        ))
    })
}
