//! Which MPI this process uses, and whether the launcher and the kernels fit it.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::OnceLock;

use super::library::MpiLibrary;
use super::table::Mpi;
use crate::comm::launcher::{self, Family};
use crate::error::{Error, ErrorCode, Quoted, Result};

const OVERRIDE: &str = "DIMR_MPI";

/// A library, and why it was taken.
#[derive(Clone)]
pub struct Choice {
    pub library: MpiLibrary,
    /// Completes "which ...".
    reason: String,
}

/// The MPI that a component's library links.
pub struct KernelMpi {
    pub component: String,
    pub file: PathBuf,
}

/// A process can use only one MPI, so the first that runs is kept.
static IN_USE: OnceLock<(Choice, Mpi)> = OnceLock::new();

fn refusal(message: String) -> Error {
    Error::new(ErrorCode::Mpi, message)
}

impl Choice {
    fn new(library: MpiLibrary, reason: impl Into<String>) -> Self {
        Self { library, reason: reason.into() }
    }

    /// The MPI that was fixed when dimr was built, or else by `DIMR_MPI`.
    fn fixed(is_shared: bool) -> Result<Option<Self>> {
        #[cfg(feature = "mpi")]
        if let Some(library) = MpiLibrary::identify(0, super::linked::address) {
            return Ok(Some(Self::new(library, "this dimr was built with")));
        }
        let Some(written) = std::env::var_os(OVERRIDE).filter(|it| !it.is_empty()) else {
            return Ok(None);
        };
        let files = Family::named(&written.to_string_lossy())
            .map_or(vec![(&written).into()], launcher::libraries);
        let library = open_first(&files, is_shared).map_err(|reason| {
            refusal(format!(
                "{OVERRIDE} is {}, and {reason}. Give the path of an MPI library, or one of intel, \
                 mpich, openmpi and msmpi",
                Quoted(&written.to_string_lossy())
            ))
        })?;
        Ok(Some(Self::new(library, format!("{OVERRIDE} names"))))
    }

    /// For `dimr-run`, which starts MPI itself.
    pub fn for_program(of_kernels: impl FnOnce() -> Option<KernelMpi>) -> Result<Self> {
        if let Some(fixed) = Self::fixed(true)? {
            return Ok(fixed);
        } else if let Some(loaded) = MpiLibrary::all_loaded().into_iter().next() {
            return Ok(Self::new(loaded, "was preloaded"));
        } else if let Some(KernelMpi { component, file }) = of_kernels()
            && let Ok(library) = MpiLibrary::open(&file, true)
        {
            return Ok(Self::new(library, format!("component {} links", Quoted(&component))));
        }
        let library = open_first(&launcher::libraries(launcher::family()), true).map_err(|reason| {
            refusal(format!(
                "an MPI launcher has started this process, and {reason}. Add the folder of that \
                 MPI's library to {}, or give its path in {OVERRIDE}",
                crate::system::loader::PATH_VARIABLE
            ))
        })?;
        let reason = if launcher::is_present() {
            "belongs to the launcher"
        } else {
            "is on the library path"
        };
        Ok(Self::new(library, reason))
    }

    fn table(&self) -> Result<Mpi> {
        #[cfg(feature = "mpi")]
        if self.library.is_global {
            return Ok(super::linked::table());
        }
        self.library.table()
    }

    /// Makes this the MPI of the process.
    pub fn adopt(self) -> Result<&'static Mpi> {
        let table = self.table()?;
        Ok(&IN_USE.get_or_init(|| (self, table)).1)
    }

    /// The error for a launcher that cannot start ranks of this MPI.
    pub fn wrong_launcher(&self) -> Error {
        let launcher = launcher::family()
            .name()
            .map_or("its launcher".into(), |it| format!("the launcher of {it}"));
        refusal(format!(
            "this is one of several MPI ranks, but {launcher} does not fit {self}. Start it with {}",
            self.library.launcher()
        ))
    }

    /// Starting MPI under another's launcher may crash, so that is refused beforehand. A user who
    /// names the library may know better.
    pub fn check_launcher(&self) -> Result<()> {
        let is_named = !cfg!(feature = "mpi") && std::env::var_os(OVERRIDE).is_some();
        let fits = launcher::family().can_start(self.library.family());
        if fits || is_named || launcher::least_ranks() == 1 {
            Ok(())
        } else {
            Err(self.wrong_launcher())
        }
    }
}

impl Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, which {}", self.library, self.reason)
    }
}

/// The error says why none could be loaded.
fn open_first(files: &[PathBuf], is_shared: bool) -> std::result::Result<MpiLibrary, String> {
    let mut failures = Vec::new();
    for file in files {
        match MpiLibrary::open(file, is_shared) {
            Ok(library) => return Ok(library),
            Err(reason) => failures.push(format!("{}: {reason}", file.display())),
        }
    }
    Err(format!("no MPI library can be loaded ({})", failures.join("; ")))
}

/// The MPI that the host or `dimr-run` has initialized and not yet finalized, if there is one.
pub fn running() -> Result<Option<&'static Mpi>> {
    if let Some((_, mpi)) = IN_USE.get() {
        return Ok(mpi.is_running().then_some(mpi));
    }
    let loaded = || {
        MpiLibrary::all_loaded()
            .into_iter()
            .map(|it| Choice::new(it, "the host has loaded"))
            .collect()
    };
    for choice in Choice::fixed(false)?.map_or_else(loaded, |fixed| vec![fixed]) {
        if choice.table()?.is_running() {
            return choice.adopt().map(Some);
        }
    }
    Ok(None)
}

/// The MPI in use, for the log; or else the one that `dimr-run` would take if no kernel linked any.
pub fn describe_mpi() -> String {
    let choice =
        IN_USE.get().map_or_else(|| Choice::for_program(|| None), |(it, _)| Ok(it.clone()));
    match choice {
        Ok(choice) => choice.to_string(),
        Err(_) if !launcher::is_present() && std::env::var_os(OVERRIDE).is_none() => {
            "none found".into()
        }
        Err(error) => format!("none, since {error}"),
    }
}

/// For `check`, after the kernels are loaded: whether a run on several ranks would find an MPI.
pub fn is_mpi_available() -> bool {
    !MpiLibrary::all_loaded().is_empty()
        || matches!(Choice::fixed(false), Ok(Some(_)))
        || open_first(&launcher::libraries(Family::Unknown), false).is_ok()
}

/// Finds the kernels that link another MPI than the one they would get.
pub struct MpiCheck {
    /// The MPI that every kernel must fit. In a job of one rank, only a global one counts.
    required: Option<Choice>,
    is_parallel: bool,
    seen: Vec<PathBuf>,
}

impl MpiCheck {
    /// To be made before any kernel is loaded.
    pub fn new(is_parallel: bool) -> Result<Self> {
        let loaded = MpiLibrary::all_loaded();
        let global = loaded.iter().find(|library| library.is_global).cloned();
        let mut required = IN_USE.get().map(|(choice, _)| choice.clone());
        if required.is_none() && (is_parallel || cfg!(feature = "mpi")) {
            required = Choice::fixed(true)?;
        }
        let required =
            required.or(global.map(|library| Choice::new(library, "the host has loaded")));
        let required = required.filter(|choice| is_parallel || choice.library.is_global);
        Ok(Self { required, is_parallel, seen: loaded.into_iter().map(|it| it.file).collect() })
    }

    /// To be called after each component is loaded.
    pub fn component(&mut self, name: &str) -> Result<()> {
        for library in MpiLibrary::all_loaded() {
            if self.seen.contains(&library.file) {
                continue;
            }
            self.seen.push(library.file.clone());
            let Some(required) = &self.required else {
                let choice = Choice::new(library, format!("component {} links", Quoted(name)));
                self.required = self.is_parallel.then_some(choice);
                continue;
            };
            // A kernel's calls go to a global library, which serves them if it has the same ABI. In
            // a run, the library of the first kernel is made global. Windows has no global scope.
            let is_global = required.library.is_global || (cfg!(unix) && IN_USE.get().is_none());
            if library.file != required.library.file
                && !(is_global && library.abi == required.library.abi)
            {
                return Err(refusal(format!(
                    "component {} links {library}, and this process has {required}. Two MPIs cannot be \
                     mixed: use the kernel's for all, and start a job with {}",
                    Quoted(name),
                    library.launcher()
                )));
            }
        }
        Ok(())
    }
}
