//! `<dimrConfig>`: puts the parts together and resolves their names.

use super::document::{Document, Node};
use super::limits::COMPONENTS;
use super::names::Names;
use super::{
    Config, Interface, NetCdfFormat, Source, component, control, coupler, export, results,
};
use crate::error::{ErrorCode, Quoted, Result};

/// `interfaces` are the values that `<interface>` may have, with the default first.
pub fn parse(source: Source, text: &str, interfaces: &[Interface]) -> Result<Config> {
    let document = Document::parse(&source, text)?;
    let root = document.root();
    if root.tag() != "dimrConfig" {
        return Err(root.invalid(format!(
            "the root element is {}, not <dimrConfig>. Give the model's dimr_config.xml",
            Quoted(root.tag())
        )));
    }
    let declares_extensions = root.tolerate(declares_extensions(root))?.unwrap_or(true);
    root.check_vocabulary("", declares_extensions)?;

    if let Some(node) = root.all("component").nth(COMPONENTS) {
        let message = format!("more than the limit of {COMPONENTS} components. Split the model");
        return Err(node.invalid(message));
    }
    let component_names = Names::of(root, "component")?;
    let components = root.all("component").map(|node| component::parse(node, interfaces));
    let components = components.collect::<Result<Vec<_>>>()?;

    let coupler_names = Names::of(root, "coupler")?;
    let log_format = root.tolerate(log_format(root))?.unwrap_or(NetCdfFormat::Classic);
    let (mut couplers, mut coupler_ids) = (Vec::new(), Vec::new());
    for node in root.all("coupler") {
        let coupler = coupler::parse(node, &components, &component_names, log_format)?;
        coupler_ids.push(coupler.is_some().then_some(couplers.len()));
        couplers.extend(coupler);
    }

    let definitions = control::Definitions {
        components: &components,
        component_names: &component_names,
        couplers: &couplers,
        coupler_names: &coupler_names,
        coupler_ids: &coupler_ids,
    };
    let blocks = root.tolerate(control::parse(root, &definitions))?.unwrap_or_default();
    let exports = export::parse(root, &component_names)?;
    // Without blocks, a check has found errors in <control>.
    let parse = |node| results::parse(node, &component_names, &blocks);
    let results = if blocks.is_empty() { Vec::new() } else { root.parse_all("results", parse)? };
    let wait_file = root.tolerate(root.optional_text("waitFile"))?.flatten();
    Ok(Config { blocks, wait_file, source: source.clone(), components, couplers, exports, results })
}

/// Whether the file says that it is of version 2, which DIMR refuses.
fn declares_extensions(root: Node<'_>) -> Result<bool> {
    let Some(node) = root.grandchild("documentation", "fileVersion")? else { return Ok(false) };
    let version = node.text()?;
    let refuse = |code, problem| {
        Err(node.error(code, format!("<fileVersion> {} {problem}", Quoted(&version))))
    };
    match version.split(['.', ',']).next().map(str::parse::<u32>) {
        Some(Ok(1)) => Ok(false),
        Some(Ok(2)) => Ok(true),
        Some(Ok(3..)) => {
            let problem = "is newer than 2.0, the newest that we read. Use a later release";
            refuse(ErrorCode::NotImplemented, problem)
        }
        _ => {
            let problem = "is not a version that we know. Write 1.3, or 2.0 for our additions";
            refuse(ErrorCode::InvalidInput, problem)
        }
    }
}

fn log_format(root: Node<'_>) -> Result<NetCdfFormat> {
    let Some(node) = root.grandchild("global_settings", "logger_ncFormat")? else {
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
