//! The last check before a block's first step: that every model has its inputs.

use std::collections::HashSet;

use super::components::Components;
use crate::comm::Job;
use crate::config::{Block, ComponentId, Config};
use crate::error::{Error, ErrorCode, Quoted};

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
        job.ranks_of(id).is_root_here()
            || standard(id).is_some_and(|model| !model.complaints.is_empty())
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
        let parameters: HashSet<_> = component.parameters.iter().map(|it| &*it.key).collect();
        let is_set = |name: &str| fed.contains(&(id, name)) || parameters.contains(name);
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
