//! `<parameter>`: numbers for a variable, which need not be published.

use super::instance::{Instance, c_name};
use crate::config::KeyValue;
use crate::error::{Error, Quoted, Result};
use crate::text::number;
use crate::values::{Number, bytes_of};

pub fn set(model: &Instance, KeyValue { key, value, .. }: &KeyValue) -> Result<()> {
    let shown =
        format!("the parameter {} of component {}", Quoted(key), Quoted(&model.callee.component));
    let refuse = |problem: String| Error::invalid(format!("{shown} {problem}"));
    let name = c_name(key);
    let variable = model
        .describe(&name)
        .map_err(|error| refuse(format!("is unknown to it ({error}). Check the name")))?;
    let words =
        value.trim().trim_start_matches('[').trim_end_matches(']').split([' ', '\t', '\n', ',']);
    let numbers = words.filter(|word| !word.is_empty()).map(|word| {
        let parsed = word.parse().map(Number::Whole).ok().or(number(word).map(Number::Real));
        parsed
            .ok_or_else(|| refuse(format!("has {}, which is no number. Correct it", Quoted(word))))
    });
    let (numbers, count) = (numbers.collect::<Result<Vec<_>>>()?, variable.count());
    let is_ambiguous = value.contains(',') && !value.contains(['.', '[']) && !value.contains(", ");
    if is_ambiguous && numbers.len() != count {
        return Err(refuse("has a comma. Use a decimal point, and spaces between numbers".into()));
    } else if numbers.len() != count && numbers.len() != 1 {
        return Err(refuse(format!(
            "has {} values, and its variable {count}. Give that many, or one for all",
            numbers.len()
        )));
    }
    let mut words = variable.storage()?;
    let bytes = bytes_of(&mut words, variable.bytes());
    for (index, &number) in numbers.iter().cycle().take(count).enumerate() {
        let stored = variable.number_type.write(bytes, index, number);
        stored.ok_or_else(|| {
            refuse(format!(
                "has {number}, which does not fit the type {}",
                variable.number_type.name()
            ))
        })?;
    }
    model.write(&name, &variable, bytes)
}
