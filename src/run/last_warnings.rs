//! The warnings that can change a result. They end the log, so that they stand apart from the rest.

use std::collections::{BTreeMap, BTreeSet};

use crate::comm::Job;
use crate::config::{Config, TimeMethod};
use crate::error::{Quoted, Result};
use crate::journal::{Balance, Journal};

/// All ranks call this.
pub fn give(config: &Config, journal: &Journal, job: &Job) -> Result<()> {
    warn_of_units(journal);
    warn_of_losses(config, journal, job)
}

/// Each of these items has had its own warning, when its block started.
fn warn_of_units(journal: &Journal) {
    let lines = BTreeSet::from_iter(journal.doubtful_units());
    let listed: Vec<_> = lines.iter().take(20).map(u32::to_string).collect();
    if !lines.is_empty() {
        let more = if lines.len() > listed.len() { " and more" } else { "" };
        warning!(
            "the results may be wrong by a factor: units are missing, unknown or assumed in the items on \
             these lines: {}{more}. The start of the log says what to give",
            listed.join(", ")
        );
    }
}

/// A warning for each `mean` or `integral` that does not balance.
fn warn_of_losses(config: &Config, journal: &Journal, job: &Job) -> Result<()> {
    if !config.couplers.iter().any(|coupler| coupler.has_any(TimeMethod::conserves)) {
        return Ok(());
    }
    let mut balances = BTreeMap::new();
    for shares in job.gather(journal.balances())? {
        Balance::add_rank(&mut balances, shares);
    }
    for (&(coupler, item), balance) in balances.iter().filter(|(_, balance)| balance.is_off()) {
        let (left, units) = balance.left_for_comparison();
        let amount = |amount: f64| {
            let rounded: f64 = format!("{amount:.9e}").parse().unwrap_or(amount);
            format!("{rounded} {units}").trim_end().to_owned()
        };
        let item = &config.couplers[coupler].items[item];
        let advice = if balance.has_missed_times {
            "The target does not stop exactly when it is asked to, and runs on with the value that it has. \
             That matters least if it is the master, and the coupler's group has each=\"step\""
        } else if item.handling().has_limits() {
            "Its <minimum> or <maximum> may have made that difference"
        } else {
            "Start the source before the coupler and the target after it, and give the source \
             ahead=\"true\" if the target is the master or runs ahead"
        };
        let message = format_args!(
            "the {} from {} to {} does not balance: {} left the source, and the target ran with {}. {advice}",
            balance.method,
            Quoted(&balance.source),
            Quoted(&balance.target),
            amount(left),
            amount(balance.reached)
        );
        config.source.warn(item.source.position, message);
    }
    Ok(())
}
