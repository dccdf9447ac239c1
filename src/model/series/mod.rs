//! The `timeseries` component: a file of values over time, as a model that has only outputs.

mod files;
mod options;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;

use self::files::{Files, Instances};
use super::adapter::{Adapter, DateSource, Properties};
use super::traits::{Advance, Grids, Model, OnStep, RandomAccess, Role, Start, Time};
use super::variables::{Description, Listing, Overview, Ports, Variables};
use crate::call::ModelTime;
use crate::config::{
    Component, Interface, InterfaceKind, ItemKind, Side, Source, native_separators,
};
use crate::error::{Error, Quoted, Result};
use crate::regrid::{Mesh, Piece};
use crate::tables::{self, Column, Contents, Cursor, Interpolation, Options, Table};
use crate::time::Date;
use crate::values::{IdShare, NumberType, Variable, doubles_as_bytes};
use crate::{memory, netcdf};

pub const ADAPTER: Adapter = Adapter {
    interface: Interface { name: "timeseries", kind: InterfaceKind::DataFile },
    properties: |_, _| Ok(Properties { date_source: DateSource::File, ..Properties::default() }),
    load: |component, source| Ok(Box::new(Series::new(component, source)?)),
    load_instances: Some(|component, source, share| {
        let instances =
            Some(Instances { component: component.clone(), source: source.clone(), share });
        Ok(Box::new(Series { instances, ..Series::new(component, source)? }))
    }),
};

struct Series {
    name: String,
    input_file: String,
    options: Options,
    has_end_time: bool,
    instances: Option<Instances>,
    /// None until it has started.
    file: Option<Rc<OpenFile>>,
    /// What its clock reads more than the master's.
    offset: f64,
}

struct OpenFile {
    /// The component and its file, for a message.
    label: String,
    paths: Vec<PathBuf>,
    cursor: RefCell<Cursor>,
    /// The column for each name.
    columns: HashMap<String, usize>,
}

impl Series {
    fn new(component: &Component, source: &Source) -> Result<Self> {
        Ok(Self {
            name: component.name.value.clone(),
            input_file: native_separators(&component.input_file.value),
            options: options::parse(&component.instance(0), source)?,
            has_end_time: component.end_time.is_some(),
            instances: None,
            file: None,
            offset: 0.0,
        })
    }

    fn file(&self) -> Result<&OpenFile> {
        self.file.as_deref().ok_or_else(|| Error::invalid("the series has not started"))
    }

    fn series_ports(&self, side: Side) -> SeriesPorts {
        let (component, file) = (self.name.clone(), self.file.clone());
        SeriesPorts { component, file, side, ports: Vec::new(), values: Vec::new() }
    }

    fn description(&self, name: &str) -> Result<Description> {
        let found = self.series_ports(Side::Source).add(name, ItemKind::Extended)?;
        found.ok_or_else(|| Error::invalid("the series does not have it"))
    }
}

impl Model for Series {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let Files { paths, contents } = match &self.instances {
            Some(instances) => instances.read()?,
            None => files::read(start.folder.path(), &self.input_file, &self.options)?,
        };
        let Contents { mut table, interpolation, warnings } = contents;
        warnings.iter().filter(|_| start.is_root).for_each(|warning| warning!("{warning}"));
        let label = format!("component {} ({})", Quoted(&self.name), self.input_file);
        let holds = matches!(interpolation, None | Some(Interpolation::Hold));
        let sets_the_end =
            start.role == Role::Master && !self.has_end_time && !self.options.holds_last_row;
        if start.is_root && sets_the_end && holds && table.ends_at_last_row()? {
            inform!(
                "{label}: the run ends at the last row, so that row gets no step. To give it one, add \
                 <setting key=\"holdLastRow\" value=\"true\"/>"
            );
        }
        let (columns, first) = (table.index(), table.logged_start.unwrap_or(table.range[0]));
        let is_linear = interpolation == Some(Interpolation::Linear);
        let cursor = RefCell::new(Cursor::at(first, table, is_linear)?);
        self.file = Some(Rc::new(OpenFile { label, paths, cursor, columns }));
        Ok(())
    }

    /// Its steps are the intervals between its rows.
    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        let cursor = &self.file()?.cursor;
        let target = (advance.turn.time + self.offset).max(cursor.borrow().now());
        while advance.wants_steps && cursor.borrow().now() < target {
            let length = cursor.borrow_mut().step_towards(target)?;
            on_step(length)?;
        }
        cursor.borrow_mut().jump(target).map(|()| advance.turn.time)
    }

    fn finalize(&mut self) -> Result<()> {
        self.file = None;
        Ok(())
    }

    fn time(&self, which: Time) -> Result<f64> {
        let mut cursor = self.file()?.cursor.borrow_mut();
        match which {
            Time::Start => Ok(cursor.table.logged_start.unwrap_or(cursor.table.range[0])),
            Time::End => Ok(cursor.table.range[1]),
            Time::Current => Ok(cursor.now()),
            Time::Step => cursor.step_length(),
        }
    }

    fn epoch(&self) -> Option<Date> {
        self.file.as_ref()?.cursor.borrow().table.epoch
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn grids(&self) -> Option<&dyn Grids> {
        self.instances.is_none().then_some(self)
    }

    fn ids(&self, name: &str) -> Result<Option<IdShare>> {
        match &self.instances {
            Some(instances) => Ok(Some(instances.share.clone())),
            None => Ok(tables::read_ids(&self.file()?.paths, name)?.map(IdShare::of_file)),
        }
    }

    fn random_access(&mut self) -> Option<&mut dyn RandomAccess> {
        Some(self)
    }
}

impl RandomAccess for Series {
    fn is_on_master_clock(&self) -> bool {
        self.file().is_ok_and(|file| file.cursor.borrow().table.logged_start.is_some())
    }

    fn align(&mut self, offset: f64, now: f64) -> Result<()> {
        self.offset = offset;
        self.file()?.cursor.borrow_mut().jump(now + offset)
    }
}

impl Grids for Series {
    fn piece(&self, name: &str, count: usize, _part: Option<usize>) -> Result<Piece> {
        let file = self.file()?;
        let has_grids = netcdf::is_netcdf(&file.paths[0]) && !self.is_on_master_clock();
        let column = file.columns.get(name).filter(|_| has_grids);
        let column = *column.ok_or_else(|| Error::invalid("its file tells no grid"))?;
        let variable = file.cursor.borrow().table.columns[column].names[0].clone();
        Ok(Piece::new(Mesh::File(file.paths[0].clone(), variable), count))
    }
}

impl Variables for Series {
    fn names(&self) -> Result<Vec<String>> {
        let columns = &self.file()?.cursor.borrow().table.columns;
        Ok(columns.iter().filter_map(|column| column.names.first().cloned()).collect())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        Ok(self.description(name)?.variable)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let mut ports = self.series_ports(Side::Source);
        let is_found = ports.add(name, ItemKind::Extended)?.is_some();
        if is_found {
            into.copy_from_slice(ports.read(0..1)?);
        }
        Ok(is_found)
    }

    fn set(&self, _: &str, _: &Variable, _: &[Range<usize>], _: &[u8]) -> Result<bool> {
        Err(takes_no_values(&self.name))
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        Box::new(self.series_ports(side))
    }

    fn overview(&self) -> Overview {
        let mut overview = Overview { title: self.input_file.clone(), ..Overview::default() };
        for name in self.names().unwrap_or_default() {
            match self.description(&name) {
                Ok(Description { variable, units, .. }) => {
                    let (role, variable) = ("output".into(), Some(variable));
                    let row = Listing { name, role, variable, units, ..Listing::default() };
                    overview.variables.push(row);
                }
                Err(fault) => overview.deviations.push(fault.to_string()),
            }
        }
        overview
    }
}

fn takes_no_values(component: &str) -> Error {
    let component = Quoted(component);
    Error::invalid(format!(
        "component {component} is a time series, which takes no values. Make it the source"
    ))
}

/// Several variables may have one `standard_name`.
fn warn_if_shared(name: &str, taken: &Column, columns: &[Column], label: &str) {
    if taken.names[0] == name {
        return;
    }
    let sharing = columns.iter().filter(|it| it.names.iter().any(|own| own == name));
    let names: Vec<_> = sharing.take(10).map(|it| Quoted(&it.names[0]).to_string()).collect();
    if names.len() > 1 {
        let (name, all, taken) = (Quoted(name), names.join(", "), Quoted(&taken.names[0]));
        warning!(
            "{label}: {name} may be {all}, and {taken} is taken. Write the name of the one that you mean"
        );
    }
}

struct SeriesPorts {
    component: String,
    file: Option<Rc<OpenFile>>,
    side: Side,
    ports: Vec<Port>,
    values: Vec<f64>,
}

/// The default stands for a name that the file lacks.
#[derive(Default)]
struct Port {
    column: usize,
    count: usize,
}

impl SeriesPorts {
    fn fill(
        &mut self,
        ports: Range<usize>,
        read: impl Fn(&mut Cursor, usize, &mut [f64]) -> Result<()>,
    ) -> Result<&[u8]> {
        let count = self.ports[ports.start].count;
        let Some(file) = self.file.as_ref().filter(|_| count > 0) else { return Ok(&[]) };
        if self.values.len() < count * ports.len() {
            self.values = memory::zeros(count * ports.len(), &file.label)?;
        }
        let values = &mut self.values[..count * ports.len()];
        for (port, values) in self.ports[ports].iter().zip(values.chunks_mut(count)) {
            read(&mut file.cursor.borrow_mut(), port.column, values)
                .map_err(|error| error.at(format_args!("{} {ModelTime}", file.label)))?;
        }
        Ok(doubles_as_bytes(values))
    }
}

impl Ports for SeriesPorts {
    fn add(&mut self, name: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let index = self.ports.len();
        self.ports.push(Port::default());
        if self.side == Side::Target {
            return Err(takes_no_values(&self.component));
        }
        let Some(file) = &self.file else { return Ok(None) };
        let Some(&column) = file.columns.get(name) else { return Ok(None) };
        let Table { columns, rows, .. } = &mut file.cursor.borrow_mut().table;
        columns[column].fault.clone().map_or(Ok(()), Err)?;
        // What cannot be read at all, such as an unknown compression, is found before the run.
        rows.values(column, 0)?;
        warn_if_shared(name, &columns[column], columns, &file.label);
        let about = &mut columns[column];
        about.warnings.drain(..).for_each(|warning| warning!("{warning}"));
        let variable = Variable::new(NumberType::Double, about.shape.clone(), false)?;
        self.ports[index] = Port { column, count: variable.count() };
        let (units, alterations) = (about.units.clone(), about.alterations.clone());
        Ok(Some(Description { variable, units, alterations, is_direction: about.is_direction() }))
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        self.fill(ports, Cursor::read)
    }

    fn read_step(&mut self, ports: Range<usize>, is_mean: bool) -> Result<&[u8]> {
        self.fill(ports, |cursor, column, into| cursor.read_step(column, is_mean, into))
    }

    fn write(&mut self, _: Range<usize>, _: &[u8]) -> Result<()> {
        Err(takes_no_values(&self.component))
    }
}
