//! Which elements and attributes may stand where.

#[derive(Default)]
pub struct Vocabulary {
    pub children: &'static [&'static str],
    pub attributes: &'static [&'static str],
    /// Elements and attributes of file version 2.0 that are not built. Ignoring one, as we do an
    /// unknown name, would silently give other values than its author meant.
    pub reserved: &'static [&'static str],
}

/// The vocabulary inside the element `name`. Its `parent` tells the two kinds of `<coupler>` apart.
pub fn of(parent: &str, name: &str) -> Vocabulary {
    let (children, attributes, reserved): (&[_], &[_], &[_]) = match (parent, name) {
        (_, "dimrConfig") => (
            &["documentation", "waitFile", "control", "component", "coupler", "global_settings"],
            &["schemaLocation", "noNamespaceSchemaLocation"],
            &["export"],
        ),
        (_, "documentation") => (&["fileVersion", "createdBy", "creationDate"], &[], &[]),
        (_, "global_settings") => (&["logger_ncFormat"], &[], &[]),
        (_, "control") => (&["start", "parallel"], &[], &[]),
        (_, "parallel") => (&["start", "startGroup"], &["concurrent"], &[]),
        (_, "startGroup") => (&["time", "start", "coupler"], &[], &[]),
        (_, "start") => (&[], &["name"], &["ahead"]),
        ("startGroup", "coupler") => (&[], &["name"], &[]),
        (_, "component") => (
            &[
                "library",
                "kernel",
                "interface",
                "process",
                "mpiCommunicator",
                "workingDir",
                "inputFile",
                "setting",
                "parameter",
            ],
            &["name"],
            &["entryPoint", "referenceTime", "timeUnits", "endTime", "unsetInputs"],
        ),
        (_, "setting" | "parameter") => (&[], &["key", "value"], &[]),
        (_, "coupler") => {
            (&["sourceComponent", "targetComponent", "item", "logger"], &["name"], &["autoConnect"])
        }
        (_, "item") => (
            &["sourceName", "targetName"],
            &["type"],
            &[
                "sourceIndex",
                "missing",
                "timeMethod",
                "regrid",
                "sourceUnits",
                "targetUnits",
                "scale",
                "offset",
                "targetIndex",
            ],
        ),
        (_, "logger") => (&["workingDir", "outputFile"], &[], &[]),
        _ => return Vocabulary::default(),
    };
    Vocabulary { children, attributes, reserved }
}
