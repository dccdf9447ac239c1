//! Time zones as tables state them: in a column, in a heading, or in a line above the header.

use super::heading::words;
use super::layout::Layout;
use super::sheet::{Excerpt, Sheet};
use super::time_columns::TimeColumns;
use crate::error::{Error, Quoted, Result};
use crate::tables::options::Options;
use crate::text::number;
use crate::time::parse_zone;

pub const REMEDY: &str = "Add its offset, as in <setting key=\"timeZone\" value=\"+01:00\"/>";

/// Names that always mean the same hours east of UTC.
const FIXED: [(&str, i32); 14] = [
    ("UT", 0),
    ("MET", 1),
    ("MEZ", 1),
    ("CEST", 2),
    ("MEST", 2),
    ("MESZ", 2),
    ("MEZT", 2),
    ("EEST", 3),
    ("EDT", -4),
    ("CDT", -5),
    ("MDT", -6),
    ("PDT", -7),
    ("AKDT", -8),
    ("HST", -10),
];
/// Names of winter time. People also write them for a clock that changes in summer, so they are
/// followed only in a column, where each row has its own.
const WINTER: [(&str, i32); 8] = [
    ("WET", 0),
    ("CET", 1),
    ("EET", 2),
    ("EST", -5),
    ("CST", -6),
    ("MST", -7),
    ("PST", -8),
    ("AKST", -9),
];

fn look_up(names: &[(&str, i32)], word: &str) -> Option<i32> {
    names.iter().find(|(name, _)| *name == word).map(|(_, hours)| 3600 * hours)
}

fn of_hours(text: &str) -> Option<i32> {
    number(text).filter(|hours| hours.abs() <= 14.0).map(|hours| (3600.0 * hours) as i32)
}

/// The zone in a cell of a column of zones, in seconds east of UTC.
pub fn of_cell(text: &str) -> Option<i32> {
    parse_zone(text).or_else(|| look_up(&FIXED, text)).or_else(|| look_up(&WINTER, text))
}

enum Mention {
    Offset(i32),
    /// A zone whose offset is not certain.
    Unknown(String),
}

/// The zone that a heading or a line mentions, as in `Date Time, GMT-05:00`.
fn mention_in(text: &str) -> Option<Mention> {
    let upper = text.to_uppercase();
    let is_universal = |word: &str| word == "UTC" || word == "GMT";
    if let Some((_, rest)) =
        words(&upper).find(|word| is_universal(word)).and_then(|it| upper.split_once(it))
    {
        let rest = rest.replace(' ', "").replace('\u{2212}', "-");
        let offset =
            rest.split(|next: char| !"+-:.0123456789".contains(next)).next().unwrap_or_default();
        let offset = offset.trim_end_matches(['.', ':', '-']);
        let zone = if offset.starts_with(['+', '-']) {
            parse_zone(offset).or(of_hours(offset))
        } else {
            Some(0)
        };
        return Some(zone.map_or(Mention::Unknown(text.into()), Mention::Offset));
    }
    let is_uncertain = |word: &&str| {
        look_up(&WINTER, &word.to_uppercase()).is_some()
            || ["LOCAL", "LST", "BST", "IST", "JST", "AEST", "NZST"]
                .contains(&&*word.to_uppercase())
    };
    let fixed = words(text).find_map(|word| look_up(&FIXED, word)).map(Mention::Offset);
    fixed.or_else(|| words(text).find(is_uncertain).map(|word| Mention::Unknown(word.into())))
}

fn in_headings(
    sheet: &Sheet,
    layout: &Layout,
    columns: &TimeColumns,
    assumed: Option<i32>,
) -> Result<Option<i32>> {
    for heading in columns.indices().map(|index| &layout.headings[index]) {
        let units = heading.units.split(" since ").next().unwrap_or_default();
        let is_abbreviation = (3..=4).contains(&units.len()) && units.ends_with('T');
        let is_place = ["Europe/", "America/", "Asia/", "Australia/", "Africa/"]
            .iter()
            .any(|it| units.starts_with(it));
        let mention = (parse_zone(units).map(Mention::Offset))
            .or_else(|| mention_in(&format!("{} {units}", heading.name)))
            .or_else(|| (is_abbreviation || is_place).then(|| Mention::Unknown(units.into())));
        match mention {
            Some(Mention::Offset(zone)) => return Ok(Some(zone)),
            Some(Mention::Unknown(name)) if assumed.is_none() => {
                let message =
                    format_args!("the time zone {} is not known. {REMEDY}", Quoted(&name));
                return Err(sheet.error(heading.position, message));
            }
            _ => {}
        }
    }
    Ok(None)
}

/// The zone of dates that name none: from the settings, the table or the `<referenceTime>`.
pub fn of_table(
    sheet: &Sheet,
    layout: &Layout,
    columns: &TimeColumns,
    options: &Options,
    warnings: &mut Vec<Error>,
) -> Result<Option<i32>> {
    let assumed = options.reference.and_then(|date| date.zone);
    if options.zone.is_some() || columns.zone.is_some() {
        return Ok(options.zone);
    } else if let Some(zone) = in_headings(sheet, layout, columns, assumed)? {
        return Ok(Some(zone));
    }
    let stated = layout.notes.value_of(&["timezone", "tz", "tijdzone", "zeitzone", "utcoffset"]);
    if let Some(Excerpt { text, .. }) = &stated {
        let mentioned = mention_in(text)
            .and_then(|it| if let Mention::Offset(zone) = it { Some(zone) } else { None });
        if let Some(zone) = parse_zone(text).or(of_hours(text)).or(mentioned) {
            return Ok(Some(zone));
        }
    }
    // A sentence may speak of another time than the table's, so it is reported and not followed.
    let has_zone =
        |note: &&Excerpt| !matches!(mention_in(&note.text), None | Some(Mention::Offset(0)));
    let in_sentence = layout.notes.mentioning(&["time", "tijd", "zeit"]).find(has_zone);
    if let Some(note) = stated.as_ref().or(in_sentence).filter(|_| assumed.is_none()) {
        let problem = format_args!("names a time zone, but the dates are read as UTC. {REMEDY}");
        warnings.push(sheet.error_about(note, problem));
    }
    Ok(assumed)
}
