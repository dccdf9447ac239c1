//! What is peculiar to each XMI kernel, as one row of data.

use std::ffi::CStr;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::exports::Exports;
use super::input_files;
use crate::model::caller::Name;
use crate::time::Date;

pub struct Profile {
    pub family: Family,
    pub name: &'static str,
    /// Any of these exports shows that a library is this kernel.
    exports: &'static [Name],
    /// So does this variable, in a kernel that has started.
    variable: Option<&'static CStr>,
    /// The file that it reads from its working directory, whatever `initialize` is given.
    pub input_file: Option<&'static str>,
    pub log_files: Option<&'static str>,
    pub read_epoch: fn(&Path) -> Option<Date>,
    /// What goes wrong if one process has two of them.
    pub harm_of_two: Option<&'static str>,
    /// The kernel refreshes these variables, or what depends on them, only when it is asked to.
    pub before_reading: &'static [Refresh],
    pub after_writing: &'static [Refresh],
    /// The ends of the names of variables that it uses mostly at its start.
    pub used_at_start: &'static [&'static str],
    /// Its variables and their roles, if it does not list them.
    pub unlisted: &'static [(&'static str, &'static str)],
    running: AtomicUsize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Modflow,
    Sfincs,
    Ribasim,
    Other,
}

pub struct Refresh {
    pub variable: &'static CStr,
    pub function: Name,
}

const fn other() -> Profile {
    Profile {
        family: Family::Other,
        name: "",
        exports: &[],
        variable: None,
        input_file: None,
        log_files: None,
        read_epoch: |_| None,
        harm_of_two: None,
        before_reading: &[],
        after_writing: &[],
        used_at_start: &[],
        unlisted: &[],
        running: AtomicUsize::new(0),
    }
}

static OTHER: Profile = other();

static KNOWN: [Profile; 3] = [
    Profile {
        family: Family::Modflow,
        name: "MODFLOW 6",
        exports: &["get_var_address"],
        variable: Some(c"TDIS/ITMUNI"),
        input_file: Some("mfsim.nam"),
        log_files: Some("mfsim.stdout and mfsim.lst"),
        read_epoch: input_files::modflow_epoch,
        harm_of_two: Some(
            "the first to end closes the other's files, which then lack their last lines",
        ),
        used_at_start: &["/NPF/K11", "/NPF/K22", "/NPF/K33"],
        ..other()
    },
    Profile {
        family: Family::Sfincs,
        name: "SFINCS",
        exports: &["get_sfincs_cell_index", "update_zbuv"],
        variable: Some(c"z_xz"),
        input_file: Some("sfincs.inp"),
        log_files: Some("sfincs.log"),
        read_epoch: input_files::sfincs_epoch,
        harm_of_two: Some("they write to each other's log"),
        after_writing: &[
            Refresh { variable: c"zb", function: "update_zbuv" },
            Refresh { variable: c"uorb", function: "update_apparent_roughness" },
        ],
        unlisted: &[
            ("qext", "input"),
            ("zs", "state"),
            ("zb", "state"),
            ("subgrid_z_zmin", "output"),
            ("uorb", "input"),
            ("z_xz", "output"),
            ("z_yz", "output"),
        ],
        ..other()
    },
    Profile {
        family: Family::Ribasim,
        name: "Ribasim",
        exports: &["update_subgrid_level", "init_julia"],
        log_files: Some("ribasim.log with its results"),
        before_reading: &[Refresh {
            variable: c"basin.subgrid_level",
            function: "update_subgrid_level",
        }],
        unlisted: &[
            ("basin.level", "output"),
            ("basin.storage", "output"),
            ("basin.subgrid_level", "output"),
            ("basin.infiltration", "input"),
            ("basin.drainage", "input"),
            ("user_demand.demand", "input"),
        ],
        ..other()
    },
];

impl Profile {
    pub fn by_exports(exports: &Exports) -> &'static Self {
        let fits = |it: &&Self| it.exports.iter().any(|name| exports.function(name).exists());
        KNOWN.iter().find(fits).unwrap_or(&OTHER)
    }

    /// For a kernel that has started, and whose exports did not show what it is.
    pub fn by_variables(exports: &Exports) -> &'static Self {
        let may_be_known = exports.function("BMI_LENVARADDRESS").exists();
        // SAFETY: no byte is asked for.
        let has = |name| may_be_known && unsafe { exports.memory(name, 0) }.is_ok();
        KNOWN.iter().find(|it| it.variable.is_some_and(has)).unwrap_or(&OTHER)
    }

    /// Counts a kernel that has started. True if another of its kind is running in this process.
    pub fn note_start(&self) -> bool {
        self.running.fetch_add(1, Relaxed) > 0
    }

    pub fn note_end(&self) {
        self.running.fetch_sub(1, Relaxed);
    }
}
