//! The classic formats, as Unidata's "File Format Specifications" give them.

use netcdf_reader::{NcAttrValue, NcType};

use super::{Attributes, Schema};

/// Where the header has the number of records, with its highest byte first.
pub const COUNT_OFFSET: usize = 4;

const DIMENSION_LIST: usize = 10;
const VARIABLE_LIST: usize = 11;
const ATTRIBUTE_LIST: usize = 12;

/// Each has the number in its magic bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Classic = 1,
    Offset64 = 2,
    Data64 = 5,
}

pub struct Layout {
    pub version: Version,
    pub header: Vec<u8>,
    /// By variable: where its values, or those of its first record, begin.
    pub offsets: Vec<usize>,
    pub first_record: usize,
    pub record_bytes: usize,
}

pub fn bytes_in(kind: &NcType) -> usize {
    kind.size().unwrap_or(0)
}

impl Layout {
    /// In the first version from `least` on that can hold the schema.
    pub fn of(schema: &Schema, records: usize, least: Version) -> Self {
        let in_records = |id: &usize| schema.has_records(&schema.variables[*id]);
        let (changing, fixed): (Vec<_>, Vec<_>) = (0..schema.variables.len()).partition(in_records);
        let bytes: Vec<_> =
            schema.variables.iter().map(|it| schema.width(it) * bytes_in(&it.kind)).collect();
        let has_new_type = schema.variables.iter().any(|it| it.kind.classic_type_code() > Some(6));
        let lay_out = |version| {
            let mut offsets = vec![0; bytes.len()];
            let mut end = header(schema, records, version, &offsets).len();
            let mut place = |ids: &[usize]| {
                for &id in ids {
                    (offsets[id], end) = (end, end + bytes[id].next_multiple_of(4));
                }
                end
            };
            let (first_record, end) = (place(&fixed), place(&changing));
            let record_bytes =
                if let [only] = changing[..] { bytes[only] } else { end - first_record };
            let fits = match version {
                Version::Classic => end <= i32::MAX as usize,
                _ => bytes.iter().all(|&bytes| bytes <= i32::MAX as usize),
            };
            let layout = Self {
                version,
                header: header(schema, records, version, &offsets),
                offsets,
                first_record,
                record_bytes,
            };
            (layout, fits && !has_new_type)
        };
        let older =
            [Version::Classic, Version::Offset64].into_iter().filter(|&version| version >= least);
        older.map(lay_out).find(|(_, fits)| *fits).unwrap_or_else(|| lay_out(Version::Data64)).0
    }
}

/// Appends `values` as the file has numbers of this type.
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

struct Header(Vec<u8>, Version);

fn header(schema: &Schema, records: usize, version: Version, offsets: &[usize]) -> Vec<u8> {
    let mut header = Header(vec![b'C', b'D', b'F', version as u8], version);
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
        header.count((schema.width(variable) * bytes_in(&variable.kind)).next_multiple_of(4));
        header.number(offset, version > Version::Classic);
    }
    header.0
}

impl Header {
    fn number(&mut self, number: usize, is_wide: bool) {
        self.0.extend(&(number as u64).to_be_bytes()[if is_wide { 0 } else { 4 }..]);
    }

    fn count(&mut self, count: usize) {
        self.number(count, self.1 == Version::Data64);
    }

    fn kind(&mut self, kind: &NcType) {
        self.number(kind.classic_type_code().unwrap_or(0) as usize, false);
    }

    fn list(&mut self, tag: usize, count: usize) {
        self.number(if count == 0 { 0 } else { tag }, false);
        self.count(count);
    }

    fn pad(&mut self) {
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn text(&mut self, text: &str) {
        self.count(text.len());
        self.0.extend(text.as_bytes());
        self.pad();
    }

    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTE_LIST, attributes.len());
        for (name, value) in attributes {
            self.text(name);
            let Some(numbers) = value.as_f64_vec() else {
                self.kind(&NcType::Char);
                self.text(&if let NcAttrValue::Strings(texts) = value {
                    texts.join("\n")
                } else {
                    value.as_string().unwrap_or_default()
                });
                continue;
            };
            let kind = match (value, self.1 == Version::Data64) {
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
            encode(&kind, &numbers, &mut self.0);
            self.pad();
        }
    }
}
