//! Which copy of UDUNITS-2 is used.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};

use crate::system::{self, loader};

const SYSTEM_LIBRARY: &str = if cfg!(windows) { "udunits2.dll" } else { "libudunits2.so.0" };
const DATABASE: &str = "udunits2.xml";

/// The files of one copy of UDUNITS-2.
pub struct Location {
    /// A path, or a bare name for the loader to look for.
    pub library: PathBuf,
    /// None leaves it to the library, which reads `UDUNITS2_XML_PATH` or else a path built into it.
    pub database: Option<PathBuf>,
}

impl Location {
    /// The copy that `DIMR_UDUNITS` names, else the one that came with dimr, else the system's.
    pub fn find() -> Self {
        let library = std::env::var_os("DIMR_UDUNITS")
            .filter(|name| !name.is_empty())
            .map(PathBuf::from)
            .or_else(carried_library)
            .unwrap_or_else(|| SYSTEM_LIBRARY.into());
        let is_chosen =
            std::env::var_os("UDUNITS2_XML_PATH").is_some_and(|file| Path::new(&file).is_file());
        let is_bare_name = library.parent() == Some(Path::new(""));
        let database = Some(library.with_file_name(DATABASE))
            .filter(|file| !is_chosen && !is_bare_name && file.is_file());
        Self { library, database }
    }
}

/// A package has it in `udunits` beside our own file, or in `libexec/dimr/udunits` of the tree whose
/// `bin` or `lib` holds that file.
fn carried_library() -> Option<PathBuf> {
    let own_file = loader::file_containing(system::own_address())?;
    let own_folder = own_file.parent()?;
    library_in(&own_folder.join("udunits"))
        .or_else(|| library_in(&own_folder.parent()?.join("libexec/dimr/udunits")))
}

/// Packagers add a version or a hash to the name of the library.
fn library_in(folder: &Path) -> Option<PathBuf> {
    let start = format!("{DLL_PREFIX}udunits2");
    let names =
        folder.read_dir().ok()?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let name = names.filter(|name| name.starts_with(&start) && name.contains(DLL_SUFFIX)).min()?;
    Some(folder.join(name))
}
