//! What a `<component>` says about reading its time series.

use crate::config::{Component, KeyValue, Source};
use crate::error::{Quoted, Result, nearest};
use crate::tables::Options;
use crate::time::parse_zone;

const SETTINGS: [&str; 4] = ["interpolation", "dateOrder", "decimalMark", "timeZone"];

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
            "interpolation" => options.is_linear = either("hold", "linear")?,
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
