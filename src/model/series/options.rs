//! What a `<component>` says about reading its time series.

use crate::config::{Component, KeyValue, Source};
use crate::error::{Quoted, Result, nearest};
use crate::tables::{Interpolation, Options};
use crate::text::number;
use crate::time::parse_zone;

const SETTINGS: [&str; 8] = [
    "missingValue",
    "timeColumn",
    "section",
    "holdLastRow",
    "interpolation",
    "dateOrder",
    "decimalMark",
    "timeZone",
];

pub fn parse(component: &Component, source: &Source) -> Result<Options> {
    let mut options = Options {
        time_units: component.time_units.as_ref().map(|units| units.value.clone()),
        reference: component.reference_time.as_ref().map(|date| date.value),
        ..Options::default()
    };
    for KeyValue { key, value, position } in &component.settings {
        let refuse = |message| source.invalid(*position, message);
        let wrong = |forms: &str| refuse(format!("{key} is {}. Write {forms}", Quoted(value)));
        // Reads a setting with two values, as false for the first and true for the second.
        let either = |first: &str, second: &str| match value.trim() {
            word if word == first || word == second => Ok(word == second),
            _ => Err(wrong(&format!("{first} or {second}"))),
        };
        match key.as_str() {
            "interpolation" => {
                let interpolation = match value.trim() {
                    "hold" => Interpolation::Hold,
                    "linear" => Interpolation::Linear,
                    "backward" => Interpolation::Backward,
                    _ => return Err(wrong("hold, linear or backward")),
                };
                options.interpolation = Some(interpolation);
                options.is_linear = interpolation != Interpolation::Hold;
            }
            "missingValue" if value.trim() == "none" => options.missing_values = Some(Vec::new()),
            "missingValue" => {
                // A comma before a digit may be a decimal one, so it does not part two numbers.
                let list = value.replace(", ", " ").replace(",-", " -").replace(';', " ");
                let codes: Option<Vec<_>> = list.split_whitespace().map(number).collect();
                let codes = codes.filter(|codes| !codes.is_empty());
                let codes = codes.ok_or_else(|| {
                    wrong("numbers with spaces between them, such as -999 -99.9, or none")
                })?;
                options.missing_values.get_or_insert_default().extend(codes);
            }
            "timeColumn" => options.time_column = Some(value.trim().into()),
            "section" => options.section = Some(value.trim().into()),
            "holdLastRow" => options.holds_last_row = either("false", "true")?,
            "dateOrder" => options.is_month_first = Some(either("dmy", "mdy")?),
            "decimalMark" => options.has_decimal_comma = Some(either("point", "comma")?),
            "timeZone" => {
                let zone = parse_zone(value.trim());
                options.zone =
                    Some(zone.ok_or_else(|| wrong("an offset from UTC, such as +01:00"))?);
            }
            _ => {
                let near = nearest(key, SETTINGS).unwrap_or_default();
                return Err(refuse(format!(
                    "a time series takes no setting {}. Did you mean \"{near}\"?",
                    Quoted(key)
                )));
            }
        }
    }
    if let Some(parameter) = component.parameters.first() {
        source.warn(parameter.position, "a time series ignores <parameter>. Write <setting>");
    }
    Ok(options)
}
