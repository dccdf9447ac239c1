//! What the runner knows of a model, whatever interface it has, and what it takes to call one safely.
//!
//! Every method here that reaches a kernel may unwind with a C++ exception. Callers put a whole
//! batch of calls inside one [`guard`].

pub mod bmi;
mod deltares;
pub mod library;
mod pace;
mod series;
mod xmi;

use std::ffi::c_void;
use std::ops::Range;

pub use pace::{Interval, Pace};
pub use series::Series;

use crate::call::{Folder, guard};
use crate::config::{Component, Interface, Source};
use crate::error::{Error, Quoted, Result};
use crate::regrid::Piece;
use crate::schedule::Turn;
use crate::time::Date;
use crate::values::{MAX_RANK, NumberType, Variable, bytes_of};

/// Loads the model of a component, without starting it.
pub fn load(component: &Component, source: &Source) -> Result<Box<dyn Model>> {
    crate::call::watch_exit();
    Ok(match component.interface {
        Interface::Deltares => Box::new(deltares::Deltares::load(component, source)?),
        Interface::TimeSeries => Box::new(Series::load(component, source)?),
        _ => Box::new(bmi::Standard::load(component, source)?),
    })
}

/// What every rank must know of a component, whether or not it loads the model.
#[derive(Clone, Copy, Debug, Default)]
pub struct Properties {
    pub talks_through_files: bool,
    /// It uses MPI's world if it has no communicator, and when partitioned, once at start-up anyway.
    pub defaults_to_world: bool,
    pub is_serial: bool,
    /// On several ranks, it reads `NAME_0000.EXT` and so on for the input file `NAME.EXT`.
    pub numbers_its_input: bool,
    /// Its input is a folder that holds this file.
    pub input_landmark: Option<&'static str>,
    pub pace: Pace,
    /// It may know the date of its time 0.
    pub tells_date: bool,
    /// [`Model::stride`] tells of each of its steps.
    pub shows_its_steps: bool,
}

pub fn properties(component: &Component, source: &Source) -> Result<Properties> {
    match component.interface {
        Interface::Deltares => deltares::properties(component, source),
        _ => Ok(Properties {
            pace: Pace { needs_positive_interval: true, ..Pace::default() },
            tells_date: component.interface == Interface::TimeSeries,
            shows_its_steps: true,
            ..Properties::default()
        }),
    }
}

pub trait Model {
    /// Refuses, before any model starts, an item that this one cannot serve.
    fn check_item(&self, _name: &str, _usage: Usage) -> Result<()> {
        Ok(())
    }

    /// What looks wrong about a variable's name, if anything does.
    fn doubt_about(&self, _name: &str) -> Option<Doubt> {
        None
    }

    /// If this fails, the model is not to be finalized.
    fn initialize(&mut self, start: Start) -> Result<()>;

    /// Passes what the model takes once it is initialized.
    fn configure(&mut self) -> Result<()>;

    /// Advances by `interval` seconds.
    fn update(&mut self, interval: f64) -> Result<()>;

    /// Takes its turn in a group.
    fn follow(&mut self, turn: &Turn) -> Result<()>;

    /// As one of the two above. If the stride is watched, a model that [shows its
    /// steps](Properties::shows_its_steps) gives `seen` the length of each when it has taken it.
    fn stride(&mut self, stride: &Stride, _seen: &mut dyn FnMut(f64) -> Result<()>) -> Result<()> {
        if stride.is_master { self.update(stride.turn.elapsed) } else { self.follow(&stride.turn) }
    }

    fn finalize(&mut self) -> Result<()>;

    fn time(&self, which: Time) -> Result<f64>;

    /// Its current time, for the summary. None if that cannot be compared with its start and end.
    fn time_reached(&self) -> Option<f64> {
        guard(|| self.time(Time::Current)).ok()
    }

    /// The date of its time 0, if it tells one.
    fn epoch(&self) -> Option<Date> {
        None
    }

    /// For plain items, which only Deltares kernels have.
    fn reader(&self) -> Option<Box<dyn Reader>> {
        None
    }

    fn writer(&self) -> Option<Box<dyn Writer>> {
        None
    }

    /// For an item that is not plain. None if the model, on this rank, does not have the variable.
    fn field(&self, name: &str, side: Side) -> Result<Option<Box<dyn Field>>>;

    /// Sentences that explain why an earlier look-up on this rank did not find the variable, and
    /// what to do. A name that has them is refused. Unless it `is_required`, only a name that is
    /// unsafe to use has them.
    fn why_absent(&self, _name: &str, _is_required: bool) -> Option<String> {
        None
    }

    /// For a rank that lacks a source which others have: a call to make whenever they read it.
    fn accompanist(&self, _name: &str) -> Option<Box<dyn Fn()>> {
        None
    }

    /// This rank's piece of the grid under `count` values of a variable. `part` is its place among
    /// the ranks of a partitioned model.
    fn piece(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece>;

    /// For `inspect`.
    fn survey(&self) -> Survey;

    fn as_standard(&self) -> Option<&bmi::Standard> {
        None
    }

    fn as_series(&mut self) -> Option<&mut Series> {
        None
    }

    /// The variables that the model lists, which need not be all that it has.
    fn variable_names(&self) -> Result<Vec<String>>;

    /// Asks for no values, since that can have side effects.
    fn describe(&self, name: &str) -> Result<Variable>;

    /// Whether the array that a pointer item lends can be read as doubles.
    fn lends_doubles(&self, _name: &str) -> bool {
        false
    }

    /// For `check --deep`: what speaks against a name that was [`Presence::Assumed`].
    fn second_guess(&self, _name: &str, _usage: Usage) -> Option<Suspicion> {
        None
    }

    /// Copies a whole variable. False if the model does not have it.
    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool>;

    /// Writes `from` to the given byte ranges of a variable, in order. False if the model does
    /// not have it.
    fn set(
        &mut self,
        name: &str,
        variable: &Variable,
        parts: &[Range<usize>],
        from: &[u8],
    ) -> Result<bool>;
}

/// A copy of a whole variable.
pub fn numbers_of(model: &dyn Model, name: &str) -> Result<Vec<f64>> {
    let variable = model.describe(name)?;
    let mut words = variable.storage()?;
    let bytes = bytes_of(&mut words, variable.bytes());
    match model.get(name, bytes)? {
        true => Ok(variable.number_type.reals(bytes).collect()),
        false => Err(Error::invalid(format!("it has no variable {}", Quoted(name)))),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Suspicion {
    /// The model lists its variables, and not this one.
    Unlisted,
    /// The model gives no value, which may change after its first step.
    Empty,
}

pub struct Doubt {
    pub reason: String,
    /// Asking for the name could end the process.
    pub is_dangerous: bool,
}

/// One advance of a model whose place in time the run keeps track of.
pub struct Stride {
    pub turn: Turn,
    pub is_master: bool,
    pub is_watched: bool,
    /// The user did not ask for this stop, so a model that cannot make it may end within a step of it.
    pub may_fall_short: bool,
}

/// How a model is started.
pub struct Start<'a> {
    pub folder: Folder,
    pub role: Role,
    pub communicator: Option<Communicator<'a>>,
    /// Of a component's ranks, one gives the warnings that hold for all.
    pub is_lead: bool,
}

/// A Fortran handle, and the model's variable for it.
pub struct Communicator<'a> {
    pub variable: &'a str,
    pub handle: i32,
    /// A model on one rank can do without.
    pub is_needed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Alone,
    Master,
    Follower,
}

#[derive(Clone, Copy, Debug)]
pub enum Time {
    Start,
    End,
    Current,
    Step,
}

/// The part that a variable plays in an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Source,
    Target,
    LentSource,
    LentTarget,
    /// It goes through a [`Field`], and only holds its position.
    Apart,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Source,
    Target,
}

/// A whole variable, looked up once. It fails if the variable changes its size.
pub trait Field {
    fn variable(&self) -> &Variable;

    /// Empty if the model tells none.
    fn units(&self) -> &str;

    /// The values may be the model's own, and last until that is next called.
    fn read(&mut self) -> Result<&[u8]>;

    /// The values that stand for the step just taken, in a mean or else among extremes.
    fn read_step(&mut self, _is_mean: bool) -> Result<&[u8]> {
        self.read()
    }

    /// The elements of an item that have already changed the values, separated by spaces.
    fn alterations(&self) -> &str {
        ""
    }

    fn write(&mut self, values: &[u8]) -> Result<()>;
}

/// What a model tells of itself.
#[derive(Default)]
pub struct Survey {
    pub title: String,
    pub time_units: String,
    pub variables: Vec<Listing>,
    pub grids: Vec<(i32, String)>,
    /// Where it departs from BMI, or from ngen's rules.
    pub breaches: Vec<String>,
}

#[derive(Default)]
pub struct Listing {
    pub name: String,
    pub role: &'static str,
    /// None if it holds no numbers.
    pub variable: Option<Variable>,
    pub units: String,
    pub grid: String,
}

/// Whether a model, on this rank, has a variable that was bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Found,
    Absent,
    /// The model cannot be asked ahead of time.
    Assumed,
}

/// The sources of one coupler. Each is bound once, and is then known by its position.
pub trait Reader {
    fn bind(&mut self, name: &str, usage: Usage) -> Result<Presence>;

    /// Packs the values of these sources, in order. True if any of them is [`ABSENT`].
    fn read(&mut self, sources: Range<usize>, values: &mut [f64]) -> Result<bool>;

    fn lend(&mut self, source: usize) -> Result<Loan>;
}

/// The targets of one coupler. Each is bound once, and is then known by its position.
pub trait Writer {
    fn bind(&mut self, name: &str, usage: Usage) -> Result<Presence>;

    /// Unpacks values to these targets, in order. A NaN leaves its target as it was.
    fn write(&mut self, targets: Range<usize>, values: &[f64]) -> Result<()>;

    /// False if [`write`](Self::write) only stores to memory.
    fn can_fail(&self) -> bool;

    fn borrow(&mut self, target: usize, loan: Loan) -> Result<()>;
}

/// A model's own array, for another model to keep and use.
pub struct Loan {
    shape: [i32; MAX_RANK],
    address: *mut c_void,
}

impl Loan {
    pub fn is_absent(&self) -> bool {
        self.address.is_null()
    }

    /// # Safety
    /// Its model must say that it [lends doubles](Model::lends_doubles), and must not be called
    /// while the result lives.
    pub unsafe fn doubles(&self) -> &[f64] {
        let rank = self.shape.iter().rposition(|&extent| extent != 0).map_or(0, |last| last + 1);
        let extents = self.shape[..rank].iter().map(|&extent| extent.max(0) as usize).collect();
        let address = self.address.cast::<f64>();
        match Variable::new(NumberType::Double, extents, false) {
            Ok(array) if rank > 0 && !address.is_null() && address.is_aligned() => {
                // SAFETY: the model gave this shape for the doubles at this address.
                unsafe { std::slice::from_raw_parts(address, array.bytes() / 8) }
            }
            _ => &[],
        }
    }
}
