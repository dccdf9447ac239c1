//! A Deltares `.bc` file: sections that each have lines of `key = value`, and then rows of numbers.

use super::heading::{Heading, words};
use super::layout::Layout;
use super::notes::Notes;
use super::sheet::{Excerpt, Row, SPACES, Sheet};
use crate::error::{ErrorCode, Quoted, Result};
use crate::tables::options::{Interpolation, Options};
use crate::text::number;

/// The most sections that a message lists.
const MOST_LISTED: usize = 10;

struct Property {
    /// In lower case and without hyphens, since both `Time-interpolation` and `timeInterpolation` occur.
    key: String,
    value: Excerpt,
}

struct Section {
    title: Excerpt,
    properties: Vec<Property>,
    first_row: Option<Row>,
    end: u32,
}

impl Section {
    fn get(&self, key: &str) -> Option<&Excerpt> {
        self.properties.iter().find(|it| it.key == key).map(|it| &it.value)
    }

    fn name(&self) -> &str {
        self.get("name").map_or("", |name| &name.text)
    }
}

/// The sections with forcing. There are none unless the file begins with a title such as `[General]`.
fn sections_of(sheet: &Sheet) -> Result<Vec<Section>> {
    let (mut rows, mut sections) = (sheet.rows(1..u32::MAX, SPACES)?, Vec::<Section>::new());
    let is_forcing = |title: &str| ["[forcing]", "[boundary]"].contains(&&*title.to_lowercase());
    loop {
        let row = match rows.next() {
            Ok(Some(row)) => row,
            Err(error) if !sections.is_empty() || error.code() == ErrorCode::Os => {
                return Err(error);
            }
            _ => break,
        };
        let first = row.cell(0);
        let is_title = first.starts_with('[') && first.ends_with(']');
        match sections.last_mut() {
            None if !is_forcing(first) && !first.eq_ignore_ascii_case("[general]") => break,
            Some(section) if !is_title => match row.line.split_once('=') {
                _ if section.first_row.is_some() => {}
                None => section.first_row = Some(row.clone()),
                Some((key, value)) => {
                    let text = value.split(" #").next().unwrap_or_default().trim().into();
                    let key = words(key).collect::<String>().to_lowercase();
                    let value = Excerpt { text, position: row.position(0) };
                    section.properties.push(Property { key, value });
                }
            },
            previous => {
                previous.into_iter().for_each(|section| section.end = row.number);
                let (title, properties) = (row.excerpt(0), Vec::new());
                sections.push(Section { title, properties, first_row: None, end: u32::MAX });
            }
        }
    }
    sections.retain(|section| is_forcing(&section.title.text));
    Ok(sections)
}

fn choose<'a>(sheet: &Sheet, all: &'a [Section], wanted: Option<&str>) -> Result<&'a Section> {
    let numbered = || all.iter().zip(1..);
    let is_named = |section: &&Section| wanted.is_none_or(|name| name == section.name());
    let named: Vec<_> = all.iter().filter(is_named).collect();
    let by_number =
        numbered().find(|(_, number)| wanted.and_then(|it| it.parse().ok()) == Some(*number));
    let problem = match (&named[..], by_number) {
        ([section], _) => return Ok(section),
        ([], Some((section, _))) => return Ok(section),
        ([], None) => format!("no section is named {}", Quoted(wanted.unwrap_or_default())),
        _ => format!("{} sections could be meant, and a series reads one", named.len()),
    };
    let listed =
        numbered().take(MOST_LISTED).map(|(it, number)| format!("{number} {}", Quoted(it.name())));
    let listed = listed.collect::<Vec<_>>().join(", ");
    Err(sheet.error(named.get(1).unwrap_or(&&all[0]).title.position, format_args!(
        "{problem}. Give its name or number, as in <setting key=\"section\" value=\"1\"/>. The file begins with {listed}"
    )))
}

/// The layout of the section that the options ask for, or None for another kind of file.
pub fn layout(sheet: &Sheet, options: &Options) -> Result<Option<Layout>> {
    let sections = sections_of(sheet)?;
    if sections.is_empty() {
        return Ok(None);
    }
    let section = choose(sheet, &sections, options.section.as_deref())?;
    let is_other =
        |it: &&Excerpt| !["timeseries", "time-series", "t3d"].contains(&&*it.text.to_lowercase());
    if let Some(function) = section.get("function").filter(is_other) {
        return Err(
            sheet.error_about(function, "is not a time series. Write the values at their times")
        );
    }
    let mut headings = Vec::<Heading>::new();
    for Property { key, value } in &section.properties {
        match (key.as_str(), headings.last_mut()) {
            ("quantity", _) => headings.push(Heading::of(&value.text, value.position)),
            ("unit", Some(heading)) => heading.units = value.text.clone(),
            ("verticalposition" | "vertpositionindex", Some(heading)) => {
                heading.name = format!("{}_{}", heading.name, value.text);
                heading.whole = heading.name.clone();
            }
            _ => {}
        }
    }
    let Some(first_row) = section.first_row.clone().filter(|_| headings.len() > 1) else {
        let problem = "needs a Quantity for the time and for each value, and rows below them";
        return Err(sheet.error_about(&section.title, problem));
    };
    let interpolation = section.get("timeinterpolation").map(|value| {
        match &*words(&value.text).collect::<String>().to_lowercase() {
            "linear" => Ok(Interpolation::Linear),
            "blockfrom" => Ok(Interpolation::Hold),
            "blockto" => Ok(Interpolation::Backward),
            _ => options.interpolation.ok_or_else(|| {
                sheet.error_about(
                    value,
                    "is not linear, block-from or block-to. Add the setting \"interpolation\"",
                )
            }),
        }
    });
    let number_for = |key| {
        let parse = |it: &Excerpt| {
            number(&it.text).ok_or_else(|| sheet.error_about(it, "is not a number. Correct it"))
        };
        section.get(key).map(parse).transpose()
    };
    Ok(Some(Layout {
        may_repeat_times: true,
        lines: first_row.number..section.end,
        interpolation: interpolation.transpose()?,
        factor: number_for("factor")?,
        offset: number_for("offset")?,
        ..Layout::new(sheet, SPACES, headings, first_row, Notes::default())?
    }))
}
