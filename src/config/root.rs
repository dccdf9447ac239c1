//! `<dimrConfig>`: puts the parts together and resolves their names.

use std::collections::HashMap;

use super::document::{Document, Node};
use super::limits::COMPONENTS;
use super::{Config, Located, NetCdfFormat, Source, component, control, coupler};
use crate::error::{ErrorCode, Quoted, Result, nearest};

pub fn parse(source: Source, text: &str) -> Result<Config> {
    let document = Document::parse(&source, text)?;
    let root = document.root();
    if root.tag() != "dimrConfig" {
        return Err(root.invalid(format!(
            "the root element is {}, not <dimrConfig>. Give the model's dimr_config.xml",
            Quoted(root.tag())
        )));
    }
    let declares_extensions = declares_extensions(root)?;
    root.check_vocabulary("")?;

    if let Some(node) = root.all("component").nth(COMPONENTS) {
        return Err(node
            .invalid(format!("more than the limit of {COMPONENTS} components. Split the model")));
    }
    let component_names = Names::of(root, "component")?;
    let components = root.all("component");
    let components = components.map(|node| component::parse(node, declares_extensions));
    let components = components.collect::<Result<Vec<_>>>()?;

    let coupler_names = Names::of(root, "coupler")?;
    let log_format = log_format(root)?;
    let couplers = root.all("coupler");
    let couplers = couplers.map(|node| coupler::parse(node, &component_names, log_format));
    let couplers = couplers.collect::<Result<Vec<_>>>()?;

    let definitions = control::Definitions {
        components: &components,
        component_names: &component_names,
        couplers: &couplers,
        coupler_names: &coupler_names,
        declares_extensions,
    };
    Ok(Config {
        blocks: control::parse(root, &definitions)?,
        wait_file: root.optional_text("waitFile")?.map(|name| name.value),
        source: source.clone(),
        components,
        couplers,
    })
}

/// Whether the file says that it is of version 2, which DIMR refuses.
fn declares_extensions(root: Node<'_>) -> Result<bool> {
    let Some(documentation) = root.optional("documentation")? else {
        return Ok(false);
    };
    let Some(node) = documentation.optional("fileVersion")? else {
        return Ok(false);
    };
    let version = node.text()?;
    match version.split(['.', ',']).next().map(str::parse::<u32>) {
        Some(Ok(1)) => Ok(false),
        Some(Ok(2)) => Ok(true),
        Some(Ok(3..)) => Err(node.error(
            ErrorCode::NotImplemented,
            format!(
                "<fileVersion> {} is newer than 2.0, the newest that we read. Use a later release",
                Quoted(&version)
            ),
        )),
        _ => Err(node.invalid(format!(
            "<fileVersion> {} is not a version that we know. Write 1.3, or 2.0 for our additions",
            Quoted(&version)
        ))),
    }
}

fn log_format(root: Node<'_>) -> Result<NetCdfFormat> {
    let Some(settings) = root.optional("global_settings")? else {
        return Ok(NetCdfFormat::Classic);
    };
    let Some(node) = settings.optional("logger_ncFormat")? else {
        return Ok(NetCdfFormat::Classic);
    };
    match node.text()?.as_str() {
        "4" => return Ok(NetCdfFormat::NetCdf4),
        "3" => {}
        other => node.warn(format_args!(
            "<logger_ncFormat> {} counts as 3, the classic format. Write 3 or 4",
            Quoted(other)
        )),
    }
    Ok(NetCdfFormat::Classic)
}

/// The names of all components, or of all couplers.
pub struct Names {
    tag: &'static str,
    names: Vec<Located<String>>,
    ids: HashMap<String, usize>,
}

impl Names {
    fn of(root: Node<'_>, tag: &'static str) -> Result<Self> {
        let (mut names, mut ids) = (Vec::<Located<String>>::new(), HashMap::new());
        for node in root.all(tag) {
            let name = node.name_attribute("name")?;
            if let Some(first) = ids.insert(name.value.clone(), names.len()) {
                return Err(node.invalid(format!(
                    "the {tag} {} is defined here and on line {}. Rename or remove one",
                    Quoted(&name.value),
                    names[first].position.line
                )));
            }
            names.push(name);
        }
        Ok(Self { tag, names, ids })
    }

    /// The definition that `name` refers to.
    pub fn resolve(&self, source: &Source, name: &Located<String>) -> Result<usize> {
        self.ids.get(&name.value).copied().ok_or_else(|| {
            let (tag, quoted) = (self.tag, Quoted(&name.value));
            let defined = self.names.iter().map(|name| name.value.as_str());
            let remedy = match nearest(&name.value, defined) {
                Some(near) => format!("Did you mean {}? If not, define it", Quoted(near)),
                None => "Define it".to_owned(),
            };
            let message =
                format!("there is no {tag} {quoted}. {remedy} with <{tag} name={quoted}>");
            source.error(name.position, ErrorCode::InvalidInput, message)
        })
    }
}
