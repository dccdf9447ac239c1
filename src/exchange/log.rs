//! The exchange log of a `<logger>`, in DIMR's layout.

use std::io;
use std::path::Path;

use netcdf_reader::NcType;

use crate::config::{Config, Coupler, NetCdfFormat};
use crate::error::{Error, ErrorCode, Result};
use crate::journal::Column;
use crate::memory;
use crate::netcdf::{Dimension, FILL, RecordFile, Schema, Variable, Word, texts};
use crate::time::Date;

const STATION_BYTES: usize = 64;
/// For the description of an item in the header.
const BYTES_PER_ITEM: usize = 1536;
/// Positions among the dimensions.
const TIME: usize = 1;
const FIRST_ITEM: usize = 2;

/// The master's period, and the date of its time 0.
#[derive(Clone, Copy, Default)]
pub struct LoggedPeriod {
    pub start: f64,
    pub end: f64,
    pub epoch: Option<Date>,
}

pub struct ExchangeLog {
    file: RecordFile,
    format: NetCdfFormat,
    /// The time, then each item's values.
    record: Vec<Word>,
    /// Where each item starts in it, and where the last one ends.
    starts: Vec<usize>,
}

impl ExchangeLog {
    pub fn create(
        path: &Path,
        format: NetCdfFormat,
        config: &Config,
        coupler: &Coupler,
        period: LoggedPeriod,
        columns: &[Column],
    ) -> Result<Self> {
        let bytes = |column: &Column| BYTES_PER_ITEM + size_of::<Word>() * column.width;
        ensure_room(columns.iter().map(bytes).sum(), path)?;
        let file = RecordFile::create(path, schema(config, coupler, period, columns));
        let file = file.map_err(|reason| unwritable(path, &reason))?;
        let mut starts = vec![1];
        for column in columns {
            starts.push(starts[starts.len() - 1] + column.width);
        }
        Ok(Self { file, format, record: vec![Word::default(); starts[columns.len()]], starts })
    }

    /// One value for each of a run of items.
    #[inline]
    pub fn put_values(&mut self, first_item: usize, values: &[f64]) {
        for (word, value) in self.record[self.starts[first_item]..].iter_mut().zip(values) {
            *word = value.to_be_bytes();
        }
    }

    /// An item is as wide as its array has ever been.
    pub fn put_array(&mut self, item: usize, values: &[f64]) -> Result<()> {
        let end = self.starts[item + 1];
        let growth = values.len().saturating_sub(end - self.starts[item]);
        if growth > 0 {
            // An old record and a new one are held while the file is rewritten.
            let record_bytes = size_of::<Word>() * (self.record.len() + growth);
            ensure_room(2 * record_bytes + BYTES_PER_ITEM * self.starts.len(), self.file.path())?;
            let mut schema = self.file.schema().clone();
            schema.dimensions[FIRST_ITEM + item].length = Some(values.len());
            self.file.widen(schema).map_err(|reason| unwritable(self.file.path(), &reason))?;
            self.record.reserve_exact(growth);
            self.record.splice(end..end, std::iter::repeat_n(Word::default(), growth));
            self.starts[item + 1..].iter_mut().for_each(|start| *start += growth);
        }
        self.record[self.starts[item]..self.starts[item + 1]].fill(FILL.to_be_bytes());
        self.put_values(item, values);
        Ok(())
    }

    #[inline]
    pub fn commit(&mut self, time: f64) -> Result<()> {
        self.record[0] = time.to_be_bytes();
        self.file.append(&self.record).map_err(|reason| unwritable(self.file.path(), &reason))
    }

    pub fn close(mut self) -> Result<()> {
        let path = self.file.path().to_owned();
        self.file.finish().map_err(|reason| unwritable(&path, &reason))?;
        if self.format == NetCdfFormat::NetCdf4
            && let Err(reason) = self.file.convert_to_netcdf4()
        {
            log::warn!(
                "the exchange log {} is complete, but stays in the classic format: {reason}. \
                 nccopy -k nc4 converts it",
                path.display()
            );
        }
        Ok(())
    }
}

fn ensure_room(bytes: usize, path: &Path) -> Result<()> {
    memory::ensure_room(bytes, format_args!("the exchange log {}", path.display()))
}

#[cold]
fn unwritable(path: &Path, reason: &io::Error) -> Error {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    let remedy = match reason.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => {
            "Make room on the disk, or remove the <logger>"
        }
        _ => "Give its <logger> another file",
    };
    let message = format!("cannot write the exchange log {}: {reason}. {remedy}", path.display());
    Error::new(ErrorCode::Os, message)
}

fn schema(config: &Config, coupler: &Coupler, period: LoggedPeriod, columns: &[Column]) -> Schema {
    let name = |id: usize| &config.components[id].name.value;
    let (source, target, count) = (name(coupler.source), name(coupler.target), columns.len());
    let dimension = |name: &str, length| Dimension { name: name.to_owned(), length };
    let mut dimensions = vec![dimension("strlen", Some(256)), dimension("time_offset", None)];
    dimensions.extend(
        columns
            .iter()
            .zip(1..)
            .map(|(column, k)| dimension(&format!("item{k}_nValues"), Some(column.width))),
    );
    dimensions
        .extend([dimension("nStations", Some(1)), dimension("name_strlen", Some(STATION_BYTES))]);

    // In UTC, since many readers of NetCDF ignore a zone.
    let since = period
        .epoch
        .map_or("1980-01-01T00:00:00".into(), |epoch| Date { zone: None, ..epoch }.to_string());
    let time = Variable {
        name: "time_offset".into(),
        dimensions: vec![TIME],
        kind: NcType::Double,
        attributes: texts([
            ("long_name", "time on the master's clock".into()),
            ("units", format!("seconds since {since}")),
            ("axis", "T".into()),
            ("calendar", period.epoch.map(|epoch| epoch.calendar.to_string()).unwrap_or_default()),
        ]),
        text: None,
    };

    let items = columns.iter().enumerate().map(|(index, item)| Variable {
        name: format!("item{}_values", index + 1),
        dimensions: vec![TIME, FIRST_ITEM + index],
        kind: NcType::Double,
        attributes: texts([
            ("long_name", format!("{} -> {}", item.source, item.target)),
            ("coordinates", "station_name".into()),
            ("units", item.units.clone()),
            (
                "source_name",
                if item.source.contains(" -> ") { item.source.clone() } else { String::new() },
            ),
            ("altered_by", item.alterations.clone()),
        ]),
        text: None,
    });
    let mut station = format!("{source} -> {target}");
    while station.len() > STATION_BYTES {
        station.pop();
    }
    let mut station = station.into_bytes();
    station.resize(STATION_BYTES, b' ');
    let station = Variable {
        name: "station_name".into(),
        dimensions: vec![FIRST_ITEM + count, FIRST_ITEM + count + 1],
        kind: NcType::Char,
        attributes: texts([("cf_role", "timeseries_id"), ("long_name", "Station name")]),
        text: Some(station),
    };
    let created = jiff::ZonedDateTime::now().strftime("%Y-%m-%dT%H:%M:%S%:z");
    Schema {
        dimensions,
        attributes: texts([
            ("Conventions", "CF-1.7".into()),
            ("featureType", "timeSeries".into()),
            ("title", format!("Values passed from {source} to {target}")),
            ("source", concat!("dimr ", env!("CARGO_PKG_VERSION")).into()),
            ("history", format!("{created}: created for the coupler {}", coupler.name.value)),
            ("run_start", period.start.to_string()),
            ("run_end", period.end.to_string()),
            ("format_version", "1".into()),
        ]),
        variables: [time].into_iter().chain(items).chain([station]).collect(),
    }
}
