//! The table of a `<map>`: each row links a place of the source to one of the target, with a weight.

use std::path::Path;

use super::heading::Heading;
use super::keyed::KeyedTable;
use super::numbers::{Marks, Numbers};
use crate::error::{Error, Position, Quoted, Result};
use crate::memory;

#[derive(Clone, Debug)]
pub struct LinkHeadings {
    pub source: String,
    pub target: String,
    /// None for `weight`, if the table has that.
    pub weight: Option<String>,
}

impl Default for LinkHeadings {
    fn default() -> Self {
        Self { source: "source".into(), target: "target".into(), weight: None }
    }
}

pub struct Link {
    pub source: u32,
    pub target: u32,
    pub weight: f64,
    line: u32,
}

impl Link {
    /// One of weight 1 that is in no table.
    pub fn new(source: u32, target: u32) -> Self {
        Self { source, target, weight: 1.0, line: 0 }
    }

    pub fn position(&self) -> Position {
        Position { line: self.line, column: 1 }
    }
}

pub struct Links {
    /// In the order of their targets and then of their sources, so that the order of the rows changes no sum.
    pub links: Vec<Link>,
    pub warnings: Vec<Error>,
}

/// A whole number in a cell. Programs that hold every number as a double write `12.0` or `1.2e+01`.
pub fn position_in(text: &str) -> std::result::Result<u32, String> {
    let has_thousands =
        text.len() > 4 && text.as_bytes()[text.len() - 4] == b'.' && !text.starts_with('0');
    let is_position =
        |it: &f64| it.fract() == 0.0 && (0.0..=u32::MAX.into()).contains(it) && !has_thousands;
    let position = text
        .parse()
        .ok()
        .or_else(|| text.parse().ok().filter(is_position).map(|it: f64| it as u32));
    position.ok_or_else(|| {
        "is no position. Write a whole number that is not negative, without any mark".into()
    })
}

/// The two functions give the place that a cell stands for, or else the rest of a sentence about that cell.
pub fn read_links(
    path: &Path,
    headings: &LinkHeadings,
    mut source_of: impl FnMut(&str) -> std::result::Result<u32, String>,
    mut target_of: impl FnMut(&str) -> std::result::Result<u32, String>,
) -> Result<Links> {
    let LinkHeadings { source, target, weight } = headings;
    let wanted: Vec<_> = [source, target].into_iter().chain(weight).map(String::as_str).collect();
    let remedy = "Add such a header, or name the table's own headings in columns=\"SOURCE TARGET\"";
    let table = KeyedTable::open(path, &wanted, remedy)?;
    let (sheet, mut warnings) = (&table.sheet, Vec::new());
    let [source, target] =
        [table.column(source)?, table.column(target)?].map(Option::unwrap_or_default);
    let weights = table.column(weight.as_deref().unwrap_or("weight"))?;
    let is_weight_like = |it: &&Heading| it.has_any(&["weig", "wieg", "factor", "frac", "gewicht"]);
    if let Some(unused) = table.headings.iter().find(is_weight_like).filter(|_| weights.is_none()) {
        let (name, headings) = (Quoted(&unused.whole), wanted.join(" "));
        let remedy = format!("To use it, write columns=\"{headings} {}\"", unused.name);
        warnings.push(sheet.error(
            unused.position,
            format_args!("{name} is not used, so each weight is 1. {remedy}"),
        ));
    }
    let mut decimal = None;
    if let Some(column) = weights {
        let mut numbers = [Numbers::in_column(column)];
        table.each_row(|row| {
            numbers[0].add(row, &[]);
            Ok(())
        })?;
        let marks = Marks::without_setting(&numbers, table.delimiter);
        decimal = Some((column, numbers[0].decimal(&marks, sheet, &mut warnings)?));
    }

    let mut links = Vec::new();
    table.each_row(|row| {
        let refuse = |column, problem: String| sheet.error_about(&row.excerpt(column), problem);
        let weight = match decimal {
            Some((column, decimal)) => Some(decimal.read(row.cell(column)))
                .filter(|weight| !weight.is_nan())
                .ok_or_else(|| refuse(column, "is no weight. Write a number".into()))?,
            None => 1.0,
        };
        let source = source_of(row.cell(source)).map_err(|problem| refuse(source, problem))?;
        let target = target_of(row.cell(target)).map_err(|problem| refuse(target, problem))?;
        memory::reserve(&mut links, 1, "reading the table")?;
        links.push(Link { source, target, weight, line: row.number });
        Ok(())
    })?;
    links.sort_unstable_by_key(|link| (link.target, link.source, link.line));
    let repeats = links
        .windows(2)
        .filter(|pair| (pair[0].source, pair[0].target) == (pair[1].source, pair[1].target));
    if let Some([first, second]) = repeats.min_by_key(|pair| pair[1].line) {
        let message = format_args!(
            "this row has the same source and target as that on line {}. Keep one, with the sum of their weights",
            first.line
        );
        return Err(sheet.error(second.position(), message));
    } else if links.is_empty() {
        return Err(sheet.error_in_file("the table has no rows. Add one for each link"));
    }
    Ok(Links { links, warnings })
}
