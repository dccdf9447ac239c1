//! How each of Deltares' kernels wants to be called. No other file knows a kernel's name.

use crate::model::interval::{Interval, IntervalRule};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// `get_var` gives a pointer, and is asked every time.
    Afresh,
    /// The pointer is asked for until there is one, and then kept.
    Kept,
    /// `get_var` writes the double into its argument.
    IntoArgument,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writing {
    /// Through the pointer that `get_var` gives.
    Pointer,
    SetVar,
    /// `set_var(name)` for this step, then `set_var(name*)` for the next.
    SetVarTwice,
}

/// What `get_current_time` says of the kernel's progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// Seconds, and `update` always reaches or passes the time asked for, up to the kernel's end.
    Exact,
    /// Seconds, which may be rounded to the kernel's own steps.
    Seconds,
    /// Another unit or origin than its start and end have, or no clock at all.
    Unusable,
}

/// A key of a model definition in INI form.
pub struct Key {
    pub section: &'static str,
    pub name: &'static str,
}

pub struct Profile {
    /// The first is the row's name.
    pub words: &'static [&'static str],
    pub reading: Reading,
    pub writing: Writing,
    pub interval: Interval,
    pub clock: Clock,
    /// Items can be looked up once all kernels have started.
    pub can_look_up: bool,
    pub asks_access_type: bool,
    pub takes_options_by_get_var: bool,
    pub takes_logger: bool,
    pub talks_through_files: bool,
    /// It uses MPI's world if it has no communicator, and when partitioned, once at start-up anyway.
    pub defaults_to_world: bool,
    pub is_serial: bool,
    /// For a kernel with a flexible mesh, the key that names its net file.
    pub net_file_key: Option<Key>,
    /// The string attribute that holds the date of its time 0.
    pub date_attribute: Option<&'static str>,
    /// The key that holds the time zone of that date, in hours east of UTC.
    pub zone_key: Option<Key>,
    /// On several ranks, it reads `NAME_0000.EXT` and so on for the input file `NAME.EXT`.
    pub numbers_its_input: bool,
    /// Its input is a folder that holds this file.
    pub file_in_input_folder: Option<&'static str>,
    /// The double that gets our log level through `set_var`.
    pub level_variable: Option<&'static str>,
    /// The int that tells it whether it follows.
    pub mode_variable: Option<&'static str>,
    /// `update` and `finalize` have no result.
    pub returns_nothing: bool,
    /// It takes no step for an interval of 0 or less, and may divide by it.
    pub needs_positive_interval: bool,
    pub throws_when_finalized_unstepped: bool,
    /// `set_var` may read this many doubles for what looks like a scalar.
    pub layers: usize,
    /// The forms of its variables' names. `*` is any part but an empty one.
    pub name_forms: Option<NameForms>,
    /// For a name of another form, `get_var` repeats the last pointer that it gave.
    pub repeats_last_pointer: bool,
    /// Names that must never be asked for.
    pub fatal_names: &'static [&'static str],
    /// Names whose type it gives as double, though they hold ints.
    pub int_names: &'static [&'static str],
    /// Names that it does not describe, and that hold no numbers.
    pub opaque_names: &'static [&'static str],
    /// Beginnings of names whose shape comes in Fortran order.
    pub fortran_shapes: &'static [&'static str],
    /// Arrays of doubles that `get_var` computes from others. Writing to them has no effect.
    pub derived_arrays: &'static [DerivedArray],
    pub name_rules: NameRules,
}

pub struct DerivedArray {
    pub name: &'static str,
    /// The variable that has its shape, which the kernel does not tell under its own name.
    pub shaped_like: &'static str,
}

/// Which names a model may lack, and how to find that out safely.
pub struct NameRules {
    pub switches: &'static [Switch],
    pub tested_group: Option<TestedGroup>,
    pub strict_group: Option<StrictGroup>,
    pub constituents: Option<ListSpan>,
    /// Forms of names that end in a constituent, and give other memory for an unknown one.
    pub constituent_forms: &'static [&'static str],
    /// For something that the model lacks, `get_var` may give a small number in place of NULL.
    pub gives_undefined_pointers: bool,
    /// Names for which it does so, and that no other rule covers.
    pub unchecked_names: &'static [&'static str],
}

/// Variables that exist only with a setting in the model's input.
pub struct Switch {
    /// In a name with slashes, `*` is any part.
    pub names: &'static [&'static str],
    /// Completes the sentence "It needs ...".
    pub setting: &'static str,
    /// How to tell that they exist, if asking for them is unsafe when they do not.
    pub evidence: Option<Evidence>,
}

/// A question about another variable that is always safe, and has no side effects.
#[derive(Clone, Copy)]
pub enum Evidence {
    /// The first extent of its shape is above 0.
    Extent(&'static str),
    /// Its pointer is not NULL.
    Allocated(&'static str),
    /// It is an int above 0.
    Index(&'static str),
}

/// Names `name/id/field` for which an unknown id gives an undefined pointer. The pointer for
/// `field` of a known id lies inside `array`.
pub struct TestedGroup {
    pub name: &'static str,
    pub field: &'static str,
    pub array: &'static str,
    /// For messages: what a member is called, and where it is defined.
    pub noun: &'static str,
    pub origin: &'static str,
}

/// Names `name/id/field` for which an unknown field ends the process. A constituent is a field too,
/// in a model without layers: one in which `layered` and `unlayered` have the same shape.
pub struct StrictGroup {
    pub name: &'static str,
    pub fields: &'static [&'static str],
    pub layered: &'static str,
    pub unlayered: &'static str,
}

/// The names that `get_var_name` lists between two others.
pub struct ListSpan {
    pub after: &'static str,
    pub before: &'static str,
}

pub struct NameForms {
    /// Beginnings of the names that must have one of the forms.
    pub applies_to: &'static [&'static str],
    pub separator: char,
    pub forms: &'static [&'static str],
}

const GENERIC: Profile = Profile {
    words: &["generic"],
    reading: Reading::Afresh,
    writing: Writing::Pointer,
    interval: Interval::Elapsed,
    clock: Clock::Seconds,
    can_look_up: true,
    asks_access_type: false,
    takes_options_by_get_var: false,
    takes_logger: false,
    talks_through_files: false,
    defaults_to_world: false,
    is_serial: false,
    net_file_key: None,
    date_attribute: None,
    zone_key: None,
    numbers_its_input: false,
    file_in_input_folder: None,
    level_variable: None,
    mode_variable: None,
    returns_nothing: false,
    needs_positive_interval: false,
    throws_when_finalized_unstepped: false,
    layers: 1,
    name_forms: None,
    repeats_last_pointer: false,
    fatal_names: &[],
    int_names: &[],
    opaque_names: &[],
    fortran_shapes: &[],
    derived_arrays: &[],
    name_rules: NameRules {
        switches: &[],
        tested_group: None,
        strict_group: None,
        constituents: None,
        constituent_forms: &[],
        gives_undefined_pointers: false,
        unchecked_names: &[],
    },
};

const RAINFALL: &str = "Rainfall = 1 under [external forcing] in the mdu file";
const EVAPORATION: &str = "Evaporation = 1 under [external forcing] in the mdu file";
const WIND: &str = "a wind forcing in the external forcings file that the mdu file names";
const WAVES: &str = "a Wavemodelnr above 0 under [waves] in the mdu file";
const INFILTRATION: &str = "Infiltrationmodel = 2 or 4 under [grw] in the mdu file";
const LAYERS: &str = "a Kmx above 0 under [geometry] in the mdu file";
const MORPHOLOGY: &str =
    "Sedimentmodelnr = 4, a SedFile and a MorFile under [sediment] in the mdu file";
const SALINITY: &str = "Salinity = 1 under [physics] in the mdu file";
const TEMPERATURE: &str = "a Temperature above 0 under [physics] in the mdu file";

const FLOW_FM_NAMES: NameRules = NameRules {
    switches: &[
        Switch { names: &["rain"], setting: RAINFALL, evidence: None },
        Switch {
            names: &["qext", "qextreal", "vextcum"],
            setting: "QExt = 1 under [external forcing] in the mdu file",
            evidence: None,
        },
        Switch { names: &["evap"], setting: EVAPORATION, evidence: None },
        Switch { names: &["wx", "wy"], setting: WIND, evidence: None },
        Switch { names: &["hwav", "twav", "uorb"], setting: WAVES, evidence: None },
        Switch { names: &["infilt", "infiltcap"], setting: INFILTRATION, evidence: None },
        Switch {
            names: &[
                "infiltcap0",
                "HortonMinInfCap",
                "HortonMaxInfCap",
                "HortonDecreaseRate",
                "HortonRecoveryRate",
                "HortonState",
            ],
            setting: "Infiltrationmodel = 4 under [grw] in the mdu file",
            evidence: None,
        },
        Switch {
            names: &["InterceptThickness", "InterceptHs"],
            setting: "InterceptionModel = 1 under [hydrology] in the mdu file",
            evidence: None,
        },
        Switch { names: &["zws", "ucz", "turkin1", "vicwws"], setting: LAYERS, evidence: None },
        Switch { names: &["sa1"], setting: SALINITY, evidence: None },
        Switch {
            names: &["observations/*/salinity", "laterals/*/*/water_salinity"],
            setting: SALINITY,
            evidence: Some(Evidence::Index("isalt")),
        },
        Switch { names: &["tem1"], setting: TEMPERATURE, evidence: None },
        Switch {
            names: &["tem1Surf"],
            setting: TEMPERATURE,
            evidence: Some(Evidence::Allocated("tem1")),
        },
        Switch {
            names: &["observations/*/temperature", "laterals/*/*/water_temperature"],
            setting: TEMPERATURE,
            evidence: Some(Evidence::Index("itemp")),
        },
        Switch {
            names: &["rsedeq", "sbcx", "sbcy", "sbwx", "sbwy", "sscx", "sscy", "sswx", "sswy"],
            setting: MORPHOLOGY,
            evidence: None,
        },
        Switch {
            names: &["bodsed", "dpsed", "msed", "thlyr", "taucr", "tetacr", "TcrEro", "TcrSed"],
            setting: MORPHOLOGY,
            // The first extent is the number of sediment fractions.
            evidence: Some(Evidence::Extent("sbcx")),
        },
    ],
    tested_group: Some(TestedGroup {
        name: "laterals",
        field: "water_discharge",
        array: "qplat",
        noun: "lateral",
        origin: "its external forcings file",
    }),
    strict_group: Some(StrictGroup {
        name: "observations",
        fields: &["water_level", "water_depth", "salinity", "temperature", "velocity", "discharge"],
        layered: "ucx",
        unlayered: "s1",
    }),
    constituents: Some(ListSpan { after: "laterals", before: "uabs" }),
    constituent_forms: &["laterals/*/incoming/*", "laterals/*/outgoing/*"],
    gives_undefined_pointers: true,
    unchecked_names: &["controllabledam/damlevel"],
};

/// The most that any row has for [`Profile::layers`].
pub const MOST_LAYERS: usize = 50;

static PROFILES: [Profile; 13] = [
    Profile {
        words: &["fbc", "rtctools_bmi"],
        writing: Writing::SetVarTwice,
        interval: Interval::OwnStep,
        clock: Clock::Unusable,
        can_look_up: false,
        throws_when_finalized_unstepped: true,
        is_serial: true,
        file_in_input_folder: Some("settings.json"),
        ..GENERIC
    },
    Profile {
        words: &["wave"],
        reading: Reading::Kept,
        interval: Interval::FirstFromZero,
        clock: Clock::Unusable,
        takes_options_by_get_var: true,
        mode_variable: Some("mode"),
        talks_through_files: true,
        ..GENERIC
    },
    Profile {
        words: &["fm"],
        takes_logger: true,
        needs_positive_interval: true,
        defaults_to_world: true,
        numbers_its_input: true,
        clock: Clock::Exact,
        net_file_key: Some(Key { section: "geometry", name: "NetFile" }),
        zone_key: Some(Key { section: "time", name: "Tzone" }),
        date_attribute: Some("refdat"),
        opaque_names: &["runid", "constituents_names"],
        name_forms: Some(NameForms {
            applies_to: &["observations/", "crosssections/", "laterals/"],
            separator: '/',
            forms: &["*/*/*", "laterals/*/incoming/*", "laterals/*/outgoing/*"],
        }),
        fatal_names: &["flowelemcontour_x", "flowelemcontour_y"],
        int_names: &["geometry/kbot", "geometry/ktop"],
        fortran_shapes: &["field/constituents", "TcrEro", "TcrSed"],
        derived_arrays: &[
            DerivedArray { name: "uabs", shaped_like: "ucx" },
            DerivedArray { name: "sed1", shaped_like: "ucx" },
            DerivedArray { name: "tem1Surf", shaped_like: "s1" },
        ],
        name_rules: FLOW_FM_NAMES,
        ..GENERIC
    },
    Profile {
        words: &["cf_dll"],
        writing: Writing::SetVar,
        takes_logger: true,
        level_variable: Some("debugLevel"),
        ..GENERIC
    },
    Profile {
        words: &["rr_dll"],
        is_serial: true,
        reading: Reading::Kept,
        name_forms: Some(NameForms {
            applies_to: &[""],
            separator: '/',
            forms: &["catchments/*/water_discharge", "catchments/*/water_level"],
        }),
        repeats_last_pointer: true,
        ..GENERIC
    },
    Profile {
        words: &["wanda"],
        reading: Reading::IntoArgument,
        writing: Writing::SetVar,
        interval: Interval::ZeroAtFirst,
        can_look_up: false,
        ..GENERIC
    },
    Profile {
        words: &["flow2d3d"],
        reading: Reading::Kept,
        takes_options_by_get_var: true,
        returns_nothing: true,
        ..GENERIC
    },
    Profile { words: &["flow1d2d"], writing: Writing::SetVar, can_look_up: false, ..GENERIC },
    Profile {
        words: &["delwaq"],
        name_forms: Some(NameForms {
            applies_to: &[""],
            separator: '|',
            forms: &["TO_DELWAQ|*|*", "TO_DELWAQ|*|*|*", "FROM_DELWAQ|*|*", "FROM_DELWAQ|*|*|*"],
        }),
        ..GENERIC
    },
    Profile {
        words: &["cosumo_bmi"],
        reading: Reading::Kept,
        takes_logger: true,
        fortran_shapes: &["nf_"],
        opaque_names: &["nf_const_operator", "nf_src_mom"],
        talks_through_files: true,
        ..GENERIC
    },
    Profile {
        words: &["dsle"],
        writing: Writing::SetVarTwice,
        can_look_up: false,
        layers: MOST_LAYERS,
        clock: Clock::Unusable,
        ..GENERIC
    },
    Profile {
        words: &["dimr_testcomponent"],
        asks_access_type: true,
        clock: Clock::Unusable,
        ..GENERIC
    },
    Profile { asks_access_type: true, ..GENERIC },
];

impl Profile {
    /// The first row with a word that occurs in `name`.
    pub fn matching(name: &str) -> Option<&'static Self> {
        let name = name.to_lowercase();
        let mut rows = PROFILES.iter();
        rows.find(|row| row.words.iter().any(|word| name.contains(word)))
    }

    pub fn of_library(name: &str) -> &'static Self {
        Self::matching(name).unwrap_or(&PROFILES[PROFILES.len() - 1])
    }

    #[inline(always)]
    pub fn interval_rule(&self) -> IntervalRule {
        IntervalRule { interval: self.interval, must_be_positive: self.needs_positive_interval }
    }

    /// Whether a clock that stays behind is a failure. Without a status it is the only sign of one.
    #[inline(always)]
    pub fn must_keep_up(&self) -> bool {
        self.clock == Clock::Exact || self.returns_nothing
    }

    pub fn derived_array(&self, name: &str) -> Option<&DerivedArray> {
        self.derived_arrays.iter().find(|array| array.name == name)
    }

    /// The name to ask for the type, rank and shape of `name`.
    pub fn described_by<'a>(&self, name: &'a str) -> &'a str {
        self.derived_array(name).map_or(name, |array| array.shaped_like)
    }

    pub fn names() -> Vec<&'static str> {
        PROFILES.iter().map(|row| row.words[0]).collect()
    }

    /// The forms that `name` should have, if it has none of them.
    pub fn forms_missed_by(&self, name: &str) -> Option<&'static [&'static str]> {
        let &NameForms { applies_to, separator, forms } = self.name_forms.as_ref()?;
        applies_to.iter().find(|start| name.starts_with(*start))?;
        (!forms.iter().any(|form| has_form(name, form, separator))).then_some(forms)
    }
}

impl NameRules {
    /// The setting that the variable needs, if one is known.
    pub fn switch_of(&self, name: &str) -> Option<&'static str> {
        self.switches.iter().find(|switch| switch.covers(name)).map(|switch| switch.setting)
    }
}

impl Switch {
    pub fn covers(&self, name: &str) -> bool {
        let fits = |form: &&str| *form == name || (form.contains('/') && has_form(name, form, '/'));
        self.names.iter().any(fits)
    }
}

/// `*` in the form is any part but an empty one. Other parts match in any case.
pub fn has_form(name: &str, form: &str, separator: char) -> bool {
    let same_count = form.split(separator).count() == name.split(separator).count();
    let mut pairs = form.split(separator).zip(name.split(separator));
    same_count
        && pairs.all(|(wanted, part)| match wanted {
            "*" => !part.is_empty(),
            _ => wanted.eq_ignore_ascii_case(part),
        })
}
