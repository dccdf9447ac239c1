//! The last check before a block's first step: that every model has its inputs.

use std::collections::HashSet;

use super::components::Components;
use crate::comm::Job;
use crate::config::{Block, ComponentId, Config};
use crate::error::{Error, Quoted};

/// Adds the parameters that were refused, and the listed inputs that neither `targets` nor an export feeds.
pub fn check<'a>(
    config: &'a Config,
    block: &Block,
    components: &Components,
    job: &Job,
    targets: impl Iterator<Item = (ComponentId, &'a str)>,
    problems: &mut Vec<Error>,
) {
    let lists = |id| components.model(id)?.name_lists();
    let exported = config.exports.iter().filter(|export| export.is_input);
    let exported = exported.map(|export| (export.component, &*export.variable));
    let fed: HashSet<_> = targets.chain(exported).filter(|&(id, _)| lists(id).is_some()).collect();
    for id in block.start_order() {
        let (component, refused) = (&config.components[id], components.refused_parameters(id));
        problems
            .extend(refused.iter().map(|it| config.source.locate(it.position, it.value.clone())));
        let is_checked = job.ranks_of(id).is_root_here() && !component.keeps_unset_inputs;
        let Some((model, lists)) = components.model(id).zip(lists(id)).filter(|_| is_checked)
        else {
            continue;
        };
        let unfed = lists.unset_inputs().filter(|name| !fed.contains(&(id, name)));
        for name in unfed.filter(|name| model.variables().holds_numbers(name)) {
            let message = format!(
                "nothing feeds the input {} of component {}. Add an item or a <parameter> for it, or \
                 <unsetInputs>keep</unsetInputs>",
                Quoted(name),
                Quoted(&component.name.value)
            );
            problems.push(config.source.invalid(component.name.position, message));
        }
    }
}
