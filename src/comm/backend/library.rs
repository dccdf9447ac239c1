//! An MPI library in this process: which one it is, and its table if we know its ABI.

use std::ffi::{CStr, c_int};
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use super::table::{self, Buffer, Constants, Functions, Handle, Mpi};
use crate::comm::launcher::Family;
use crate::error::{Error, ErrorCode, Result};
use crate::system::{OpenError, loader};

/// What the libraries with MPICH's ABI call themselves. Microsoft's has the same constants.
const LIKE_MPICH: [&str; 5] = ["MPICH", "Intel(R) MPI", "MVAPICH", "ParaStation", "Microsoft MPI"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Abi {
    OpenMpi,
    Mpich,
    Unknown,
}

/// It stays loaded.
#[derive(Clone)]
pub struct MpiLibrary {
    pub file: PathBuf,
    /// Such as `Open MPI v4.1.4`.
    pub name: String,
    pub abi: Abi,
    /// Its symbols come before those of any library that is loaded later.
    pub is_global: bool,
    handle: usize,
}

/// Whether a file is named like the main library of an MPI, and not like its Fortran or C++ part.
pub fn is_mpi_file(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    // A wheel adds a hash to the name of a library that it carries.
    let stem = name.split(['.', '-']).next().unwrap_or_default();
    let vendor = stem.strip_prefix("libmpi_").unwrap_or_default();
    matches!(stem, "libmpi" | "libmpich" | "impi" | "msmpi")
        || matches!(vendor.split('_').next(), Some("abi" | "cray" | "gnu" | "intel" | "ibm" | "mt"))
}

impl MpiLibrary {
    /// Loads a file, or a bare name from the loader's path. If `is_shared`, kernels that call MPI
    /// without linking it get this one, as they do under DIMR.
    pub fn open(file: &Path, is_shared: bool) -> std::result::Result<Self, String> {
        let handle = if is_shared { loader::open_globally(file) } else { loader::open(file) };
        let handle = handle.map_err(|error| match error {
            OpenError::NotFound => "it was not found".to_owned(),
            OpenError::Dependency(reason) | OpenError::Other(reason) => reason,
        })?;
        // SAFETY: the handle is open, and is never closed.
        Self::identify(handle.expose_provenance(), |name| unsafe { loader::address(handle, name) })
            .ok_or_else(|| "it is no MPI library".to_owned())
    }

    /// None if `address` leads to no MPI.
    pub fn identify(handle: usize, address: impl Fn(&CStr) -> Buffer) -> Option<Self> {
        // Profiling tools replace MPI_Init, and leave PMPI_Init to the library itself.
        let own = [c"PMPI_Init", c"MPI_Init"].into_iter().map(&address).find(|it| !it.is_null())?;
        let object = loader::object_containing(own)?;
        let name = version(&address).unwrap_or_else(|| "an MPI without a version".into());
        // The standard ABI of MPI 5 differs from both, whoever has built the library.
        let abi = match object.path.to_string_lossy().contains("mpi_abi") {
            true => Abi::Unknown,
            _ if name.contains("Open MPI") || !address(c"ompi_mpi_double").is_null() => {
                Abi::OpenMpi
            }
            _ if LIKE_MPICH.iter().any(|like| name.contains(like)) => Abi::Mpich,
            _ => Abi::Unknown,
        };
        let is_global =
            loader::global_definition(c"PMPI_Init").is_some_and(|it| it.base == object.base);
        Some(Self { file: object.path, name, abi, is_global, handle })
    }

    /// Those that the host or a kernel has loaded, the global one first.
    pub fn all_loaded() -> Vec<Self> {
        let mut files: Vec<_> =
            loader::loaded_names().into_iter().filter(|it| is_mpi_file(it)).collect();
        files.sort();
        let global = Self::identify(0, loader::global_address);
        files.retain(|file| global.as_ref().is_none_or(|global| global.file != *file));
        global.into_iter().chain(files.iter().filter_map(|it| Self::open(it, false).ok())).collect()
    }

    /// The launchers that can start its ranks.
    pub fn family(&self) -> Family {
        match self.abi {
            Abi::OpenMpi => Family::OpenMpi,
            Abi::Mpich if self.name.contains("Microsoft") => Family::Microsoft,
            Abi::Mpich if self.name.contains("Intel") => Family::Intel,
            Abi::Mpich => Family::Mpich,
            Abi::Unknown => Family::Unknown,
        }
    }

    /// Such as `the mpirun of MPICH 4.0.2`, with its file if that lies beside the library.
    pub fn launcher(&self) -> String {
        let names = ["bin/mpiexec", "mpiexec.exe"];
        let mut beside =
            self.file.ancestors().skip(1).take(3).flat_map(|it| names.map(|name| it.join(name)));
        // In /usr, that name belongs to whichever MPI is the system's default.
        let file = beside
            .find(|file| file.is_file())
            .filter(|it| !it.starts_with("/usr/bin") && !it.starts_with("/bin"));
        let file = file.map(|file| format!(", {}", file.display())).unwrap_or_default();
        let program = if cfg!(windows) { "mpiexec" } else { "mpirun" };
        format!("the {program} of {}{file}", self.name)
    }

    /// A program that links Open MPI holds its own copies of that library's variables, and a profiling
    /// tool replaces its functions, so a global library is asked through the global scope.
    fn address(&self, name: &CStr) -> Buffer {
        match self.is_global {
            true => loader::global_address(name),
            // SAFETY: the handle is open.
            false => unsafe {
                loader::address(std::ptr::with_exposed_provenance_mut(self.handle), name)
            },
        }
    }

    pub fn table(&self) -> Result<Mpi> {
        let refuse = |problem: String| {
            let remedy = "Build dimr with it: cargo build --release --features mpi";
            Error::new(ErrorCode::Mpi, format!("{self} {problem}. {remedy}"))
        };
        let lacks = |name: &str| refuse(format!("does not export {name}"));
        let constants = match self.abi {
            Abi::OpenMpi => self.open_mpi_constants().map_err(lacks)?,
            Abi::Mpich => MPICH_CONSTANTS,
            Abi::Unknown => return Err(refuse("has neither Open MPI's ABI nor MPICH's".into())),
        };
        // SAFETY: these are the library's own functions, and it stays loaded.
        let functions = unsafe { Functions::find(|name| self.address(name)) }.map_err(lacks)?;
        Ok(Mpi { functions, constants })
    }

    /// Open MPI's predefined handles are the addresses of variables.
    fn open_mpi_constants(&self) -> std::result::Result<Constants, &'static str> {
        let address = |name: &CStr| self.address(name);
        // SAFETY: an address is taken as a handle, and the two functions have the standard's types.
        unsafe {
            Ok(Constants {
                comm_world: table::symbol(address, "ompi_mpi_comm_world\0")?,
                comm_self: table::symbol(address, "ompi_mpi_comm_self\0")?,
                double: table::symbol(address, "ompi_mpi_double\0")?,
                byte: table::symbol(address, "ompi_mpi_byte\0")?,
                errors_are_fatal: table::symbol(address, "ompi_mpi_errors_are_fatal\0")?,
                errors_return: table::symbol(address, "ompi_mpi_errors_return\0")?,
                any_source: -1,
                any_tag: -1,
                source_in_status: 0,
                tag_in_status: 1,
                to_fortran: table::symbol(address, "MPI_Comm_c2f\0")?,
                from_fortran: table::symbol(address, "MPI_Comm_f2c\0")?,
            })
        }
    }
}

/// These numbers are fixed by the MPICH ABI Compatibility Initiative.
const MPICH_CONSTANTS: Constants = {
    extern "C" fn to_fortran(communicator: Handle) -> c_int {
        communicator as c_int
    }
    extern "C" fn from_fortran(number: c_int) -> Handle {
        number as u32 as Handle
    }
    Constants {
        comm_world: 0x4400_0000,
        comm_self: 0x4400_0001,
        double: 0x4c00_080b,
        byte: 0x4c00_010d,
        errors_are_fatal: 0x5400_0000,
        errors_return: 0x5400_0001,
        any_source: -2,
        any_tag: -1,
        source_in_status: 2,
        tag_in_status: 3,
        to_fortran,
        from_fortran,
    }
};

/// The first words of `MPI_Get_library_version`, which may be called before `MPI_Init`.
fn version(address: impl Fn(&CStr) -> Buffer) -> Option<String> {
    type Ask = unsafe extern "C" fn(*mut u8, *mut c_int) -> c_int;
    let mut text = vec![0u8; 1 << 16];
    // SAFETY: this is its type, and no library's MPI_MAX_LIBRARY_VERSION_STRING is above 8,192.
    unsafe {
        table::symbol::<Ask>(address, "MPI_Get_library_version\0").ok()?(text.as_mut_ptr(), &mut 0)
    };
    let text = CStr::from_bytes_until_nul(&text).ok()?.to_string_lossy().replace("Version:", "");
    let first = text.split([',', '\n']).next()?.split(" for ").next()?;
    Some(first.split_whitespace().collect::<Vec<_>>().join(" "))
}

impl Display for MpiLibrary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.file.display())
    }
}
