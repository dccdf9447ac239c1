//! Dates in the calendars of the CF conventions, and durations. Knows nothing of the runner.

mod calendar;
mod date;
mod duration;
pub mod spelling;
mod stamp;

pub use calendar::Calendar;
pub use date::{Date, Dated};
pub use duration::Duration;
pub use stamp::{Stamp, parse_zone};

pub const DAY: i64 = 86_400;
