//! The MPI that the kernels of a configuration link. `dimr-run` needs that before it starts MPI, and
//! so before the ranks read the configuration together.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::interfaces;
use crate::comm::{KernelMpi, is_mpi_file};
use crate::config::{Findings, InterfaceKind, Source};
use crate::model::library;
use crate::text::decode;

/// That of the first kernel that links any. Loads nothing, and leaves all problems to the run.
pub fn of_config(path: &Path) -> Option<KernelMpi> {
    // Standard input and pipes can be read only once.
    let source = Source::new(path).ok().filter(|it| !it.is_standard_input() && path.is_file())?;
    search(source.collecting_into(&Findings::default()), &mut HashSet::new())
}

/// `seen` has the configurations and the libraries that have been looked at.
fn search(source: Source, seen: &mut HashSet<PathBuf>) -> Option<KernelMpi> {
    let config = interfaces::parse_config(source.clone(), &decode(source.read().ok()?)).ok()?;
    config.components.iter().map(|it| it.instance(0)).find_map(|component| {
        if component.interface.kind == InterfaceKind::Nested {
            let folder = source.working_folder(component.working_dir.as_ref()).ok()?;
            let nested =
                source.nested(folder, &component.input_file.value, &component.placeholders).ok()?;
            return seen.insert(nested.nesting_chain().pop()?).then(|| search(nested, seen))?;
        }
        let file = library::locate(&component.library.value, &source)?;
        let file =
            seen.insert(file.clone()).then(|| library::find_dependency(&file, is_mpi_file))??;
        Some(KernelMpi { component: component.name.value.clone(), file })
    })
}
