//! The names of all components, or of all couplers.

use std::cell::Cell;
use std::collections::HashMap;

use super::document::Node;
use super::{Located, Source};
use crate::error::{Quoted, Result, nearest};

/// Finding the nearest name takes time for each name, and a check may ask many times.
const MOST_CANDIDATES: usize = 2000;

struct Definition {
    name: Located<String>,
    /// Its place among the elements of its kind.
    index: usize,
    is_started: Cell<bool>,
}

pub struct Names {
    tag: &'static str,
    definitions: Vec<Definition>,
    by_name: HashMap<String, usize>,
}

impl Names {
    /// An element without a proper name is left for its own parser to refuse.
    pub fn of(root: Node<'_>, tag: &'static str) -> Result<Self> {
        let (mut definitions, mut by_name) = (Vec::<Definition>::new(), HashMap::<_, usize>::new());
        for (index, node) in root.all(tag).enumerate() {
            let Ok(name) = node.name_attribute("name") else { continue };
            if let Some(&first) = by_name.get(&name.value) {
                let first = definitions[first].name.position;
                let (name, line) = (Quoted(&name.value), first.line);
                let problem = format!("the {tag} {name} is defined here and on line {line}");
                let conflict = node.invalid(format!("{problem}. Rename or remove one"));
                node.source().refuse(conflict.against(first))?;
            } else {
                by_name.insert(name.value.clone(), definitions.len());
                definitions.push(Definition { name, index, is_started: Cell::new(false) });
            }
        }
        Ok(Self { tag, definitions, by_name })
    }

    /// The place, among the elements of its kind, of the one that `name` refers to.
    pub fn resolve(&self, source: &Source, name: &Located<String>) -> Result<usize> {
        Ok(self.find(source, name)?.index)
    }

    /// As [`resolve`](Self::resolve), for an element of `<control>` that names one.
    pub fn started_by(&self, node: Node<'_>) -> Result<usize> {
        let definition = self.find(node.source(), &node.name_attribute("name")?)?;
        definition.is_started.set(true);
        Ok(definition.index)
    }

    pub fn never_started(&self) -> impl Iterator<Item = &Located<String>> {
        let idle = self.definitions.iter().filter(|definition| !definition.is_started.get());
        idle.map(|definition| &definition.name)
    }

    fn find(&self, source: &Source, name: &Located<String>) -> Result<&Definition> {
        self.by_name.get(&name.value).map(|&place| &self.definitions[place]).ok_or_else(|| {
            let (tag, quoted) = (self.tag, Quoted(&name.value));
            let defined = self.definitions.iter().map(|definition| definition.name.value.as_str());
            let remedy = match nearest(&name.value, defined.take(MOST_CANDIDATES)) {
                Some(near) => format!("Did you mean {}? If not, define it", Quoted(near)),
                None => "Define it".to_owned(),
            };
            let message =
                format!("there is no {tag} {quoted}. {remedy} with <{tag} name={quoted}>");
            source.invalid(name.position, message)
        })
    }
}
