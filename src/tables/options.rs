//! How a file of values over time is to be read, where the file itself does not say.

use crate::time::{Calendar, Date};

/// What the value is between two rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interpolation {
    /// That of the earlier row.
    Hold,
    Linear,
    /// That of the later row.
    Backward,
}

#[derive(Clone, Default)]
pub struct Options {
    pub interpolation: Option<Interpolation>,
    /// Each row is placed at its own time, and the bounds of its interval are not used.
    pub is_linear: bool,
    /// The last row holds for as long as the one before it.
    pub holds_last_row: bool,
    pub is_month_first: Option<bool>,
    pub has_decimal_comma: Option<bool>,
    /// Seconds east of UTC, for the dates in the file that name no zone.
    pub zone: Option<i32>,
    pub time_units: Option<String>,
    pub reference: Option<Date>,
    /// The numbers that mean a gap. An empty list says that there are none.
    pub missing_values: Option<Vec<f64>>,
    /// The headings or numbers of the columns that make up the time, as they are written.
    pub time_column: Option<String>,
    /// The name or number of a section in a `.bc` file.
    pub section: Option<String>,
}

impl Options {
    pub fn calendar(&self) -> Calendar {
        self.reference.map(|date| date.calendar).unwrap_or_default()
    }

    /// Whether a value is a declared code for a gap. The file may hold it in single precision.
    pub fn is_gap_code(&self, value: f64) -> bool {
        let mut codes = self.missing_values.iter().flatten();
        codes.any(|&code| value == code || value == f64::from(code as f32))
    }
}
