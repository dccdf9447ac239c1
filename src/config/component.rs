//! `<component>`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::document::Node;
use super::limits::{NAME_BYTES, RANKS};
use super::{
    Component, Instances, Interface, InterfaceKind, KeyValue, Located, handling, instances, moment,
};
use crate::error::{Position, Quoted, Result};

/// The first of `interfaces` is the default.
pub fn parse(node: Node<'_>, interfaces: &[Interface]) -> Result<Component> {
    let text = |tag| node.tolerate(node.optional_text(tag)).map(Option::flatten);
    let has_instances = node.all("instances").next().is_some();
    let varying = if has_instances { node.keeping_placeholders() } else { node };
    let path = |tag| node.tolerate(varying.optional_text(tag)).map(Option::flatten);
    let or_empty = |text: Option<Located<String>>| text.unwrap_or(node.locate(String::new()));
    let name = or_empty(node.tolerate(node.name_attribute("name"))?);
    let choices: Vec<_> = interfaces.iter().map(|&interface| (interface.name, interface)).collect();
    let known = node.tolerate(node.choice("interface", &choices))?;
    let known = known.map(|chosen| chosen.unwrap_or(interfaces[0]));
    let library = known.map(|interface| library(node, interface)).transpose()?.flatten();
    let interface = known.unwrap_or(interfaces[0]);
    let is_nested = interface.kind == InterfaceKind::Nested;
    let end_time = node.optional("endTime")?.map(moment::end_time);
    let reference_time = node.optional("referenceTime")?.map(moment::reference_time);
    let keeps = node.tolerate(node.choice("unsetInputs", &[("error", false), ("keep", true)]))?;
    let component = Component {
        name,
        library: or_empty(library),
        interface,
        entry_point: text("entryPoint")?,
        time_units: text("timeUnits")?,
        reference_time: node.tolerate(reference_time.transpose())?.flatten(),
        end_time: node.tolerate(end_time.transpose())?.flatten(),
        keeps_unset_inputs: keeps.flatten().unwrap_or(false),
        kernel: text("kernel")?,
        ranks: node.tolerate(ranks(node))?.unwrap_or(node.locate(vec![0..=0])),
        communicator: text("mpiCommunicator")?.or(is_nested.then(|| or_empty(None))),
        working_dir: path("workingDir")?,
        input_file: or_empty(path("inputFile")?),
        settings: varying.parse_all("setting", option)?,
        parameters: varying.parse_all("parameter", option)?,
        environment: varying.parse_all("environment", variable)?,
        crs: node
            .tolerate(
                node.optional("crs")?.map(|it| super::regrid::crs(it, &it.text()?)).transpose(),
            )?
            .flatten(),
        instances: None,
        isolation: node.tolerate(isolation(node))?.flatten(),
        timeout: node.tolerate(node.optional("timeout")?.map(timeout).transpose())?.flatten(),
        is_instance: false,
        placeholders: node.source().placeholders.clone(),
    };
    match node.optional("instances")? {
        Some(node) => with_instances(component, node),
        None => Ok(component),
    }
}

fn with_instances(mut component: Component, node: Node<'_>) -> Result<Component> {
    let errors_before = node.source().errors_found();
    let check = |it: Instances| it.check_placeholders(&component, node.source()).map(|()| it);
    let instances = node.tolerate(instances::parse(node).and_then(check))?;
    let Some(instances) = instances.filter(|_| node.source().errors_found() == errors_before)
    else {
        // A check goes on, and must not look for paths that still have their placeholders.
        (component.library.value, component.input_file.value, component.working_dir) =
            Default::default();
        return Ok(component);
    };
    // A rank that would get no instance is left out.
    let mut left = instances.count();
    component.ranks.value.retain_mut(|range| {
        let count = range.clone().count().min(left);
        (*range, left) = (*range.start()..=range.start() + count.saturating_sub(1), left - count);
        count > 0
    });
    Ok(Component { instances: Some(Arc::new(instances)), ..component })
}

/// Checks the elements that depend on the interface. One without a library gives its own name.
fn library(node: Node<'_>, interface: Interface) -> Result<Option<Located<String>>> {
    let is_deltares = interface.kind == InterfaceKind::Deltares;
    let misplaced: &[_] = if is_deltares { &["entryPoint", "timeUnits"] } else { &["kernel"] };
    for child in node.children().filter(|child| misplaced.contains(&child.tag())) {
        node.source().refuse(child.invalid(format!(
            "<{}> does not go with this component's <interface>. Correct one of them",
            child.tag()
        )))?;
    }
    if is_deltares || interface.kind == InterfaceKind::Library {
        return node.tolerate(node.required_name("library"));
    }
    let input_file = node.tolerate(node.keeping_placeholders().required_name("inputFile"))?;
    Ok(input_file.map(|_| node.locate(interface.name.to_owned())))
}

fn isolation(component: Node<'_>) -> Result<Option<Position>> {
    let is_isolated =
        component.choice("isolation", &[("process", true), ("none", false)])? == Some(true);
    Ok(component.all("isolation").next().filter(|_| is_isolated).map(Node::position))
}

fn timeout(node: Node<'_>) -> Result<Located<f64>> {
    let text = node.text()?;
    let seconds = handling::length_of_time(&text).map(|seconds| node.locate(seconds));
    seconds
        .ok_or_else(|| node.invalid(format!("<timeout> {} {}", Quoted(&text), handling::NO_LENGTH)))
}

/// An `<environment>`.
fn variable(node: Node<'_>) -> Result<KeyValue> {
    let name = node.name_attribute("name")?.value;
    match node.attribute("value")? {
        _ if name.contains('=') => Err(node.invalid(format!(
            "the name {} has an =. Put the value in value=\"...\"",
            Quoted(&name)
        ))),
        Some(value) => Ok(KeyValue { key: name, value, position: node.position() }),
        None => Err(node.invalid(format!(
            "<environment name={}> has no value. Add value=\"...\"",
            Quoted(&name)
        ))),
    }
}

fn option(node: Node<'_>) -> Result<KeyValue> {
    let key = node.name_attribute("key")?.value;
    let Some(value) = node.attribute("value")? else {
        let (tag, key) = (node.tag(), Quoted(&key));
        return Err(node.invalid(format!("<{tag} key={key}> has no value. Add value=\"...\"")));
    };
    if value.len() > NAME_BYTES {
        node.warn(format_args!(
            "the value of {} is passed whole, but Deltares' kernels read {NAME_BYTES} bytes at most",
            Quoted(&key)
        ));
    }
    Ok(KeyValue { key, value, position: node.position() })
}

fn ranks(component: Node<'_>) -> Result<Located<Vec<RangeInclusive<usize>>>> {
    let Some(node) = component.optional("process")? else {
        return Ok(component.locate(vec![0..=0]));
    };
    let text = node.text()?;
    let refuse = |word: &str, problem: &str| {
        let remedy = "List each rank once, such as \"0 1 2\" or \"0:2\"";
        node.invalid(format!("{} in <process> {problem}. {remedy}", Quoted(word)))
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
