//! `<component>`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::document::Node;
use super::limits::{NAME_BYTES, RANKS};
use super::{Component, KeyValue, Located};
use crate::error::{ErrorCode, Quoted, Result};

pub fn parse(node: Node<'_>, declares_extensions: bool) -> Result<Component> {
    for extension in node.all("kernel").chain(node.all("interface")) {
        if !declares_extensions {
            extension.warn_of_extension(format_args!("<{}>", extension.tag()));
        }
    }
    if let Some(interface) = node.optional_text("interface")?
        && interface.value != "deltares"
    {
        let message = format!(
            "<interface> {} is not supported by this version. Only \"deltares\" is",
            Quoted(&interface.value)
        );
        return Err((node.source()).error(interface.position, ErrorCode::NotImplemented, message));
    }
    let input_file = node.optional_text("inputFile")?;
    Ok(Component {
        name: node.name_attribute("name")?,
        library: node.required_name("library")?,
        kernel: node.optional_text("kernel")?,
        ranks: ranks(node)?,
        communicator: node.optional_text("mpiCommunicator")?,
        working_dir: node.optional_text("workingDir")?,
        input_file: input_file.map(|file| file.value).unwrap_or_default(),
        settings: node.all("setting").map(option).collect::<Result<_>>()?,
        parameters: node.all("parameter").map(option).collect::<Result<_>>()?,
    })
}

fn option(node: Node<'_>) -> Result<KeyValue> {
    let key = node.name_attribute("key")?.value;
    let Some(value) = node.attribute("value")? else {
        return Err(node.invalid(format!(
            "<{} key={}> has no value. Add value=\"...\"",
            node.tag(),
            Quoted(&key)
        )));
    };
    if value.len() > NAME_BYTES {
        node.warn(format_args!(
            "the value of {} is passed whole, but Deltares' kernels read {NAME_BYTES} bytes at most",
            Quoted(&key)
        ));
    }
    Ok(KeyValue { key, value })
}

fn ranks(component: Node<'_>) -> Result<Located<Vec<RangeInclusive<usize>>>> {
    let Some(node) = component.optional("process")? else {
        return Ok(component.locate(vec![0..=0]));
    };
    let text = node.text()?;
    let refuse = |word: &str, problem: &str| {
        node.invalid(format!(
            "{} in <process> {problem}. List each rank once, such as \"0 1 2\" or \"0:2\"",
            Quoted(word)
        ))
    };
    let (mut ranks, mut seen) = (Vec::new(), BTreeMap::new());
    for word in text.split_whitespace() {
        let (first, last) = word.split_once(':').unwrap_or((word, word));
        let (Ok(first), Ok(last)) = (first.parse::<usize>(), last.parse::<usize>()) else {
            return Err(refuse(word, "is not a rank"));
        };
        if first > last {
            return Err(refuse(word, "runs backwards"));
        } else if last >= RANKS {
            return Err(refuse(word, &format!("is past the limit of {RANKS} ranks")));
        } else if seen.range(..=last).next_back().is_some_and(|(_, &end)| end >= first) {
            return Err(refuse(word, "repeats a rank"));
        }
        seen.insert(first, last);
        ranks.push(first..=last);
    }
    if ranks.is_empty() {
        ranks.push(0..=0);
    }
    Ok(node.locate(ranks))
}
