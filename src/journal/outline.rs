//! What a summary or a report shows of a configuration.

use crate::config::{ComponentId, Config, CouplerId};

/// A page with more plots than this is of no use to its reader, or to a browser.
pub const MOST_PLOTS: usize = 2000;
/// The plots set aside for a coupler with `autoConnect`, whose items are not known yet.
const PLOTS_BY_NAME: usize = 100;

#[derive(Clone, Debug, Default)]
pub struct Outline {
    pub components: Vec<ComponentOutline>,
    pub couplers: Vec<CouplerOutline>,
    pub blocks: Vec<BlockOutline>,
}

#[derive(Clone, Debug)]
pub struct ComponentOutline {
    pub name: String,
    pub library: String,
    /// As `<process>` lists them.
    pub ranks: String,
    pub instances: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct CouplerOutline {
    pub name: String,
    pub source: ComponentId,
    pub target: ComponentId,
    pub items: usize,
    /// How many of its first items get a plot.
    pub plots: usize,
}

#[derive(Clone, Debug)]
pub struct BlockOutline {
    /// The components of the block, the master first.
    pub components: Vec<ComponentId>,
    pub couplers: Vec<CouplerId>,
}

impl Outline {
    pub fn of(config: &Config) -> Self {
        let components = config.components.iter().map(|component| {
            let ranks =
                component.ranks.value.iter().map(|range| match range.start() == range.end() {
                    true => range.start().to_string(),
                    false => format!("{}:{}", range.start(), range.end()),
                });
            ComponentOutline {
                name: component.name.value.clone(),
                library: component.library.value.clone(),
                ranks: ranks.collect::<Vec<_>>().join(" "),
                instances: component.instances.as_ref().map(|instances| instances.count()),
            }
        });
        let couplers = config.couplers.iter().map(|coupler| CouplerOutline {
            name: coupler.name.value.clone(),
            source: coupler.source,
            target: coupler.target,
            items: coupler.items.len(),
            plots: coupler.items.len() + usize::from(coupler.connects_by_name) * PLOTS_BY_NAME,
        });
        let blocks = config.blocks.iter().map(|block| BlockOutline {
            components: block.start_order(),
            couplers: block.couplers(),
        });
        let mut outline = Self {
            components: components.collect(),
            couplers: couplers.collect(),
            blocks: blocks.collect(),
        };
        outline.share_out_plots();
        outline
    }

    /// Small couplers get all their plots, and large ones equal shares of the rest.
    fn share_out_plots(&mut self) {
        let mut used: Vec<_> =
            self.blocks.iter().flat_map(|block| block.couplers.clone()).collect();
        used.sort_by_key(|&id| (self.couplers[id].plots, id));
        used.dedup();
        let mut left = MOST_PLOTS;
        for (served, &id) in used.iter().enumerate() {
            let coupler = &mut self.couplers[id];
            coupler.plots = coupler.plots.min(left.div_ceil(used.len() - served));
            left -= coupler.plots;
        }
    }
}
