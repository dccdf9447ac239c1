//! The table of times at the end of the log.

use crate::comm::Job;
use crate::config::Config;
use crate::error::Quoted;

const MOST_COMPONENTS: usize = 50;

/// All ranks call this.
pub fn log(config: &Config, job: &Job) {
    let mut seconds = job.stopwatch().seconds(config.components.len()).in_order();
    seconds.push(seconds.iter().sum());
    if job.max_over_ranks(&mut seconds).is_err() || job.rank() != 0 {
        return;
    }
    let total = seconds.pop().unwrap_or_default();
    let names = config.components.iter().map(|component| Quoted(&component.name.value).to_string());
    let rows = names
        .chain(["exchanges", "waiting for other ranks", "start-up and the rest"].map(String::from));
    let whose = if job.size() > 1 { "; each row is that of its slowest rank" } else { "" };
    inform!("the run took {total:.2} s{whose}");
    let mut rows: Vec<_> = rows.zip(seconds).collect();
    // Of many components, only those that took longest are listed.
    if config.components.len() > MOST_COMPONENTS {
        rows[..config.components.len()].sort_by(|a, b| b.1.total_cmp(&a.1));
        let others: Vec<_> =
            rows.drain(MOST_COMPONENTS - 1..config.components.len()).map(|it| it.1).collect();
        rows.insert(
            MOST_COMPONENTS - 1,
            (format!("{} other components", others.len()), others.iter().sum()),
        );
    }
    for (name, seconds) in rows {
        inform!("{:>4.0}% {seconds:>10.2} s spent in {name}", 100.0 * seconds / total.max(1e-9));
    }
}
