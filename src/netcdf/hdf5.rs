//! Writing a whole NetCDF-4 file at once. The library takes four times its size in memory.

use std::io;
use std::path::Path;

use netcdf_writer::{NcFileBuilder, NcType, NcWriteFormat, NcWriteOptions};

use super::schema::Schema;
use crate::{memory, whole_file};

const MOST_BYTES: u64 = 256 << 20;
/// A dimension lists its variables in one message of at most 64 KiB.
const MOST_VARIABLES: usize = 4002;
const CHUNK_VALUES: usize = 8192;

pub fn check_size(schema: &Schema, bytes: u64) -> io::Result<()> {
    if bytes > MOST_BYTES || schema.variables.len() > MOST_VARIABLES {
        let limits = format!("it is past {} MiB or {MOST_VARIABLES} variables", MOST_BYTES >> 20);
        return Err(io::Error::other(limits));
    }
    Ok(())
}

/// Checks that there is memory for `bytes` of values, and for the library's copies of them.
pub fn ensure_room(bytes: usize) -> crate::error::Result<()> {
    memory::ensure_room(bytes.saturating_mul(6), "writing NetCDF-4")
}

/// Writes the file. `columns` holds the values of each double or int variable, in order.
pub fn write(path: &Path, schema: &Schema, columns: Vec<Vec<f64>>) -> io::Result<()> {
    let builder = build(schema, columns).map_err(io::Error::other)?;
    let options = NcWriteOptions { format: NcWriteFormat::Nc4 };
    whole_file::write(path, |file| builder.write(file, options).map(drop).map_err(io::Error::other))
}

fn build(schema: &Schema, columns: Vec<Vec<f64>>) -> netcdf_writer::Result<NcFileBuilder> {
    let (mut builder, mut columns) = (NcFileBuilder::new(), columns.into_iter());
    let dimensions = schema.dimensions.iter().map(|dimension| match dimension.length {
        Some(length) => builder.add_dimension(&dimension.name, length as u64),
        None => builder.add_unlimited_dimension(&dimension.name),
    });
    let dimensions = dimensions.collect::<Result<Vec<_>, _>>()?;
    for (name, value) in &schema.attributes {
        builder.add_attribute(name, value.clone())?;
    }
    for variable in &schema.variables {
        let shape: Vec<_> = variable.dimensions.iter().map(|&id| dimensions[id]).collect();
        let id = match variable.kind {
            NcType::Char => builder.add_char_variable(&variable.name, &shape)?,
            NcType::Int => builder.add_variable::<i32>(&variable.name, &shape)?,
            _ => builder.add_variable::<f64>(&variable.name, &shape)?,
        };
        for (name, value) in &variable.attributes {
            builder.add_variable_attribute(id, name, value.clone())?;
        }
        if let Some(text) = &variable.contents {
            builder.write_char_variable(id, text)?;
            continue;
        }
        let (column, width) = (columns.next().unwrap_or_default(), schema.width(variable));
        let records = (column.len().min(CHUNK_VALUES) / width).max(1);
        let lengths = variable.dimensions.iter().map(|&id| schema.dimensions[id].length);
        if schema.has_records(variable) {
            let chunk: Vec<_> = lengths.map(|length| length.unwrap_or(records) as u64).collect();
            builder.set_variable_chunking(id, chunk)?;
        }
        match variable.kind {
            NcType::Int => builder
                .write_variable(id, &column.iter().map(|&it| it as i32).collect::<Vec<_>>())?,
            _ => builder.write_variable(id, &column)?,
        }
    }
    Ok(builder)
}
