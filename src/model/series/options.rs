//! What a `<component>` says about reading its time series.

use crate::config::{Component, KeyValue, Source};
use crate::error::{Quoted, Result, nearest};
use crate::tables::Options;
use crate::time::parse_zone;

const SETTINGS: [&str; 4] = ["interpolation", "dateOrder", "decimalMark", "timeZone"];

pub fn parse(component: &Component, source: &Source) -> Result<Options> {
    let reference = component.reference_time.as_ref().map(|date| date.value);
    let mut options = Options {
        time_units: component.time_units.as_ref().map(|units| units.value.clone()),
        reference,
        ..Options::default()
    };
    for KeyValue { key, value, position } in &component.settings {
        let refuse = |message| source.invalid(*position, message);
        let wrong = |forms: &str| refuse(format!("{key} is {}. Write {forms}", Quoted(value)));
        let is_second = |first: &str, second: &str| match value.trim() {
            word if word == first || word == second => Ok(word == second),
            _ => Err(wrong(&format!("{first} or {second}"))),
        };
        match key.as_str() {
            "interpolation" => options.is_linear = is_second("hold", "linear")?,
            "dateOrder" => options.is_month_first = Some(is_second("dmy", "mdy")?),
            "decimalMark" => options.has_decimal_comma = Some(is_second("point", "comma")?),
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
