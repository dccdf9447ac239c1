//! A file whose size is known beforehand. It appears whole or not at all.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::classic::{Layout, Version, bytes_in, encode};
use super::{Schema, hdf5};
use crate::error::{Error, ErrorCode, Result};
use crate::system::{FileExt, check_writes};
use crate::whole_file::{Draft, is_stream};

const VALUES_AT_ONCE: usize = 1 << 14;

/// A classic file takes a later version where it needs one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FileFormat {
    /// CDF-1.
    #[default]
    Classic,
    /// CDF-2.
    Offset64,
    /// It is built in memory.
    NetCdf4,
}

pub struct Output {
    path: PathBuf,
    schema: Schema,
    draft: Draft,
    file: File,
    layout: Layout,
    length: usize,
    /// By variable, for NetCDF-4.
    columns: Option<Mutex<Vec<Vec<f64>>>>,
}

fn unwritable(path: &Path, reason: io::Error) -> Error {
    let message = format!(
        "cannot write {}: {reason}. Check its folder, and the room on its disk",
        path.display()
    );
    Error::new(ErrorCode::Os, message)
}

impl Output {
    /// So that long work does not end in this error.
    pub fn check_path(path: &Path) -> Result<()> {
        let created = match is_stream(path) || path.is_dir() {
            true => Err(io::Error::other("it is no ordinary file")),
            false => File::create(Draft::beside(path).path()),
        };
        created.map(drop).map_err(|reason| unwritable(path, reason))
    }

    pub fn create(path: &Path, schema: Schema, records: usize, format: FileFormat) -> Result<Self> {
        Self::check_path(path)?;
        let layout = Layout::of(
            &schema,
            records,
            if format == FileFormat::Offset64 { Version::Offset64 } else { Version::Classic },
        );
        let (draft, length) =
            (Draft::beside(path), layout.first_record + records * layout.record_bytes);
        if format == FileFormat::NetCdf4 {
            hdf5::ensure_room(length).map_err(|error| error.at(path.display()))?;
        }
        let file = File::create(draft.path()).map_err(|reason| unwritable(path, reason))?;
        let columns = (format == FileFormat::NetCdf4)
            .then(|| Mutex::new(vec![Vec::new(); schema.variables.len()]));
        Ok(Self { path: path.to_owned(), schema, draft, file, layout, length, columns })
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Values from position `first` on, counted through all records. For NetCDF-4 they must come in order.
    pub fn put(
        &self,
        id: usize,
        mut first: usize,
        values: impl Iterator<Item = f64>,
    ) -> Result<()> {
        if let Some(columns) = &self.columns {
            columns.lock().unwrap_or_else(PoisonError::into_inner)[id].extend(values);
            return Ok(());
        }
        let (mut batch, mut bytes, mut result) =
            (Vec::with_capacity(VALUES_AT_ONCE), Vec::new(), Ok(()));
        let mut flush = |batch: &mut Vec<f64>| {
            bytes.clear();
            encode(&self.schema.variables[id].kind, batch, &mut bytes);
            result = result.clone().and_then(|()| self.put_bytes(id, first, &bytes));
            first += batch.len();
            batch.clear();
        };
        values.for_each(|value| {
            batch.push(value);
            if batch.len() == VALUES_AT_ONCE {
                flush(&mut batch);
            }
        });
        flush(&mut batch);
        result
    }

    /// As [`put`](Self::put), for a classic file and values with their highest byte first.
    pub fn put_bytes(&self, id: usize, mut first: usize, mut bytes: &[u8]) -> Result<()> {
        let variable = &self.schema.variables[id];
        let (width, size) = (self.schema.width(variable), bytes_in(&variable.kind));
        while !bytes.is_empty() {
            let (record, within, part) =
                (first / width, first % width, (width - first % width) * size);
            let offset =
                self.layout.offsets[id] + record * self.layout.record_bytes + within * size;
            let part = bytes.split_off(..part.min(bytes.len())).unwrap_or_default();
            self.file
                .write_all_at(part, offset as u64)
                .map_err(|reason| unwritable(&self.path, reason))?;
            first += part.len() / size;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let finished = match self.columns {
            Some(columns) => {
                drop(self.draft);
                hdf5::write(
                    &self.path,
                    &self.schema,
                    columns.into_inner().unwrap_or_else(PoisonError::into_inner),
                )
            }
            None => self
                .file
                .write_all_at(&self.layout.header, 0)
                .and_then(|()| self.file.set_len(self.length as u64))
                .and_then(|()| check_writes(&self.file))
                .and_then(|()| self.draft.publish()),
        };
        finished.map_err(|reason| unwritable(&self.path, reason))
    }
}
