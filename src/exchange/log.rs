//! The exchange log of a `<logger>`: a NetCDF file in DIMR's layout, with a record per exchange.

use std::io;
use std::path::Path;

use netcdf_reader::NcType;

use crate::config::{Config, Coupler, NetCdfFormat};
use crate::error::{Error, ErrorCode, Result};
use crate::journal::Column;
use crate::memory;
use crate::netcdf::{Attributes, FILL, RawF64, RecordFile, Schema, texts};
use crate::time::Date;

const STATION_BYTES: usize = 64;
/// The memory that the description of one item takes in the header.
const BYTES_PER_ITEM: usize = 1536;
/// The index of the first item's dimension, which follows `strlen` and `time_offset`.
const FIRST_ITEM_DIMENSION: usize = 2;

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
    /// The record that is being filled: the time, then each item's values.
    record: Vec<RawF64>,
    /// The index in `record` at which each item starts, and then the record's length.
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
        let bytes = |column: &Column| BYTES_PER_ITEM + size_of::<RawF64>() * column.width;
        ensure_room(columns.iter().map(bytes).sum(), path)?;
        let file = RecordFile::create(path, schema(config, coupler, period, columns));
        let file = file.map_err(|reason| unwritable(path, &reason))?;
        let mut starts = vec![1];
        for column in columns {
            starts.push(starts[starts.len() - 1] + column.width);
        }
        Ok(Self { file, format, record: vec![RawF64::default(); starts[columns.len()]], starts })
    }

    /// Puts one value in the record for each of several scalar items, from `first_item` on.
    #[inline]
    pub fn put_values(&mut self, first_item: usize, values: &[f64]) {
        for (word, value) in self.record[self.starts[first_item]..].iter_mut().zip(values) {
            *word = value.to_be_bytes();
        }
    }

    /// Puts one item's array in the record. A longer array than before widens the whole file, and a
    /// shorter one is padded with fill values.
    pub fn put_array(&mut self, item: usize, values: &[f64]) -> Result<()> {
        let end = self.starts[item + 1];
        let growth = values.len().saturating_sub(end - self.starts[item]);
        if growth > 0 {
            // An old record and a new one are held while the file is rewritten.
            let record_bytes = size_of::<RawF64>() * (self.record.len() + growth);
            ensure_room(2 * record_bytes + BYTES_PER_ITEM * self.starts.len(), self.file.path())?;
            let mut schema = self.file.schema().clone();
            schema.dimensions[FIRST_ITEM_DIMENSION + item].length = Some(values.len());
            self.file.widen(schema).map_err(|reason| unwritable(self.file.path(), &reason))?;
            self.record.reserve_exact(growth);
            self.record.splice(end..end, std::iter::repeat_n(RawF64::default(), growth));
            self.starts[item + 1..].iter_mut().for_each(|start| *start += growth);
        }
        self.record[self.starts[item]..self.starts[item + 1]].fill(FILL.to_be_bytes());
        self.put_values(item, values);
        Ok(())
    }

    /// Appends the record to the file.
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
            warning!(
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
    let (source, target) = (name(coupler.source), name(coupler.target));
    let created = jiff::ZonedDateTime::now().strftime("%Y-%m-%dT%H:%M:%S%:z");
    let mut schema = Schema::new(texts([
        ("Conventions", "CF-1.7".into()),
        ("featureType", "timeSeries".into()),
        ("title", format!("Values passed from {source} to {target}")),
        ("source", concat!("dimr ", env!("CARGO_PKG_VERSION")).into()),
        ("history", format!("{created}: created for the coupler {}", coupler.name.value)),
        ("run_start", period.start.to_string()),
        ("run_end", period.end.to_string()),
        ("format_version", "1".into()),
    ]));
    schema.add_dimension("strlen", Some(256));
    let time = schema.add_dimension("time_offset", None);
    schema.add("time_offset", NcType::Double, &[time], time_attributes(period.epoch));
    for (column, number) in columns.iter().zip(1..) {
        let values = schema.add_dimension(&format!("item{number}_nValues"), Some(column.width));
        let name = format!("item{number}_values");
        schema.add(&name, NcType::Double, &[time, values], item_attributes(column));
    }
    add_station(&mut schema, &format!("{source} -> {target}"));
    schema
}

fn time_attributes(epoch: Option<Date>) -> Attributes {
    // The date is written in UTC, since many readers of NetCDF ignore a zone.
    let in_utc = epoch.map(|epoch| Date { zone: None, ..epoch }.to_string());
    texts([
        ("long_name", "time on the master's clock".into()),
        ("units", format!("seconds since {}", in_utc.as_deref().unwrap_or("1980-01-01T00:00:00"))),
        ("axis", "T".into()),
        ("calendar", epoch.map(|epoch| epoch.calendar.to_string()).unwrap_or_default()),
    ])
}

fn item_attributes(item: &Column) -> Attributes {
    texts([
        ("long_name", &*format!("{} -> {}", item.source, item.target)),
        ("coordinates", "station_name"),
        ("units", &item.units),
        // A replay takes the source's name from `long_name`, unless that name has an arrow itself.
        ("source_name", if item.source.contains(" -> ") { &item.source } else { "" }),
        ("altered_by", &item.alterations),
    ])
}

/// Adds the one station that makes the file a CF time series.
fn add_station(schema: &mut Schema, name: &str) {
    let mut text = name.to_owned();
    while text.len() > STATION_BYTES {
        text.pop();
    }
    let mut text = text.into_bytes();
    text.resize(STATION_BYTES, b' ');
    let stations = schema.add_dimension("nStations", Some(1));
    let characters = schema.add_dimension("name_strlen", Some(STATION_BYTES));
    let attributes = texts([("cf_role", "timeseries_id"), ("long_name", "Station name")]);
    let id = schema.add("station_name", NcType::Char, &[stations, characters], attributes);
    schema.variables[id].contents = Some(text);
}
