//! Finding the worker program, and the environment in which it starts.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use super::protocol::{FINGERPRINT, WORKER_FLAG};
use crate::config::KeyValue;
use crate::error::{Error, ErrorCode, Result};
use crate::model::bmi::running_python;
use crate::model::library::own_folder;

/// The environment variable that isolates all kernels of a run.
pub const ISOLATE_VARIABLE: &str = "DIMR_ISOLATE";

/// By these a kernel's MPI would take the worker for the host's rank.
const LAUNCHER_PREFIXES: [&str; 5] = ["OMPI_", "PMI_", "PMIX_", "HYDI_", "HYDRA_"];

/// The file of this program, if it can be a worker itself.
static OWN_PROGRAM: OnceLock<PathBuf> = OnceLock::new();

pub fn note_own_program() {
    if let Ok(file) = env::current_exe() {
        OWN_PROGRAM.get_or_init(|| file);
    }
}

/// `dimr-run` is beside the library, in `bin` of an installed tree, or among the scripts of a Python environment.
fn program() -> Result<PathBuf> {
    let absent = |places: String| {
        let message = format!(
            "an isolated kernel runs in the program dimr-run, which is not {places}. Install it there, or give its path \
             in the environment variable DIMR_WORKER"
        );
        Error::new(ErrorCode::Os, message)
    };
    if let Some(named) = env::var_os("DIMR_WORKER").filter(|named| !named.is_empty()) {
        let file = std::path::absolute(&named).ok().filter(|file| file.is_file());
        return file.ok_or_else(|| absent(format!("at {}", named.display())));
    } else if let Some(own) = OWN_PROGRAM.get() {
        return Ok(own.clone());
    }
    let (folder, name) =
        (own_folder().unwrap_or_default(), format!("dimr-run{}", env::consts::EXE_SUFFIX));
    let is_package = folder.join("__init__.py").exists();
    let roots = folder.ancestors().skip(1).take(if is_package { 4 } else { 1 });
    let scripts = roots.flat_map(|root| ["bin", "Scripts"].map(|name| root.join(name)));
    let found = [folder.clone()]
        .into_iter()
        .chain(scripts)
        .map(|it| it.join(&name))
        .find(|file| file.is_file());
    found.ok_or_else(|| {
        let bin =
            folder.ancestors().nth(if is_package { 4 } else { 1 }).unwrap_or(&folder).join("bin");
        absent(format!("in {} or {}", folder.display(), bin.display()))
    })
}

/// The command that starts a worker in `folder`.
pub fn command(folder: &Path, environment: &[KeyValue]) -> Result<Command> {
    let mut command = Command::new(program()?);
    command
        .args([WORKER_FLAG, &FINGERPRINT.to_string(), &std::process::id().to_string()])
        .current_dir(folder);
    let is_of_launcher = |name: &str| LAUNCHER_PREFIXES.iter().any(|start| name.starts_with(start));
    for (name, _) in env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_of_launcher)) {
        command.env_remove(name);
    }
    // What a kernel has printed must not wait in a buffer when it crashes.
    command
        .env_remove(ISOLATE_VARIABLE)
        .env("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
        .env("PYTHONUNBUFFERED", "1");
    let picks_python =
        environment.iter().any(|it| ["VIRTUAL_ENV", "CONDA_PREFIX"].contains(&&*it.key));
    if picks_python {
        command.env_remove("DIMR_PYTHON").env_remove("VIRTUAL_ENV");
    } else if let Some(python) = running_python().filter(|python| Path::new(python).is_file()) {
        command.env("DIMR_PYTHON", python);
    }
    command.envs(environment.iter().map(|it| (&it.key, &it.value)));
    Ok(command)
}
