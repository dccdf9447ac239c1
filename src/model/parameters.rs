//! `<parameter>` for a model whose variables have types: numbers for a variable, listed or not.

use super::variables::Variables;
use crate::call::guard;
use crate::config::{Component, KeyValue, Located, Source};
use crate::error::{Error, Quoted, Result};
use crate::text::number;
use crate::values::{Number, bytes_of};

/// The settings that are for us and not for the model. Most are ngen's.
const SETTINGS: [&str; 7] = [
    "mass_tolerance",
    "allow_exceed_end_time",
    "layout",
    "binding",
    "registration_function",
    "create_function",
    "destroy_function",
];

/// Such a model takes no text, so any other `<setting>` was most likely meant as a `<parameter>`.
pub fn warn_of_settings(component: &Component, source: &Source) {
    for setting in component.settings.iter().filter(|it| !SETTINGS.contains(&&*it.key)) {
        let message = format_args!(
            "a BMI 2.0 model takes no setting {}. For one of its variables, write <parameter>",
            Quoted(&setting.key)
        );
        source.warn(setting.position, message);
    }
}

/// Sets each parameter, and returns the errors of those that were refused.
pub fn set_all(model: &dyn Variables, component: Quoted, all: &[KeyValue]) -> Vec<Located<Error>> {
    let refused = |parameter: &KeyValue| {
        let value = guard(|| set(model, &component, parameter)).err()?;
        Some(Located { value, position: parameter.position })
    };
    all.iter().filter_map(refused).collect()
}

fn set(model: &dyn Variables, component: &Quoted, parameter: &KeyValue) -> Result<()> {
    let KeyValue { key, value, .. } = parameter;
    let refuse = |problem: String| {
        Error::invalid(format!("the parameter {} of component {component} {problem}", Quoted(key)))
    };
    let variable = model
        .describe(key)
        .map_err(|error| refuse(format!("is unknown to it ({error}). Check the name")))?;
    let (count, number_type) = (variable.count(), variable.number_type);
    let numbers = numbers_in(value, count).map_err(refuse)?;
    let mut words = variable.storage()?;
    let bytes = bytes_of(&mut words, variable.bytes());
    for (index, &number) in numbers.iter().cycle().take(count).enumerate() {
        let misfit = || format!("has {number}, which does not fit the type {}", number_type.name());
        number_type.write(bytes, index, number).ok_or_else(|| refuse(misfit()))?;
    }
    model.set(key, &variable, std::slice::from_ref(&(0..bytes.len())), bytes).map(drop)
}

/// One number, or `count` of them. The error completes a sentence about the parameter.
fn numbers_in(value: &str, count: usize) -> std::result::Result<Vec<Number>, String> {
    let words =
        value.trim().trim_start_matches('[').trim_end_matches(']').split([' ', '\t', '\n', ',']);
    let numbers = words.filter(|word| !word.is_empty()).map(|word| {
        let parsed = word.parse().map(Number::Whole).ok().or(number(word).map(Number::Real));
        parsed.ok_or_else(|| format!("has {}, which is no number. Correct it", Quoted(word)))
    });
    let numbers = numbers.collect::<std::result::Result<Vec<_>, _>>()?;
    let is_ambiguous = value.contains(',') && !value.contains(['.', '[']) && !value.contains(", ");
    match numbers.len() {
        given if given == count => Ok(numbers),
        _ if is_ambiguous => {
            Err("has a comma. Use a decimal point, and spaces between numbers".into())
        }
        1 => Ok(numbers),
        given => Err(format!(
            "has {given} values, and its variable {count}. Give that many, or one for all"
        )),
    }
}
