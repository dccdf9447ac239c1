//! Several files as one series, joined by their times. Only a few are open at once.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::options::Options;
use super::table::{Column, Rows, Table};
use super::{Contents, read_one};
use crate::error::{Error, Quoted, Result};
use crate::time::{Date, Dated};

const MOST_OPEN: usize = 3;
/// A gap between two files is reported if it is this many times the steps beside it.
const LONG_GAP: f64 = 1.5;

/// The files that `written` names in `folder`, by name. `*` stands for any text within a name.
pub fn matching_files(folder: &Path, written: &str) -> Vec<PathBuf> {
    let path = folder.join(written);
    if !written.contains('*') || path.exists() {
        return Vec::from_iter(path.exists().then_some(path));
    }
    let pieces: Vec<_> = written.split('*').map(glob::Pattern::escape).collect();
    let pattern =
        Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pieces.join("*"));
    let is_hidden =
        |path: &Path| path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
    let found = glob::glob(&pattern.to_string_lossy()).into_iter().flatten().flatten();
    found.filter(|path| path.is_file() && !is_hidden(path)).collect()
}

/// One file. Its times are on the clock of the first file by name, until [`read`] has sorted them.
struct Part {
    path: PathBuf,
    /// The seconds to add to a time in the file to get it on the clock of the series.
    shift: f64,
    /// These three are on the file's own clock.
    range: [f64; 2],
    last_time: f64,
    /// The longer of its first and last step, or 0 if it has one row.
    step: f64,
    count: usize,
    /// The number of its first row in the series.
    first_row: usize,
    /// Its own column for each column of the series.
    columns: Vec<usize>,
}

struct OpenPart {
    index: usize,
    rows: Box<dyn Rows>,
}

struct Joined {
    parts: Vec<Part>,
    options: Options,
    /// The one that was used last is at the end.
    open: Vec<OpenPart>,
}

impl Joined {
    fn part_with(&self, row: usize) -> usize {
        self.parts.partition_point(|part| part.first_row <= row) - 1
    }

    fn open(&mut self, index: usize) -> Result<&mut dyn Rows> {
        let part = match self.open.iter().position(|open| open.index == index) {
            Some(place) => self.open.remove(place),
            None => {
                let Part { path, count, range, columns, .. } = &self.parts[index];
                let table = read_one(path, &self.options)?.table;
                let lacks_column = columns.iter().any(|&column| column >= table.columns.len());
                if table.rows.count() < *count || table.range[0] != range[0] || lacks_column {
                    return Err(
                        Error::invalid("the file changed during the run").at(path.display())
                    );
                } else if self.open.len() == MOST_OPEN {
                    self.open.remove(0);
                }
                OpenPart { index, rows: table.rows }
            }
        };
        let place = self.open.len();
        self.open.push(part);
        Ok(&mut *self.open[place].rows)
    }
}

impl Rows for Joined {
    fn count(&self) -> usize {
        self.parts.last().map_or(0, |part| part.first_row + part.count)
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        let index = self.part_with(row);
        let Part { first_row, shift, .. } = self.parts[index];
        Ok(self.open(index)?.time(row - first_row)? + shift)
    }

    fn values(&mut self, column: usize, row: usize) -> Result<&[f64]> {
        let index = self.part_with(row);
        let (column, row) = (self.parts[index].columns[column], row - self.parts[index].first_row);
        self.open(index)?.values(column, row)
    }
}

/// Finds each of `columns` in another file. One that is absent or different there gets a fault.
pub fn match_columns(columns: &mut [Column], other: &Table, path: &Path) -> Vec<usize> {
    let by_name: HashMap<_, _> = other.index();
    let place_of = |column: &mut Column| {
        let Some(name) = column.names.first() else { return 0 };
        let place = by_name.get(name).copied();
        let fault = |problem: String| Some(Error::invalid(problem).at(path.display()));
        let (name, remedy) = (Quoted(name), "Make the files alike");
        let fault = match place.map(|place| &other.columns[place]) {
            None => fault(format!(
                "{name} is in another file of the series, but not in this one. {remedy}"
            )),
            Some(own) if own.units != column.units => fault(format!(
                "{name} is in {} here, and in {} in another file of the series. {remedy}",
                Quoted(&own.units),
                Quoted(&column.units)
            )),
            Some(own) if own.shape != column.shape => fault(format!(
                "{name} has another shape here than in another file of the series. {remedy}"
            )),
            Some(own) => {
                if column.warnings.is_empty() {
                    column.warnings.clone_from(&own.warnings);
                }
                own.fault.clone()
            }
        };
        column.fault = column.fault.take().or(fault);
        place.unwrap_or(0)
    };
    columns.iter_mut().map(place_of).collect()
}

/// The seconds to add to a time of a table to get it on a clock that counts from `epoch`.
pub fn seconds_between(table: &Table, epoch: Option<Date>, path: &Path) -> Result<f64> {
    let refuse = |problem: &str| Err(Error::invalid(problem).at(path.display()));
    match (table.epoch, epoch) {
        (Some(own), Some(epoch)) if own.agrees_with(epoch.calendar) => Ok(own.seconds_since(epoch)),
        (None, None) => Ok(0.0),
        _ => {
            refuse("the files of the series do not all have dates in one calendar. Make them alike")
        }
    }
}

fn part_of(
    path: &Path,
    table: &mut Table,
    epoch: Option<Date>,
    columns: &mut [Column],
) -> Result<Part> {
    if table.logged_start.is_some() {
        return Err(
            Error::invalid("exchange logs cannot be joined. Name one file").at(path.display())
        );
    }
    let shift = seconds_between(table, epoch, path)?;
    let (count, rows) = (table.rows.count(), &mut table.rows);
    let last_time = rows.time(count - 1)?;
    let first_step = rows.time(1.min(count - 1))? - rows.time(0)?;
    let step = first_step.max(last_time - rows.time(count.saturating_sub(2))?);
    let columns = match_columns(columns, table, path);
    Ok(Part {
        path: path.into(),
        shift,
        range: table.range,
        last_time,
        step,
        count,
        first_row: 0,
        columns,
    })
}

/// Numbers the rows of the sorted parts, and checks that each begins where the previous one ends.
fn link(parts: &mut [Part], epoch: Option<Date>, warnings: &mut Vec<Error>) -> Result<()> {
    let distances =
        parts.windows(2).map(|it| it[1].range[0] + it[1].shift - it[0].range[0] - it[0].shift);
    let least_distance = distances.fold(f64::INFINITY, f64::min);
    for index in 1..parts.len() {
        let [earlier, later] = &mut parts[index - 1..=index] else { continue };
        let (start, last) = (later.range[0] + later.shift, earlier.last_time + earlier.shift);
        let tell = |problem: &str| {
            let (start, last, other) =
                (Dated(start, epoch), Dated(last, epoch), earlier.path.display());
            Error::invalid(format!("it begins at {start}, and {other} ends at {last}. {problem}"))
                .at(later.path.display())
        };
        let step =
            Some(earlier.step.max(later.step)).filter(|&it| it > 0.0).unwrap_or(least_distance);
        if start < last || (start == last && earlier.count == 1) {
            return Err(tell(
                "The files of a series must not overlap. Remove rows, or narrow the <inputFile>",
            ));
        } else if start - last > LONG_GAP * step && start > earlier.range[1] + earlier.shift {
            warnings
                .push(tell("The gap is bridged like any two rows. Check that no file is missing"));
        }
        // Of a time that is in both files, the later file's row is used.
        earlier.count -= usize::from(start == last);
        later.first_row = earlier.first_row + earlier.count;
    }
    Ok(())
}

pub fn read(first: &Path, others: &[PathBuf], options: &Options) -> Result<Contents> {
    let Contents { mut table, interpolation, mut warnings } = read_one(first, options)?;
    let (mut columns, mut epoch) = (table.columns.clone(), table.epoch);
    let mut parts = vec![part_of(first, &mut table, epoch, &mut columns)?];
    for path in others {
        let mut other = read_one(path, options)?;
        if other.interpolation != interpolation && options.interpolation.is_none() {
            let problem = "its interpolation is not that of the other files. Add the setting \"interpolation\"";
            return Err(Error::invalid(problem).at(path.display()));
        } else if warnings.is_empty() {
            warnings = other.warnings;
        }
        parts.push(part_of(path, &mut other.table, epoch, &mut columns)?);
    }
    parts.sort_by(|a, b| (a.range[0] + a.shift).total_cmp(&(b.range[0] + b.shift)));
    // Time 0 is that of the earliest file.
    let earliest = parts[0].shift;
    epoch = epoch.map(|epoch| epoch.after(earliest));
    parts.iter_mut().for_each(|part| part.shift -= earliest);
    link(&mut parts, epoch, &mut warnings)?;
    let last = &parts[parts.len() - 1];
    let range = [parts[0].range[0], last.range[1] + last.shift];
    let rows = Box::new(Joined { parts, options: options.clone(), open: Vec::new() });
    Ok(Contents {
        table: Table { rows, columns, epoch, range, logged_start: None },
        interpolation,
        warnings,
    })
}
