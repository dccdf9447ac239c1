//! Finds the conversion between two units that may be ambiguous. Every reading of them is tried,
//! and all readings that can be converted must agree.

use super::converter::{Conversion, Converter};
use super::quantity::{self, Values};
use super::spelling::{Ambiguity, Spelling};
use super::udunits::Library;
use crate::error::{Error, Quoted, Result};

/// Limits on the work and on the depth of brackets. No real unit comes near them.
const MOST_READINGS: usize = 256;
const MOST_BYTES: usize = 256;

const MONTH_CAVEAT: &str = "a month is taken as 30.44 days, whichever month it is";

/// One way to read both units, as texts for UDUNITS.
struct Reading {
    from: String,
    to: String,
    /// The index of the option that is taken for each ambiguity.
    choices: Vec<usize>,
}

/// Every combination of the ambiguities' options, or None if there are too many.
fn readings(spellings: [&Spelling; 2], ambiguities: &[&Ambiguity]) -> Option<Vec<Reading>> {
    let count = ambiguities.iter().map(|it| it.options).fold(1, usize::saturating_mul);
    let reading = |mut number: usize| {
        let mut choices = Vec::new();
        for ambiguity in ambiguities {
            choices.push(number % ambiguity.options);
            number /= ambiguity.options;
        }
        let index_of = |wanted: &Ambiguity| ambiguities.iter().position(|&it| it == wanted);
        let choose = |ambiguity: &Ambiguity| index_of(ambiguity).map_or(0, |index| choices[index]);
        let [from, to] = spellings.map(|spelling| spelling.text(choose));
        Reading { from, to, choices }
    };
    (count <= MOST_READINGS).then(|| (0..count).map(reading).collect())
}

fn mismatch(from: &str, to: &str) -> String {
    format!("{} cannot be converted to {}", Quoted(from), Quoted(to))
}

fn unknown(units: &str) -> Conversion {
    Conversion::Unknown(format!("{} is no unit that UDUNITS knows", Quoted(units)))
}

pub fn conversion(library: &Library, from: &str, to: &str, values: Values) -> Result<Conversion> {
    let refusal = |reason: &str| Error::invalid(format!("{}: {reason}", mismatch(from, to)));
    if let Some(long) = [from, to].into_iter().find(|units| units.len() > MOST_BYTES) {
        return Ok(unknown(long));
    }
    let (source, target) = (Spelling::of(from)?, Spelling::of(to)?);
    let mut ambiguities = Vec::new();
    for ambiguity in source.ambiguities().chain(target.ambiguities()) {
        if !ambiguities.contains(&ambiguity) {
            ambiguities.push(ambiguity);
        }
    }
    let readings =
        readings([&source, &target], &ambiguities).ok_or_else(|| refusal(ambiguities[0].advice))?;
    let mut convertible = readings.iter().filter_map(|reading| {
        Some((reading, quantity::converter(library, &reading.from, &reading.to, values)?))
    });
    let Some((reading, converter)) = convertible.next() else {
        let failure = || Error::invalid(mismatch(from, to) + hint(&readings));
        return as_unknown(library, from, to, &readings).ok_or_else(failure);
    };
    if let Some((other_reading, _)) = convertible.find(|(_, other)| !other.agrees_with(&converter))
    {
        let differs = |&index: &usize| reading.choices[index] != other_reading.choices[index];
        return Err(refusal(ambiguities[(0..ambiguities.len()).find(differs).unwrap_or(0)].advice));
    } else if let Some(reason) = quantity::reason_to_refuse(library, &reading.from, &reading.to) {
        return Err(refusal(reason));
    }
    let (given, wanted) = (&source.substances, &target.substances);
    if !given.is_empty() && !wanted.is_empty() && given != wanted {
        let reason = "they name different substances. Write both alike, and convert with <scale>";
        return Err(refusal(reason));
    }
    // Where UDUNITS reads the units rightly as they are written, its rounding is kept.
    let as_written = library.formula(from, to).map(Converter::of_formula);
    let mut converter = as_written.filter(|it| it.agrees_with(&converter)).unwrap_or(converter);
    converter.caveat = quantity::counts_months(&reading.from, &reading.to).then_some(MONTH_CAVEAT);
    let is_same = converter.factor() == Some(1.0);
    match source.datum.zip(target.datum).filter(|(given, wanted)| given != wanted) {
        Some(_) if is_same => Ok(Conversion::Unknown("they name different datums".into())),
        Some(_) => Err(refusal("they name different datums. Leave those out, and add an <offset>")),
        None if is_same => Ok(Conversion::None),
        None => Ok(Conversion::By(converter)),
    }
}

/// The outcome if no reading converts and an unknown unit is the cause; else None.
fn as_unknown(library: &Library, from: &str, to: &str, readings: &[Reading]) -> Option<Conversion> {
    if !readings.iter().any(|reading| library.knows(&reading.from)) {
        return Some(unknown(from));
    } else if !readings.iter().any(|reading| library.knows(&reading.to)) {
        return Some(unknown(to));
    }
    // An informal spelling passes with a warning where the value needs no converting.
    let needs_none = |Reading { from, to, .. }: &Reading| {
        matches!((&**from, &**to), ("degC", "C") | ("C", "degC") | ("degF", "F") | ("F", "degF"))
            || quantity::is_same_for_water(library, from, to)
    };
    let informal = [from, to].into_iter().find(|units| !library.knows(units))?;
    readings.iter().any(needs_none).then(|| unknown(informal))
}

/// Points out a common mistake in two units that measure different things.
fn hint(readings: &[Reading]) -> &'static str {
    let texts = readings.iter().flat_map(|reading| [&reading.from, &reading.to]);
    let words = texts.flat_map(|text| text.split(|sign: char| !sign.is_alphabetic()));
    let has = |symbol| words.clone().any(|word| word == symbol);
    match () {
        _ if has("C") => " (\"C\" is coulomb, and Celsius is \"degC\")",
        _ if has("F") => " (\"F\" is farad, and Fahrenheit is \"degF\")",
        _ if has("degree") || has("degrees") => " (a degree is an angle, and Celsius is \"degC\")",
        _ => "",
    }
}
