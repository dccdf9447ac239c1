//! The variables of ngen's forcing files, which state no units.

const KNOWN_UNITS: [(&str, &str); 8] = [
    ("precip_rate", "mm/s"),
    ("TMP_2maboveground", "K"),
    ("SPFH_2maboveground", "kg/kg"),
    ("PRES_surface", "Pa"),
    ("DLWRF_surface", "W/m2"),
    ("DSWRF_surface", "W/m2"),
    ("UGRD_10maboveground", "m/s"),
    ("VGRD_10maboveground", "m/s"),
];

pub fn units_of(name: &str) -> Option<&'static str> {
    KNOWN_UNITS.iter().find(|(known, _)| *known == name).map(|(_, units)| *units)
}
