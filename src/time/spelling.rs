//! Dates as people and spreadsheets write them.

use super::Timestamp;

/// The names of the months in English, and in Dutch and German where those differ.
const MONTHS: [&[&str]; 12] = [
    &["january", "januari", "januar"],
    &["february", "februari", "februar"],
    &["march", "maart", "mrt", "märz", "mrz"],
    &["april"],
    &["may", "mei", "mai"],
    &["june", "juni"],
    &["july", "juli"],
    &["august", "augustus"],
    &["september"],
    &["october", "oktober"],
    &["november"],
    &["december", "dezember"],
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ParsedDate {
    /// The date, read with the day first if the order is ambiguous.
    pub stamp: Timestamp,
    /// The day and the month may be the other way round.
    pub is_order_ambiguous: bool,
    /// The year has two digits, which stand for 1969 to 2068.
    pub lacks_century: bool,
}

impl ParsedDate {
    pub fn with_month_first(self) -> Timestamp {
        let Timestamp { month, day, .. } = self.stamp;
        let swapped = Timestamp { month: day, day: month, ..self.stamp };
        if self.is_order_ambiguous { swapped } else { self.stamp }
    }
}

fn is_short_for(word: &str, name: &str) -> bool {
    word.len() >= 3 && name.starts_with(&word.to_lowercase())
}

fn month_named(word: &str) -> Option<u8> {
    if !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let index = MONTHS.iter().position(|names| names.iter().any(|name| is_short_for(word, name)));
    index.map(|index| index as u8 + 1)
}

/// Takes the next number or word off the front of `text`, with the punctuation before it.
fn word<'a>(text: &mut &'a str) -> Option<&'a str> {
    let start = text.trim_start_matches([' ', '\u{a0}', '/', '-', '.', ',']);
    let is_number = start.starts_with(|first: char| first.is_ascii_digit());
    let belongs = |next: char| if is_number { next.is_ascii_digit() } else { next.is_alphabetic() };
    *text = start.trim_start_matches(belongs);
    let word = &start[..start.len() - text.len()];
    let ordinal = ["st", "nd", "rd", "th"].iter().find_map(|ending| text.strip_prefix(ending));
    *text = ordinal.unwrap_or(text);
    (!word.is_empty()).then_some(word)
}

/// Parses forms such as `2020/1/31`, `31-01-2020 10:00`, `1/31/20 10:00 AM` and `31 Jan 2020`.
pub fn parse(text: &str) -> Option<ParsedDate> {
    let plain = |stamp| ParsedDate { stamp, is_order_ambiguous: false, lacks_century: false };
    if text.bytes().take_while(|byte| byte.is_ascii_digit()).count() > 2
        && let Some(stamp) = Timestamp::parse(text)
    {
        return Some(plain(stamp));
    }
    let mut rest = text;
    let mut first = word(&mut rest)?;
    if first.starts_with(char::is_alphabetic) && WEEKDAYS.iter().any(|day| is_short_for(first, day))
    {
        first = word(&mut rest)?;
    }
    // Nobody who writes dots puts the month first.
    let has_dots = rest.starts_with('.');
    let (second, third) = (word(&mut rest)?, word(&mut rest)?);
    let (year, month, day, is_order_ambiguous) = match (month_named(first), month_named(second)) {
        (Some(month), _) => (third, month, second, false),
        (None, named) if first.len() == 4 => (first, named.or(second.parse().ok())?, third, false),
        (None, Some(month)) => (third, month, first, false),
        (None, None) => (third, second.parse().ok()?, first, !has_dots),
    };
    let lacks_century = year.len() == 2;
    let year = match (year.len(), year.parse().ok()?) {
        (2, short @ 69..) => 1900 + short,
        (2, short) => 2000 + short,
        (4, year) => year,
        _ => return None,
    };
    let date = Timestamp { year, month, day: day.parse().ok()?, ..Timestamp::default() };
    let time = rest.trim_start_matches([',', 'T', ' ']).replace(['\u{a0}', '\u{202f}'], " ");
    Some(ParsedDate { stamp: date.at(&time)?, is_order_ambiguous, lacks_century })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_date_in_many_spellings() {
        for text in [
            "2020-03-31 14:05",
            "2020/3/31 14:05:00",
            "31.03.2020, 14:05",
            "31-3-20 2:05 PM",
            "31-Mar-2020 14:05",
            "Tue, 31 mrt 2020 14:05:00 GMT",
            "March 31st, 2020 2:05\u{202f}pm",
            "202003311405",
        ] {
            assert_eq!(parse(text).unwrap().stamp.to_string(), "2020-03-31T14:05:00", "{text}");
        }
        assert_eq!(parse("3/31/2020").unwrap().with_month_first().day, 31);
        assert!(["1.5", "3/31", "1/2/3", "total", "1.234.567"].iter().all(|t| parse(t).is_none()));
    }
}
