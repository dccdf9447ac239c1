//! Looking at a configuration without running it, through the parser and scheduler of a real run.

mod check;
mod diagnostics;
mod files;
mod folding;
mod plan;
mod survey;

pub use check::{Check, check_syntax};
pub use diagnostics::Format;
pub use plan::Plan;
pub use survey::survey;

use std::rc::Rc;
use std::sync::Arc;

use crate::Options;
use crate::comm::Job;
use crate::error::Result;
use crate::journal::{Detail, Journal};

fn join(options: &Options) -> Result<Rc<Job>> {
    Job::join(&options.placement, None, Arc::new(Journal::new(Detail::Times))).map(Rc::new)
}
