//! `<control>`: the blocks, and the groups in them. A check leaves out the parts that have errors.

use std::collections::HashSet;

use super::document::Node;
use super::names::Names;
use super::{
    Action, Block, Component, ComponentId, Coupler, CouplerId, Group, Located, Timetable, times,
};
use crate::error::{Quoted, Result};
use crate::schedule::Times;

/// The components and couplers that `<control>` can refer to.
pub struct Definitions<'a> {
    pub components: &'a [Component],
    pub component_names: &'a Names,
    pub couplers: &'a [Coupler],
    pub coupler_names: &'a Names,
    /// For each `<coupler>` element, its id, or None if it has an error.
    pub coupler_ids: &'a [Option<CouplerId>],
}

pub fn parse(root: Node<'_>, defined: &Definitions<'_>) -> Result<Vec<Block>> {
    let Some(control) = root.optional("control")? else {
        return match defined.components.len() {
            1 => {
                warn_of_unstarted(root, "coupler", defined.coupler_names);
                Ok(vec![lone_start(0)])
            }
            0 => Err(root.invalid("there is nothing to run. Add a <component>")),
            count => Err(root.invalid(format!(
                "there are {count} components and no <control>. Add one that says what to start, \
                 and how often they exchange, such as {}",
                example_control(defined)
            ))),
        };
    };
    if !control.children().any(|node| matches!(node.tag(), "start" | "parallel")) {
        return Err(control.invalid("<control> starts nothing. Add a <start> or a <parallel>"));
    }
    let mut blocks = Vec::new();
    let mut times = times::Reader::default();
    for node in control.children() {
        match node.tag() {
            "start" => blocks.extend(defined.component(node)?.map(lone_start)),
            "parallel" => blocks.extend(parallel(node, defined, &mut times)?),
            _ => {}
        }
    }
    warn_of_unstarted(root, "component", defined.component_names);
    warn_of_unstarted(root, "coupler", defined.coupler_names);
    Ok(blocks)
}

/// A `<control>` in which the first component is the master, with the first few of the others.
fn example_control(defined: &Definitions<'_>) -> String {
    const MOST_SHOWN: usize = 4;
    let start = |component: &Component| format!("<start name={}/>", Quoted(&component.name.value));
    let exchange = |coupler: &Coupler| format!("<coupler name={}/>", Quoted(&coupler.name.value));
    let couplers = defined.couplers.iter().take(MOST_SHOWN).map(exchange);
    let followers = defined.components[1..].iter().take(MOST_SHOWN).map(start);
    format!(
        "<control><parallel><startGroup><time>0 3600 1e9</time>{}</startGroup>{}</parallel></control>",
        couplers.chain(followers).collect::<String>(),
        start(&defined.components[0])
    )
}

fn warn_of_unstarted(root: Node<'_>, tag: &str, names: &Names) {
    let element = if tag == "component" { "start" } else { tag };
    for name in names.never_started() {
        let quoted = Quoted(&name.value);
        let message = format_args!(
            "the {tag} {quoted} is defined but never started. Add <{element} name={quoted}/> to \
             <control>, or remove it"
        );
        root.warn_at(name.position, message);
    }
}

fn lone_start(master: ComponentId) -> Block {
    let groups = Vec::new();
    Block { master, is_parallel: false, concurrent: None, groups, groups_before_master: 0 }
}

fn parallel(
    node: Node<'_>,
    defined: &Definitions<'_>,
    times: &mut times::Reader,
) -> Result<Option<Block>> {
    let master = master(node, defined)?;
    let concurrent =
        (node.tolerate(node.flag("concurrent"))? == Some(true)).then_some(node.position());
    let groups = node.all("startGroup").map(|node| group(node, master, defined, times));
    let groups = groups.collect::<Result<_>>()?;
    let Some(master) = master else { return Ok(None) };
    let before_master = node.children().take_while(|child| child.tag() != "start");
    let groups_before_master = before_master.filter(|n| n.tag() == "startGroup").count();
    let block = Block { master, is_parallel: true, concurrent, groups, groups_before_master };
    check_coupler_ends(node, &block, defined)?;
    check_ahead(node, &block)?;
    Ok(Some(block))
}

fn master(parallel: Node<'_>, defined: &Definitions<'_>) -> Result<Option<ComponentId>> {
    let mut starts = parallel.all("start");
    let Some(master) = starts.next() else {
        let message =
            "<parallel> has no master. Put one <start> directly in it, outside the groups";
        return parallel.tolerate(Err(parallel.invalid(message)));
    };
    for second in starts {
        let conflict = second.invalid(format!(
            "{} is a second master, after the one on line {}. Move one into a <startGroup>",
            Quoted(&second.attribute("name")?.unwrap_or_default()),
            master.position().line
        ));
        parallel.source().refuse(conflict.against(master.position()))?;
        defined.component(second)?;
    }
    defined.component(master)
}

/// Checks that the block starts the source and the target of each of its couplers.
fn check_coupler_ends(parallel: Node<'_>, block: &Block, defined: &Definitions<'_>) -> Result<()> {
    let in_groups = |tag| parallel.all("startGroup").flat_map(move |group| group.all(tag));
    // A misspelt <start> has been reported, and may well be the one that is missing.
    if block.groups.iter().flat_map(Group::followers).count() < in_groups("start").count() {
        return Ok(());
    }
    let started: HashSet<_> = block.start_order().into_iter().collect();
    for node in in_groups("coupler") {
        let Some(coupler) = defined.coupler(node)?.map(|id| &defined.couplers[id]) else {
            continue;
        };
        let ends = [coupler.source, coupler.target];
        if let Some(idle) = ends.into_iter().find(|end| !started.contains(end)) {
            let idle = Quoted(&defined.components[idle].name.value);
            node.source().refuse(node.invalid(format!(
                "the coupler {} needs the component {idle}, which this block does not start. \
                 Add <start name={idle}/> to a group, or remove the coupler",
                Quoted(&coupler.name.value)
            )))?;
        }
    }
    Ok(())
}

fn group(
    node: Node<'_>,
    master: Option<ComponentId>,
    defined: &Definitions<'_>,
    times: &mut times::Reader,
) -> Result<Group> {
    let times = node.tolerate(timetable(node, times))?;
    let once = Timetable::Seconds(Times::Regular { first: 0.0, step: 1.0, last: 0.0 });
    let times = times.unwrap_or(node.locate(once));
    let mut actions = Vec::new();
    for child in node.children() {
        match child.tag() {
            "coupler" => actions.extend(defined.coupler(child)?.map(Action::Exchange)),
            "start" => match defined.component(child)? {
                Some(follower) if Some(follower) == master => {
                    node.source().refuse(child.invalid(format!(
                        "{} is the master of this block, so it cannot follow too. Remove this <start>",
                        Quoted(&defined.components[follower].name.value)
                    )))?;
                }
                follower if child.tolerate(child.flag("ahead"))? == Some(true) => {
                    actions.extend(follower.map(Action::Ahead))
                }
                follower => actions.extend(follower.map(Action::Update)),
            },
            _ => {}
        }
    }
    Ok(Group { times, actions })
}

fn timetable(group: Node<'_>, times: &mut times::Reader) -> Result<Located<Timetable>> {
    if group.attribute_choice("each", &[("step", ())])?.is_none() {
        return times.read(group.required("time")?);
    }
    match group.optional("time")? {
        Some(time) => Err(time.invalid("this group has both each=\"step\" and a <time>. Keep one")),
        None => Ok(group.locate(Timetable::EachStep)),
    }
}

/// The length of the master's next step is known only in the groups before it.
fn check_ahead(parallel: Node<'_>, block: &Block) -> Result<()> {
    for group in &block.groups[block.groups_before_master..] {
        let runs_ahead = group.actions.iter().any(|action| matches!(action, Action::Ahead(_)));
        if runs_ahead && group.is_for_each_step() {
            let message = "after the master, a group with each=\"step\" does not know the next step, \
                           so no follower can run ahead in it. Move the group before the master";
            parallel.source().refuse(parallel.source().invalid(group.times.position, message))?;
        }
    }
    Ok(())
}

impl Definitions<'_> {
    fn component(&self, start: Node<'_>) -> Result<Option<ComponentId>> {
        start.tolerate(self.component_names.started_by(start))
    }

    fn coupler(&self, node: Node<'_>) -> Result<Option<CouplerId>> {
        let element = node.tolerate(self.coupler_names.started_by(node))?;
        Ok(element.and_then(|element| self.coupler_ids[element]))
    }
}
