//! Reading a text table as people, spreadsheets and agencies save it. One pass over the rows finds
//! how the numbers are written, and a second stores them.

mod columns;
mod heading;
mod keyed;
mod layout;
mod lines;
pub mod links;
mod notes;
mod numbers;
mod sections;
mod sheet;
pub mod store;
pub mod texts;
mod time_columns;
mod times;
mod zones;

use std::path::Path;

use layout::Layout;
use numbers::{Decimal, Marks, Numbers};
use sheet::{Row, SPACES, Sheet};
use store::StoreWriter;
use times::Times;

use super::Contents;
use super::options::Options;
use super::table::{Column, Table};
use crate::error::{Quoted, Result};

/// Numbers that often stand for a gap.
const USUAL_GAP_CODES: [f64; 20] = [
    -99.0,
    -99.9,
    -99.99,
    -999.0,
    -999.9,
    -999.99,
    -999.999,
    -9999.0,
    -9999.9,
    -9999.99,
    -99_999.0,
    -999_999.0,
    -32_768.0,
    999.9,
    9999.0,
    9999.9,
    99_999.0,
    999_999.0,
    999_999_999.0,
    1e20,
];

pub fn read(path: &Path, options: &Options) -> Result<Contents> {
    let sheet = Sheet::open(path)?;
    let layout =
        sections::layout(&sheet, options)?.map_or_else(|| Layout::find(&sheet, options), Ok)?;
    let mut times = Times::new(&sheet, &layout, options)?;
    let is_value = |&index: &usize| !times.columns.indices().any(|time| time == index);
    let indices: Vec<_> = (0..layout.headings.len()).filter(is_value).collect();
    let mut columns = columns::describe(&sheet, &layout, &indices);

    let surveyed = indices.iter().copied().chain(times.column_of_numbers());
    let numbers = survey(&sheet, &layout, surveyed, options)?;
    let marks = Marks::of(&numbers, layout.delimiter, options);
    let time_decimal = match numbers.get(indices.len()) {
        Some(numbers) => numbers.decimal(&marks, &sheet, &mut times.warnings)?,
        None => Decimal::default(),
    };
    let decimals =
        columns.iter_mut().zip(&numbers).map(|(it, numbers)| settle(it, numbers, &marks, &sheet));
    let decimals: Vec<_> = decimals.collect();

    let (mut rows, mut store) = (layout.rows(&sheet)?, StoreWriter::new());
    let (mut count, mut range) = (0, [0.0; 2]);
    while let Some(row) = rows.next()? {
        let time = times.next(row, time_decimal)?;
        let widest = if layout.has_header { "header" } else { "first row" };
        check_width(&sheet, row, layout.headings.len(), layout.delimiter, widest)?;
        range = [if count == 0 { time } else { range[0] }, time];
        count += 1;
        store.push(time)?;
        for (&index, decimal) in indices.iter().zip(&decimals) {
            let value = decimal.map(|decimal| decimal.read(row.cell(index)));
            let value = value.filter(|&value| !options.is_gap_code(value)).unwrap_or(f64::NAN);
            let value = layout.factor.map_or(value, |factor| factor * value);
            store.push(layout.offset.map_or(value, |offset| value + offset))?;
        }
    }
    if count == 0 {
        return Err(sheet.error_in_file("the file changed while it was read. Try again"));
    }
    let members = columns::add_arrays(&mut columns);
    let rows = Box::new(store.finish(count, indices.len(), members)?);
    let table = Table { rows, columns, epoch: times.epoch, range, logged_start: None };
    Ok(Contents { table, interpolation: layout.interpolation, warnings: times.warnings })
}

/// Looks at how the numbers in these columns are written.
fn survey(
    sheet: &Sheet,
    layout: &Layout,
    indices: impl Iterator<Item = usize>,
    options: &Options,
) -> Result<Vec<Numbers>> {
    let mut suspects = [&USUAL_GAP_CODES[..], &layout.notes.gap_codes()].concat();
    let has_none = options.missing_values.as_ref().is_some_and(Vec::is_empty);
    suspects.retain(|&code| !has_none && !options.is_gap_code(code));
    let (mut all, mut rows) =
        (indices.map(Numbers::in_column).collect::<Vec<_>>(), layout.rows(sheet)?);
    while let Some(row) = rows.next()? {
        all.iter_mut().for_each(|numbers| numbers.add(row, &suspects));
    }
    Ok(all)
}

/// How to read a column's numbers, or None if they have a fault. The column gets what is to be told.
fn settle(column: &mut Column, numbers: &Numbers, marks: &Marks, sheet: &Sheet) -> Option<Decimal> {
    column.warnings.extend(numbers.first_suspect.as_ref().map(|cell| {
        sheet.error_about(cell, format_args!(
            "looks like a code for a gap, but is read as a value. Add <setting key=\"missingValue\" \
             value=\"{}\"/>, or \"none\" if it is a value",
            cell.text.replace(',', ".")
        ))
    }));
    let decimal = numbers.decimal(marks, sheet, &mut column.warnings);
    decimal.map_err(|fault| column.fault = Some(fault)).ok()
}

/// `source` is the row that has given the table its `width`.
fn check_width(
    sheet: &Sheet,
    row: &Row,
    width: usize,
    delimiter: char,
    source: &str,
) -> Result<()> {
    if let Some(extra) = (width..row.len()).find(|&index| !row.cell(index).is_empty()) {
        return Err(sheet.error(row.position(extra), format_args!(
            "{} stands beyond the {width} columns of the {source}. Name its column, or check for a \
             decimal comma without quotes",
            Quoted(row.cell(extra))
        )));
    } else if delimiter == SPACES && row.len() < width {
        return Err(sheet.error(row.position(0), format_args!(
            "this row has {} of the {width} columns, and spaces do not show which is empty. Write NaN for \
             a missing value",
            row.len()
        )));
    }
    Ok(())
}
