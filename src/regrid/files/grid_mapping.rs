//! Reading and writing the coordinate system of a grid in a NetCDF file.

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use crate::netcdf::{Attributes, Dataset, HasAttributes, Schema, texts};
use crate::regrid::{Crs, Grid, Surface};

/// CF's name for a projection, and PROJ's.
const PROJECTIONS: [(&str, &str); 14] = [
    ("latitude_longitude", "longlat"),
    ("transverse_mercator", "tmerc"),
    ("lambert_conformal_conic", "lcc"),
    ("lambert_azimuthal_equal_area", "laea"),
    ("albers_conical_equal_area", "aea"),
    ("stereographic", "stere"),
    ("polar_stereographic", "stere"),
    ("oblique_stereographic", "sterea"),
    ("mercator", "merc"),
    ("lambert_cylindrical_equal_area", "cea"),
    ("azimuthal_equidistant", "aeqd"),
    ("orthographic", "ortho"),
    ("sinusoidal", "sinu"),
    ("universal_transverse_mercator", "utm"),
];

/// CF's name for a parameter, and PROJ's. Of several for one, the first that a file has counts.
const PARAMETERS: [(&str, &str); 14] = [
    ("latitude_of_projection_origin", "lat_0"),
    ("straight_vertical_longitude_from_pole", "lon_0"),
    ("longitude_of_central_meridian", "lon_0"),
    ("longitude_of_projection_origin", "lon_0"),
    ("scale_factor_at_central_meridian", "k_0"),
    ("scale_factor_at_projection_origin", "k_0"),
    ("false_easting", "x_0"),
    ("false_northing", "y_0"),
    ("utm_zone_number", "zone"),
    ("semi_major_axis", "a"),
    ("earth_radius", "a"),
    ("inverse_flattening", "rf"),
    ("semi_minor_axis", "b"),
    ("longitude_of_prime_meridian", "pm"),
];

/// The attributes in which files give a whole definition.
const CODES: [&str; 4] = ["epsg", "EPSG_code", "epsg_code", "EPSG"];
const DEFINITIONS: [&str; 10] = [
    "crs_wkt",
    "spatial_ref",
    "proj4_params",
    "proj4",
    "proj4string",
    "proj4_string",
    "proj4text",
    "proj_params",
    "wkt",
    "esri_pe_string",
];

/// Whether an attribute with this name tells a coordinate system.
pub fn tells_system(attribute: &str) -> bool {
    attribute == "grid_mapping_name"
        || CODES.contains(&attribute)
        || DEFINITIONS.contains(&attribute)
}

/// The system of a grid: from the grid mapping that `data` or another variable on the grid names, or else from the only
/// one in the file for its kind of coordinates, or the file's own attributes.
pub fn read(file: &Dataset, data: Option<&NcVariable>, grid: &Grid) -> Option<Crs> {
    let &Grid { ref dimensions, metres, surface, .. } = grid;
    let is_on_grid = |it: &&NcVariable| {
        dimensions.iter().all(|name| it.dimensions.iter().any(|own| own.name == *name))
    };
    let users = data.into_iter().chain(file.variables().iter().filter(is_on_grid));
    // The long form is "name: x y other: lat lon".
    let named = users
        .filter_map(|it| it.text("grid_mapping"))
        .find_map(|it| file.variable(it.split([':', ' ']).next()?));
    let fits = |crs: &Crs| crs.surface().unwrap_or(Surface::Plane) == surface;
    let mut all = file
        .variables()
        .iter()
        .filter(|it| it.ndim() < 2)
        .filter_map(|it| of_mapping(it, metres))
        .filter(fits);
    let only = || all.next().filter(|first| all.all(|other| other == *first));
    named
        .and_then(|it| of_mapping(it, metres))
        .filter(fits)
        .or_else(only)
        .or_else(|| of_mapping(file, metres))
}

/// An EPSG code comes first, since the other forms often lack the datum shift. D-Flow FM writes 0 if it knows none.
fn of_mapping(mapping: &impl HasAttributes, metres: f64) -> Option<Crs> {
    let codes = CODES
        .iter()
        .filter_map(|name| mapping.text(name).or_else(|| Some(mapping.number(name)?.to_string())));
    let definitions = DEFINITIONS.iter().filter_map(|name| mapping.text(name));
    let given = codes.chain(definitions).map(|text| Crs::unchecked(&text));
    let has_code = |crs: &Crs| crs.code().is_some_and(|code| code > 0);
    let mut all: Vec<_> = given
        .filter(|it| has_code(it) || it.text().contains(['[', '=']))
        .chain(of_parameters(mapping, metres))
        .collect();
    all.sort_by_key(|crs| {
        (crs.projection().map_or(2, |it| u8::from(it.lacks_datum)), !has_code(crs))
    });
    all.into_iter().next()
}

/// Translates CF's parameters, whose lengths are in the unit of the coordinates.
fn of_parameters(mapping: &impl HasAttributes, metres: f64) -> Option<Crs> {
    let name = mapping.text("grid_mapping_name")?.to_lowercase();
    // D-Flow FM writes the first for a system that it does not know. The reader of the grid has undone the second.
    if name.is_empty() || name.starts_with("unknown") || name.starts_with("rotated") {
        return None;
    }
    let numbers = |name| {
        let written = mapping.text(name).unwrap_or_default();
        let words = written.split([' ', ',']).filter_map(|it| it.parse().ok());
        Vec::from_iter(mapping.numbers(name).into_iter().chain(words))
    };
    let mut given = Vec::<(&str, f64)>::new();
    for (cf_name, key) in PARAMETERS {
        let is_known = |key| given.iter().any(|(other, _)| *other == key);
        let value =
            numbers(cf_name).first().copied().filter(|&it| it != 0.0 || key.starts_with('l'));
        if let Some(value) = value.filter(|_| !(is_known(key) || key == "b" && is_known("rf"))) {
            given.push((key, if matches!(key, "x_0" | "y_0") { value * metres } else { value }));
        }
    }
    let value_of = |given: &[(&str, f64)], key| {
        given.iter().find(|(other, _)| *other == key).map(|&(_, value)| value)
    };
    // Some files give the earth's size in km.
    given
        .iter_mut()
        .filter(|it| matches!(it.0, "a" | "b") && it.1 < 1e4)
        .for_each(|it| it.1 *= 1000.0);
    let projection =
        PROJECTIONS.iter().find(|(cf_name, _)| *cf_name == name).map_or(&*name, |(_, own)| own);
    match numbers("standard_parallel")[..] {
        [first, ref rest @ ..] if matches!(projection, "lcc" | "aea") => {
            given.extend([("lat_1", first), ("lat_2", *rest.first().unwrap_or(&first))]);
        }
        [first, ..] => {
            given.retain(|(key, _)| {
                *key != "k_0" && !(*key == "lat_0" && name == "polar_stereographic")
            });
            given.extend(
                [("lat_ts", first)].into_iter().chain(
                    (name == "polar_stereographic").then(|| ("lat_0", 90f64.copysign(first))),
                ),
            );
        }
        [] => {}
    }
    let mut text = given
        .iter()
        .fold(format!("+proj={projection}"), |text, (key, value)| format!("{text} +{key}={value}"));
    match (value_of(&given, "a"), value_of(&given, "rf").or(value_of(&given, "b"))) {
        (None, _) => text += " +ellps=WGS84",
        (Some(radius), None) => text += &format!(" +b={radius}"),
        _ => {}
    }
    let shift: Vec<_> = numbers("towgs84").iter().map(f64::to_string).collect();
    Some(Crs::unchecked(&if shift.is_empty() {
        text
    } else {
        format!("{text} +towgs84={}", shift.join(","))
    }))
}

/// CF's attributes for a PROJ string, as far as CF has any. Lengths are multiplied by `per_metre`.
fn parameters_of(text: &str, per_metre: f64) -> Attributes {
    let word = |key: &str| {
        text.split_whitespace()
            .find_map(|it| it.strip_prefix('+')?.strip_prefix(key)?.strip_prefix('='))
    };
    let number = |key: &str| word(key).or(word("k").filter(|_| key == "k_0"))?.parse::<f64>().ok();
    let is_polar = number("lat_0").is_some_and(|it| it.abs() == 90.0);
    let name = match word("proj") {
        Some("stere") if is_polar => Some("polar_stereographic"),
        Some("utm") => {
            return parameters_of_utm(
                number("zone").unwrap_or(0.0),
                text.contains("+south"),
                per_metre,
            );
        }
        own => PROJECTIONS.iter().find(|(_, it)| Some(*it) == own).map(|(name, _)| *name),
    };
    let Some(name) = name else { return Vec::new() };
    let longitude = match name {
        "polar_stereographic" => "straight_vertical_longitude_from_pole",
        "transverse_mercator"
        | "lambert_conformal_conic"
        | "albers_conical_equal_area"
        | "lambert_cylindrical_equal_area" => "longitude_of_central_meridian",
        _ => "longitude_of_projection_origin",
    };
    let scale = if name == "transverse_mercator" {
        "scale_factor_at_central_meridian"
    } else {
        "scale_factor_at_projection_origin"
    };
    let list = |keys: &[&str], factor: f64| {
        Vec::from_iter(keys.iter().filter_map(|key| Some(number(key)? * factor)))
    };
    let all = [
        ("latitude_of_projection_origin", list(&["lat_0"], 1.0)),
        (longitude, list(&["lon_0"], 1.0)),
        ("standard_parallel", list(&["lat_1", "lat_2", "lat_ts"], 1.0)),
        (scale, list(if word("lat_ts").is_some() { &[] } else { &["k_0"] }, 1.0)),
        ("false_easting", list(&["x_0"], per_metre)),
        ("false_northing", list(&["y_0"], per_metre)),
        (
            "towgs84",
            word("towgs84")
                .unwrap_or_default()
                .split(',')
                .filter_map(|it| it.parse().ok())
                .collect(),
        ),
    ];
    let numbers = all.into_iter().filter(|(_, values)| !values.is_empty());
    let numbers = numbers.map(|(name, values)| (name.into(), NcAttrValue::Doubles(values)));
    texts([("grid_mapping_name", name)]).into_iter().chain(numbers).collect()
}

fn parameters_of_utm(zone: f64, is_south: bool, per_metre: f64) -> Attributes {
    let (meridian, northing) = (6.0 * zone - 183.0, if is_south { 1e7 } else { 0.0 });
    parameters_of(
        &format!("+proj=tmerc +lat_0=0 +lon_0={meridian} +k=0.9996 +x_0=500000 +y_0={northing}"),
        per_metre,
    )
}

/// Adds a variable with the grid's system, if it has one, and gives the attribute that refers to it.
pub fn add(schema: &mut Schema, grid: &Grid) -> Attributes {
    let Some(crs) = &grid.crs else { return Vec::new() };
    let text = crs.proj_string().unwrap_or_default();
    let per_metre =
        if grid.surface == Surface::Plane { grid.unit_for_output().0 / grid.metres } else { 1.0 };
    let mut attributes = Vec::new();
    if let Ok(projection) = crs.projection() {
        attributes = parameters_of(&text, per_metre * projection.radius_unit());
        let axes = ["semi_major_axis", "semi_minor_axis"].into_iter().zip(projection.semi_axes());
        attributes
            .extend(axes.map(|(name, metres)| (name.into(), NcAttrValue::Doubles(vec![metres]))));
    }
    let code = crs.code().map_or(String::new(), |code| format!("EPSG:{code}"));
    attributes.extend(texts([
        ("crs_wkt", crs.wkt().unwrap_or_default()),
        ("proj4_params", &text),
        ("EPSG_code", &code),
    ]));
    let name = schema.unused_name("crs");
    let id = schema.add(&name, NcType::Int, &[], attributes);
    schema.variables[id].contents = Some(vec![0; 4]);
    texts([("grid_mapping", name)])
}
