//! How each of Deltares' kernels wants to be called. No other file knows a kernel's name.

use crate::model::{Interval, Pace};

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

pub struct Profile {
    /// The first is the row's name.
    pub words: &'static [&'static str],
    pub reading: Reading,
    pub writing: Writing,
    pub interval: Interval,
    /// Items can be looked up once all kernels have started.
    pub can_look_up: bool,
    pub asks_access_type: bool,
    pub takes_options_by_get_var: bool,
    pub takes_logger: bool,
    pub talks_through_files: bool,
    /// Without a communicator of its own, it uses MPI's world.
    pub defaults_to_world: bool,
    pub is_serial: bool,
    pub has_flexible_mesh: bool,
    /// The string attribute that holds the date of its time 0.
    pub date_attribute: Option<&'static str>,
    /// On several ranks, it reads `NAME_0000.EXT` and so on for the input file `NAME.EXT`.
    pub numbers_its_input: bool,
    /// Its input is a folder that holds this file.
    pub input_landmark: Option<&'static str>,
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
    can_look_up: true,
    asks_access_type: false,
    takes_options_by_get_var: false,
    takes_logger: false,
    talks_through_files: false,
    defaults_to_world: false,
    is_serial: false,
    has_flexible_mesh: false,
    date_attribute: None,
    numbers_its_input: false,
    input_landmark: None,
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
};

/// The most that any row has for [`Profile::layers`].
pub const MOST_LAYERS: usize = 50;

static PROFILES: [Profile; 12] = [
    Profile {
        words: &["fbc", "rtctools_bmi"],
        writing: Writing::SetVarTwice,
        interval: Interval::OwnStep,
        can_look_up: false,
        throws_when_finalized_unstepped: true,
        is_serial: true,
        input_landmark: Some("settings.json"),
        ..GENERIC
    },
    Profile {
        words: &["wave"],
        reading: Reading::Kept,
        interval: Interval::FirstFromZero,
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
        has_flexible_mesh: true,
        date_attribute: Some("refdat"),
        opaque_names: &["runid", "constituents_names"],
        name_forms: Some(NameForms {
            applies_to: &["observations/", "crosssections/", "laterals/"],
            separator: '/',
            forms: &["*/*/*"],
        }),
        fatal_names: &["flowelemcontour_x", "flowelemcontour_y"],
        int_names: &["geometry/kbot", "geometry/ktop"],
        fortran_shapes: &["field/constituents", "TcrEro", "TcrSed"],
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
    pub fn pace(&self) -> Pace {
        Pace { interval: self.interval, needs_positive_interval: self.needs_positive_interval }
    }

    pub fn names() -> Vec<&'static str> {
        PROFILES.iter().map(|row| row.words[0]).collect()
    }

    /// The forms that `name` should have, if it has none of them.
    pub fn forms_missed_by(&self, name: &str) -> Option<&'static [&'static str]> {
        let &NameForms { applies_to, separator, forms } = self.name_forms.as_ref()?;
        applies_to.iter().find(|start| name.starts_with(*start))?;
        let fits = |form: &&str| {
            let same_count = form.split(separator).count() == name.split(separator).count();
            let mut pairs = form.split(separator).zip(name.split(separator));
            same_count
                && pairs.all(|(wanted, part)| match wanted {
                    "*" => !part.is_empty(),
                    _ => wanted.eq_ignore_ascii_case(part),
                })
        };
        (!forms.iter().any(fits)).then_some(forms)
    }
}
