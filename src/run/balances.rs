//! The warning at the end of the log for each `mean` or `integral` that does not balance.

use std::collections::BTreeMap;

use crate::comm::Job;
use crate::config::{Config, TimeMethod};
use crate::error::{Quoted, Result};
use crate::journal::{Balance, Journal};

/// All ranks call this.
pub fn warn_of_losses(config: &Config, journal: &Journal, job: &Job) -> Result<()> {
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
        let message = format_args!(
            "the {} from {} to {} does not balance: {} left the source, and the target ran with {}. \
             Start the source before the coupler and the target after it, and give the source \
             ahead=\"true\" if the target is the master or runs ahead",
            balance.method,
            Quoted(&balance.source),
            Quoted(&balance.target),
            amount(left),
            amount(balance.reached)
        );
        config.source.warn(config.couplers[coupler].items[item].source.position, message);
    }
    Ok(())
}
