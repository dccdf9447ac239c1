//! A block as SVG: the master on the left, its followers on the right, and an arrow for each coupler.
//!
//! Every arrow has its own row, so no labels overlap however many there are.

use maud::{Markup, html};

use super::numbers::counted;
use crate::config::ComponentId;
use crate::journal::{BlockOutline, Outline};

const BOX_WIDTH: usize = 220;
const FOLLOWER_LEFT: usize = 560;
const FOLLOWER_RIGHT: usize = FOLLOWER_LEFT + BOX_WIDTH;
const LEAST_HEIGHT: usize = 84;
const ROW: usize = 36;
const GAP: usize = 14;
/// Room for the label of a coupler between followers, and for each one's way down or up.
const SIDE_LABEL: usize = 230;
const LANE: usize = 12;

/// The heights at which a coupler's arrow leaves its source and reaches its target.
#[derive(Clone, Copy, Default)]
struct Arrow {
    from: usize,
    to: usize,
}

/// Which ends of an arrow lie in a row.
#[derive(Clone, Copy)]
enum Row {
    Level,
    Start,
    End,
}

/// The box of a component.
struct Rectangle {
    component: ComponentId,
    left: usize,
    top: usize,
    height: usize,
}

/// A component's colour. These can be told apart with the common kinds of colour blindness.
pub fn colour_of(component: ComponentId) -> &'static str {
    const COLOURS: [&str; 6] = ["#0b6bb5", "#d9730d", "#0f8a6a", "#b0559b", "#4aa8d8", "#8a6d1c"];
    COLOURS[component % COLOURS.len()]
}

/// A name, shortened in the middle to at most `most` characters.
fn fitted(name: &str, most: usize) -> String {
    let length = name.chars().count();
    if length <= most {
        return name.to_owned();
    }
    let tail = name.chars().skip(length - (most - 1) / 2);
    name.chars().take(most / 2).chain(['…']).chain(tail).collect()
}

/// Places the boxes of a block, the master's first, and the arrow of each of its couplers.
fn lay_out(outline: &Outline, block: &BlockOutline) -> (Vec<Rectangle>, Vec<Arrow>) {
    let master = block.components[0];
    // By component, the couplers with a row at its box. An arrow between the master and a follower
    // is level, and has one row at the follower. Any other has a row at each end.
    let mut rows_of = vec![Vec::new(); outline.components.len()];
    for (index, &id) in block.couplers.iter().enumerate() {
        let coupler = &outline.couplers[id];
        match (coupler.source == master, coupler.target == master) {
            (true, false) => rows_of[coupler.target].push((index, Row::Level)),
            (false, true) => rows_of[coupler.source].push((index, Row::Level)),
            _ => {
                rows_of[coupler.source].push((index, Row::Start));
                rows_of[coupler.target].push((index, Row::End));
            }
        }
    }
    let mut arrows = vec![Arrow::default(); block.couplers.len()];
    let (mut boxes, mut top) = (Vec::new(), 1);
    let own_rows = Some(&master).filter(|_| !rows_of[master].is_empty());
    for &component in block.components[1..].iter().chain(own_rows) {
        let rows = &rows_of[component];
        let height = (ROW * rows.len() + GAP).max(LEAST_HEIGHT);
        let first = top + (height + ROW - ROW * rows.len()) / 2 + 5;
        for (&(index, row), y) in rows.iter().zip((first..).step_by(ROW)) {
            match row {
                Row::Level => arrows[index] = Arrow { from: y, to: y },
                Row::Start => arrows[index].from = y,
                Row::End => arrows[index].to = y,
            }
        }
        if component != master {
            boxes.push(Rectangle { component, left: FOLLOWER_LEFT, top, height });
        }
        top += height + GAP;
    }
    let height = top.saturating_sub(GAP + 1).max(LEAST_HEIGHT);
    boxes.insert(0, Rectangle { component: master, left: 1, top: 1, height });
    (boxes, arrows)
}

pub fn diagram(outline: &Outline, block: &BlockOutline) -> Markup {
    let (boxes, arrows) = lay_out(outline, block);
    let (master, followers) = (&boxes[0], &boxes[1..]);
    let (middle, near, far) = ((BOX_WIDTH + FOLLOWER_LEFT) / 2, BOX_WIDTH + 1, FOLLOWER_LEFT);
    let mut lanes = 0;
    let arrows = block.couplers.iter().zip(arrows).map(|(&id, Arrow { from, to })| {
        let coupler = &outline.couplers[id];
        let (mut tip, mut label_at) = (format!("M{} {to}l10 -5v10z", near + 1), middle);
        let line = match (coupler.source == master.component, coupler.target == master.component) {
            (true, false) => {
                tip = format!("M{} {to}l-10 -5v10z", far - 1);
                format!("M{near} {from}H{}", far - 8)
            }
            (false, true) => format!("M{far} {from}H{}", near + 8),
            (true, true) => format!("M{near} {from}H{}V{to}H{}", far - 40, near + 8),
            (false, false) => {
                let (edge, lane) = (FOLLOWER_RIGHT, FOLLOWER_RIGHT + SIDE_LABEL + LANE * lanes);
                lanes += 1;
                (tip, label_at) = (format!("M{} {to}l10 -5v10z", edge + 1), edge + SIDE_LABEL / 2);
                format!("M{edge} {from}H{lane}V{to}H{}", edge + 8)
            }
        };
        let colour = colour_of(coupler.source);
        html! {
            g.coupler {
                title { (coupler.name) }
                path d=(line) fill="none" stroke=(colour) stroke-width="1.8" {}
                path d=(tip) fill=(colour) {}
                text x=(label_at) y=(from - 8) {
                    (fitted(&coupler.name, if label_at == middle { 34 } else { 20 })) " "
                    tspan.faint { "(" (counted(coupler.items, "item")) ")" }
                }
            }
        }
    });
    let arrows: Vec<_> = arrows.collect();
    let width = FOLLOWER_RIGHT + 2 + if lanes > 0 { SIDE_LABEL + LANE * lanes } else { 0 };
    html! {
        svg.diagram viewBox={"0 0 " (width) " " (master.height + 2)} width=(width) role="img" aria-label="Coupling diagram" {
            (component(outline, master, if followers.is_empty() { "runs alone" } else { "master" }))
            @for follower in followers { (component(outline, follower, "follower")) }
            @for arrow in arrows { (arrow) }
        }
    }
}

fn component(outline: &Outline, rectangle: &Rectangle, role: &str) -> Markup {
    let &Rectangle { component: id, left, top, height } = rectangle;
    let (component, colour) = (&outline.components[id], colour_of(id));
    let (x, y) = (left + BOX_WIDTH / 2, top + height / 2);
    let ranks = if component.ranks.contains([' ', ':']) { "ranks" } else { "rank" };
    html! {
        g.component {
            title { (component.name) ": " (component.library) ", " (ranks) " " (component.ranks) }
            rect x=(left) y=(top) width=(BOX_WIDTH) height=(height) rx="8" fill=(colour) fill-opacity=".08" stroke=(colour) stroke-width="1.5" {}
            text.name x=(x) y=(y - 12) { (fitted(&component.name, 22)) }
            text x=(x) y=(y + 7) { (fitted(&component.instances.map_or(component.library.clone(), |count| format!("{count} × {}", component.library)), 28)) }
            text.faint x=(x) y=(y + 24) { (role) ", " (ranks) " " (fitted(&component.ranks, 14)) }
        }
    }
}
