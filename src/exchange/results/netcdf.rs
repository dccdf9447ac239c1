//! Results as a classic NetCDF file that follows CF. It is whole after each record.

use std::io;
use std::path::Path;

use netcdf_reader::{NcAttrValue, NcType};

use super::grid::{self, Placement};
use super::layout::Field;
use crate::config::TimeMethod;
use crate::netcdf::{RawF64, RecordFile, Schema, texts};
use crate::time::Date;

pub struct NetCdfFile {
    file: RecordFile,
    /// The time, the values of each field, and then the bounds of the time if there are any.
    record: Vec<RawF64>,
    has_bounds: bool,
}

impl NetCdfFile {
    pub fn create(path: &Path, fields: &[Field], epoch: Option<Date>) -> io::Result<Self> {
        let has_bounds = fields.iter().any(|field| field.method.needs_every_step());
        let file = RecordFile::create(path, schema(fields, epoch, has_bounds))?;
        Ok(Self { file, record: Vec::new(), has_bounds })
    }

    /// `from` is the time of the record before.
    #[inline]
    pub fn append(&mut self, from: f64, time: f64, values: &[f64]) -> io::Result<()> {
        self.record.clear();
        self.record.push(time.to_be_bytes());
        self.record.extend(values.iter().map(|value| value.to_be_bytes()));
        if self.has_bounds {
            self.record.extend([from, time].map(f64::to_be_bytes));
        }
        self.file.append(&self.record)
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.file.finish()
    }
}

fn schema(fields: &[Field], epoch: Option<Date>, has_bounds: bool) -> Schema {
    let mut schema = Schema::new(Vec::new());
    let time = schema.add_dimension("time", None);
    // The date is written in UTC, since many readers of NetCDF ignore a zone.
    let since = epoch.map(|epoch| format!("seconds since {}", Date { zone: None, ..epoch }));
    let calendar = epoch.map(|epoch| epoch.calendar.to_string()).unwrap_or_default();
    let (units, axis) = (since.unwrap_or("s".into()), "T".to_owned());
    let attributes = [
        ("standard_name", "time".into()),
        ("axis", axis),
        ("units", units),
        ("calendar", calendar),
    ];
    schema.add("time", NcType::Double, &[time], texts(attributes));
    // The outputs come first, so that they keep their names and the rest makes way.
    let ids: Vec<_> = fields.iter().map(|field| add_field(&mut schema, field, time)).collect();
    if has_bounds {
        let (name, ends) = (schema.unused_name("time_bounds"), schema.unused_name("ends"));
        let ends = schema.add_dimension(&ends, Some(2));
        schema.variables[0].attributes.extend(texts([("bounds", &name)]));
        schema.add(&name, NcType::Double, &[time, ends], Vec::new());
    }
    let mut placed: Vec<(&Field, Placement)> = Vec::new();
    let mut of_instances = Vec::new();
    for (field, id) in fields.iter().zip(ids) {
        if let Some(ids) = &field.ids {
            let known = of_instances
                .iter()
                .find(|(other, _)| *other == ids)
                .map(|(_, dimension)| *dimension);
            let dimension = known.unwrap_or_else(|| grid::add_instances(&mut schema, ids));
            of_instances.extend(known.is_none().then_some((ids, dimension)));
            schema.variables[id].dimensions.push(dimension);
        }
        let same = placed.iter().find(|(other, _)| grid::is_same(field, other));
        let placement = same.map_or_else(|| grid::add(&mut schema, field), |(_, it)| it.clone());
        let layer = (field.layers > 1).then(|| grid::add_layers(&mut schema, field.layers));
        schema.variables[id].dimensions.extend(layer);
        schema.variables[id].dimensions.extend(&placement.dimensions);
        schema.variables[id].attributes.extend(placement.attributes.clone());
        placed.extend(field.grid.is_some().then_some((field, placement)));
    }
    let has_mesh =
        schema.variables.iter().any(|it| it.attributes.iter().any(|(name, _)| name == "mesh"));
    schema.attributes = texts([
        ("Conventions", if has_mesh { "CF-1.11 UGRID-1.0" } else { "CF-1.11" }),
        ("source", concat!("dimr ", env!("CARGO_PKG_VERSION"))),
        ("format_version", "1"),
    ]);
    schema
}

fn add_field(schema: &mut Schema, field: &Field, time: usize) -> usize {
    let method = match field.method {
        TimeMethod::Instant | TimeMethod::Linear => "time: point",
        TimeMethod::Mean => "time: mean",
        TimeMethod::Integral => "time: sum",
        TimeMethod::Min => "time: minimum",
        TimeMethod::Max => "time: maximum",
    };
    let mut attributes =
        texts([("long_name", &*field.origin), ("units", &field.units), ("cell_methods", method)]);
    attributes.push(("_FillValue".into(), NcAttrValue::Doubles(vec![f64::NAN])));
    schema.add(&field.name, NcType::Double, &[time], attributes)
}
