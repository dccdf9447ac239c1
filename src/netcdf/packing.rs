//! Unpacking by the CF conventions: scale and offset, fill values and the valid range.

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use super::attributes::HasAttributes;

/// NetCDF's default fill value for a double: the mark of a value that was never written.
pub const FILL: f64 = 9.969_209_968_386_869e36;

pub struct Packing {
    missing: Vec<f64>,
    valid_min: f64,
    valid_max: f64,
    /// Added to negative numbers of a signed type that is marked `_Unsigned`. Otherwise 0.
    wrap: f64,
    scale: f64,
    offset: f64,
}

fn default_fill(kind: &NcType) -> Option<f64> {
    Some(match kind {
        NcType::Short => -32_767.0,
        NcType::UShort => 65_535.0,
        NcType::Int => -2_147_483_647.0,
        NcType::UInt => 4_294_967_295.0,
        NcType::Int64 => i64::MIN as f64,
        NcType::UInt64 => u64::MAX as f64,
        NcType::Float | NcType::Double => FILL,
        _ => return None,
    })
}

/// CF gives the valid range of packed integers as stored, and NCEP's files give it unpacked, in floats.
/// Floats count as unpacked, unless they are whole and no stored number could reach them that way.
fn is_range_unpacked(
    variable: &NcVariable,
    limits: [Option<f64>; 2],
    scale: f64,
    offset: f64,
) -> bool {
    let is_in_floats = variable.attributes.iter().any(|it| {
        it.name.starts_with("valid_")
            && matches!(it.value, NcAttrValue::Floats(_) | NcAttrValue::Doubles(_))
    });
    let is_packed =
        !matches!(variable.dtype, NcType::Float | NcType::Double) && (scale, offset) != (1.0, 0.0);
    let reach = 256f64.powi(variable.dtype.size().unwrap_or(8) as i32);
    let limits = || limits.into_iter().flatten();
    let is_in_reach = limits().all(|limit| ((limit - offset) / scale).abs() <= reach);
    is_in_floats && is_packed && (is_in_reach || limits().any(|limit| limit.fract() != 0.0))
}

impl Packing {
    pub fn of(variable: &NcVariable) -> Self {
        let is_unsigned =
            variable.text("_Unsigned").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        let wrap = match variable.dtype {
            NcType::Byte if is_unsigned => 256.0,
            NcType::Short if is_unsigned => 65_536.0,
            NcType::Int if is_unsigned => 4_294_967_296.0,
            _ => 0.0,
        };
        // An attribute may have another type than its variable.
        let stored = |value: f64| match variable.dtype {
            NcType::Float => f64::from(value as f32),
            _ if value < 0.0 => value + wrap,
            _ => value,
        };
        let mut missing = variable.numbers("missing_value");
        missing.extend(variable.text("missing_value").and_then(|text| text.parse::<f64>().ok()));
        missing.extend(variable.number("_FillValue").or(default_fill(&variable.dtype)));
        let range = variable.numbers("valid_range");
        let limits = [(0, "valid_min"), (1, "valid_max")]
            .map(|(index, name)| range.get(index).copied().or(variable.number(name)));
        let (scale, offset) = (
            variable.number("scale_factor").unwrap_or(1.0),
            variable.number("add_offset").unwrap_or(-0.0),
        );
        let [low, high] = match is_range_unpacked(variable, limits, scale, offset) {
            true => {
                let [low, high] =
                    limits.map(|limit| limit.map(|it| ((it - offset) / scale).round()));
                if scale > 0.0 { [low, high] } else { [high, low] }
            }
            false => limits.map(|limit| limit.map(stored)),
        };
        Self {
            missing: missing.into_iter().map(stored).collect(),
            valid_min: low.unwrap_or(f64::NEG_INFINITY),
            valid_max: high.unwrap_or(f64::INFINITY),
            wrap,
            scale,
            offset,
        }
    }

    /// Unpacks stored values in place. A missing or invalid value becomes NaN.
    pub fn unpack(&self, values: &mut [f64]) {
        let &Self { valid_min: low, valid_max: high, wrap, scale, offset, .. } = self;
        let nan = f64::NAN;
        if wrap > 0.0 {
            values.iter_mut().filter(|value| **value < 0.0).for_each(|value| *value += wrap);
        }
        for &mark in &self.missing {
            values.iter_mut().for_each(|value| *value = if *value == mark { nan } else { *value });
        }
        for value in values {
            *value = if *value < low || *value > high { nan } else { *value * scale + offset };
        }
    }
}
