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
    let text = |tag| node.tolerate(node.optional_text(tag)).map(Option::flatten);
    let or_empty = |text: Option<Located<String>>| text.unwrap_or(node.locate(String::new()));
    let options = |tag| -> Result<Vec<_>> {
        node.all(tag).filter_map(|child| node.tolerate(option(child)).transpose()).collect()
    };
    if let Some(interface) = text("interface")?
        && interface.value != "deltares"
    {
        let message = format!(
            "<interface> {} is not supported by this version. Only \"deltares\" is",
            Quoted(&interface.value)
        );
        let source = node.source();
        source.refuse(source.error(interface.position, ErrorCode::NotImplemented, message))?;
    }
    Ok(Component {
        name: or_empty(node.tolerate(node.name_attribute("name"))?),
        library: or_empty(node.tolerate(node.required_name("library"))?),
        kernel: text("kernel")?,
        ranks: node.tolerate(ranks(node))?.unwrap_or(node.locate(vec![0..=0])),
        communicator: text("mpiCommunicator")?,
        working_dir: text("workingDir")?,
        input_file: or_empty(text("inputFile")?),
        settings: options("setting")?,
        parameters: options("parameter")?,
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
            let problem = if word.contains(',') { "has a comma" } else { "is not a rank" };
            return Err(refuse(word, problem));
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
