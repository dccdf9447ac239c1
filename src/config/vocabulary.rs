//! Which elements and attributes may stand where.

pub struct Vocabulary {
    pub children: &'static [&'static str],
    pub attributes: &'static [&'static str],
    /// Names that mean something elsewhere, and cannot here. Ignoring one, as we do an
    /// unknown name, would silently give other values than its author meant.
    pub reserved: &'static [&'static str],
}

/// The children of `<item>`: its two names, and then the [`HANDLING_ELEMENTS`].
const IN_ITEM: [&str; 15] = [
    "sourceName",
    "targetName",
    "sourceIndex",
    "missing",
    "timeMethod",
    "regrid",
    "map",
    "sourceUnits",
    "targetUnits",
    "scale",
    "offset",
    "minimum",
    "maximum",
    "combine",
    "targetIndex",
];
pub const HANDLING_ELEMENTS: &[&str] = IN_ITEM.split_at(2).1;
const IN_ROOT: &[&str] = &[
    "documentation",
    "waitFile",
    "control",
    "component",
    "coupler",
    "global_settings",
    "export",
    "results",
];
const IN_COUPLER: &[&str] = &["sourceComponent", "targetComponent", "item", "logger"];
const IN_COMPONENT: &[&str] = &[
    "library",
    "kernel",
    "interface",
    "process",
    "mpiCommunicator",
    "workingDir",
    "inputFile",
    "setting",
    "parameter",
    "entryPoint",
    "timeUnits",
    "referenceTime",
    "endTime",
    "unsetInputs",
    "instances",
    "isolation",
    "environment",
    "timeout",
    "crs",
];
const REGRID_ATTRIBUTES: &[&str] = &[
    "method",
    "source",
    "target",
    "weights",
    "unmapped",
    "sourceMask",
    "targetMask",
    "coordinates",
    "normalization",
    "sourceCrs",
    "targetCrs",
    "pole",
    "extrapolate",
];

/// Whether DIMR would ignore an element or attribute that we know.
pub fn is_extension(name: &str) -> bool {
    let names = [
        "kernel",
        "interface",
        "entryPoint",
        "timeUnits",
        "referenceTime",
        "endTime",
        "unsetInputs",
        "instances",
        "isolation",
        "environment",
        "timeout",
        "crs",
        "concurrent",
        "ahead",
        "each",
        "autoConnect",
        "export",
        "results",
    ];
    names.contains(&name) || HANDLING_ELEMENTS.contains(&name)
}

/// The vocabulary inside the element `name`. Its `parent` tells the two kinds of `<coupler>` apart.
pub fn of(parent: &str, name: &str) -> Vocabulary {
    let (children, attributes, reserved): (&[_], &[_], &[_]) = match (parent, name) {
        (_, "dimrConfig") => (IN_ROOT, &["schemaLocation", "noNamespaceSchemaLocation"], &[]),
        (_, "export") => (&["input", "output"], &[], &[]),
        (_, "results") => (&["output"], &["file", "every"], &[]),
        ("results", "output") => {
            (&[], &["name", "variable", "units", "timeMethod", "index", "owned"], &[])
        }
        (_, "input" | "output") => (&[], &["name", "variable", "units"], &[]),
        (_, "documentation") => (&["fileVersion", "createdBy", "creationDate"], &[], &[]),
        (_, "global_settings") => (&["logger_ncFormat"], &[], &[]),
        (_, "control") => (&["start", "parallel"], &[], &[]),
        (_, "parallel") => (&["start", "startGroup"], &["concurrent"], &[]),
        (_, "startGroup") => (&["time", "start", "coupler"], &["each"], &[]),
        ("startGroup", "start") => (&[], &["name", "ahead"], &[]),
        (_, "start") => (&[], &["name"], &["ahead"]),
        ("startGroup", "coupler") => (&[], &["name"], &[]),
        (_, "component") => (IN_COMPONENT, &["name"], &[]),
        (_, "referenceTime") => (&[], &["calendar"], &[]),
        (_, "instances") => (&[], &["table", "count", "library", "onFailure", "cores"], &[]),
        (_, "environment") => (&[], &["name", "value"], &[]),
        (_, "regrid") => (&[], REGRID_ATTRIBUTES, &[]),
        (_, "map") => (&[], &["table", "combine", "columns", "base"], &[]),
        (_, "timeMethod") => (&[], &["sample"], &[]),
        (_, "setting" | "parameter") => (&[], &["key", "value"], &[]),
        (_, "coupler") => (IN_COUPLER, &["name", "autoConnect"], &[]),
        (_, "item") => (&IN_ITEM, &["type"], &[]),
        (_, "logger") => (&["workingDir", "outputFile"], &[], &[]),
        _ => (&[], &[], &[]),
    };
    Vocabulary { children, attributes, reserved }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    fn collect(parent: &str, name: &'static str, names: &mut BTreeSet<&str>) {
        let known = super::of(parent, name);
        names.insert(name);
        names.extend(known.attributes.iter().filter(|name| !name.ends_with("chemaLocation")));
        known.children.iter().for_each(|child| collect(name, child, names));
    }

    #[test]
    fn the_schema_has_the_names_that_we_know() {
        let schema = include_str!("../../schema/dimr_config.xsd");
        let starts = ["<xs:element name=\"", "<xs:attribute name=\""];
        let declared = starts.iter().flat_map(|start| schema.split(start).skip(1));
        let mut known = BTreeSet::new();
        collect("", "dimrConfig", &mut known);
        assert_eq!(known, declared.filter_map(|rest| rest.split('"').next()).collect());
    }
}
