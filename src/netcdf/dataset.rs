//! Reading a file of any NetCDF format, a part at a time.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netcdf_reader::{
    FileStorage, NcAttribute, NcFile, NcFormat, NcOpenOptions, NcSliceInfo, NcSliceInfoElem,
    NcType, NcVariable, Storage,
};

use super::attributes::HasAttributes;
use super::classic::encode;
use super::corrections;
use super::fixed_index::FixedIndex;
use super::opening::{self, HEADER_BYTES, has_room_for_chunk};
use super::packing::Packing;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::memory;

/// The most values in one read. A small compressed file can claim to hold any number.
pub const MOST_VALUES: usize = 1 << 29;

const PART_VALUES: usize = 8192;

pub struct Dataset {
    file: NcFile,
    storage: Arc<FileStorage>,
    path: PathBuf,
    /// The path of the group that is read, with a slash at its end. Empty for the root.
    group: String,
    variables: Vec<NcVariable>,
    /// The groups inside that one.
    unread: Vec<String>,
    /// The variables that the library would misread, each with its own reader.
    misread: HashMap<String, FixedIndex>,
}

impl HasAttributes for Dataset {
    fn attribute_list(&self) -> &[NcAttribute] {
        self.file.global_attributes().unwrap_or_default()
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
            let file = opening::open(&storage)?;
            file.global_attributes()?;
            // Some products, such as GPM IMERG, keep everything in one group.
            let (mut group, mut names) = (file.root_group()?, String::new());
            while let ([], [only]) = (&group.variables[..], &group.groups[..]) {
                (group, names) = (only, format!("{names}{}/", only.name.trim_matches('/')));
            }
            let (variables, unread) =
                (group.variables.clone(), group.groups.iter().map(|it| it.name.clone()).collect());
            let (path, misread) = (path.to_owned(), HashMap::new());
            let mut it = Self { file, storage, path, group: names, variables, unread, misread };
            if it.is_netcdf4() {
                it.misread = corrections::apply(
                    it.storage.clone(),
                    it.group.trim_end_matches('/'),
                    &mut it.variables,
                )?;
            }
            Ok(it)
        })?;
        dataset.check_length(bytes)?;
        Ok(dataset)
    }

    fn is_netcdf4(&self) -> bool {
        matches!(self.file.format(), NcFormat::Nc4 | NcFormat::Nc4Classic)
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

    pub fn variables(&self) -> &[NcVariable] {
        &self.variables
    }

    /// A warning, if the file has groups whose variables are not among [`Self::variables`].
    pub fn unread_groups(&self) -> Option<Error> {
        let names: Vec<_> = self.unread.iter().take(10).map(|it| Quoted(it).to_string()).collect();
        let remedy = "To use one, copy it to a file of its own with ncks -G : -g NAME";
        (!names.is_empty()).then(|| {
            self.error(format_args!("its groups are not read: {}. {remedy}", names.join(", ")))
        })
    }

    fn path_of(&self, variable: &NcVariable) -> String {
        format!("{}{}", self.group, variable.name)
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
        let (name, width) = (&self.path_of(variable), shape_of(variable).pop().unwrap_or(1));
        let padded =
            |text: String| text.into_bytes().into_iter().chain(std::iter::repeat(0)).take(width);
        let is_read_well = !self.misread.contains_key(&variable.name);
        match variable.dtype {
            NcType::Char if is_read_well => guarded(&self.path, || {
                Ok(self.file.read_variable_as_strings(name)?.into_iter().flat_map(padded).collect())
            }),
            // A double cannot hold every 64-bit integer.
            NcType::Int64 if is_read_well => guarded(&self.path, || {
                let values = self.file.read_variable::<i64>(name)?;
                Ok(values.iter().flat_map(|value| value.to_be_bytes()).collect())
            }),
            NcType::UInt64 if is_read_well => guarded(&self.path, || {
                let values = self.file.read_variable::<u64>(name)?;
                Ok(values.iter().flat_map(|value| value.to_be_bytes()).collect())
            }),
            _ => {
                let mut bytes = Vec::new();
                encode(&variable.dtype, &self.read_whole(variable)?, &mut bytes);
                Ok(bytes)
            }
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
        if let Some(index) = self.misread.get(&variable.name) {
            return guarded(&self.path, || Ok(index.read(ranges)?));
        }
        let selections = ranges.iter().map(|range| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        });
        let slice = NcSliceInfo { selections: selections.collect() };
        let values = guarded(&self.path, || {
            let array = self.file.read_variable_slice_as_f64(&self.path_of(variable), &slice)?;
            Ok(match array.is_standard_layout() {
                true => array.into_raw_vec_and_offset().0,
                false => array.iter().copied().collect(),
            })
        })?;
        let is_whole = values.len() == count;
        if is_whole { Ok(values) } else { Err(self.error_about(variable, "is incomplete")) }
    }
}
