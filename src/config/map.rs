//! `<map>`: a table that says which of the source's values go to which places of the target.

use super::document::Node;
use crate::error::{Quoted, Result};
use crate::tables::LinkHeadings;

#[derive(Clone, Debug)]
pub struct Map {
    pub table: String,
    /// A place gets the weighted mean of its rows, and not their sum.
    pub is_mean: bool,
    pub headings: LinkHeadings,
    /// The number that the table gives to the first position.
    pub base: u32,
}

pub fn parse(node: Node<'_>) -> Result<Map> {
    Ok(Map {
        table: node.name_attribute("table")?.value,
        is_mean: node.attribute_choice("combine", &[("sum", false), ("mean", true)])? == Some(true),
        headings: headings(node)?,
        base: node.attribute_choice("base", &[("0", 0), ("1", 1)])?.unwrap_or(0),
    })
}

/// Headings that hold a space are separated by commas.
fn headings(node: Node<'_>) -> Result<LinkHeadings> {
    let Some(text) = node.attribute("columns")? else { return Ok(LinkHeadings::default()) };
    let names: Vec<_> = match text.contains(',') {
        true => text.split(',').map(str::trim).collect(),
        false => text.split_whitespace().collect(),
    };
    match names[..] {
        [source, target, ref weight @ ..] if weight.len() <= 1 && !names.contains(&"") => {
            let weight = weight.first().map(|&name| name.to_owned());
            Ok(LinkHeadings { source: source.into(), target: target.into(), weight })
        }
        _ => Err(node.invalid(format!(
            "columns={} is not two or three headings. Name those of the source, the target and, if \
             there is one, the weight",
            Quoted(&text)
        ))),
    }
}
