//! `<control>`: the blocks, and the groups in them.

use super::document::Node;
use super::root::Names;
use super::{Action, Block, Component, ComponentId, Coupler, Group, Position, times};
use crate::error::{Quoted, Result};

/// What the control section refers to.
pub struct Definitions<'a> {
    pub components: &'a [Component],
    pub component_names: &'a Names,
    pub couplers: &'a [Coupler],
    pub coupler_names: &'a Names,
    pub declares_extensions: bool,
}

pub fn parse(root: Node<'_>, defined: &Definitions<'_>) -> Result<Vec<Block>> {
    let Some(control) = root.optional("control")? else {
        return match defined.components.len() {
            1 => Ok(vec![lone(0)]),
            0 => Err(root.invalid("there is nothing to run. Add a <component>")),
            count => Err(root.invalid(format!(
                "there are {count} components and no <control>. Add one that says what to start"
            ))),
        };
    };
    let mut blocks = Vec::new();
    let mut times = times::Reader::default();
    for node in control.children() {
        match node.tag() {
            "start" => blocks.push(lone(defined.started_by(node)?)),
            "parallel" => blocks.push(parallel(node, defined, &mut times)?),
            _ => {}
        }
    }
    if blocks.is_empty() {
        return Err(control.invalid("<control> starts nothing. Add a <start> or a <parallel>"));
    }
    Ok(blocks)
}

fn lone(master: ComponentId) -> Block {
    Block {
        master,
        is_parallel: false,
        concurrent: None,
        groups: Vec::new(),
        groups_before_master: 0,
    }
}

fn parallel(node: Node<'_>, defined: &Definitions<'_>, times: &mut times::Reader) -> Result<Block> {
    let mut starts = node.all("start");
    let Some(master) = starts.next() else {
        return Err(node.invalid(
            "<parallel> has no master. Put one <start> directly in it, outside the groups",
        ));
    };
    if let Some(second) = starts.next() {
        return Err(second.invalid(format!(
            "{} is a second master, after the one on line {}. Move one into a <startGroup>",
            Quoted(&second.name_attribute("name")?.value),
            master.position().line
        )));
    }
    let master = defined.started_by(master)?;
    let groups = node.all("startGroup");
    let groups = groups.map(|node| group(node, master, defined, times));
    let before_master = node.children().take_while(|child| child.tag() != "start");
    let block = Block {
        master,
        is_parallel: true,
        concurrent: concurrent(node, defined)?,
        groups: groups.collect::<Result<_>>()?,
        groups_before_master: before_master.filter(|n| n.tag() == "startGroup").count(),
    };
    let started = block.start_order();
    for node in node.all("startGroup").flat_map(|group| group.all("coupler")) {
        let coupler = &defined.couplers[defined.coupler_used_by(node)?];
        let ends = [coupler.source, coupler.target];
        if let Some(&idle) = ends.iter().find(|end| !started.contains(end)) {
            let idle = Quoted(&defined.components[idle].name.value);
            return Err(node.invalid(format!(
                "the coupler {} needs the component {idle}, which this block does not start. \
                 Add <start name={idle}/> to a group, or remove the coupler",
                Quoted(&coupler.name.value)
            )));
        }
    }
    Ok(block)
}

fn concurrent(parallel: Node<'_>, defined: &Definitions<'_>) -> Result<Option<Position>> {
    match parallel.attribute("concurrent")?.as_deref().map(str::trim) {
        None | Some("false" | "0") => return Ok(None),
        Some("true" | "1") => {}
        Some(other) => {
            let other = Quoted(other);
            return Err(
                parallel.invalid(format!("concurrent is {other}. Write \"true\" or \"false\""))
            );
        }
    }
    if !defined.declares_extensions {
        parallel.warn_of_extension("concurrent");
    }
    Ok(Some(parallel.position()))
}

fn group(
    node: Node<'_>,
    master: ComponentId,
    defined: &Definitions<'_>,
    times: &mut times::Reader,
) -> Result<Group> {
    let times = times.read(node.required("time")?)?;
    let mut actions = Vec::new();
    for child in node.children() {
        match child.tag() {
            "coupler" => actions.push(Action::Exchange(defined.coupler_used_by(child)?)),
            "start" => match defined.started_by(child)? {
                follower if follower != master => actions.push(Action::Update(follower)),
                _ => {
                    return Err(child.invalid(format!(
                        "{} is the master of this block, so it cannot follow too. Remove this <start>",
                        Quoted(&defined.components[master].name.value)
                    )));
                }
            },
            _ => {}
        }
    }
    Ok(Group { times, actions })
}

impl Definitions<'_> {
    fn started_by(&self, start: Node<'_>) -> Result<ComponentId> {
        (self.component_names).resolve(start.source(), &start.name_attribute("name")?)
    }

    fn coupler_used_by(&self, node: Node<'_>) -> Result<usize> {
        (self.coupler_names).resolve(node.source(), &node.name_attribute("name")?)
    }
}
