//! What decides the steps of a block's master.

use super::clock::Period;
use crate::config::{Config, Group};
use crate::model::StepChoice;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pacing {
    /// It is brought to the next time of any group.
    Groups,
    /// The same, but by no more than the time step that it reports, for `each="step"`.
    ReportedSteps,
    /// It takes the steps that it picks, and the groups run between those.
    OwnSteps,
}

impl Pacing {
    pub fn of(config: &Config, block: usize, period: &Period) -> Self {
        let groups = &config.blocks[block].groups;
        let has_each_step = groups.iter().any(Group::is_for_each_step);
        let records_each_step = config.results_of(block).any(|(_, it)| it.every.is_none());
        match period.step_choice {
            StepChoice::Runner if has_each_step => Self::ReportedSteps,
            StepChoice::Runner => Self::Groups,
            _ if has_each_step => Self::OwnSteps,
            // A steady model may have steps in a period without any length.
            StepChoice::Model if groups.is_empty() || period.end <= period.now => Self::OwnSteps,
            StepChoice::Either if groups.is_empty() && records_each_step => Self::OwnSteps,
            _ => Self::Groups,
        }
    }
}
