//! Finding and reading the files of a time series, with instances or without.

use std::path::{Path, PathBuf};

use super::options;
use crate::config::{Component, Source, native_separators};
use crate::error::{Error, Quoted, Result};
use crate::logging::Repeats;
use crate::tables::{self, Contents, Options, Stack};
use crate::values::IdShare;

pub struct Files {
    /// Never empty.
    pub paths: Vec<PathBuf>,
    pub contents: Contents,
}

pub fn read(folder: &Path, written: &str, options: &Options) -> Result<Files> {
    let written = native_separators(written);
    let mut paths = tables::matching_files(folder, &written);
    if paths.is_empty() {
        // The attempt to read an absent file gives the error.
        paths.push(folder.join(written));
    }
    Ok(Files { contents: tables::read(&paths[0], &paths[1..], options)?, paths })
}

/// The instances that a time series has on this rank.
pub struct Instances {
    pub component: Component,
    pub source: Source,
    pub share: IdShare,
}

impl Instances {
    fn read_row(&self, row: usize) -> Result<Files> {
        let instance = self.component.instance(row);
        let folder = self.source.working_folder(instance.working_dir.as_ref())?;
        let (written, stars) = (&instance.input_file.value, |text: &str| text.matches('*').count());
        // A star from a cell is no pattern.
        if stars(written) > stars(&self.component.input_file.value)
            && !folder.join(written).exists()
        {
            return Err(Error::invalid(format!(
                "there is no file {}. Correct the instance's cells",
                Quoted(written)
            )));
        }
        read(&folder, written, &options::parse(&instance, &self.source)?)
    }

    /// On every rank the table's first instance sets the times, so that the ranks have one clock.
    pub fn read(&self) -> Result<Files> {
        let Files { paths, contents } = self.read_row(0)?;
        if !self.component.has_own_inputs() && !self.component.has_own_settings() {
            let table = tables::select_by_id(contents.table, &paths, &self.share)?;
            return Ok(Files { paths, contents: Contents { table, ..contents } });
        }
        let mut stack = Stack::new(contents, &paths[0])?;
        let repeats = Repeats::new(&self.component.name.value, self.share.clone());
        let _collecting = repeats.collect();
        for (index, &row) in self.share.own.iter().enumerate() {
            repeats.current.set(index);
            let own = self.read_row(row as usize)?;
            stack.push(own.contents, &own.paths[0])?;
        }
        Ok(Files { paths, contents: stack.finish()? })
    }
}
