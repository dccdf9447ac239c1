//! What UDUNITS overlooks in two units of one dimension: the zero of a temperature, an angle, and
//! what a ratio is a ratio of.

use super::converter::Converter;
use super::tokens::{Kind, tokens};
use super::udunits::Library;

/// Whether values are measured from the zero of their unit, or are differences.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Values {
    Absolute,
    /// No offset applies: a rise of 2 K is a rise of 2 degC.
    Differences,
}

fn words(units: &str) -> impl Iterator<Item = &str> {
    tokens(units).into_iter().filter(|token| token.kind == Kind::Word).map(|token| token.base)
}

fn converter_of(library: &Library, from: &str, to: &str) -> Option<Converter> {
    library.formula(from, to).map(Converter::of_formula)
}

/// The unit without its offset. UDUNITS drops that from any product, also one with 1.
fn without_offset(units: &str) -> String {
    format!("({units}) (1)")
}

/// A temperature such as `0.1 degC`, whose zero UDUNITS would drop.
struct Scaled<'a> {
    unit: &'a str,
    scale: f64,
}

impl<'a> Scaled<'a> {
    /// Splits a scaled temperature into its unit and its scale. Any other unit has a scale of 1.
    fn of(library: &Library, units: &'a str) -> Self {
        let scaled = match words(units).collect::<Vec<_>>()[..] {
            [unit @ ("degC" | "degF")] if !units.contains('@') => {
                let scale = converter_of(library, &units.replace(unit, "(1)"), "1");
                let is_temperature = library.formula(units, "K").is_some();
                let scale = scale.and_then(|it| it.factor()).filter(|_| is_temperature);
                scale.map(|scale| Self { unit, scale })
            }
            _ => None,
        };
        scaled.unwrap_or(Self { unit: units, scale: 1.0 })
    }
}

/// The converter between two units that UDUNITS can read, or None if there is none.
pub fn converter(library: &Library, from: &str, to: &str, values: Values) -> Option<Converter> {
    let (source, target) = (Scaled::of(library, from), Scaled::of(library, to));
    let unscaled = converter_of(library, source.unit, target.unit)?;
    let is_scaled = source.scale != 1.0 || target.scale != 1.0;
    let is_difference = values == Values::Differences && library.formula(from, "K").is_some();
    if !is_scaled && !is_difference {
        return Some(unscaled);
    }
    let factor = converter_of(library, &without_offset(from), &without_offset(to))?.factor()?;
    let offset = if is_difference { 0.0 } else { unscaled.at(0.0) / target.scale };
    Some(Converter::of_affine(factor, offset))
}

/// Why two units that UDUNITS converts must not be converted, and what to write.
pub fn reason_to_refuse(library: &Library, from: &str, to: &str) -> Option<&'static str> {
    let measures = |units: &str, base: &str| library.formula(units, base).is_some();
    let both = || words(from).chain(words(to));

    // A radian may be left out, as in `s-1` for `rad/s`, unless the other unit counts cycles or is a slope.
    let is_radian = |word: &str| word == "sr" || word.to_lowercase().contains("rad");
    let shows_mistake = |word: &str| {
        (library.angle_power(word) != 0 && !is_radian(word))
            || word.ends_with("Hz")
            || ["hertz", "%"].contains(&word)
    };
    if library.angle_power(from) != library.angle_power(to) && both().any(shows_mistake) {
        return Some(
            "only one has an angle, which UDUNITS would count in radians. Write a temperature as \
             \"degC\" or \"K\", an angle as \"degree\" or \"rad\", and a frequency as \"cycle/s\"",
        );
    }

    let zero =
        |units| words(units).find_map(|word| Some(converter_of(library, word, "K")?.at(0.0)));
    if measures(from, "K s") && zero(from) != zero(to) {
        return Some(
            "a temperature that is summed over time cannot be moved to a scale with another zero. \
             Use one scale in both, as in \"degC s\" and \"degC d\"",
        );
    }

    let is_by_mass = |units| words(units).any(|word| measures(word, "kg"));
    let shows_volume = |word: &str| {
        ["ppv", "ppmv", "ppbv", "pptv"].contains(&word)
            || ["m", "m3", "mol"].iter().any(|base| measures(word, base))
    };
    let is_by_volume = |units| !is_by_mass(units) && words(units).any(shows_volume);
    let is_mixed = |one, other| is_by_mass(one) && is_by_volume(other);
    (measures(from, "1") && (is_mixed(from, to) || is_mixed(to, from))).then_some(
        "one is a ratio of masses, and the other of volumes or moles. Write both alike, and convert \
         with <scale>",
    )
}

/// Whether a value is the same in both units for water, as in `kg m-2` and `mm`.
pub fn is_same_for_water(library: &Library, from: &str, to: &str) -> bool {
    let is_mass_of = |mass: &str, volume: &str| {
        let converter = converter_of(library, mass, &format!("({volume}) (1000 kg/m3)"));
        converter.and_then(|it| it.factor()).is_some_and(|factor| (factor - 1.0).abs() < 1e-12)
    };
    is_mass_of(from, to) || is_mass_of(to, from)
}

/// Whether a conversion depends on the length of a month.
pub fn counts_months(from: &str, to: &str) -> bool {
    let has =
        |units, names: &[&str]| words(units).any(|word| names.contains(&&*word.to_lowercase()));
    let has_month = |units| has(units, &["month", "months"]);
    let has_days = |units| !has_month(units) && !has(units, &["yr", "year", "years"]);
    (has_month(from) && has_days(to)) || (has_month(to) && has_days(from))
}
