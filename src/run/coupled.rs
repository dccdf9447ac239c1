//! A whole run as one BMI 2.0 model: for `register_bmi`, and for a component with the interface `dimr`.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::path::PathBuf;
use std::slice;

use super::block::ActiveBlock;
use super::exports::Exported;
use super::options::Options;
use super::runner::Runner;
use crate::call::host_call::HostCall;
use crate::call::{self, guard};
use crate::config::{Interface, InterfaceKind, Placeholders};
use crate::error::{Error, Quoted, Result};
use crate::model::bmi::binding::{Binding, Function, Request, write_text};
use crate::model::bmi::from_binding;
use crate::model::{Adapter, Answer, Refusal, StepMode, Time};
use crate::system::path_from_c;
use crate::time::Date;
use crate::{logging, stop};

pub const ADAPTER: Adapter = Adapter {
    interface: Interface { name: "dimr", kind: InterfaceKind::Nested },
    ..Adapter::new("dimr", |component, source| {
        let (ancestors, placeholders) = (source.nesting_chain(), component.placeholders.clone());
        // Where all kernels are isolated, so is this whole run.
        let isolates = Some(false).into();
        from_binding(
            component,
            source,
            Coupled { ancestors, placeholders, isolates, ..Coupled::default() },
        )
    })
};

#[derive(Default)]
pub struct Coupled {
    runner: RefCell<Option<Runner>>,
    /// The configurations that this one runs inside of.
    ancestors: Vec<PathBuf>,
    placeholders: Placeholders,
    communicator: Cell<Option<i32>>,
    /// See [`Options::isolate`].
    isolates: Cell<Option<bool>>,
    has_advanced: Cell<bool>,
}

/// A run notes these for the whole process, and one inside another must leave them as they were.
struct OuterRun {
    model_time: Option<f64>,
    epoch: Option<Date>,
    rank: usize,
    stops_orderly: bool,
}

impl Drop for OuterRun {
    fn drop(&mut self) {
        call::set_model_time(self.model_time);
        call::set_epoch(self.epoch);
        logging::set_rank(self.rank);
        stop::allow_stop_between_steps(self.stops_orderly);
    }
}

impl Coupled {
    /// # Safety
    /// As for [`Binding::call`], whose `count` and `number_type` are not looked at.
    pub unsafe fn serve(&self, request: &Request) -> Result<()> {
        let _host_call = HostCall::begin()?;
        let (model_time, epoch) = (call::model_time(), call::epoch());
        let _outer = OuterRun {
            model_time,
            epoch,
            rank: logging::rank(),
            stops_orderly: stop::stops_between_steps(),
        };
        let mut runner = self
            .runner
            .try_borrow_mut()
            .map_err(|_| Error::invalid("it was called from inside another call"))?;
        if request.function == Function::UpdateUntil {
            self.has_advanced.set(true);
        }
        match (request.function, runner.as_mut()) {
            (Function::Initialize, None) => {
                let mut options = Options {
                    ancestors: self.ancestors.clone(),
                    placeholders: self.placeholders.clone(),
                    ..Options::default()
                };
                options.isolates = self.isolates.get();
                options.placement.communicator = self.communicator.get();
                *runner = Some(Runner::initialize(path_from_c(request.name.to_bytes()), &options)?);
                Ok(())
            }
            (Function::Initialize, Some(_)) => {
                Err(Error::invalid("it has been initialized before"))
            }
            // A nested run that was only looked at, as by `check --deep`, runs no later block.
            (Function::Finalize, _) => {
                let is_used = self.has_advanced.take() || self.ancestors.is_empty();
                runner.take().filter(|_| is_used).map_or(Ok(()), Runner::finalize)
            }
            (Function::SetValue, None) if request.name == c"isolate" => {
                // SAFETY: this key takes an int.
                self.isolates
                    .set(Some(unsafe { request.data.cast::<i32>().read_unaligned() } != 0));
                Ok(())
            }
            (_, None) => Err(Error::invalid("there is no run. Call initialize first")),
            // SAFETY: as the caller vouches.
            (_, Some(runner)) => guard(|| unsafe { runner.serve(request) }),
        }
    }
}

impl Binding for Coupled {
    fn create(&self) -> Result<()> {
        Ok(())
    }

    fn can_share_library(&self) -> bool {
        false
    }

    fn another(&self) -> Result<Self> {
        Err(Error::invalid("a configuration has no library"))
    }

    fn step_mode(&self) -> StepMode {
        StepMode::Until
    }

    fn take_communicator(&self, handle: i32) -> bool {
        self.communicator.set(Some(handle));
        true
    }

    unsafe fn call(&self, request: &Request) -> Answer {
        // SAFETY: as the caller vouches.
        unsafe { self.serve(request) }.map_err(|error| Refusal::Failed(format!("failed: {error}")))
    }
}

impl Runner {
    fn exports(&mut self) -> &mut [Exported] {
        self.block.as_mut().map_or(&mut [], |block| &mut block.exports)
    }

    fn export_names(&mut self, is_input: bool) -> impl Iterator<Item = &str> {
        let exports = self.exports().iter().map(|exported| &exported.export);
        exports.filter(move |export| export.is_input == is_input).map(|it| &*it.name.value)
    }

    /// Has the model behind an export answer a question about its grid. False if it has no grid.
    ///
    /// # Safety
    /// As for [`Coupled::serve`]. The host has sized `data` by the same model's answers.
    unsafe fn ask_grid(
        &mut self,
        index: usize,
        function: Function,
        data: *mut c_void,
    ) -> Result<bool> {
        let export = self.exports()[index].export.clone();
        let grids = self.components.model(export.component).and_then(|model| model.grids());
        let answer =
            grids.and_then(|it| it.answer_bmi(&export.variable, function.name())).transpose()?;
        // SAFETY: as the caller vouches.
        Ok(answer
            .map(|bytes| unsafe { data.copy_from(bytes.as_ptr().cast(), bytes.len()) })
            .is_some())
    }

    fn now(&self) -> f64 {
        self.block.as_ref().map_or(f64::NAN, |block| block.now())
    }

    /// The master's time step, or else the finest step of a group.
    fn step(&self) -> Result<f64> {
        Ok(self
            .time(Time::Step)
            .ok()
            .filter(|&step| step > 0.0)
            .or(self.block.as_ref().and_then(ActiveBlock::finest_step))
            .unwrap_or(0.0))
    }

    fn update_exported(&mut self, until: f64) -> Result<()> {
        let (now, end) = (self.now(), self.time(Time::End)?);
        let close = 1e-12 * until.abs().min(end.abs());
        if !(now - close..=end + close).contains(&until) {
            return Err(Error::invalid(format!(
                "the time {until} s is not between now, {now} s, and the end, {end} s"
            )));
        }
        self.exports().iter_mut().try_for_each(Exported::before_update)?;
        if until > now {
            self.update(until - now)?;
        }
        self.exports().iter_mut().try_for_each(Exported::after_update)
    }

    /// # Safety
    /// As for [`Coupled::serve`].
    unsafe fn serve(
        &mut self,
        &Request { function, name, grid, data, .. }: &Request,
    ) -> Result<()> {
        use Function::*;
        let is_input = matches!(function, InputCount | InputNames);
        // SAFETY: `data` has the type and the room that the function of BMI gives it.
        unsafe {
            match function {
                Update => match (self.now() + self.step()?).min(self.time(Time::End)?) {
                    until if until > self.now() => self.update_exported(until)?,
                    _ => {
                        return Err(Error::invalid(
                            "the run is at its end, or its master tells no step",
                        ));
                    }
                },
                UpdateUntil => self.update_exported(*data.cast())?,
                ComponentName => write_text(data, b"dimr"),
                TimeUnits => write_text(data, b"s"),
                CurrentTime => *data.cast() = self.now(),
                StartTime => *data.cast() = self.time(Time::Start)?,
                EndTime => *data.cast() = self.time(Time::End)?,
                TimeStep => *data.cast() = self.step()?,
                InputCount | OutputCount => {
                    *data.cast() = self.export_names(is_input).count() as i32
                }
                InputNames | OutputNames => {
                    for (index, name) in self.export_names(is_input).enumerate() {
                        write_text(*data.cast::<*mut c_void>().add(index), name.as_bytes());
                    }
                }
                _ if function.takes_grid() => self.serve_grid(function, grid, data)?,
                _ => {
                    let name = name.to_string_lossy();
                    let index = self.exports().iter().position(|it| it.export.name.value == name);
                    let unknown =
                        || Error::invalid(format!("{} is not in <export>", Quoted(&name)));
                    let index = index.ok_or_else(unknown)?;
                    self.serve_variable(function, index, data)?;
                }
            }
        }
        Ok(())
    }

    /// # Safety
    /// As for [`Coupled::serve`].
    unsafe fn serve_variable(
        &mut self,
        function: Function,
        index: usize,
        data: *mut c_void,
    ) -> Result<()> {
        // SAFETY: as the caller vouches.
        if function == Function::VarLocation && unsafe { self.ask_grid(index, function, data) }? {
            return Ok(());
        }
        let exported = &mut self.exports()[index];
        let (number_type, bytes) = (exported.variable.number_type, exported.variable.bytes());
        // SAFETY: as the caller vouches.
        unsafe {
            match function {
                Function::VarGrid => *data.cast() = index as i32,
                Function::VarType => write_text(data, number_type.name().as_bytes()),
                Function::VarUnits => write_text(data, exported.units.as_bytes()),
                Function::VarLocation => write_text(data, b"node"),
                Function::VarItemsize => *data.cast() = number_type.bytes() as i32,
                Function::VarNbytes => {
                    *data.cast() = i32::try_from(bytes)
                        .map_err(|_| Error::invalid("it is past BMI's 2 GiB"))?
                }
                Function::GetValue => {
                    exported.get(slice::from_raw_parts_mut(data.cast(), bytes))?
                }
                Function::ValuePtr => *data.cast() = exported.lend()?,
                // The host may pass the copy that it was lent.
                _ => exported.set(&Box::<[u8]>::from(slice::from_raw_parts(data.cast(), bytes)))?,
            }
        }
        Ok(())
    }

    /// Each export has a grid of its own: that of its model, or else a scalar or a vector.
    ///
    /// # Safety
    /// As for [`Coupled::serve`].
    unsafe fn serve_grid(
        &mut self,
        function: Function,
        grid: i32,
        data: *mut c_void,
    ) -> Result<()> {
        let exported = usize::try_from(grid).ok().and_then(|index| self.exports().get(index));
        let exported =
            exported.ok_or_else(|| Error::invalid(format!("there is no grid {grid}")))?;
        let count = exported.variable.count();
        // SAFETY: as the caller vouches.
        unsafe {
            match function {
                _ if self.ask_grid(grid as usize, function, data)? => {}
                Function::GridType => {
                    write_text(data, if count == 1 { b"scalar" } else { b"vector" })
                }
                Function::GridRank => *data.cast() = i32::from(count != 1),
                Function::GridSize | Function::NodeCount => *data.cast() = count as i32,
                _ => return Err(Error::invalid(format!("grid {grid} has no geometry"))),
            }
        }
        Ok(())
    }
}
