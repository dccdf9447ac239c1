//! Calling one model: the [`Model`] trait, and an adapter for each interface that implements it.
//!
//! Any method that reaches a model may unwind with a C++ exception, so callers put a whole batch of
//! calls inside one [`guard`](crate::call::guard).

mod adapter;
pub mod bmi;
mod caller;
mod clock;
mod clocked;
pub mod deltares;
pub mod instances;
mod interval;
pub mod isolated;
pub mod library;
mod mass_check;
mod name_lists;
mod parameters;
pub mod series;
mod traits;
mod variables;
pub mod xmi;

pub use adapter::{Adapter, DateSource, Load, Properties};
pub use caller::{Answer, Refusal};
pub use clock::StepMode;
pub use interval::{Interval, IntervalRule};
pub use traits::*;
pub use variables::*;
