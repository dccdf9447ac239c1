//! Numbers as a reader wants them.

/// Such as `1,440`.
pub fn count(number: impl ToString) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// Such as `1 item` and `2 items`.
pub fn counted(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// With at most this many significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits.max(1) - 1).parse().unwrap_or(value);
    if value == 0.0 {
        "0".to_owned()
    } else if (1e-4..1e7).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// A length of time, such as `12 ms`, `4.2 s` or `3 h 5 min`.
pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    let pair = |large, large_unit, small, small_unit| match small {
        0 => format!("{large} {large_unit}"),
        _ => format!("{large} {large_unit} {small} {small_unit}"),
    };
    match whole {
        _ if seconds < 0.9995 && seconds > 0.0 => {
            format!("{} ms", rounded(seconds * 1e3, if seconds < 0.01 { 2 } else { 3 }))
        }
        0..60 => format!("{} s", rounded(seconds, 2)),
        60..3600 => pair(whole / 60, "min", whole % 60, "s"),
        3600..172_800 => pair(whole / 3600, "h", whole / 60 % 60, "min"),
        _ => pair(whole / 86_400, "d", whole / 3600 % 24, "h"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_well() {
        let durations = [0.0, 0.01234, 4.25, 59.7, 3900.0, 86_400.0, 266_400.0].map(duration);
        assert_eq!(durations, ["0 s", "12.3 ms", "4.2 s", "1 min", "1 h 5 min", "24 h", "3 d 2 h"]);
        let numbers = [0.1 + 0.2, -999_000.0, 1.5e-9, -0.0].map(|value| rounded(value, 6));
        assert_eq!(numbers, ["0.3", "-999000", "1.5e-9", "0"]);
        assert_eq!(counted(1_234_567, "item"), "1,234,567 items");
    }
}
