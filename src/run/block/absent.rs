//! Items whose source or target is absent for a reason that the model can give.

use std::collections::HashSet;

use crate::comm::Job;
use crate::config::{Block, ComponentId, Config, Item};
use crate::error::{Error, ErrorCode, Position, Quoted, Result};
use crate::model::Side;
use crate::run::components::Components;

struct ItemEnd<'a> {
    component: ComponentId,
    side: Side,
    name: &'a str,
    position: Position,
    /// The run cannot go on without it. A plain source can be absent, as in DIMR.
    is_required: bool,
}

fn end_of(item: &Item, component: ComponentId, side: Side) -> ItemEnd<'_> {
    let name = if side == Side::Source { &item.source } else { &item.target };
    let is_required = side == Side::Target || !item.is_plain();
    ItemEnd { component, side, name: &name.value, position: name.position, is_required }
}

/// Refuses each end for which all ranks of its component have such a reason, in place of the more
/// general problem that binding has found. All ranks call this, after the couplers are bound.
pub fn explain(
    config: &Config,
    block: &Block,
    components: &Components,
    job: &Job,
    problems: &mut Vec<Error>,
) -> Result<()> {
    let mut ends = Vec::new();
    for coupler in block.couplers().into_iter().map(|id| &config.couplers[id]) {
        for item in &coupler.items {
            ends.push(end_of(item, coupler.source, Side::Source));
            ends.push(end_of(item, coupler.target, Side::Target));
        }
    }
    let reason =
        |end: &ItemEnd| components.model(end.component)?.why_absent(end.name, end.is_required);
    let mut is_accepted: Vec<_> = ends
        .iter()
        .map(|end| components.model(end.component).is_some() && reason(end).is_none())
        .collect();
    job.any_over_ranks(&mut is_accepted)?;
    let refused: Vec<_> = ends
        .iter()
        .zip(is_accepted)
        .filter(|(_, is_accepted)| !is_accepted)
        .map(|(end, _)| end)
        .collect();
    if refused.is_empty() {
        return Ok(());
    }
    let positions: HashSet<_> = refused.iter().map(|end| end.position).collect();
    problems
        .retain(|problem| problem.site().is_none_or(|site| !positions.contains(&site.position)));
    for id in block.start_order() {
        let own: Vec<_> = refused.iter().filter(|end| end.component == id).collect();
        let reasons: Vec<_> = own.iter().map(|end| reason(end).unwrap_or_default()).collect();
        for (end, reason) in own.iter().zip(job.broadcast(job.ranks_of(id).list()[0], reasons)?) {
            let message = format!(
                "component {} has no {} {}. {reason}",
                Quoted(&config.components[id].name.value),
                if end.side == Side::Source { "source" } else { "target" },
                Quoted(end.name)
            );
            problems.push(config.source.error(end.position, ErrorCode::InvalidInput, message));
        }
    }
    Ok(())
}
