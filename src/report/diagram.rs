//! A block as SVG: the master on the left, its followers on the right, and an arrow for each coupler.
//!
//! Every arrow has its own row, so no labels overlap however many there are.

use maud::{Markup, html};

use super::numbers::counted;
use super::page::colour_of;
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

/// The heights at which a coupler leaves its source and reaches its target.
type Ends = [usize; 2];

/// Shortened in the middle to fit; the whole name is its tooltip.
fn fitted(name: &str, most: usize) -> String {
    let length = name.chars().count();
    if length <= most {
        return name.to_owned();
    }
    name.chars()
        .take(most / 2)
        .chain(['…'])
        .chain(name.chars().skip(length - (most - 1) / 2))
        .collect()
}

pub fn diagram(outline: &Outline, block: &BlockOutline) -> Markup {
    let master = block.components[0];
    let couplers: Vec<_> = block.couplers.iter().map(|&id| &outline.couplers[id]).collect();
    let mut rows_of = vec![Vec::new(); outline.components.len()];
    for (index, coupler) in couplers.iter().enumerate() {
        match (coupler.source == master, coupler.target == master) {
            (true, false) => rows_of[coupler.target].push((index, 0..2)),
            (false, true) => rows_of[coupler.source].push((index, 0..2)),
            _ => {
                rows_of[coupler.source].push((index, 0..1));
                rows_of[coupler.target].push((index, 1..2));
            }
        }
    }
    let (mut ends, mut boxes, mut top) = (vec![Ends::default(); couplers.len()], Vec::new(), 1);
    for &id in block.components[1..]
        .iter()
        .chain([&master])
        .filter(|&&id| id != master || !rows_of[id].is_empty())
    {
        let height = (ROW * rows_of[id].len() + GAP).max(LEAST_HEIGHT);
        let first = top + (height + ROW - ROW * rows_of[id].len()) / 2 + 5;
        for (row, (index, which)) in rows_of[id].iter().enumerate() {
            ends[*index][which.clone()].fill(first + ROW * row);
        }
        boxes.extend((id != master).then_some((id, top, height)));
        top += height + GAP;
    }
    let height = top.saturating_sub(GAP + 1).max(LEAST_HEIGHT);

    let mut lanes = 0;
    let arrows = couplers.iter().zip(ends).map(|(coupler, [from, to])| {
        let (middle, near, far) = ((BOX_WIDTH + FOLLOWER_LEFT) / 2, BOX_WIDTH + 1, FOLLOWER_LEFT);
        let (line, tip, label_at) = match (coupler.source == master, coupler.target == master) {
            (true, false) => (
                format!("M{near} {from}H{}", far - 8),
                format!("M{} {to}l-10 -5v10z", far - 1),
                middle,
            ),
            (false, true) => (
                format!("M{far} {from}H{}", near + 8),
                format!("M{} {to}l10 -5v10z", near + 1),
                middle,
            ),
            (true, true) => (
                format!("M{near} {from}H{}V{to}H{}", far - 40, near + 8),
                format!("M{} {to}l10 -5v10z", near + 1),
                middle,
            ),
            (false, false) => {
                let (edge, lane) = (FOLLOWER_RIGHT, FOLLOWER_RIGHT + SIDE_LABEL + LANE * lanes);
                lanes += 1;
                (
                    format!("M{edge} {from}H{lane}V{to}H{}", edge + 8),
                    format!("M{} {to}l10 -5v10z", edge + 1),
                    edge + SIDE_LABEL / 2,
                )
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
        svg.diagram viewBox={"0 0 " (width) " " (height + 2)} width=(width) role="img" aria-label="Coupling diagram" {
            (component(outline, master, if boxes.is_empty() { "runs alone" } else { "master" }, [1, 1, height]))
            @for &(id, top, height) in &boxes { (component(outline, id, "follower", [FOLLOWER_LEFT, top, height])) }
            @for arrow in arrows { (arrow) }
        }
    }
}

fn component(
    outline: &Outline,
    id: ComponentId,
    role: &str,
    [left, top, height]: [usize; 3],
) -> Markup {
    let (component, colour) = (&outline.components[id], colour_of(id));
    let (x, y) = (left + BOX_WIDTH / 2, top + height / 2);
    let ranks = if component.ranks.contains([' ', ':']) { "ranks" } else { "rank" };
    html! {
        g.component {
            title { (component.name) ": " (component.library) ", " (ranks) " " (component.ranks) }
            rect x=(left) y=(top) width=(BOX_WIDTH) height=(height) rx="8" fill=(colour) fill-opacity=".08" stroke=(colour) stroke-width="1.5" {}
            text.name x=(x) y=(y - 12) { (fitted(&component.name, 22)) }
            text x=(x) y=(y + 7) { (fitted(&component.library, 28)) }
            text.faint x=(x) y=(y + 24) { (role) ", " (ranks) " " (fitted(&component.ranks, 14)) }
        }
    }
}
