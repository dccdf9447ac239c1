//! Looking at a configuration without running it, through the parser and scheduler of a real run.

mod check;
mod diagnostics;
mod files;
mod folding;
mod overview;
mod plan;

pub use check::{Check, check_syntax};
pub use diagnostics::Format;
pub use overview::print_overview;
pub use plan::Plan;
