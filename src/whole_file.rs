//! Output that appears whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// A file that is being written beside the one that it will replace. Dropping it deletes it.
pub struct Draft {
    path: PathBuf,
    destination: PathBuf,
}

impl Draft {
    pub fn beside(destination: &Path) -> Self {
        // For a symbolic link, its target is replaced, so that the link stays.
        let destination = destination.canonicalize().unwrap_or_else(|_| destination.to_owned());
        let mut name = OsString::from(".");
        name.push(destination.file_name().unwrap_or_default());
        name.push(format!(".{}.part", std::process::id()));
        Self { path: destination.with_file_name(name), destination }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn publish(self) -> io::Result<()> {
        fs::rename(&self.path, &self.destination)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Whether `path` is a pipe, a terminal or another special file, which a rename cannot replace.
pub fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let draft = (!is_stream(path)).then(|| Draft::beside(path));
    let mut file = BufWriter::new(File::create(draft.as_ref().map_or(path, Draft::path))?);
    fill(&mut file)?;
    file.flush()?;
    let Some(draft) = draft else { return Ok(()) };
    // Network file systems report a full disk only now.
    file.get_ref().sync_data()?;
    draft.publish()
}
