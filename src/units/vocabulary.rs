//! Words in the units of real models and files that UDUNITS does not know, or takes for another unit.

/// Phrases, each with its replacement. The longer of two that overlap comes first.
pub const PHRASES: [(&str, &str); 13] = [
    ("tenths of a ", "0.1 "),
    ("tenths of ", "0.1 "),
    (" of water equivalent", ""),
    (" of water", " H2O"),
    ("(0 - 1)", "1"),
    ("(0-1)", "1"),
    ("per mille", "‰"),
    ("per cent", "%"),
    (" a.s.l.", " MSL"),
    (" +NAP", " NAP"),
    ("+NAP", " NAP"),
    ("NAVD88", "NAVD"),
    ("NGVD29", "NGVD"),
];

/// What is meant by a word that has one meaning in our field.
pub fn meaning(word: &str) -> Option<&'static str> {
    Some(match word {
        // To UDUNITS, these are a millibarn, a pico-are, a nanomile, a milliphot and a kilophot.
        "mb" => "mbar",
        "pa" => "Pa",
        "nmi" => "nautical_mile",
        "mph" => "(mi/h)",
        "kph" => "(km/h)",
        "hpa" | "HPa" => "hPa",
        "kpa" | "KPa" => "kPa",
        "Kg" | "KG" => "kg",
        "Km" | "KM" => "km",
        "kmh" | "kmph" => "(km/h)",
        "kn" => "knot",
        "mps" => "(m/s)",
        "fps" => "(ft/s)",
        "cfs" | "CFS" | "cusec" | "cusecs" => "(ft3/s)",
        "kcfs" => "(1000 ft3/s)",
        "cms" | "CMS" | "cumec" | "cumecs" => "(m3/s)",
        "lps" => "(L/s)",
        "MCM" => "(1e6 m3)",
        "ac" => "acre",
        "mins" => "min",
        "hrs" => "h",
        "y" | "yrs" => "yr",
        "mo" | "mon" => "month",
        "deg" | "Deg" | "DEG" | "degs" => "degree",
        "percent" | "pct" => "%",
        "‰" | "permil" | "permille" | "promille" => "(1e-3)",
        "fraction" | "Fraction" | "proportion" | "Proportion" => "(1)",
        _ => return None,
    })
}

/// A word with several meanings.
pub struct Homonym {
    pub words: &'static [&'static str],
    pub meanings: &'static [&'static str],
    /// The error's advice if the other unit does not show which meaning is right.
    pub advice: &'static str,
}

const GALLON_ADVICE: &str = "a gallon may be American or British. Write \"US_liquid_gallon\" or \
                             \"UK_liquid_gallon\", as in \"1e6 US_liquid_gallon/d\"";

pub const HOMONYMS: [Homonym; 13] = [
    Homonym {
        words: &["ton", "tons", "Ton", "Tons"],
        meanings: &["short_ton", "t"],
        advice: "a ton may be 1000 kg or 2000 lb. Write \"t\" or \"short_ton\"",
    },
    Homonym {
        words: &["kton", "ktons", "kiloton", "kilotons"],
        meanings: &["(1e3 short_ton)", "Gg"],
        advice: "a ton may be 1000 kg or 2000 lb. Write \"1e3 t\" or \"1e3 short_ton\"",
    },
    Homonym {
        words: &["Mton", "Mtons", "megaton", "megatons"],
        meanings: &["(1e6 short_ton)", "Tg"],
        advice: "a ton may be 1000 kg or 2000 lb. Write \"Mt\" or \"1e6 short_ton\"",
    },
    Homonym {
        words: &["mt"],
        meanings: &["kg", "t", "Mt"],
        advice: "\"mt\" is a thousandth of a tonne to UDUNITS. Write \"t\" or \"Mt\"",
    },
    Homonym {
        words: &["kt"],
        meanings: &["knot", "Gg"],
        advice: "for \"kt\", write \"knot\" or \"Gg\"",
    },
    Homonym {
        words: &["a"],
        meanings: &["are", "yr"],
        advice: "for \"a\", write \"yr\" or \"are\"",
    },
    Homonym {
        words: &["Sv"],
        meanings: &["sievert", "sverdrup"],
        advice: "for \"Sv\", write \"sverdrup\" or \"sievert\"",
    },
    Homonym { words: &["ppt"], meanings: &["(1e-12)", "(1e-3)"], advice: PPT_ADVICE },
    Homonym {
        words: &["gal"],
        meanings: &["(cm/s2)", "US_liquid_gallon", "UK_liquid_gallon"],
        advice: GALLON_ADVICE,
    },
    Homonym {
        words: &["Mgal"],
        meanings: &["(1e6 US_liquid_gallon)", "(1e6 UK_liquid_gallon)"],
        advice: GALLON_ADVICE,
    },
    Homonym {
        words: &["mgd", "MGD"],
        meanings: &["(1e6 US_liquid_gallon/d)", "(1e6 UK_liquid_gallon/d)"],
        advice: GALLON_ADVICE,
    },
    // In GRIB, it is a geopotential metre.
    Homonym {
        words: &["gpm"],
        meanings: &["m", "(US_liquid_gallon/min)", "(UK_liquid_gallon/min)"],
        advice: GALLON_ADVICE,
    },
    // Millimetres of water are a pressure to UDUNITS, and a depth to a land model.
    Homonym {
        words: &["H2O", "h2o", "water"],
        meanings: &["H2O", "(1)"],
        advice: "for a depth of water, write \"mm\", and for its pressure \"Pa\"",
    },
];

pub const PPT_ADVICE: &str =
    "\"ppt\" may be parts per thousand or per trillion. Write \"1e-3\" or \"1e-12\"";

/// Beside one of these, `gr` is a grain, as it always is to UDUNITS. Elsewhere it is a gram.
pub const BESIDE_GRAINS: [&str; 7] = ["ft", "foot", "feet", "lb", "pound", "gal", "gallon"];

pub const MASSES_AND_MOLES: [&str; 17] = [
    "g", "kg", "mg", "ug", "µg", "μg", "ng", "Tg", "Pg", "t", "Gt", "mol", "mole", "mmol", "umol",
    "µmol", "μmol",
];

/// Substances that may follow a mass, as in `mg N/l`. Not potassium: in `kg K`, K is a kelvin.
pub const SUBSTANCES: [&str; 24] = [
    "C", "N", "P", "S", "Si", "Cl", "Fe", "O2", "CO2", "co2", "CH4", "N2O", "NO2", "NO3", "NH3",
    "NH4", "PO4", "SO4", "CaCO3", "H2O", "Chl", "Chla", "DM", "DW",
];

pub const LENGTHS: [&str; 4] = ["m", "cm", "mm", "ft"];

/// Vertical datums that may follow a length, as in `m NAP`.
pub const DATUMS: [&str; 10] =
    [ANY_DATUM, "NAP", "TAW", "AOD", "AHD", "NAVD", "NGVD", "MSL", "amsl", "asl"];
/// "Above datum", as Deltares' kernels write it.
pub const ANY_DATUM: &str = "AD";

pub fn is_degree(word: &str) -> bool {
    let words = ["deg", "degs", "degree", "degrees", "graden", "grad", "°", "º", "˚"];
    words.contains(&word.to_lowercase().as_str())
}

/// The unit that "degrees" and this word make together.
pub fn after_degree(word: &str) -> Option<&'static str> {
    Some(match word.to_lowercase().as_str() {
        "c" | "celsius" | "celcius" | "centigrade" => "degC",
        "f" | "fahrenheit" => "degF",
        "k" | "kelvin" | "kelvins" => "K",
        "r" | "rankine" => "degR",
        "n" | "north" | "e" | "east" | "t" | "true" => "degree",
        "s" | "south" | "w" | "west" if word != "s" => "degree_west",
        _ => return None,
    })
}

/// The unit that one word such as `oC`, `Celsius` or `degrees_F` stands for.
pub fn degrees(word: &str) -> Option<&'static str> {
    match word.to_lowercase().as_str() {
        "℃" | "oc" | "celsius" | "celcius" | "centigrade" => Some("degC"),
        "℉" | "fahrenheit" => Some("degF"),
        _ if word == "oF" => Some("degF"),
        // A grade is an angle of its own, and no "grad E".
        "grade" => None,
        _ if is_degree(word) => None,
        _ => word.char_indices().take("degrees_".len()).find_map(|(at, _)| {
            let (head, tail) = word.split_at(at);
            is_degree(head).then(|| after_degree(tail.trim_start_matches('_')))?
        }),
    }
}

/// Splits a word in which two symbols have run together, as in `Wm-2` or `m3s-1`.
pub fn run_together(word: &str) -> Option<[&str; 2]> {
    const TIMES: [&str; 7] = ["s", "min", "h", "hr", "d", "day", "yr"];
    const OTHERS: [&str; 8] = ["m", "cm", "km", "ha", "l", "L", "kg", "K"];
    const FIRSTS: [&str; 12] = ["mm", "cm", "km", "m2", "m3", "W", "kW", "J", "MJ", "N", "Pa", "K"];
    TIMES.iter().chain(&OTHERS).find_map(|&second| {
        let first = word.strip_suffix(second)?;
        // `mm-1` and `ml-1` are what they seem.
        let fits = FIRSTS.contains(&first)
            || MASSES_AND_MOLES.contains(&first)
            || (first == "m" && TIMES.contains(&second));
        fits.then_some([first, second])
    })
}
