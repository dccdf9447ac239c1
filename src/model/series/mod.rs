//! The `timeseries` component: a file of values over time, as a model that has only outputs.

mod options;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::{Field, Listing, Model, Side, Start, Stride, Survey, Time};
use crate::call::ModelTime;
use crate::config::{Component, Source, native_separators};
use crate::error::{Error, Quoted, Result};
use crate::netcdf;
use crate::regrid::{Mesh, Piece};
use crate::schedule::{Instant, Turn};
use crate::tables::{self, Cursor, Options};
use crate::time::Date;
use crate::values::{NumberType, Variable, doubles_as_bytes};

pub struct Series {
    name: String,
    input_file: String,
    options: Options,
    /// None until it has started.
    open: Option<Rc<Open>>,
    now: Instant,
    /// What its clock reads more than the master's.
    lead: f64,
}

struct Open {
    /// The component and its file, for a message.
    label: String,
    path: PathBuf,
    cursor: RefCell<Cursor>,
    index: HashMap<String, usize>,
}

impl Series {
    pub fn load(component: &Component, source: &Source) -> Result<Self> {
        Ok(Self {
            name: component.name.value.clone(),
            input_file: native_separators(&component.input_file.value),
            options: options::parse(component, source)?,
            open: None,
            now: Instant::at(0.0),
            lead: 0.0,
        })
    }

    pub fn open_in(&mut self, folder: &Path) -> Result<()> {
        let path = folder.join(&self.input_file);
        let table = tables::read(&path, &self.options)?;
        let (index, start) = (table.index(), table.logged_start.unwrap_or(table.range[0]));
        let cursor = RefCell::new(Cursor::at(start, table, self.options.is_linear)?);
        let label = format!("component {} ({})", Quoted(&self.name), self.input_file);
        (self.open, self.now) =
            (Some(Rc::new(Open { label, path, cursor, index })), Instant::at(start));
        Ok(())
    }

    fn cursor(&self) -> Result<&RefCell<Cursor>> {
        let open =
            self.open.as_ref().ok_or_else(|| Error::invalid("the series has not started"))?;
        Ok(&open.cursor)
    }

    /// The times of an exchange log are those of a master.
    pub fn is_replay(&self) -> bool {
        self.cursor().is_ok_and(|cursor| cursor.borrow().table.logged_start.is_some())
    }

    /// From here on, its clock reads `lead` more than the master's, which is at `now`.
    pub fn line_up(&mut self, lead: f64, now: f64) -> Result<()> {
        self.lead = lead;
        self.jump(Instant::at(now + lead))
    }

    fn jump(&mut self, time: Instant) -> Result<()> {
        self.now = time;
        self.cursor()?.borrow_mut().jump(time.seconds())
    }

    fn port(&self, name: &str) -> Result<Option<Port>> {
        let Some((open, &column)) =
            self.open.as_ref().and_then(|open| Some((open, open.index.get(name)?)))
        else {
            return Ok(None);
        };
        let about = &open.cursor.borrow().table.columns[column];
        about.fault.clone().map_or(Ok(()), Err)?;
        let variable = Variable::new(NumberType::Double, about.shape.clone(), false)?;
        let (units, alterations) = (about.units.clone(), about.alterations.clone());
        Ok(Some(Port {
            open: open.clone(),
            column,
            variable,
            units,
            alterations,
            values: Vec::new(),
        }))
    }
}

impl Model for Series {
    fn initialize(&mut self, start: Start) -> Result<()> {
        self.open_in(start.folder.path())
    }

    fn configure(&mut self) -> Result<()> {
        Ok(())
    }

    fn update(&mut self, interval: f64) -> Result<()> {
        self.jump(self.now.after(if interval < 0.0 { self.time(Time::Step)? } else { interval }))
    }

    fn follow(&mut self, turn: &Turn) -> Result<()> {
        self.jump(Instant::at((turn.time + self.lead).max(self.now.seconds())))
    }

    fn stride(&mut self, stride: &Stride, seen: &mut dyn FnMut(f64) -> Result<()>) -> Result<()> {
        let target = stride.turn.time + self.lead;
        while stride.is_watched && self.cursor()?.borrow().now() < target {
            let length = self.cursor()?.borrow_mut().step_towards(target)?;
            seen(length)?;
        }
        self.jump(Instant::at(target))
    }

    fn finalize(&mut self) -> Result<()> {
        (self.open, self.lead) = (None, 0.0);
        Ok(())
    }

    fn time(&self, which: Time) -> Result<f64> {
        let mut cursor = self.cursor()?.borrow_mut();
        match which {
            Time::Start => Ok(cursor.table.logged_start.unwrap_or(cursor.table.range[0])),
            Time::End => Ok(cursor.table.range[1]),
            Time::Current => Ok(cursor.now()),
            Time::Step => cursor.step_length(),
        }
    }

    fn epoch(&self) -> Option<Date> {
        self.cursor().ok()?.borrow().table.epoch
    }

    fn field(&self, name: &str, side: Side) -> Result<Option<Box<dyn Field>>> {
        match side {
            Side::Source => {
                let Some(mut port) = self.port(name)? else { return Ok(None) };
                port.values = crate::memory::zeros(port.variable.count(), Quoted(name))?;
                Ok(Some(Box::new(port)))
            }
            Side::Target => Err(only_read(&self.name)),
        }
    }

    fn piece(&self, name: &str, count: usize, _: Option<usize>) -> Result<Piece> {
        let found =
            self.open.as_ref().filter(|open| netcdf::is_netcdf(&open.path) && !self.is_replay());
        let (open, &column) = found
            .and_then(|open| Some((open, open.index.get(name)?)))
            .ok_or_else(|| Error::invalid("its file tells no grid"))?;
        let variable = open.cursor.borrow().table.columns[column].names[0].clone();
        Ok(Piece::new(Mesh::File(open.path.clone(), variable), count))
    }

    fn survey(&self) -> Survey {
        let mut survey = Survey { title: self.input_file.clone(), ..Survey::default() };
        for name in self.variable_names().unwrap_or_default() {
            match self.port(&name) {
                Ok(port) => {
                    survey.variables.extend(port.map(|Port { variable, units, .. }| Listing {
                        name,
                        role: "output",
                        variable: Some(variable),
                        units,
                        ..Listing::default()
                    }))
                }
                Err(fault) => survey.breaches.push(fault.to_string()),
            }
        }
        survey
    }

    fn as_series(&mut self) -> Option<&mut Series> {
        Some(self)
    }

    fn variable_names(&self) -> Result<Vec<String>> {
        let columns = &self.cursor()?.borrow().table.columns;
        Ok(columns.iter().filter_map(|column| column.names.first().cloned()).collect())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        let port = self.port(name)?.ok_or_else(|| Error::invalid("the series does not have it"))?;
        Ok(port.variable)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let Some(mut port) = self.port(name)? else { return Ok(false) };
        into.copy_from_slice(port.read()?);
        Ok(true)
    }

    fn set(&mut self, _: &str, _: &Variable, _: &[Range<usize>], _: &[u8]) -> Result<bool> {
        Err(only_read(&self.name))
    }
}

fn only_read(component: &str) -> Error {
    let component = Quoted(component);
    Error::invalid(format!(
        "component {component} is a time series, which takes no values. Make it the source"
    ))
}

struct Port {
    open: Rc<Open>,
    column: usize,
    variable: Variable,
    units: String,
    alterations: String,
    values: Vec<f64>,
}

impl Port {
    fn fill(
        &mut self,
        read: impl FnOnce(&mut Cursor, usize, &mut [f64]) -> Result<()>,
    ) -> Result<&[u8]> {
        self.values.resize(self.variable.count(), 0.0);
        read(&mut self.open.cursor.borrow_mut(), self.column, &mut self.values)
            .map_err(|error| error.at(format_args!("{} {ModelTime}", self.open.label)))?;
        Ok(doubles_as_bytes(&self.values))
    }
}

impl Field for Port {
    fn variable(&self) -> &Variable {
        &self.variable
    }

    fn units(&self) -> &str {
        &self.units
    }

    fn alterations(&self) -> &str {
        &self.alterations
    }

    fn read(&mut self) -> Result<&[u8]> {
        self.fill(Cursor::read)
    }

    fn read_step(&mut self, is_mean: bool) -> Result<&[u8]> {
        self.fill(|cursor, column, into| cursor.read_step(column, is_mean, into))
    }

    fn write(&mut self, _: &[u8]) -> Result<()> {
        Err(Error::invalid(format!("{} takes no values", self.open.label)))
    }
}
