//! A kernel's model definition in INI form (Flow FM's mdu), for what its interface does not tell.

use std::path::Path;

use super::profile::Key;
use crate::text::{decode, lines, read_file};

/// None if the file cannot be read, or gives the key no value.
pub fn read(path: &Path, key: &Key) -> Option<String> {
    value_in(&decode(read_file(path).ok()?), key)
}

/// A number in Fortran's notation, which also has `1d0`.
pub fn number(value: &str) -> Option<f64> {
    let first = value.split([' ', '\t', ',']).next()?;
    first.replace(['d', 'D'], "e").parse().ok()
}

/// Sections and keys match in any case, and the first match counts.
fn value_in(text: &str, key: &Key) -> Option<String> {
    let mut is_in_section = false;
    for line in lines(text).map(str::trim) {
        if let Some((section, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_in_section = section.trim().eq_ignore_ascii_case(key.section);
        } else if let Some((name, rest)) = line.split_once('=')
            && is_in_section
            && name.trim().eq_ignore_ascii_case(key.name)
        {
            // A `#` starts a comment, but an older form has the value between two of them.
            let value = match rest.trim().strip_prefix('#') {
                Some(quoted) => quoted.split_once('#')?.0,
                None => rest.split('#').next()?,
            };
            return Some(value.trim().to_owned()).filter(|value| !value.is_empty());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_found_as_the_kernel_finds_it() {
        let key = Key { section: "time", name: "Tzone" };
        for (text, hours) in [
            ("[Time]\r\n\tTZONE\t= -3.5 # hours = 2\r\n", Some(-3.5)),
            ("[other]\nTzone = 5\n[time] # now\n# Tzone = 4\n* Tzone = 3\ntzone=1.D0", Some(1.0)),
            ("[time]\nTzone = #2# a comment", Some(2.0)),
            ("[time]\nTzone = # 8 hours east", None),
            ("[time]\n[output]\nTzone = 1", None),
        ] {
            assert_eq!(value_in(text, &key).and_then(|value| number(&value)), hours, "{text}");
        }
    }
}
