//! The conversion between two units as they were meant. Each way to read them is tried, and those
//! that can be converted must agree.

use super::Conversion;
use super::converter::Converter;
use super::quantity::{self, Values};
use super::spelling::{Doubt, Spelling};
use super::udunits::Library;
use crate::error::{Error, Quoted, Result};

/// No real unit comes near these, which bound the work and the depth of brackets.
const MOST_READINGS: usize = 256;
const MOST_BYTES: usize = 256;

const MONTH_CAVEAT: &str = "a month is taken as 30.44 days, whichever month it is";

/// One way to read both units, as texts for UDUNITS.
struct Reading {
    from: String,
    to: String,
    /// The option that is taken for each doubt.
    choices: Vec<usize>,
}

fn readings(source: &Spelling, target: &Spelling, doubts: &[&Doubt]) -> Option<Vec<Reading>> {
    let count = doubts.iter().fold(1usize, |count, doubt| count.saturating_mul(doubt.options));
    let reading = |mut number: usize| {
        let mut choices = Vec::new();
        for doubt in doubts {
            choices.push(number % doubt.options);
            number /= doubt.options;
        }
        let choose = |doubt: &Doubt| {
            doubts.iter().position(|other| *other == doubt).map_or(0, |index| choices[index])
        };
        Reading { from: source.text(choose), to: target.text(choose), choices }
    };
    (count <= MOST_READINGS).then(|| (0..count).map(reading).collect())
}

fn unknown(units: &str) -> Conversion {
    Conversion::Unknown(format!("{} is no unit that UDUNITS knows", Quoted(units)))
}

pub fn conversion(library: &Library, from: &str, to: &str, values: Values) -> Result<Conversion> {
    let mismatch = format!("{} cannot be converted to {}", Quoted(from), Quoted(to));
    let refusal = |reason: &str| Error::invalid(format!("{mismatch}: {reason}"));
    if let Some(long) = [from, to].into_iter().find(|units| units.len() > MOST_BYTES) {
        return Ok(unknown(long));
    }
    let (source, target) = (Spelling::of(from)?, Spelling::of(to)?);
    let mut doubts = Vec::new();
    for doubt in source.doubts().chain(target.doubts()) {
        if !doubts.contains(&doubt) {
            doubts.push(doubt);
        }
    }
    let readings = readings(&source, &target, &doubts).ok_or_else(|| refusal(doubts[0].advice))?;
    let mut sound = readings.iter().filter_map(|reading| {
        Some((reading, quantity::converter(library, &reading.from, &reading.to, values)?))
    });
    let Some((reading, converter)) = sound.next() else {
        return without_converter(library, from, to, &readings, mismatch.clone());
    };
    if let Some((rival, _)) = sound.find(|(_, other)| !other.agrees_with(&converter)) {
        let differs = |&index: &usize| reading.choices[index] != rival.choices[index];
        return Err(refusal(doubts[(0..doubts.len()).find(differs).unwrap_or(0)].advice));
    } else if let Some(reason) = quantity::objection(library, &reading.from, &reading.to) {
        return Err(refusal(reason));
    }
    let (given, wanted) = (&source.substances, &target.substances);
    if !given.is_empty() && !wanted.is_empty() && given != wanted {
        return Err(refusal(
            "they name different substances. Write both alike, and convert with <scale>",
        ));
    }
    // Where UDUNITS reads the units rightly as they are written, its rounding is kept.
    let as_written = library.formula(from, to).map(Converter::of_formula);
    let converter = as_written.filter(|it| it.agrees_with(&converter)).unwrap_or(converter);
    let is_same = converter.factor() == Some(1.0);
    match source.datum.zip(target.datum).filter(|(given, wanted)| given != wanted) {
        Some(_) if is_same => Ok(Conversion::Unknown("they name different datums".into())),
        Some(_) => Err(refusal("they name different datums. Leave those out, and add an <offset>")),
        None if is_same => Ok(Conversion::None),
        None => {
            let caveat =
                quantity::counts_months(&reading.from, &reading.to).then_some(MONTH_CAVEAT);
            Ok(Conversion::By(converter.with_caveat(caveat)))
        }
    }
}

/// A unit is unknown, or the two measure different things.
fn without_converter(
    library: &Library,
    from: &str,
    to: &str,
    readings: &[Reading],
    mismatch: String,
) -> Result<Conversion> {
    if !readings.iter().any(|reading| library.knows(&reading.from)) {
        return Ok(unknown(from));
    } else if !readings.iter().any(|reading| library.knows(&reading.to)) {
        return Ok(unknown(to));
    }
    // An informal spelling passes with a warning where the value needs no converting.
    let needs_none = |Reading { from, to, .. }: &Reading| {
        matches!((&**from, &**to), ("degC", "C") | ("C", "degC") | ("degF", "F") | ("F", "degF"))
            || quantity::is_same_for_water(library, from, to)
    };
    if let Some(informal) = [from, to].into_iter().find(|units| !library.knows(units))
        && readings.iter().any(needs_none)
    {
        return Ok(unknown(informal));
    }
    let has = |symbol| {
        let texts = readings.iter().flat_map(|reading| [&reading.from, &reading.to]);
        texts
            .flat_map(|text| text.split(|sign: char| !sign.is_alphabetic()))
            .any(|word| word == symbol)
    };
    let hint = match () {
        _ if has("C") => " (\"C\" is coulomb, and Celsius is \"degC\")",
        _ if has("F") => " (\"F\" is farad, and Fahrenheit is \"degF\")",
        _ if has("degree") || has("degrees") => " (a degree is an angle, and Celsius is \"degC\")",
        _ => "",
    };
    Err(Error::invalid(mismatch + hint))
}
