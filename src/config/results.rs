//! `<results>`: variables that are written to a file as the run goes.

use std::collections::HashMap;
use std::path::Path;

use super::document::Node;
use super::export;
use super::handling::{self, TIME_METHODS};
use super::names::Names;
use super::source::native_separators;
use super::types::{Block, Output, Results};
use crate::error::{Quoted, Result};
use crate::text::number;
use crate::time::Duration;

pub fn parse(node: Node<'_>, components: &Names, blocks: &[Block]) -> Result<Results> {
    let file = node.name_attribute("file")?;
    let ending = Path::new(&file.value).extension().unwrap_or_default().to_ascii_lowercase();
    let is_netcdf = ending == "nc";
    if !is_netcdf && ending != "csv" {
        let file = Quoted(&file.value);
        return Err(node.invalid(format!("{file} names no format. End it with .csv or .nc")));
    }
    let outputs = node.parse_all("output", |child| output(child, components, is_netcdf))?;
    let mut seen = HashMap::new();
    for Output { name, .. } in &outputs {
        if let Some(first) = seen.insert(&name.value, name.position) {
            let (quoted, line) = (Quoted(&name.value), first.line);
            let message = format!("{quoted} is written here and on line {line}. Rename one");
            return Err(node.source().invalid(name.position, message).against(first));
        }
    }
    let has_all = |block: &Block| {
        let started = block.start_order();
        outputs.iter().all(|output| started.contains(&output.component))
    };
    let block = match blocks.iter().position(has_all) {
        _ if outputs.is_empty() => Err("<results> has no <output>. Add one for each variable"),
        None => {
            Err("no block starts all the components of this <results>. Give each block its own")
        }
        Some(block) => Ok(block),
    };
    Ok(Results {
        file: node.locate(native_separators(&file.value).into()),
        is_netcdf,
        every: node.attribute("every")?.map(|text| every(node, &text)).transpose()?,
        block: block.map_err(|problem| node.invalid(problem))?,
        outputs,
    })
}

fn every(node: Node<'_>, text: &str) -> Result<Duration> {
    let seconds = number(text.trim()).map(|seconds| Duration { months: 0, seconds });
    let is_positive = |it: &Duration| it.seconds.is_finite() && (it.months > 0 || it.seconds > 0.0);
    seconds.or_else(|| Duration::parse(text.trim())).filter(is_positive).ok_or_else(|| {
        node.invalid(format!(
            "every={} is no length of time above 0. Write seconds, or a duration such as PT1H",
            Quoted(text)
        ))
    })
}

fn output(node: Node<'_>, components: &Names, is_netcdf: bool) -> Result<Output> {
    let (name, (component, variable)) =
        (node.name_attribute("name")?, export::variable(node, components)?);
    let text = &name.value;
    let fits_netcdf = text.starts_with(|first: char| first.is_alphanumeric() || first == '_')
        && !text.contains('/')
        && text.len() <= 200;
    let problem = if text.eq_ignore_ascii_case("time") {
        "is taken by the file's times"
    } else if text.contains(char::is_control) || (!is_netcdf && text.contains(['[', ']'])) {
        "has a control character or a square bracket, so it could not be read back"
    } else if is_netcdf && !fits_netcdf {
        "does not suit NetCDF, where a name begins with a letter, has no slash, and is short"
    } else {
        let index = node.attribute("index")?.map(|text| handling::indices_in(node, "index", &text));
        let time_method = node.attribute_choice("timeMethod", &TIME_METHODS)?.unwrap_or_default();
        let (units, index) = (node.attribute("units")?, index.transpose()?);
        let owned = node.attribute("owned")?;
        return Ok(Output { name, component, variable, units, time_method, index, owned });
    };
    Err(node.invalid(format!("the name {} {problem}. Choose another", Quoted(text))))
}
