//! The definition of a `<coupler>`.

use super::document::Node;
use super::names::Names;
use super::{
    Component, Coupler, InterfaceKind, Item, ItemKind, Located, Logger, NetCdfFormat, handling,
    instances, native_separators,
};
use crate::error::{Quoted, Result};

/// None if a check has found an error in its name or its ends.
pub fn parse(
    node: Node<'_>,
    defined: &[Component],
    components: &Names,
    log_format: NetCdfFormat,
) -> Result<Option<Coupler>> {
    let component = |tag| {
        let name = node.required_name(tag);
        node.tolerate(name.and_then(|name| components.resolve(node.source(), &name)))
    };
    let name = node.tolerate(node.name_attribute("name"))?;
    let ends = component("sourceComponent")?.zip(component("targetComponent")?);
    let is_deltares = ends.is_none_or(|(source, target)| {
        let is_plain =
            |it: &Component| it.interface.kind == InterfaceKind::Deltares && it.instances.is_none();
        is_plain(&defined[source]) && is_plain(&defined[target])
    });
    let connects_by_name = node.tolerate(node.flag("autoConnect"))?.unwrap_or(false);
    let items = node.parse_all("item", |child| item(child, is_deltares))?;
    let logs = node.parse_all("logger", |child| log(child, log_format))?;
    let Some((name, (source, target))) = name.zip(ends) else { return Ok(None) };
    if (connects_by_name || items.iter().any(|item| item.handling().may_pair_by_id()))
        && let Some(problem) = instances::mismatch(&defined[source], &defined[target])
    {
        node.source().refuse(node.invalid(problem))?;
    }
    Ok(Some(Coupler { name, source, target, items, connects_by_name, logs }))
}

fn item(node: Node<'_>, is_between_deltares: bool) -> Result<Item> {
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
    let handling = handling::parse(node)?;
    let kind = match (kind == "pointer", is_between_deltares && handling.is_none()) {
        (false, true) => ItemKind::Plain,
        (true, true) => ItemKind::Pointer,
        (false, false) => ItemKind::Extended,
        (true, false) => {
            return Err(node.invalid(
                "a pointer goes unchanged, and only between Deltares kernels. Remove \
                 type=\"pointer\" to copy the array",
            ));
        }
    };
    Ok(Item { handling, source: name("sourceName")?, target: name("targetName")?, kind })
}

fn log(node: Node<'_>, format: NetCdfFormat) -> Result<Located<Logger>> {
    let working_dir = node.optional_text("workingDir")?;
    let file = native_separators(&node.required_name("outputFile")?.value).into();
    Ok(node.locate(Logger { working_dir, file, format }))
}
