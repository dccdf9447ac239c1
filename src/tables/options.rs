//! How a file of values over time is to be read, where the file itself does not say.

use crate::time::{Calendar, Date};

#[derive(Clone, Default)]
pub struct Options {
    /// Interpolates between rows, instead of holding each row's values until the next.
    pub is_linear: bool,
    pub is_month_first: Option<bool>,
    pub has_decimal_comma: Option<bool>,
    /// Seconds east of UTC, for the dates in the file that name no zone.
    pub zone: Option<i32>,
    pub time_units: Option<String>,
    pub reference: Option<Date>,
}

impl Options {
    pub fn calendar(&self) -> Calendar {
        self.reference.map(|date| date.calendar).unwrap_or_default()
    }
}
