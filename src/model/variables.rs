//! A model's variables: by name for the host, and through ports for the step loop.

use std::ffi::c_void;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::config::{ItemKind, Side};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::values::{MAX_RANK, NumberType, Variable, bytes_of};

pub trait Variables {
    /// The variables that the model lists, which need not be all that it has.
    fn names(&self) -> Result<Vec<String>>;

    /// The type and the shape. Asks for no values, since that can have side effects.
    fn describe(&self, name: &str) -> Result<Variable>;

    /// Copies a whole variable. False if the model does not have it.
    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool>;

    /// Writes `from` to the given byte ranges of a variable, in order. False if the model does not
    /// have it.
    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool>;

    /// An empty set of ports, for the sources or the targets of one coupler.
    fn ports(&self, side: Side) -> Box<dyn Ports>;

    /// An empty set of ports for reading any variable that the model describes, such as an input.
    fn ports_for_results(&self) -> Box<dyn Ports> {
        self.ports(Side::Source)
    }

    /// What `dimr-run inspect` prints besides the clock. It shows only the variables listed here.
    fn overview(&self) -> Overview;

    /// False for a variable that holds text, which no item can feed.
    fn holds_numbers(&self, name: &str) -> bool {
        self.describe(name).err().is_none_or(|error| error.code() != ErrorCode::InvalidInput)
    }

    /// A copy of a whole variable, as doubles.
    fn doubles(&self, name: &str) -> Result<Vec<f64>> {
        let variable = self.describe(name)?;
        let mut words = variable.storage()?;
        let bytes = bytes_of(&mut words, variable.bytes());
        match self.get(name, bytes)? {
            true => Ok(variable.number_type.reals(bytes).collect()),
            false => Err(Error::invalid(format!("it has no variable {}", Quoted(name)))),
        }
    }
}

/// A port is a variable that has been looked up once, and is then known by its position.
///
/// A range of ports is one variable of any size, or several scalars of one type, whose values are
/// packed in order. Reading and writing fail if a variable has changed its size.
pub trait Ports {
    /// Looks up the next port. None if the model does not have the variable on this rank. Every
    /// call takes a position, even one that fails, since port `n` serves item `n` of the coupler.
    fn add(&mut self, name: &str, kind: ItemKind) -> Result<Option<Description>>;

    /// The values as native bytes, which may be the model's own and last until it is next called.
    /// A rank that lacks the variable calls this too, since a partitioned kernel may wait for all its
    /// ranks. It gets [`ABSENT`](crate::values::ABSENT) for a plain item, and no bytes for any other.
    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]>;

    /// The values over the step just taken: for a mean or integral if `is_mean`, else an extreme.
    fn read_step(&mut self, ports: Range<usize>, _is_mean: bool) -> Result<&[u8]> {
        self.read(ports)
    }

    /// Writes values of the ports' own type. For a plain item, a NaN leaves the target as it was.
    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()>;

    /// As [`write`](Self::write), where only the values that `are_new` come from an item. The others have
    /// just been read from the model.
    fn write_some(&mut self, ports: Range<usize>, values: &[u8], _are_new: &[bool]) -> Result<()> {
        self.write(ports, values)
    }

    /// False if writing a plain item only stores to memory, so that the ranks need not meet first.
    fn can_writing_fail(&self) -> bool {
        true
    }

    fn lending(&mut self) -> Option<&mut dyn Lending> {
        None
    }
}

/// What a port holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub variable: Variable,
    /// Empty if the model gives none.
    pub units: String,
    /// For a replayed log: the tags, such as `scale`, already applied to it, separated by spaces.
    pub alterations: String,
    /// The values are compass directions in degrees.
    pub is_direction: bool,
}

impl Description {
    pub fn new(variable: Variable, units: String) -> Self {
        Self { variable, units, alterations: String::new(), is_direction: false }
    }
}

/// The capability to serve pointer items.
pub trait Lending {
    /// Whether the array that this port lends can be read as doubles.
    fn holds_doubles(&self, port: usize) -> bool;

    fn lend(&mut self, port: usize) -> LentArray;

    fn borrow(&mut self, port: usize, array: LentArray) -> Result<()>;
}

/// A model's own array, for another model to keep and use.
#[derive(Default)]
pub struct LentArray {
    pub(super) shape: [i32; MAX_RANK],
    pub(super) address: *mut c_void,
}

impl LentArray {
    /// A copy of an array in another process, for a log or a trace.
    pub(super) fn of_copy(doubles: &[f64]) -> Self {
        let mut shape = [0; MAX_RANK];
        shape[0] = doubles.len().min(i32::MAX as usize) as i32;
        Self { shape, address: doubles.as_ptr().cast_mut().cast() }
    }

    pub fn is_absent(&self) -> bool {
        self.address.is_null()
    }

    /// # Safety
    /// Its port must [hold doubles](Lending::holds_doubles), and its model must not be called while
    /// the result lives.
    pub unsafe fn doubles(&self) -> &[f64] {
        let rank = self.shape.iter().rposition(|&extent| extent != 0).map_or(0, |last| last + 1);
        let extents = self.shape[..rank].iter().map(|&extent| extent.max(0) as usize).collect();
        let address = self.address.cast::<f64>();
        match Variable::new(NumberType::Double, extents, false) {
            Ok(array) if rank > 0 && !address.is_null() && address.is_aligned() => {
                // SAFETY: the model gave this shape for the doubles at this address.
                unsafe { std::slice::from_raw_parts(address, array.count()) }
            }
            _ => &[],
        }
    }
}

/// What a model reports of itself.
#[derive(Default, Serialize, Deserialize)]
pub struct Overview {
    pub title: String,
    pub time_units: String,
    pub variables: Vec<Listing>,
    /// A line about each grid, which begins with its number.
    pub grids: Vec<String>,
    /// Where it departs from BMI or from ngen's rules, and what else its user should know.
    pub deviations: Vec<String>,
}

/// One row of the table of variables.
#[derive(Default, Serialize, Deserialize)]
pub struct Listing {
    pub name: String,
    pub role: String,
    /// None if it holds no numbers.
    pub variable: Option<Variable>,
    pub units: String,
    pub grid: String,
    /// It is one of many inner variables, which are only counted unless they are asked for.
    pub is_minor: bool,
}
