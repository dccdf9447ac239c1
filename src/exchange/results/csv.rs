//! Results as a table. Each row is written at once, so the file is whole after a failure or a kill.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::path::Path;

use super::layout::Field;
use crate::netcdf::open_empty;
use crate::system::{FileExt, check_writes, file_size_limit};
use crate::time::{Date, Dated};

pub struct CsvFile {
    file: File,
    length: u64,
    size_limit: u64,
    epoch: Option<Date>,
    row: String,
}

impl CsvFile {
    pub fn create(path: &Path, fields: &[Field], epoch: Option<Date>) -> io::Result<Self> {
        let (file, size_limit, row) = (open_empty(path)?, file_size_limit(), "time".into());
        let mut created = Self { file, length: 0, size_limit, epoch, row };
        for field in fields {
            let units =
                if field.units.is_empty() { String::new() } else { format!(" [{}]", field.units) };
            for index in 0..field.count() {
                let number = match field.ids.as_ref().map(|ids| (ids, field.count() / ids.len())) {
                    Some((ids, 1)) => format!(".{}", ids.get(index)),
                    Some((ids, each)) => format!(".{}.{}", ids.get(index / each), index % each),
                    None if field.shape.is_empty() => String::new(),
                    None => format!(".{index}"),
                };
                created.row += &format!(",{}", cell(&format!("{}{number}{units}", field.name)));
            }
        }
        created.write_row().map(|()| created)
    }

    /// Numbers get the fewest digits that read back as the same bits.
    pub fn append(&mut self, time: f64, values: &[f64]) -> io::Result<()> {
        let _ = match Dated(time, self.epoch).date() {
            Some(date) => write!(self.row, "{date}"),
            None => write!(self.row, "{time}"),
        };
        values.iter().for_each(|value| _ = write!(self.row, ",{value:?}"));
        self.write_row()
    }

    fn write_row(&mut self) -> io::Result<()> {
        self.row.push('\n');
        let end = self.length + self.row.len() as u64;
        // A write past the limit would kill the process.
        let written = match end > self.size_limit {
            true => Err(io::Error::from_raw_os_error(libc::EFBIG)),
            false => self.file.write_all_at(self.row.as_bytes(), self.length),
        };
        self.row.clear();
        written.inspect_err(|_| _ = self.file.set_len(self.length))?;
        self.length = end;
        Ok(())
    }

    pub fn finish(&mut self) -> io::Result<()> {
        check_writes(&self.file)
    }
}

/// A heading that stays text in a spreadsheet, which would take some for formulas.
fn cell(heading: &str) -> String {
    let guard = if heading.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let text = format!("{guard}{}", heading.replace(char::is_control, " "));
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
