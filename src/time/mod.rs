//! Dates in the calendars of the CF conventions, and durations.

mod calendar;
mod date;
mod duration;
pub mod spelling;
mod stamp;

pub use calendar::{Calendar, DAY};
pub use date::{Date, Dated};
pub use duration::Duration;
pub use stamp::{Timestamp, parse_zone};
