//! `<export>`: the variables of the coupled model as a BMI 2.0 model.

use std::collections::HashMap;

use super::document::Node;
use super::names::Names;
use super::{ComponentId, Export, Located};
use crate::error::{Quoted, Result};

pub fn parse(root: Node<'_>, components: &Names) -> Result<Vec<Export>> {
    let (mut exports, mut seen) = (Vec::new(), HashMap::new());
    let children = root.all("export").flat_map(Node::children);
    for node in children.filter(|node| matches!(node.tag(), "input" | "output")) {
        let Some(export) = node.tolerate(parse_one(node, components))? else { continue };
        match seen.insert(export.name.value.clone(), node.position()) {
            None => exports.push(export),
            Some(first) => {
                let (name, line) = (Quoted(&export.name.value), first.line);
                let message = format!("{name} is exported here and on line {line}. Rename one");
                node.source().refuse(node.invalid(message).against(first))?;
            }
        }
    }
    Ok(exports)
}

/// The component and the name in `variable="component/name"`.
pub fn variable(node: Node<'_>, components: &Names) -> Result<(ComponentId, String)> {
    let Located { value: written, position } = node.name_attribute("variable")?;
    let parts = written.split_once('/').filter(|(_, variable)| !variable.is_empty());
    let Some((component, variable)) = parts else {
        let written = Quoted(&written);
        let message = format!("the variable is {written}. Write it as component/variable");
        return Err(node.invalid(message));
    };
    let component = Located { value: component.to_owned(), position };
    Ok((components.resolve(node.source(), &component)?, variable.to_owned()))
}

fn parse_one(node: Node<'_>, components: &Names) -> Result<Export> {
    let ((component, variable), name) = (variable(node, components)?, node.name_attribute("name")?);
    let (is_input, units) = (node.tag() == "input", node.attribute("units")?);
    Ok(Export { name, is_input, component, variable, units })
}
