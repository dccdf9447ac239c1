//! Compass directions in degrees, where 360 is 0 again.

/// Whether a variable with this name and these units is a direction.
pub fn is_direction(name: &str, units: &str) -> bool {
    let (name, units) = (name.to_lowercase(), units.to_lowercase());
    let has_word =
        |words: &[&str]| name.split(|it: char| !it.is_alphabetic()).any(|it| words.contains(&it));
    let is_of_wind =
        ["winddir", "wind_dir", "wind dir", "wdir", "windricht"].iter().any(|it| name.contains(it));
    let is_named = is_of_wind
        || name.contains("richt")
        || name.ends_with("dir")
        || has_word(&[
            "direction",
            "dir",
            "bearing",
            "azimuth",
            "heading",
            "wd",
            "dd",
            "ddvec",
            "mwd",
        ]);
    let degrees =
        ["deg", "degree", "degrees", "degree_true", "degrees_true", "degt", "°", "graden", "grad"];
    let is_spread = name.contains("spread") || has_word(&["std", "sd", "stdev", "deviation"]);
    !is_spread
        && if units.is_empty() {
            is_of_wind || has_word(&["direction"])
        } else {
            is_named && degrees.contains(&&*units)
        }
}

/// The direction at a fraction of the short way between two others. It is from 0 to 360, or from
/// -180 to 180 if one of them is negative. None if the short way is the straight line between them.
pub fn across_north(from: f64, to: f64, fraction: f64) -> Option<f64> {
    let turn = (to - from + 180.0).rem_euclid(360.0) - 180.0;
    let lowest = if from.min(to) < 0.0 { -180.0 } else { 0.0 };
    ((to - from).abs() > 180.0)
        .then(|| (from + turn * fraction - lowest).rem_euclid(360.0) + lowest)
}

/// The direction of a sum of unit vectors, without the rounding errors of sine and cosine.
pub fn of_vector(east: f64, north: f64, is_signed: bool) -> f64 {
    let degrees = (east.atan2(north).to_degrees() * 1e10).round() / 1e10 + 0.0;
    if is_signed { degrees } else { degrees.rem_euclid(360.0) }
}
