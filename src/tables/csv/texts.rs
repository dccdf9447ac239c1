//! A table whose cells are kept as text, as that of `<instances>` is.

use std::path::Path;

use super::keyed::KeyedTable;
use crate::error::{Error, Position, Quoted, Result};
use crate::memory;
use crate::values::TextList;

#[derive(Debug)]
pub struct TextTable {
    pub name: String,
    pub columns: Vec<TextColumn>,
    /// The line of each row.
    pub lines: Vec<u32>,
}

#[derive(Debug)]
pub struct TextColumn {
    /// Its heading, without any units.
    pub name: String,
    pub cells: TextList,
}

impl TextColumn {
    pub fn new(name: &str, cells: TextList) -> Self {
        Self { name: name.into(), cells }
    }
}

impl TextTable {
    /// The header is the row that has the heading `key`.
    pub fn read(path: &Path, key: &str, most_rows: usize) -> Result<Self> {
        let table =
            KeyedTable::open(path, &[key], "Give that heading to the column that names the rows")?;
        let columns =
            table.headings.iter().map(|it| TextColumn::new(&it.name, TextList::default()));
        let (mut columns, mut lines): (Vec<_>, _) = (columns.collect(), Vec::new());
        table.each_row(|row| {
            if lines.len() == most_rows {
                let message =
                    format_args!("more than the limit of {most_rows} rows. Split the table");
                return Err(table.sheet.error(row.position(0), message));
            }
            memory::ensure_room(4 * (row.line.len() + 8 * columns.len()), "reading the table")?;
            columns.iter_mut().enumerate().for_each(|(index, it)| it.cells.push(row.cell(index)));
            lines.push(row.number);
            Ok(())
        })?;
        match lines.is_empty() {
            true => {
                Err(table.sheet.error_in_file("the table has no rows below its header. Add some"))
            }
            false => Ok(Self { name: table.sheet.name, columns, lines }),
        }
    }

    /// The column with this heading, in any case. It is an error if there are two.
    pub fn column(&self, name: &str) -> Result<Option<&TextColumn>> {
        let mut found = self.columns.iter().filter(|column| column.name.eq_ignore_ascii_case(name));
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(Error::invalid(format!("two columns are named {}. Rename one", Quoted(name)))
                .at(&self.name)),
        }
    }

    pub fn error(&self, row: usize, message: String) -> Error {
        Error::invalid(message)
            .in_file(self.name.clone(), Position { line: self.lines[row], column: 1 })
    }
}
