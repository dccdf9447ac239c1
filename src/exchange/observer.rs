//! The exchange logs and the trace of a coupler. They are on one rank that receives all its values,
//! so they take no messages.

use std::cell::{OnceCell, RefCell};
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::facts::Context;
use super::log::{ExchangeLog, LoggedPeriod};
use crate::config::{
    Block, Component, ComponentId, Config, CouplerId, Located, Logger, NetCdfFormat,
    native_separators,
};
use crate::error::{ErrorCode, Position, Quoted, Result};
use crate::journal::{Column, Shared, Trace};
use crate::tables::matching_files;
use crate::values::bytes_as_doubles;

pub struct Observer {
    logs: Vec<ExchangeLog>,
    trace: Option<Shared<Trace>>,
}

impl Observer {
    /// The doubles of a batch of plain items: as they were read, and with absent ones replaced.
    #[inline]
    pub fn note_plain(&mut self, time: f64, first_item: usize, read: &[u8], delivered: &[u8]) {
        let doubles = |bytes| bytes_as_doubles(bytes).unwrap_or_default();
        if let Some(trace) = &self.trace {
            trace.lock().add_values(time, first_item, doubles(read));
        }
        self.logs.iter_mut().for_each(|log| log.put_values(first_item, doubles(delivered)));
    }

    /// `values` is empty if the array does not hold doubles, and none if it is absent.
    pub fn note_array(&mut self, time: f64, item: usize, values: Option<&[f64]>) -> Result<()> {
        if let Some(trace) = &self.trace {
            trace.lock().add_array(time, item, values);
        }
        self.logs.iter_mut().try_for_each(|log| log.put_array(item, values.unwrap_or_default()))
    }

    /// All items have been delivered.
    #[inline]
    pub fn commit(&mut self, time: f64) -> Result<()> {
        if let Some(trace) = &self.trace {
            trace.lock().end_exchange(time);
        }
        self.logs.iter_mut().try_for_each(|log| log.commit(time))
    }
}

/// The observers of a run; by default, none. A coupler keeps its own from one block to the next.
#[derive(Default)]
pub struct Observers {
    /// The log files of each coupler that has not been bound yet.
    files: HashMap<CouplerId, Vec<(Located<PathBuf>, NetCdfFormat)>>,
    /// The file of each `<results>`, by its position, until it is opened.
    pub result_files: HashMap<usize, Located<PathBuf>>,
    open: BTreeMap<CouplerId, Rc<RefCell<Observer>>>,
}

impl Observers {
    /// Finds the file of each `<logger>` and `<results>`, and creates none.
    pub fn plan(config: &Config) -> Result<Self> {
        let (source, mut files) = (&config.source, HashMap::new());
        let (mut writers, readers) = (HashMap::new(), Readers::new(config));
        let uses = config
            .blocks
            .iter()
            .flat_map(|block| block.couplers().into_iter().map(move |id| (block, id)));
        for (block, id) in uses {
            let Entry::Vacant(slot) = files.entry(id) else { continue };
            let paths: &mut Vec<_> = slot.insert(Vec::new());
            for log in &config.couplers[id].logs {
                let Some(mut path) = source.tolerate(path_of(config, log))? else { continue };
                // DIMR lets a log replace a kernel's input file, so only a time series is protected.
                if let Some(reader) = readers.of(&path, block).find(|it| it.is_data_file()) {
                    let message = overwrites("<logger>", &path, reader, "<outputFile>");
                    source.refuse(source.invalid(log.position, message))?;
                }
                let (first, repeats) = writers.entry(path.clone()).or_insert((log.position, 0));
                *repeats += 1;
                if *repeats > 1 {
                    let shared = path.display().to_string();
                    path.set_extension(format!("{repeats}.nc"));
                    let message = format!(
                        "this <logger> and the one on line {} both write {shared}. Give each its own \
                         <outputFile>; until then this one writes {}",
                        first.line,
                        path.display()
                    );
                    source
                        .warn_or_fail_check(&source.invalid(log.position, message).against(*first));
                }
                paths.push((Located { value: path, position: log.position }, log.value.format));
            }
        }
        let mut result_files = HashMap::new();
        for (index, results) in config.results.iter().enumerate() {
            let Located { ref value, position } = results.file;
            let found = in_existing_folder(
                config,
                source.working_folder(None)?.join(value),
                "the file",
                position,
            );
            let Some(path) = source.tolerate(found)? else { continue };
            if let Some(reader) = readers.of(&path, &config.blocks[results.block]).next() {
                let message = overwrites("<results>", &path, reader, "file");
                source.refuse(source.invalid(position, message))?;
            }
            if let Some((first, _)) = writers.insert(path.clone(), (position, 1)) {
                let message = format!(
                    "{} is also written on line {}. Give each its own file",
                    path.display(),
                    first.line
                );
                source.refuse(source.invalid(position, message).against(first))?;
            }
            result_files.insert(index, Located { value: path, position });
        }
        Ok(Self { files, result_files, open: BTreeMap::new() })
    }

    pub fn planned_files(&self) -> impl Iterator<Item = &Located<PathBuf>> {
        self.files.values().flatten().map(|(path, _)| path).chain(self.result_files.values())
    }

    /// Creates the logs of a coupler the first time. None if it has no log and no trace.
    pub fn of(
        &mut self,
        context: &Context,
        period: LoggedPeriod,
        columns: impl Fn() -> Vec<Column>,
    ) -> Result<Option<Rc<RefCell<Observer>>>> {
        let &Context { config, id, journal, .. } = context;
        let Some(files) = self.files.remove(&id) else {
            return Ok(self.open.get(&id).cloned());
        };
        let create = |(path, format): &(Located<PathBuf>, _)| {
            ExchangeLog::create(&path.value, *format, config, context.coupler(), period, &columns())
        };
        let logs = files.iter().map(create).collect::<Result<Vec<_>>>()?;
        let trace = journal.trace(id, period.epoch, columns);
        if logs.is_empty() && trace.is_none() {
            return Ok(None);
        }
        let observer = Rc::new(RefCell::new(Observer { logs, trace }));
        self.open.insert(id, observer.clone());
        Ok(Some(observer))
    }

    /// Closes every log, whichever of them fail.
    pub fn close(&mut self) -> Result<()> {
        let open = std::mem::take(&mut self.open).into_values();
        let logs = open.flat_map(|observer| std::mem::take(&mut observer.borrow_mut().logs));
        logs.map(ExchangeLog::close).fold(Ok(()), Result::and)
    }
}

impl Drop for Observers {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            log::error!("{error}");
        }
    }
}

/// The components that read each file. The files are only looked for when the first is asked about.
struct Readers<'a> {
    config: &'a Config,
    by_file: OnceCell<HashMap<PathBuf, Vec<ComponentId>>>,
}

impl<'a> Readers<'a> {
    fn new(config: &'a Config) -> Self {
        Self { config, by_file: OnceCell::new() }
    }

    fn search(&self) -> HashMap<PathBuf, Vec<ComponentId>> {
        let mut by_file = HashMap::<_, Vec<_>>::new();
        let all = self.config.components.iter().enumerate();
        let each = all.flat_map(|(id, it)| {
            it.distinct_instances(it.has_own_inputs()).map(move |it| (id, it))
        });
        for (id, component) in each {
            let folder = self.config.source.working_folder(component.working_dir.as_ref());
            let pattern = native_separators(&component.input_file.value);
            let files = folder.iter().flat_map(|folder| matching_files(folder, &pattern));
            for file in files.filter_map(|file| file.canonicalize().ok()) {
                by_file.entry(file).or_default().push(id);
            }
        }
        by_file
    }

    /// Those of a block that have this canonical path as their `<inputFile>`.
    fn of(&self, path: &Path, block: &Block) -> impl Iterator<Item = &'a Component> {
        let ids = self.by_file.get_or_init(|| self.search()).get(path).into_iter().flatten();
        ids.filter(|id| block.start_order().contains(id)).map(|&id| &self.config.components[id])
    }
}

/// `element` would write the file, and names it in `place`.
fn overwrites(element: &str, path: &Path, reader: &Component, place: &str) -> String {
    let (path, reader) = (path.display(), Quoted(&reader.name.value));
    format!(
        "this {element} would overwrite {path}, which component {reader} reads. Give it another {place}"
    )
}

fn path_of(config: &Config, log: &Located<Logger>) -> Result<PathBuf> {
    let path = config.source.working_folder(log.value.working_dir.as_ref())?.join(&log.value.file);
    in_existing_folder(config, path, "<outputFile>", log.position)
}

/// One spelling for each file, so that two that write the same one are found out.
fn in_existing_folder(
    config: &Config,
    path: PathBuf,
    what: &str,
    position: Position,
) -> Result<PathBuf> {
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    match folder.zip(path.file_name()) {
        Some((folder, name)) if folder.is_dir() && !path.is_dir() => Ok(folder.join(name)),
        _ => {
            let message =
                format!("{what} {} is no file in an existing folder. Correct it", path.display());
            Err(config.source.error(position, ErrorCode::Os, message))
        }
    }
}
