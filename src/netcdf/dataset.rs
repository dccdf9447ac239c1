//! Reading a file of any NetCDF format, a part at a time.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netcdf_reader::{
    FileStorage, NcAttribute, NcFile, NcFormat, NcMetadataMode, NcOpenOptions, NcSliceInfo,
    NcSliceInfoElem, NcType, NcVariable, Storage,
};

use super::Packing;
use super::classic::encode;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::memory;

/// Of one read. A compressed file can promise any number.
pub const MOST_VALUES: usize = 1 << 29;

const PART_VALUES: usize = 8192;
/// Enough to hold the header of an ordinary file.
const HEADER_BYTES: usize = 1 << 20;

pub struct Dataset {
    file: NcFile,
    storage: Arc<FileStorage>,
    path: PathBuf,
    attributes: Vec<NcAttribute>,
}

/// A file or a variable.
pub trait Attributed {
    fn attribute_list(&self) -> &[NcAttribute];

    /// Without the padding that Fortran and C leave.
    fn text(&self, name: &str) -> Option<String> {
        let found = self.attribute_list().iter().find(|attribute| attribute.name == name)?;
        Some(found.value.as_string()?.trim_matches([' ', '\0']).to_owned())
    }

    fn numbers(&self, name: &str) -> Vec<f64> {
        let found = self.attribute_list().iter().find(|attribute| attribute.name == name);
        found.and_then(|attribute| attribute.value.as_f64_vec()).unwrap_or_default()
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }
}

impl Attributed for Dataset {
    fn attribute_list(&self) -> &[NcAttribute] {
        &self.attributes
    }
}

impl Attributed for NcVariable {
    fn attribute_list(&self) -> &[NcAttribute] {
        &self.attributes
    }
}

pub fn shape_of(variable: &NcVariable) -> Vec<usize> {
    variable.dimensions.iter().map(|dimension| dimension.size as usize).collect()
}

pub fn holds_numbers(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

/// By its first bytes.
pub fn is_netcdf(path: &Path) -> bool {
    let mut magic = [0; 4];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && matches!(&magic, b"CDF\x01" | b"CDF\x02" | b"CDF\x05" | b"\x89HDF")
}

/// The most memory that the library takes to read `count` values, apart from chunks.
fn bytes_to_read(variable: &NcVariable, count: usize) -> usize {
    count * (8 + 2 * variable.dtype.size().unwrap_or(8))
}

/// For the chunk before and after a filter, and for the cache.
fn has_room_for_chunk(bytes: usize) -> bool {
    memory::has_room(3 * bytes)
}

/// The library unpacks a chunk whole, and does not tell its size beforehand. Under a limit on memory,
/// it is given a smaller cache, and refuses chunks that would not fit.
fn open_options() -> NcOpenOptions {
    let mut options =
        NcOpenOptions { metadata_mode: NcMetadataMode::Lossy, ..NcOpenOptions::default() };
    while options.max_chunk_bytes > 1 << 20 && !has_room_for_chunk(options.max_chunk_bytes) {
        options.max_chunk_bytes = options.max_chunk_bytes / 8 * 7;
    }
    options.chunk_cache_bytes = options.chunk_cache_bytes.min(options.max_chunk_bytes);
    options
}

/// The library is young, and a damaged file must not end a host.
fn attempt<T>(path: &Path, work: impl FnOnce() -> netcdf_reader::Result<T>) -> Result<T> {
    let done = catch_unwind(AssertUnwindSafe(work)).map_err(|_| "it is damaged".to_owned());
    done.and_then(|result| result.map_err(|reason| reason.to_string())).map_err(|reason| {
        if reason.contains("chunk limit")
            && !has_room_for_chunk(NcOpenOptions::default().max_chunk_bytes)
        {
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
        let dataset = attempt(path, || {
            // Not mapped: that would count as memory, and a file that shrinks would be a signal.
            let storage = Arc::new(FileStorage::from_file(file)?);
            let file = NcFile::from_storage_with_options(storage.clone(), open_options())?;
            file.variables()?;
            let attributes = file.global_attributes()?.to_vec();
            Ok(Self { file, storage, path: path.to_owned(), attributes })
        })?;
        dataset.check_length(bytes).map(|()| dataset)
    }

    fn is_netcdf4(&self) -> bool {
        matches!(self.file.format(), NcFormat::Nc4 | NcFormat::Nc4Classic)
    }

    /// So that a run does not find out days later.
    fn check_length(&self, bytes: u64) -> Result<()> {
        if self.is_netcdf4() {
            return Ok(());
        }
        for variable in self.variables().iter().filter(|variable| holds_numbers(variable)) {
            let (shape, count) = (shape_of(variable), variable.num_elements().unwrap_or(u64::MAX));
            let last = || shape.iter().map(|&length| length - 1..length).collect::<Vec<_>>();
            let is_cut = |error: Error| error.code() == ErrorCode::InvalidInput;
            if count > bytes || (count > 0 && self.read_part(variable, &last()).is_err_and(is_cut))
            {
                return Err(self.fault(format_args!(
                    "the file ends at {bytes} bytes, before the end of {}. Copy it again",
                    Quoted(&variable.name)
                )));
            }
        }
        Ok(())
    }

    pub fn fault(&self, message: impl Display) -> Error {
        Error::invalid(message.to_string()).at(self.path.display())
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub fn variables(&self) -> &[NcVariable] {
        self.file.variables().unwrap_or_default()
    }

    pub fn variable(&self, name: &str) -> Option<&NcVariable> {
        self.variables().iter().find(|variable| variable.name == name)
    }

    /// All values, with NaN for the missing ones.
    pub fn read_unpacked(&self, variable: &NcVariable) -> Result<Vec<f64>> {
        let count = variable.num_elements().unwrap_or(u64::MAX) as usize;
        self.check_count(variable, count)?;
        self.ensure_room(variable, 8 * count)?;
        let mut values = Vec::with_capacity(count);
        self.visit_unpacked(variable, |part| values.extend_from_slice(part)).map(|()| values)
    }

    /// The same, in parts.
    pub fn visit_unpacked(
        &self,
        variable: &NcVariable,
        mut host_call: impl FnMut(&mut [f64]),
    ) -> Result<()> {
        let (packing, count) =
            (Packing::of(variable), variable.num_elements().unwrap_or(u64::MAX) as usize);
        let mut host_call = |values: &mut [f64]| {
            packing.unpack(values);
            host_call(values);
        };
        self.check_count(variable, count)?;
        if self.is_netcdf4() || variable.is_record_var || variable.dtype != NcType::Double {
            return self.read_whole(variable).map(|mut values| host_call(&mut values));
        }
        // The corners of a large grid are most of the time that its weights take to read, and the
        // library copies them three times.
        let mut values = Vec::new();
        for first in (0..count).step_by(PART_VALUES) {
            let (offset, length) =
                (variable.data_offset + 8 * first as u64, 8 * PART_VALUES.min(count - first));
            let bytes = attempt(&self.path, || Ok(self.storage.read_range(offset, length)?))?;
            values.clear();
            values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from_be_bytes(word)));
            host_call(&mut values);
        }
        Ok(())
    }

    fn read_whole(&self, variable: &NcVariable) -> Result<Vec<f64>> {
        self.read_part(
            variable,
            &shape_of(variable).into_iter().map(|length| 0..length).collect::<Vec<_>>(),
        )
    }

    /// All values of any classic type, as a classic file has them.
    pub fn read_stored(&self, variable: &NcVariable) -> Result<Vec<u8>> {
        let count = variable.num_elements().unwrap_or(u64::MAX) as usize;
        self.check_count(variable, count)?;
        self.ensure_room(variable, 8 * count + bytes_to_read(variable, count))?;
        let (name, width) = (&variable.name, shape_of(variable).pop().unwrap_or(1));
        let padded =
            |text: String| text.into_bytes().into_iter().chain(std::iter::repeat(0)).take(width);
        match variable.dtype {
            NcType::Char => attempt(&self.path, || {
                Ok(self.file.read_variable_as_strings(name)?.into_iter().flat_map(padded).collect())
            }),
            // A double does not hold each of these.
            NcType::Int64 => attempt(&self.path, || {
                Ok(self
                    .file
                    .read_variable::<i64>(name)?
                    .iter()
                    .flat_map(|it| it.to_be_bytes())
                    .collect())
            }),
            NcType::UInt64 => attempt(&self.path, || {
                Ok(self
                    .file
                    .read_variable::<u64>(name)?
                    .iter()
                    .flat_map(|it| it.to_be_bytes())
                    .collect())
            }),
            _ => {
                let mut bytes = Vec::new();
                self.read_whole(variable)
                    .map(|values| encode(&variable.dtype, &values, &mut bytes))
                    .map(|()| bytes)
            }
        }
    }

    fn check_count(&self, variable: &NcVariable, count: usize) -> Result<()> {
        if count > MOST_VALUES {
            return Err(self.fault(format_args!(
                "{} has {count} values to read at once, past the limit of {MOST_VALUES}",
                Quoted(&variable.name)
            )));
        }
        Ok(())
    }

    fn ensure_room(&self, variable: &NcVariable, bytes: usize) -> Result<()> {
        memory::ensure_room(bytes, format_args!("reading {}", Quoted(&variable.name)))
            .map_err(|error| error.at(self.path.display()))
    }

    /// As they are stored, in C order. There is a range for each dimension.
    pub fn read_part(&self, variable: &NcVariable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let count = ranges.iter().fold(1usize, |count, range| count.saturating_mul(range.len()));
        self.check_count(variable, count)?;
        if count == 0 {
            return Ok(Vec::new());
        }
        self.ensure_room(variable, bytes_to_read(variable, count))?;
        let selections = ranges.iter().map(|range| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        });
        let slice = NcSliceInfo { selections: selections.collect() };
        let values = attempt(&self.path, || {
            let array = self.file.read_variable_slice_as_f64(&variable.name, &slice)?;
            Ok(match array.is_standard_layout() {
                true => array.into_raw_vec_and_offset().0,
                false => array.iter().copied().collect(),
            })
        })?;
        match values.len() == count {
            true => Ok(values),
            false => Err(self.fault(format_args!("{} is incomplete", Quoted(&variable.name)))),
        }
    }
}
