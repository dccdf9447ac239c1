//! `<export>`: the variables of the coupled model as a BMI 2.0 model.

use std::collections::HashMap;

use super::document::Node;
use super::names::Names;
use super::{Export, Located};
use crate::error::{Quoted, Result};

pub fn parse(root: Node<'_>, components: &Names) -> Result<Vec<Export>> {
    let (mut exports, mut seen) = (Vec::new(), HashMap::new());
    let nodes = root
        .all("export")
        .flat_map(Node::children)
        .filter(|node| matches!(node.tag(), "input" | "output"));
    for node in nodes {
        let Some(export) = node.tolerate(one(node, components))? else { continue };
        match seen.insert(export.name.value.clone(), node.position()) {
            None => exports.push(export),
            Some(first) => {
                let message = format!(
                    "{} is exported here and on line {}. Rename one",
                    Quoted(&export.name.value),
                    first.line
                );
                node.source().refuse(node.invalid(message).against(first))?;
            }
        }
    }
    Ok(exports)
}

fn one(node: Node<'_>, components: &Names) -> Result<Export> {
    let Located { value: written, position } = node.name_attribute("variable")?;
    let Some((component, variable)) =
        written.split_once('/').filter(|(_, variable)| !variable.is_empty())
    else {
        return Err(node.invalid(format!(
            "the variable is {}. Write it as component/variable",
            Quoted(&written)
        )));
    };
    Ok(Export {
        name: node.name_attribute("name")?,
        is_input: node.tag() == "input",
        component: components
            .resolve(node.source(), &Located { value: component.to_owned(), position })?,
        variable: variable.to_owned(),
        units: node.attribute("units")?,
    })
}
