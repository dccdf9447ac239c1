//! Writing a file whose size is known beforehand. It appears whole or not at all.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::classic::{Layout, Version, bytes_in, encode};
use super::hdf5::ClassicFile;
use super::schema::Schema;
use crate::error::{Error, ErrorCode, Result};
use crate::system::{FileExt, check_writes};
use crate::whole_file::{Draft, is_stream};

const VALUES_AT_ONCE: usize = 1 << 14;

/// The format of a file to write. A classic file moves to a later CDF version if it needs one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FileFormat {
    /// CDF-1.
    #[default]
    Classic,
    /// CDF-2.
    Offset64,
    /// Compressed NetCDF-4. It is converted at the end from a temporary classic file.
    NetCdf4,
}

pub struct Output {
    path: PathBuf,
    schema: Schema,
    draft: Draft,
    /// The classic file: the draft, or for NetCDF-4 a temporary file beside it.
    file: File,
    layout: Layout,
    records: usize,
    format: FileFormat,
}

fn unwritable(path: &Path, reason: io::Error) -> Error {
    let remedy = match reason.kind() {
        // The conversion to NetCDF-4 gives its own remedy.
        io::ErrorKind::OutOfMemory => "",
        io::ErrorKind::Unsupported => ". Write another format",
        _ => ". Check its folder, and the room on its disk",
    };
    Error::new(ErrorCode::Os, format!("cannot write {}: {reason}{remedy}", path.display()))
}

impl Output {
    /// Checks that `path` can be written, so that long work does not end in that error.
    pub fn check_path(path: &Path) -> Result<()> {
        let created = match is_stream(path) || path.is_dir() {
            true => Err(io::Error::other("it is no ordinary file")),
            false => File::create(Draft::beside(path).path()),
        };
        created.map(drop).map_err(|reason| unwritable(path, reason))
    }

    /// Like [`Self::check_path`], and also refuses to write over one of `inputs`.
    pub fn check_not_an_input(path: &Path, inputs: [&Path; 2]) -> Result<()> {
        let existing = path.canonicalize().ok();
        if existing.is_some() && inputs.iter().any(|input| input.canonicalize().ok() == existing) {
            let problem = "is an input, so it cannot be the output too. Name another file";
            return Err(Error::invalid(format!("{} {problem}", path.display())));
        }
        Self::check_path(path)
    }

    pub fn create(path: &Path, schema: Schema, records: usize, format: FileFormat) -> Result<Self> {
        Self::check_path(path)?;
        schema.check().map_err(|problem| {
            Error::invalid(format!("cannot write {}: {problem}", path.display()))
        })?;
        let oldest =
            if format == FileFormat::Offset64 { Version::Offset64 } else { Version::Classic };
        let layout = Layout::of(&schema, records, oldest);
        let draft = Draft::beside(path);
        let file = match format {
            FileFormat::NetCdf4 => tempfile::tempfile_in(draft.path().with_file_name(".")),
            _ => File::create(draft.path()),
        };
        let file = file.map_err(|reason| unwritable(path, reason))?;
        Ok(Self { path: path.to_owned(), schema, draft, file, layout, records, format })
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Writes values of variable `id` from index `first` on, counted through all records.
    pub fn put(
        &self,
        id: usize,
        first: usize,
        mut values: impl Iterator<Item = f64>,
    ) -> Result<()> {
        let (mut batch, mut bytes) = (Vec::with_capacity(VALUES_AT_ONCE), Vec::new());
        for next in (first..).step_by(VALUES_AT_ONCE) {
            batch.clear();
            batch.extend(values.by_ref().take(VALUES_AT_ONCE));
            if batch.is_empty() {
                break;
            }
            bytes.clear();
            encode(&self.schema.variables[id].kind, &batch, &mut bytes);
            self.put_bytes(id, next, &bytes)?;
        }
        Ok(())
    }

    /// Like [`put`](Self::put), for values that are already big-endian bytes.
    pub fn put_bytes(&self, id: usize, mut first: usize, mut bytes: &[u8]) -> Result<()> {
        let variable = &self.schema.variables[id];
        let (width, size) = (self.schema.width(variable), bytes_in(&variable.kind));
        while !bytes.is_empty() {
            let (record, within) = (first / width, first % width);
            let record_start = self.layout.offsets[id] + record * self.layout.record_bytes;
            let length = bytes.len().min((width - within) * size);
            let part = bytes.split_off(..length).unwrap_or_default();
            let written = self.file.write_all_at(part, (record_start + within * size) as u64);
            written.map_err(|reason| unwritable(&self.path, reason))?;
            first += part.len() / size;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let failed = |reason| unwritable(&self.path, reason);
        let Self { file, schema, layout, records, .. } = &self;
        file.set_len(layout.length(*records) as u64).map_err(failed)?;
        let written = match self.format {
            FileFormat::NetCdf4 => {
                ClassicFile { file, schema, layout, records: *records }.convert(self.draft.path())
            }
            _ => file.write_all_at(&layout.header, 0).and_then(|()| check_writes(file)),
        };
        written.and_then(|()| self.draft.publish()).map_err(failed)
    }
}
