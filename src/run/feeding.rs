//! The last checks before a block's first step, and telling all that they found at once.

use std::collections::HashSet;

use super::components::Components;
use crate::comm::Job;
use crate::config::{Block, ComponentId, Config, MOST_FINDINGS};
use crate::error::{Error, ErrorCode, Quoted, Result};

/// Adds the parameters that were refused, and the published inputs that nothing feeds.
pub fn check<'a>(
    config: &'a Config,
    block: &Block,
    components: &Components,
    job: &Job,
    targets: impl Iterator<Item = (ComponentId, &'a str)>,
    problems: &mut Vec<Error>,
) {
    let standard = |id| components.model(id)?.as_standard();
    let exported = config
        .exports
        .iter()
        .filter(|export| export.is_input)
        .map(|export| (export.component, &*export.variable));
    let fed: HashSet<_> =
        targets.chain(exported).filter(|&(id, _)| standard(id).is_some()).collect();
    for id in block.start_order().into_iter().filter(|&id| {
        job.team(id).is_led_here() || standard(id).is_some_and(|model| !model.complaints.is_empty())
    }) {
        let (Some(model), component) = (standard(id), &config.components[id]) else { continue };
        problems.extend(
            model
                .complaints
                .iter()
                .map(|(position, error)| config.source.locate(*position, error.clone())),
        );
        let Some(listed) = model.published.as_ref().filter(|_| !component.keeps_unset_inputs)
        else {
            continue;
        };
        let is_set = |name: &str| {
            fed.contains(&(id, name))
                || component.parameters.iter().any(|parameter| parameter.key == name)
        };
        for name in listed
            .inputs
            .iter()
            .filter(|name| !listed.is_output(name) && !is_set(name) && model.holds_numbers(name))
        {
            let message = format!(
                "nothing feeds the input {} of component {}. Add an item or a <parameter> for it, or \
                 <unsetInputs>keep</unsetInputs>",
                Quoted(name),
                Quoted(&component.name.value)
            );
            problems.push(config.source.error(
                component.name.position,
                ErrorCode::InvalidInput,
                message,
            ));
        }
    }
}

/// One error with a line for each problem. A check notes them one by one.
pub fn conclude(config: &Config, problems: Vec<Error>) -> Result<()> {
    if config.source.is_being_checked() || problems.len() <= 1 {
        return problems.into_iter().try_for_each(|problem| config.source.refuse(problem));
    }
    let mut lines: Vec<_> = problems.iter().take(MOST_FINDINGS).map(Error::to_string).collect();
    lines.extend(
        (problems.len() > MOST_FINDINGS)
            .then(|| format!("and {} more", problems.len() - MOST_FINDINGS)),
    );
    Err(Error::invalid(lines.join("\n  ")))
}
