//! Reading a file of any NetCDF format, a part at a time.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netcdf_reader::{FileStorage, NcAttribute, NcOpenOptions, NcType, NcVariable, Storage};

use super::attributes::HasAttributes;
use super::classic::encode;
use super::classic_values::ClassicValues;
use super::hdf5;
use super::opening::{HEADER_BYTES, has_room_for_chunk};
use super::packing::Packing;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::memory;

/// The most values in one read. A small compressed file can claim to hold any number.
pub const MOST_VALUES: usize = 1 << 29;

const PART_VALUES: usize = 8192;

pub struct Dataset {
    storage: Arc<FileStorage>,
    path: PathBuf,
    header: Header,
    values: Values,
}

/// What a file holds. Its main group is the root, or else the one group that has everything.
pub struct Header {
    pub attributes: Vec<NcAttribute>,
    /// Those of the main group, and then those of the groups in it, which are named `group/name`.
    pub variables: Vec<NcVariable>,
    /// The number of variables in the main group.
    pub main_count: usize,
    /// The groups in the main group.
    pub groups: Vec<String>,
}

enum Values {
    Classic(Box<ClassicValues>),
    /// By the `data_offset` of each variable.
    NetCdf4(HashMap<u64, hdf5::Values>),
}

impl HasAttributes for Dataset {
    fn attribute_list(&self) -> &[NcAttribute] {
        &self.header.attributes
    }
}

/// The number of values in a variable, or `usize::MAX` if that overflows.
pub fn value_count(variable: &NcVariable) -> usize {
    variable.num_elements().unwrap_or(u64::MAX) as usize
}

pub fn shape_of(variable: &NcVariable) -> Vec<usize> {
    variable.dimensions.iter().map(|dimension| dimension.size as usize).collect()
}

pub fn holds_numbers(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

/// Whether the file begins with the magic bytes of a NetCDF format.
pub fn is_netcdf(path: &Path) -> bool {
    let mut magic = [0; 4];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && matches!(&magic, b"CDF\x01" | b"CDF\x02" | b"CDF\x05" | b"\x89HDF")
}

/// The most memory that the library takes for each value that it reads, apart from chunks.
fn bytes_per_value(variable: &NcVariable) -> usize {
    8 + 2 * variable.dtype.size().unwrap_or(8)
}

/// Calls the NetCDF library. Its panics become errors, since a damaged file must not end a host.
fn guarded<T>(path: &Path, work: impl FnOnce() -> netcdf_reader::Result<T>) -> Result<T> {
    let done = catch_unwind(AssertUnwindSafe(work)).map_err(|_| "it is damaged".to_owned());
    done.and_then(|result| result.map_err(|reason| reason.to_string())).map_err(|reason| {
        let usual_limit = NcOpenOptions::default().max_chunk_bytes;
        if reason.contains("chunk limit") && !has_room_for_chunk(usual_limit) {
            let message =
                format!("out of memory: {reason} that there is room for. {}", memory::REMEDY);
            return Error::new(ErrorCode::Os, message).at(path.display());
        }
        let remedy = "Check that it is the right file, and was copied whole";
        Error::invalid(format!("cannot read it as NetCDF: {reason}. {remedy}")).at(path.display())
    })
}

impl Dataset {
    pub fn open(path: &Path) -> Result<Self> {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (bytes, file) = opened.map_err(|reason| {
            let message = format!("cannot read the file: {reason}. Check its path and permissions");
            Error::new(ErrorCode::Os, message).at(path.display())
        })?;
        memory::ensure_room(HEADER_BYTES, "opening the file")
            .map_err(|error| error.at(path.display()))?;
        let dataset = guarded(path, || {
            // The file is not mapped: that counts as memory, and raises SIGBUS if it shrinks.
            let storage = Arc::new(FileStorage::from_file(file)?);
            let is_classic = storage.read_range(0, 3).is_ok_and(|magic| magic.starts_with(b"CDF"));
            let (header, values) = if is_classic {
                let (header, values) = ClassicValues::open(&storage)?;
                (header, Values::Classic(Box::new(values)))
            } else {
                let (header, values) = hdf5::open(storage.clone())?;
                (header, Values::NetCdf4(values))
            };
            Ok(Self { storage, path: path.to_owned(), header, values })
        })?;
        dataset.check_length(bytes)?;
        Ok(dataset)
    }

    fn is_netcdf4(&self) -> bool {
        matches!(self.values, Values::NetCdf4(_))
    }

    /// Refuses a truncated classic file now, so that a run does not fail on it days later.
    fn check_length(&self, bytes: u64) -> Result<()> {
        if self.is_netcdf4() {
            return Ok(());
        }
        for variable in self.variables().iter().filter(|variable| holds_numbers(variable)) {
            let (shape, count) = (shape_of(variable), value_count(variable) as u64);
            let last = || shape.iter().map(|&length| length - 1..length).collect::<Vec<_>>();
            let is_cut = |error: Error| error.code() == ErrorCode::InvalidInput;
            let lacks_last = || count > 0 && self.read_part(variable, &last()).is_err_and(is_cut);
            if count > bytes || lacks_last() {
                let name = Quoted(&variable.name);
                let problem = format!("the file ends at {bytes} bytes, before the end of {name}");
                return Err(self.error(problem + ". Copy it again"));
            }
        }
        Ok(())
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::invalid(message.to_string()).at(self.path.display())
    }

    /// An error that begins with the name of a variable.
    pub fn error_about(&self, variable: &NcVariable, problem: impl Display) -> Error {
        self.error(format_args!("{} {problem}", Quoted(&variable.name)))
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    /// The variables of the main group.
    pub fn variables(&self) -> &[NcVariable] {
        &self.header.variables[..self.header.main_count]
    }

    /// The variables of the groups in the main group. They and their own dimensions are named `group/name`.
    pub fn variables_in_groups(&self) -> &[NcVariable] {
        &self.header.variables[self.header.main_count..]
    }

    /// The variable that an attribute of `owner` names: the nearest, from its own group outwards.
    pub fn variable_near(&self, owner: &NcVariable, name: &str) -> Option<&NcVariable> {
        let groups = owner.name.rmatch_indices('/').map(|(end, _)| &owner.name[..=end]);
        groups.chain([""]).find_map(|group| {
            let full_name = name.strip_prefix('/').map_or(format!("{group}{name}"), Into::into);
            self.header.variables.iter().find(|variable| variable.name == full_name)
        })
    }

    /// A warning, if the file has groups whose variables are not among [`Self::variables`].
    pub fn unread_groups(&self) -> Option<Error> {
        let names: Vec<_> =
            self.header.groups.iter().take(10).map(|it| Quoted(it).to_string()).collect();
        let remedy = "To use one, copy it to a file of its own with ncks -G : -g NAME";
        (!names.is_empty()).then(|| {
            self.error(format_args!("its groups are not read: {}. {remedy}", names.join(", ")))
        })
    }

    pub fn variable(&self, name: &str) -> Option<&NcVariable> {
        self.variables().iter().find(|variable| variable.name == name)
    }

    /// Reads all values, scaled by the CF conventions, with NaN for the missing ones.
    pub fn read_unpacked(&self, variable: &NcVariable) -> Result<Vec<f64>> {
        let count = value_count(variable);
        self.check_read(variable, count, 8)?;
        let mut values = Vec::with_capacity(count);
        self.visit_unpacked(variable, |part| values.extend_from_slice(part)).map(|()| values)
    }

    /// Passes the values of [`Self::read_unpacked`] to `visit`, in one or more parts.
    pub fn visit_unpacked(
        &self,
        variable: &NcVariable,
        mut visit: impl FnMut(&mut [f64]),
    ) -> Result<()> {
        let (packing, count) = (Packing::of(variable), value_count(variable));
        let mut visit = |values: &mut [f64]| {
            packing.unpack(values);
            visit(values);
        };
        self.check_read(variable, count, 0)?;
        if self.is_netcdf4() || variable.is_record_var || variable.dtype != NcType::Double {
            return self.read_whole(variable).map(|mut values| visit(&mut values));
        }
        // Contiguous doubles are read directly, since the library would copy them three times. For
        // the corners of a large grid, that is most of the time spent on a weight file.
        let mut values = Vec::new();
        for first in (0..count).step_by(PART_VALUES) {
            let offset = variable.data_offset + 8 * first as u64;
            let length = 8 * PART_VALUES.min(count - first);
            let bytes = guarded(&self.path, || Ok(self.storage.read_range(offset, length)?))?;
            values.clear();
            values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from_be_bytes(word)));
            visit(&mut values);
        }
        Ok(())
    }

    fn read_whole(&self, variable: &NcVariable) -> Result<Vec<f64>> {
        let ranges: Vec<_> = shape_of(variable).into_iter().map(|length| 0..length).collect();
        self.read_part(variable, &ranges)
    }

    /// Reads all values as the bytes that a classic file stores, for copying them to one.
    pub fn read_stored(&self, variable: &NcVariable) -> Result<Vec<u8>> {
        let count = value_count(variable);
        self.check_read(variable, count, 8 + bytes_per_value(variable))?;
        let exact = guarded(&self.path, || match &self.values {
            Values::Classic(values) => values.read_stored(variable),
            Values::NetCdf4(readers) => Ok(readers[&variable.data_offset].read_stored(variable)?),
        })?;
        if let Some(bytes) = exact {
            return Ok(bytes);
        }
        let mut bytes = Vec::new();
        encode(&variable.dtype, &self.read_whole(variable)?, &mut bytes);
        Ok(bytes)
    }

    /// Reads a list of strings, of rows of characters, or of numbers, each as a text.
    pub fn read_texts(&self, variable: &NcVariable) -> Result<Vec<String>> {
        self.check_read(variable, value_count(variable), 64)?;
        match (&variable.dtype, &self.values) {
            (NcType::String, Values::NetCdf4(readers)) => {
                guarded(&self.path, || Ok(readers[&variable.data_offset].read_strings()?))
            }
            (NcType::Char, _) => {
                let (bytes, width) =
                    (self.read_stored(variable)?, shape_of(variable).pop().unwrap_or(1));
                let text =
                    |row: &[u8]| String::from_utf8_lossy(row).trim_end_matches('\0').to_owned();
                Ok(bytes.chunks(width.max(1)).map(text).collect())
            }
            _ => Ok(self.read_whole(variable)?.iter().map(f64::to_string).collect()),
        }
    }

    /// Checks a read of `count` values, which takes `bytes_each` of memory, against both limits.
    fn check_read(&self, variable: &NcVariable, count: usize, bytes_each: usize) -> Result<()> {
        if count > MOST_VALUES {
            let problem =
                format_args!("has {count} values to read at once, past the limit of {MOST_VALUES}");
            return Err(self.error_about(variable, problem));
        }
        self.ensure_room(count * bytes_each, format_args!("reading {}", Quoted(&variable.name)))
    }

    /// Checks that there is memory for a task, and names this file if there is not.
    pub fn ensure_room(&self, bytes: usize, task: impl Display) -> Result<()> {
        memory::ensure_room(bytes, task).map_err(|error| error.at(self.path.display()))
    }

    /// Reads one range of each dimension, in C order, without scaling or marking missing values.
    pub fn read_part(&self, variable: &NcVariable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let count = ranges.iter().fold(1usize, |count, range| count.saturating_mul(range.len()));
        if count == 0 {
            return Ok(Vec::new());
        }
        self.check_read(variable, count, bytes_per_value(variable))?;
        let values = guarded(&self.path, || match &self.values {
            Values::Classic(values) => values.read(variable, ranges),
            Values::NetCdf4(readers) => Ok(readers[&variable.data_offset].read(variable, ranges)?),
        })?;
        let is_whole = values.len() == count;
        if is_whole { Ok(values) } else { Err(self.error_about(variable, "is incomplete")) }
    }
}
