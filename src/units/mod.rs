//! Converting between units of measure. UDUNITS-2 is loaded only when two units differ.

mod converter;
mod locale;
mod location;
mod quantity;
mod resolve;
mod spelling;
mod tokens;
mod udunits;
mod vocabulary;

pub use converter::{Conversion, Converter};
use quantity::Values;

use crate::error::{Error, Result};

const NO_UNIT: [&str; 5] = ["1", "-", "none", "unitless", "dimensionless"];

fn is_no_unit(units: &str) -> bool {
    NO_UNIT.iter().any(|form| form.eq_ignore_ascii_case(units))
}

/// How to convert values between two units. A model that gives no units has empty ones.
pub fn conversion(from: &str, to: &str) -> Result<Conversion> {
    conversion_of(from, to, Values::Absolute)
}

/// How to convert the integral of a rate, which has the units that [`over_time`] gives. If those
/// are a temperature, the integral is a temperature difference, to which no offset applies.
pub fn conversion_of_integral(rate_units: &str, to: &str) -> Result<Conversion> {
    let (integral_units, _) = over_time(rate_units);
    conversion_of(&integral_units, to, Values::Differences)
}

fn conversion_of(from: &str, to: &str, values: Values) -> Result<Conversion> {
    let (from, to) = (from.trim(), to.trim());
    let is_blank = |units: &str| units.is_empty() || is_no_unit(units);
    // As in ngen, a receiver that has no unit takes any, unless it says "1".
    if from == to || (is_blank(from) && is_blank(to)) || (is_no_unit(to) && to != "1") {
        return Ok(Conversion::None);
    } else if from.is_empty() || to.is_empty() {
        return Ok(Conversion::Unknown("one side tells no units".into()));
    } else if [from, to].contains(&"ppt") {
        return Err(Error::invalid(vocabulary::PPT_ADVICE));
    }
    let [from, to] = [from, to].map(|units| if is_no_unit(units) { "1" } else { units });
    resolve::conversion(&udunits::library()?, from, to, values)
}

/// Whether UDUNITS knows these units, or None if it cannot be loaded.
pub fn is_known(units: &str) -> Option<bool> {
    Some(units.is_empty() || is_no_unit(units) || udunits::library().ok()?.knows(units))
}

fn seconds_in_plain(unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().as_str() {
        "s" | "sec" | "second" | "seconds" => Some(1.0),
        "min" | "minute" | "minutes" => Some(60.0),
        "h" | "hr" | "hour" | "hours" => Some(3600.0),
        "d" | "day" | "days" => Some(86_400.0),
        _ => None,
    }
}

/// The seconds in one unit of a clock, or None if that is no unit of time.
pub fn seconds_in(units: &str) -> Result<Option<f64>> {
    let unit = units.split(" since ").next().unwrap_or_default().trim();
    let plain = seconds_in_plain(unit);
    if plain.is_some() || unit.is_empty() || is_no_unit(unit) {
        return Ok(plain);
    }
    Ok(match resolve::conversion(&udunits::library()?, unit, "s", Values::Absolute) {
        Ok(Conversion::None) => Some(1.0),
        Ok(Conversion::By(converter)) => converter.factor(),
        Ok(Conversion::Unknown(_)) | Err(_) => None,
    })
}

/// The units of an integral over time, and the seconds in the unit of time that it is taken in: `mm`
/// and 3,600 for `mm/h`.
pub fn over_time(units: &str) -> (String, f64) {
    let units = units.trim();
    let divided = units.rsplit_once('/');
    let inverse = ["^-1", "**-1", "-1"].iter().find_map(|power| units.strip_suffix(power));
    let multiplied = inverse.and_then(|rest| rest.rsplit_once([' ', '.', '*']));
    let multiplied = multiplied.filter(|(amount, _)| !amount.contains('/'));
    let mut splits = divided.into_iter().chain(multiplied);
    match splits.find_map(|(amount, unit)| Some((amount, seconds_in_plain(unit)?))) {
        Some((amount, seconds)) => (amount.trim().to_owned(), seconds),
        None if units.is_empty() => (String::new(), 1.0),
        None if is_no_unit(units) => ("s".into(), 1.0),
        None => (format!("({units}) s"), 1.0),
    }
}

/// The units of an integral over an area. Either may be empty.
pub fn over_area(units: &str, area: &str) -> String {
    match (units, area) {
        ("", _) | (_, "") => units.to_owned(),
        ("m", "m2") => "m3".to_owned(),
        _ => format!("{units} {area}"),
    }
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #[test]
        fn no_spelling_causes_a_panic(
            units in "(deg|°|C|m|s|g|N|ton|per|a|e|[-+*/^(). @%0-3²⁻µ]){1,12}"
        ) {
            let _ = super::conversion(&units, "K");
            let _ = super::conversion_of_integral(&units, "m");
        }
    }

    #[test]
    fn an_integral_cancels_the_time_in_a_rate() {
        let rates = ["m3/s", "mm / h", "kg m-2 s-1", "m.day^-1", "m/s2", "W/m2", "kg/m2 s-1", ""];
        let amounts = ["m3", "mm", "kg m-2", "m", "(m/s2) s", "(W/m2) s", "(kg/m2 s-1) s", ""];
        let seconds = [1.0, 3600.0, 1.0, 86_400.0, 1.0, 1.0, 1.0, 1.0];
        let expected = amounts.map(String::from).into_iter().zip(seconds);
        assert!(rates.map(super::over_time).into_iter().eq(expected));
    }
}
