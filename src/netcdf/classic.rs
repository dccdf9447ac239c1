//! The classic formats, as Unidata's "File Format Specifications" give them.

use netcdf_reader::{NcAttrValue, NcType};

use super::attributes::{Attributes, text_of};
use super::schema::{Schema, Variable};

/// The offset in the header of `numrecs`, the big-endian number of records.
pub const COUNT_OFFSET: usize = 4;

const DIMENSION_LIST: usize = 10;
const VARIABLE_LIST: usize = 11;
const ATTRIBUTE_LIST: usize = 12;

/// CDF-1, CDF-2 or CDF-5. The discriminant is the last of the file's magic bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Classic = 1,
    Offset64 = 2,
    Data64 = 5,
}

/// The header of a classic file, and the byte offsets of its data.
pub struct Layout {
    pub version: Version,
    pub header: Vec<u8>,
    /// For each variable, where its values begin (in the first record, for a record variable).
    pub offsets: Vec<usize>,
    pub first_record: usize,
    pub record_bytes: usize,
}

pub fn bytes_in(kind: &NcType) -> usize {
    kind.size().unwrap_or(0)
}

/// The bytes in one record of a record variable, or in the whole of any other, without padding.
pub fn bytes_of(schema: &Schema, variable: &Variable) -> usize {
    schema.width(variable) * bytes_in(&variable.kind)
}

impl Layout {
    /// The layout in the first version, from `oldest` on, that can hold the schema.
    pub fn of(schema: &Schema, records: usize, oldest: Version) -> Self {
        let lay_out = |version| Self::in_version(schema, records, version);
        let versions = [Version::Classic, Version::Offset64].into_iter().filter(|&it| it >= oldest);
        let fitting = versions.map(lay_out).find(|layout| layout.can_hold(schema));
        fitting.unwrap_or_else(|| lay_out(Version::Data64))
    }

    fn in_version(schema: &Schema, records: usize, version: Version) -> Self {
        let is_record = |id: &usize| schema.has_records(&schema.variables[*id]);
        let (in_records, fixed): (Vec<_>, Vec<_>) =
            (0..schema.variables.len()).partition(is_record);
        let bytes = |id: usize| bytes_of(schema, &schema.variables[id]);
        let mut offsets = vec![0; schema.variables.len()];
        let mut end = header(schema, records, version, &offsets).len();
        for &id in fixed.iter().chain(&in_records) {
            offsets[id] = end;
            end += bytes(id).next_multiple_of(4);
        }
        let first_record = in_records.first().map_or(end, |&id| offsets[id]);
        // The format leaves out the padding if there is only one record variable.
        let record_bytes =
            if let [only] = in_records[..] { bytes(only) } else { end - first_record };
        let header = header(schema, records, version, &offsets);
        Self { version, header, offsets, first_record, record_bytes }
    }

    /// The length in bytes of a file with this many records.
    pub fn length(&self, records: usize) -> usize {
        self.first_record + records * self.record_bytes
    }

    fn can_hold(&self, schema: &Schema) -> bool {
        const LIMIT: usize = i32::MAX as usize;
        let has_cdf5_type = schema.variables.iter().any(|it| it.kind.classic_type_code() > Some(6));
        let is_small_enough = match self.version {
            Version::Classic => self.first_record + self.record_bytes.next_multiple_of(4) <= LIMIT,
            _ => schema.variables.iter().all(|variable| bytes_of(schema, variable) <= LIMIT),
        };
        is_small_enough && !has_cdf5_type
    }
}

/// Appends `values` to `bytes` as big-endian numbers of the type `kind`.
pub fn encode(kind: &NcType, values: &[f64], bytes: &mut Vec<u8>) {
    macro_rules! as_type {
        ($type:ty) => {
            bytes.extend(values.iter().flat_map(|&value| (value as $type).to_be_bytes()))
        };
    }
    match kind {
        NcType::Double => as_type!(f64),
        NcType::Float => as_type!(f32),
        NcType::Int => as_type!(i32),
        NcType::Short => as_type!(i16),
        NcType::Byte => as_type!(i8),
        NcType::Int64 => as_type!(i64),
        NcType::UInt64 => as_type!(u64),
        NcType::UInt => as_type!(u32),
        NcType::UShort => as_type!(u16),
        _ => as_type!(u8),
    }
}

struct HeaderWriter {
    bytes: Vec<u8>,
    version: Version,
}

fn header(schema: &Schema, records: usize, version: Version, offsets: &[usize]) -> Vec<u8> {
    let mut header = HeaderWriter { bytes: vec![b'C', b'D', b'F', version as u8], version };
    header.count(records);
    header.list(DIMENSION_LIST, schema.dimensions.len());
    for dimension in &schema.dimensions {
        header.text(&dimension.name);
        header.count(dimension.length.unwrap_or(0));
    }
    header.attributes(&schema.attributes);
    header.list(VARIABLE_LIST, schema.variables.len());
    for (variable, &offset) in schema.variables.iter().zip(offsets) {
        header.text(&variable.name);
        header.count(variable.dimensions.len());
        variable.dimensions.iter().for_each(|&id| header.count(id));
        header.attributes(&variable.attributes);
        header.kind(&variable.kind);
        header.count(bytes_of(schema, variable).next_multiple_of(4));
        header.number(offset, version > Version::Classic);
    }
    header.bytes
}

impl HeaderWriter {
    fn number(&mut self, number: usize, has_64_bits: bool) {
        self.bytes.extend(&(number as u64).to_be_bytes()[if has_64_bits { 0 } else { 4 }..]);
    }

    fn count(&mut self, count: usize) {
        self.number(count, self.version == Version::Data64);
    }

    fn kind(&mut self, kind: &NcType) {
        self.number(kind.classic_type_code().unwrap_or(0) as usize, false);
    }

    fn list(&mut self, tag: usize, count: usize) {
        self.number(if count == 0 { 0 } else { tag }, false);
        self.count(count);
    }

    fn pad(&mut self) {
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
    }

    fn text(&mut self, text: &str) {
        self.count(text.len());
        self.bytes.extend(text.as_bytes());
        self.pad();
    }

    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTE_LIST, attributes.len());
        for (name, value) in attributes {
            self.text(name);
            let Some(numbers) = value.as_f64_vec() else {
                self.kind(&NcType::Char);
                self.text(&text_of(value));
                continue;
            };
            let kind = match (value, self.version == Version::Data64) {
                (NcAttrValue::Bytes(_), _) => NcType::Byte,
                (NcAttrValue::Shorts(_), _) => NcType::Short,
                (NcAttrValue::Ints(_), _) => NcType::Int,
                (NcAttrValue::Floats(_), _) => NcType::Float,
                (NcAttrValue::UBytes(_), true) => NcType::UByte,
                (NcAttrValue::UShorts(_), true) => NcType::UShort,
                (NcAttrValue::UInts(_), true) => NcType::UInt,
                (NcAttrValue::Int64s(_), true) => NcType::Int64,
                (NcAttrValue::UInt64s(_), true) => NcType::UInt64,
                _ => NcType::Double,
            };
            self.kind(&kind);
            self.count(numbers.len());
            // A double cannot hold every 64-bit integer.
            match (value, &kind) {
                (NcAttrValue::Int64s(exact), NcType::Int64) => {
                    self.bytes.extend(exact.iter().flat_map(|it| it.to_be_bytes()));
                }
                (NcAttrValue::UInt64s(exact), NcType::UInt64) => {
                    self.bytes.extend(exact.iter().flat_map(|it| it.to_be_bytes()));
                }
                _ => encode(&kind, &numbers, &mut self.bytes),
            }
            self.pad();
        }
    }
}
