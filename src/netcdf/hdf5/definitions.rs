//! The dimensions, variables and attributes of a new NetCDF-4 file, as netCDF-C stores them in HDF5.
//!
//! A dimension is a dataset that is marked as a dimension scale, and is attached to each variable that
//! uses it. A variable that is named after its first dimension is itself that scale.

use std::collections::HashMap;

use netcdf_reader::nc4::attributes::is_internal_attribute;
use netcdf_reader::{NcAttrValue, NcType};
use rust_hdf5::{DatatypeMessage, H5Dataset, H5File, H5Type, Result};

use crate::error::Quoted;
use crate::netcdf::attributes::{Attributes, text_of};
use crate::netcdf::classic::{bytes_in, encode};
use crate::netcdf::packing::FILL;
use crate::netcdf::schema::{Schema, Variable};

/// Comes before the name of a variable that shares it with a dimension, and is not its scale.
pub const NOT_A_COORDINATE: &str = "_nc4_non_coord_";
/// The name of a scale that has no values. The length of the dimension follows it.
const DIMENSION_ONLY: &str = "This is a netCDF dimension but not a netCDF variable.";

/// The most bytes in a chunk before it is compressed. It fits HDF5's default cache.
pub const CHUNK_BYTES: usize = 1 << 20;
/// A variable of a fixed size up to this is not compressed, as its index of chunks would be as large.
const SMALL_BYTES: usize = 4096;
/// Higher levels take much longer, and gain little on shuffled floating-point numbers.
const DEFLATE_LEVEL: u32 = 2;

/// A dataset that is ready for its values.
pub struct Target {
    pub dataset: H5Dataset,
    pub shape: Vec<usize>,
    /// None for a dataset that is written in one piece.
    pub chunk_shape: Option<Vec<usize>>,
    /// One little-endian value, which pads the chunks at the edges.
    pub fill: Vec<u8>,
}

pub struct Definitions<'a> {
    pub file: &'a H5File,
    pub schema: &'a Schema,
    pub records: usize,
    pub most_records_in_chunk: usize,
}

impl Definitions<'_> {
    /// Defines all of the schema, and returns a target for each of its variables.
    pub fn write(&self) -> Result<Vec<Target>> {
        let Schema { dimensions, variables, attributes } = self.schema;
        Owner::File(self.file).set_all(attributes)?;
        let dimension_ids: HashMap<_, _> =
            dimensions.iter().enumerate().map(|(id, it)| (&it.name, id)).collect();
        let scale_of = |variable: &Variable| {
            let named = dimension_ids.get(&variable.name).copied();
            named.filter(|id| variable.dimensions.first() == Some(id))
        };
        let mut targets = Vec::with_capacity(variables.len());
        for variable in variables {
            let clashes =
                dimension_ids.contains_key(&variable.name) && scale_of(variable).is_none();
            let prefix = if clashes { NOT_A_COORDINATE } else { "" };
            targets.push(self.variable(&format!("{prefix}{}", variable.name), variable)?);
        }

        let coordinates = variables.iter().zip(&targets);
        let coordinates: HashMap<_, _> =
            coordinates.filter_map(|(it, target)| Some((scale_of(it)?, &target.dataset))).collect();
        let mut without_values = HashMap::new();
        for (id, dimension) in dimensions.iter().enumerate() {
            if let Some(coordinate) = coordinates.get(&id) {
                mark_as_scale(coordinate, &dimension.name, id)?;
                continue;
            }
            let Target { dataset, shape, .. } =
                self.dataset(&dimension.name, &NcType::Float, &[id], default_fill(&NcType::Float))?;
            mark_as_scale(&dataset, &format!("{DIMENSION_ONLY}{:10}", shape[0]), id)?;
            without_values.insert(id, dataset);
        }
        for (variable, target) in variables.iter().zip(&targets) {
            // HDF5 does not let a scale have scales. `_Netcdf4Coordinates` names its dimensions.
            if scale_of(variable).is_none() {
                for (axis, id) in variable.dimensions.iter().enumerate() {
                    let scale = coordinates.get(id).copied().unwrap_or_else(|| &without_values[id]);
                    target.dataset.attach_scale(axis, scale)?;
                }
            }
        }
        Ok(targets)
    }

    fn variable(&self, name: &str, variable: &Variable) -> Result<Target> {
        let target = self.dataset(name, &variable.kind, &variable.dimensions, fill_of(variable))?;
        let owner = Owner::Dataset(&target.dataset);
        let ids: Vec<_> = variable.dimensions.iter().map(|&id| id as i32).collect();
        if !ids.is_empty() {
            owner.set_numbers("_Netcdf4Coordinates", &ids)?;
        }
        owner.set_all(&variable.attributes).map(|()| target)
    }

    fn dataset(&self, name: &str, kind: &NcType, ids: &[usize], fill: Vec<u8>) -> Result<Target> {
        let lengths = ids.iter().map(|&id| self.schema.dimensions[id].length);
        let shape: Vec<_> = lengths.clone().map(|it| it.unwrap_or(self.records)).collect();
        // To NetCDF, a dimension of length 0 is unlimited.
        let largest: Vec<_> = lengths.map(|it| it.filter(|&length| length > 0)).collect();
        let is_small = shape.iter().product::<usize>() * bytes_in(kind) <= SMALL_BYTES;
        let chunk_shape = (!is_small || largest.contains(&None)).then(|| {
            let mut chunk_shape = chunk_shape(&shape, CHUNK_BYTES / bytes_in(kind));
            if largest[0].is_none() {
                chunk_shape[0] = chunk_shape[0].min(self.most_records_in_chunk);
            }
            chunk_shape
        });
        let mut builder = self.file.new_dataset::<u8>().datatype(datatype(kind)).shape(&shape);
        if let Some(chunk_shape) = &chunk_shape {
            builder = builder.chunk(chunk_shape).max_shape(&largest).shuffle_deflate(DEFLATE_LEVEL);
        }
        let dataset = builder.fill_value_bytes(&fill).create(name)?;
        Ok(Target { dataset, shape, chunk_shape, fill })
    }
}

/// Takes the last dimensions whole, a part of the one before them, and one index of each other. So the
/// values of a chunk follow each other in the variable.
fn chunk_shape(shape: &[usize], most_values: usize) -> Vec<usize> {
    let (mut chunk_shape, mut room) = (vec![1; shape.len()], most_values);
    for (chunk_length, &length) in chunk_shape.iter_mut().zip(shape).rev() {
        let length = length.max(1);
        *chunk_length = length.div_ceil(length.div_ceil(room));
        if *chunk_length < length {
            break;
        }
        room /= length;
    }
    chunk_shape
}

fn mark_as_scale(dataset: &H5Dataset, name: &str, id: usize) -> Result<()> {
    dataset.set_scale(Some(name))?;
    let id = (id as i32).to_le_bytes().to_vec();
    dataset.set_attr_typed("_Netcdf4Dimid", DatatypeMessage::i32_type(), id)
}

fn datatype(kind: &NcType) -> DatatypeMessage {
    match kind {
        NcType::Double => DatatypeMessage::f64_type(),
        NcType::Float => DatatypeMessage::f32_type(),
        NcType::Int64 => DatatypeMessage::i64_type(),
        NcType::Int => DatatypeMessage::i32_type(),
        NcType::Short => DatatypeMessage::i16_type(),
        NcType::Byte => DatatypeMessage::i8_type(),
        NcType::UInt64 => DatatypeMessage::u64_type(),
        NcType::UInt => DatatypeMessage::u32_type(),
        NcType::UShort => DatatypeMessage::u16_type(),
        NcType::UByte => DatatypeMessage::u8_type(),
        _ => DatatypeMessage::fixed_string(1),
    }
}

/// The little-endian bytes of a variable's `_FillValue`, or else of NetCDF's default for its type.
fn fill_of(variable: &Variable) -> Vec<u8> {
    let stated = variable.attributes.iter().find(|(name, _)| name == "_FillValue");
    let bytes = stated.and_then(|(_, value)| match (value, &variable.kind) {
        (NcAttrValue::Int64s(it), NcType::Int64) => Some(it.first()?.to_le_bytes().to_vec()),
        (NcAttrValue::UInt64s(it), NcType::UInt64) => Some(it.first()?.to_le_bytes().to_vec()),
        (NcAttrValue::Chars(text), NcType::Char) => Some(vec![text.bytes().next()?]),
        (_, kind) => Some(little_endian(kind, *value.as_f64_vec()?.first()?)),
    });
    bytes.unwrap_or_else(|| default_fill(&variable.kind))
}

fn default_fill(kind: &NcType) -> Vec<u8> {
    match kind {
        NcType::Double | NcType::Float => little_endian(kind, FILL),
        NcType::Int64 => (i64::MIN + 2).to_le_bytes().to_vec(),
        NcType::Int => (-i32::MAX).to_le_bytes().to_vec(),
        NcType::Short => (-i16::MAX).to_le_bytes().to_vec(),
        NcType::Byte => (-i8::MAX).to_le_bytes().to_vec(),
        NcType::UInt64 => (u64::MAX - 1).to_le_bytes().to_vec(),
        NcType::UInt | NcType::UShort | NcType::UByte => vec![u8::MAX; bytes_in(kind)],
        _ => vec![0],
    }
}

fn little_endian(kind: &NcType, value: f64) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(kind, &[value], &mut bytes);
    bytes.reverse();
    bytes
}

/// What an attribute belongs to.
enum Owner<'a> {
    File(&'a H5File),
    Dataset(&'a H5Dataset),
}

impl Owner<'_> {
    fn set_all(&self, attributes: &Attributes) -> Result<()> {
        attributes.iter().try_for_each(|(name, value)| match value {
            _ if is_internal_attribute(name) => {
                warning!("the attribute {} is left out: NetCDF-4 reserves its name", Quoted(name));
                Ok(())
            }
            NcAttrValue::Bytes(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::Shorts(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::Ints(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::Int64s(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::UBytes(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::UShorts(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::UInts(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::UInt64s(numbers) => self.set_numbers(name, numbers),
            NcAttrValue::Floats(numbers) => self.set_numbers(name, numbers),
            _ => match value.as_f64_vec() {
                Some(numbers) => self.set_numbers(name, &numbers),
                None => self.set_text(name, text_of(value)),
            },
        })
    }

    fn set_numbers<T: H5Type>(&self, name: &str, numbers: &[T]) -> Result<()> {
        match self {
            Self::File(file) => file.set_attr_array_numeric(name, numbers),
            Self::Dataset(dataset) => {
                dataset.new_attr::<T>().shape([numbers.len()]).create(name)?.write_array(numbers)
            }
        }
    }

    /// netCDF-C reads a string of fixed length as `char`. HDF5 has none of length 0.
    fn set_text(&self, name: &str, text: String) -> Result<()> {
        let bytes = if text.is_empty() { vec![0] } else { text.into_bytes() };
        let datatype = DatatypeMessage::fixed_string(bytes.len() as u32);
        match self {
            Self::File(file) => file.set_attr_typed(name, datatype, bytes),
            Self::Dataset(dataset) => dataset.set_attr_typed(name, datatype, bytes),
        }
    }
}
