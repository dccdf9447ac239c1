//! The header of the classic format, as Unidata's "File Format Specifications" give it.

use std::io;

use super::{Attributes, Schema};

/// Where the header has the number of records, as four bytes with the highest first.
pub const COUNT_OFFSET: usize = 4;

const DIMENSION_LIST: usize = 10;
const VARIABLE_LIST: usize = 11;
const ATTRIBUTE_LIST: usize = 12;
const CHAR: usize = 2;
const DOUBLE: usize = 6;

/// All that comes before the first record, for a file that has none yet.
pub fn preamble(schema: &Schema) -> io::Result<Vec<u8>> {
    let length = header(schema, 0).0.len();
    let (Header(mut bytes), end) = (header(schema, length), schema.widths().iter().sum::<usize>());
    bytes.extend(schema.variables.iter().filter_map(|variable| variable.text.as_ref()).flatten());
    if bytes.len() + 8 * end > i32::MAX as usize {
        return Err(io::Error::other("one record would be past the format's limit of 2 GiB"));
    }
    Ok(bytes)
}

struct Header(Vec<u8>);

fn header(schema: &Schema, data_start: usize) -> Header {
    let mut header = Header(b"CDF\x01\0\0\0\0".to_vec());
    header.list(DIMENSION_LIST, schema.dimensions.len());
    for dimension in &schema.dimensions {
        header.text(&dimension.name);
        header.number(dimension.length.unwrap_or(0));
    }
    header.attributes(&schema.attributes);
    header.list(VARIABLE_LIST, schema.variables.len());
    let texts = schema.variables.iter().filter_map(|variable| variable.text.as_ref());
    let (mut next_text, mut next_in_record) =
        (data_start, data_start + texts.map(Vec::len).sum::<usize>());
    for variable in &schema.variables {
        header.text(&variable.name);
        header.number(variable.dimensions.len());
        variable.dimensions.iter().for_each(|&id| header.number(id));
        header.attributes(&variable.attributes);
        let (kind, bytes, next) = match &variable.text {
            Some(text) => (CHAR, text.len(), &mut next_text),
            None => (DOUBLE, 8 * schema.width(variable), &mut next_in_record),
        };
        [kind, bytes, *next].into_iter().for_each(|number| header.number(number));
        *next += bytes;
    }
    header
}

impl Header {
    fn number(&mut self, number: usize) {
        self.0.extend((number as u32).to_be_bytes());
    }

    fn list(&mut self, tag: usize, count: usize) {
        self.number(if count == 0 { 0 } else { tag });
        self.number(count);
    }

    fn text(&mut self, text: &str) {
        self.number(text.len());
        self.0.extend(text.as_bytes());
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTE_LIST, attributes.len());
        for (name, value) in attributes {
            self.text(name);
            self.number(CHAR);
            self.text(value);
        }
    }
}
