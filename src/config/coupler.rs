//! The definition of a `<coupler>`.

use std::path::Path;

use super::document::Node;
use super::root::Names;
use super::{Coupler, ExchangeLog, Item, Located, NetCdfFormat, native_separators};
use crate::error::{Quoted, Result};

pub fn parse(node: Node<'_>, components: &Names, log_format: NetCdfFormat) -> Result<Coupler> {
    let component = |tag| components.resolve(node.source(), &node.required_name(tag)?);
    let logs = node.all("logger").map(|node| log(node, log_format));
    Ok(Coupler {
        name: node.name_attribute("name")?,
        source: component("sourceComponent")?,
        target: component("targetComponent")?,
        items: node.all("item").map(item).collect::<Result<_>>()?,
        logs: logs.collect::<Result<_>>()?,
    })
}

fn item(node: Node<'_>) -> Result<Item> {
    let name = |tag| -> Result<_> {
        let Located { value, position } = node.required_name(tag)?;
        let value = value.into_boxed_str();
        Ok(Located { value, position })
    };
    let kind = node.attribute("type")?.unwrap_or_default();
    if !matches!(kind.as_str(), "" | "pointer" | "scalar") {
        node.warn(format_args!(
            "an item of type {} moves one number. To hand over an array, write type=\"pointer\"",
            Quoted(&kind)
        ));
    }
    Ok(Item {
        source: name("sourceName")?,
        target: name("targetName")?,
        is_pointer: kind == "pointer",
    })
}

fn log(node: Node<'_>, format: NetCdfFormat) -> Result<Located<ExchangeLog>> {
    let folder = node.optional_text("workingDir")?;
    let folder = folder.map_or(String::new(), |folder| native_separators(&folder.value));
    let file = native_separators(&node.required_name("outputFile")?.value);
    let path = Path::new(&folder).join(file);
    Ok(node.locate(ExchangeLog { path, format }))
}
