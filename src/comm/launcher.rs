//! The MPI launcher that started this process, as its environment shows it, and where its library is.

use std::env;
use std::path::{Path, PathBuf};

const SIZE_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"];
const RANK_VARIABLES: [&str; 7] = [
    "PMI_RANK",
    "PMIX_RANK",
    "OMPI_COMM_WORLD_RANK",
    "OMPI_MCA_ns_nds_vpid",
    "MPIRUN_RANK",
    "MV2_COMM_WORLD_RANK",
    "MP_CHILD",
];

pub fn is_present() -> bool {
    least_ranks() > 1 || RANK_VARIABLES.iter().any(|name| env::var_os(name).is_some())
}

fn largest(variables: &[&str]) -> usize {
    variables.iter().filter_map(|name| env::var(name).ok()?.parse().ok()).max().unwrap_or(0)
}

pub fn rank() -> usize {
    largest(&RANK_VARIABLES)
}

/// A lower bound on the number of ranks. Some launchers set only the rank.
pub fn least_ranks() -> usize {
    largest(&SIZE_VARIABLES).max(rank().saturating_add(1))
}

/// Whether the launcher has left the number of ranks open, so that rank 0 may have company.
pub fn may_have_more_ranks() -> bool {
    largest(&SIZE_VARIABLES) == 0
}

/// The number of tasks that `srun` has started. They may be separate runs, and not MPI ranks.
pub fn slurm_tasks() -> usize {
    largest(&["SLURM_STEP_NUM_TASKS"])
}

/// An MPI and its relatives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    OpenMpi,
    Intel,
    Mpich,
    Microsoft,
    /// Such as `srun`, which can start several kinds.
    Unknown,
}

impl Family {
    /// From a word in `DIMR_MPI`.
    pub fn named(word: &str) -> Option<Self> {
        match word {
            "openmpi" => Some(Self::OpenMpi),
            "intel" => Some(Self::Intel),
            "mpich" => Some(Self::Mpich),
            "msmpi" => Some(Self::Microsoft),
            _ => None,
        }
    }

    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::OpenMpi => Some("Open MPI"),
            Self::Intel => Some("Intel MPI"),
            Self::Mpich => Some("MPICH"),
            Self::Microsoft => Some("Microsoft MPI"),
            Self::Unknown => None,
        }
    }

    /// Whether this launcher may be able to start ranks of that library. Intel's and MPICH's speak
    /// one protocol.
    pub fn can_start(self, library: Self) -> bool {
        let protocol = |family| if family == Self::Intel { Self::Mpich } else { family };
        self == Self::Unknown || library == Self::Unknown || protocol(self) == protocol(library)
    }

    fn file_names(self) -> &'static [&'static str] {
        match self {
            Self::Intel if cfg!(windows) => &["impi.dll"],
            Self::Microsoft => &["msmpi.dll"],
            _ if cfg!(windows) => &["msmpi.dll", "impi.dll"],
            Self::OpenMpi => &["libmpi.so.40"],
            Self::Intel => &["libmpi.so.12"],
            Self::Mpich => &["libmpich.so.12", "libmpi.so.12"],
            // Under Slurm, PMI-2 mostly serves MPICH's relatives, and PMIx serves Open MPI.
            Self::Unknown if env::var_os("PMI_RANK").is_some() => {
                &["libmpi.so.12", "libmpich.so.12", "libmpi.so.40"]
            }
            Self::Unknown => &["libmpi.so.40", "libmpi.so.12", "libmpich.so.12"],
        }
    }
}

/// The launcher's own.
pub fn family() -> Family {
    let has_any = |names: &[&str]| names.iter().any(|name| env::var_os(name).is_some());
    if has_any(&["OMPI_COMM_WORLD_SIZE"]) {
        Family::OpenMpi
    } else if has_any(&["I_MPI_HYDRA_UUID", "I_MPI_INFO_STATE", "HYDRA_BSTRAP_LOCALHOST"]) {
        Family::Intel
    } else if has_any(&["PMI_SMPD_KEY", "PMI_SMPD_ID"]) {
        Family::Microsoft
    } else if has_any(&["HYDI_CONTROL_FD", "MPI_LOCALNRANKS"]) && !cfg!(windows) {
        Family::Mpich
    } else {
        Family::Unknown
    }
}

/// The files to try for an MPI of this family: in the launcher's installation, in Intel's, in our own
/// (which is where `pip` puts an MPI), and then on the loader's path.
pub fn libraries(family: Family) -> Vec<PathBuf> {
    let prefix_of = |program: PathBuf| Some(program.parent()?.parent()?.to_owned());
    let launcher = launcher_program().filter(|_| family == self::family()).and_then(prefix_of);
    let intel = env::var_os("I_MPI_ROOT").filter(|_| family == Family::Intel).map(PathBuf::from);
    // The system's own folders come last in any case, as part of the loader's path.
    let own =
        env::current_exe().ok().and_then(prefix_of).filter(|prefix| prefix != Path::new("/usr"));
    let multiarch = format!("lib/{}-linux-gnu", env::consts::ARCH);
    let folders = match cfg!(windows) {
        true => ["bin", "bin/release", "Library/bin", "."],
        false => ["lib", "lib/release", "lib64", &multiarch],
    };
    let names = family.file_names();
    let folders = [launcher, intel, own]
        .into_iter()
        .flatten()
        .flat_map(|it| folders.map(|folder| it.join(folder)));
    let installed = folders.flat_map(|folder| names.iter().map(move |name| folder.join(name)));
    installed.filter(|file| file.is_file()).chain(names.iter().map(PathBuf::from)).collect()
}

/// The daemon of the launcher among the ancestors of this process, which scripts may stand between.
/// None where there is no `/proc`.
fn launcher_program() -> Option<PathBuf> {
    const DAEMONS: [&str; 6] = ["hydra_pmi_proxy", "orterun", "orted", "prte", "mpirun", "mpiexec"];
    let parent_of = |process: &String| {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        Some(status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().to_owned())
    };
    let ancestors = std::iter::successors(parent_of(&"self".into()), parent_of);
    let is_daemon = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        DAEMONS.iter().any(|daemon| name.starts_with(daemon))
    };
    ancestors.filter_map(|id| std::fs::read_link(format!("/proc/{id}/exe")).ok()).find(is_daemon)
}
