//! The life cycle and the clock that every model has, and the capabilities that some have.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::instances::InstanceNames;
use super::name_lists::NameLists;
use super::variables::{Ports, Variables};
use crate::call::Folder;
use crate::config::{Component, ItemKind, Located, Side};
use crate::error::{Error, Result};
use crate::regrid::Piece;
use crate::schedule::Turn;
use crate::time::Date;
use crate::values::{DroppedInstance, IdShare};

/// The callback that a model calls after each of its steps, with the step's length in seconds.
pub type OnStep<'a> = &'a mut dyn FnMut(f64) -> Result<()>;

pub trait Model {
    /// Called once for each load. If this fails, the model is not finalized.
    fn initialize(&mut self, start: Start) -> Result<()>;

    /// Finishes the start: sets the parameters, and reads the clock. If this fails, the model is
    /// finalized. Returns the parameters that were refused, which are reported with other problems.
    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        Ok(Vec::new())
    }

    /// Goes to `advance.turn.time`, and returns the time reached, which differs if the model cannot
    /// stop there. Both are seconds on the master's clock, whose zero need not be the model's.
    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64>;

    fn finalize(&mut self) -> Result<()>;

    /// A time in seconds on the model's own clock. `Time::Step` is 0 if the model has no step.
    fn time(&self, which: Time) -> Result<f64>;

    /// The date of its time 0, if it has one.
    fn epoch(&self) -> Option<Date> {
        None
    }

    fn variables(&self) -> &dyn Variables;

    /// Its inputs and outputs once it is configured, if it lists them. Unfed inputs are errors.
    fn name_lists(&self) -> Option<&NameLists> {
        None
    }

    fn name_checks(&self) -> Option<&dyn NameChecks> {
        None
    }

    fn grids(&self) -> Option<&dyn Grids> {
        None
    }

    fn own_steps(&self) -> Option<&dyn OwnSteps> {
        None
    }

    /// The ids along the first dimension of a variable, if it has any.
    fn ids(&self, _name: &str) -> Result<Option<IdShare>> {
        Ok(None)
    }

    fn shared_library(&self) -> Option<&dyn SharedLibrary> {
        None
    }

    fn overlapping(&mut self) -> Option<&mut dyn Overlapping> {
        None
    }

    /// The instances that have failed, and that the run has gone on without.
    fn dropped(&self) -> Vec<DroppedInstance> {
        Vec::new()
    }

    fn random_access(&mut self) -> Option<&mut dyn RandomAccess> {
        None
    }
}

/// A request to advance.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Advance {
    pub turn: Turn,
    pub is_master: bool,
    /// A time method or a balance needs each step. If not, the model need not report any.
    pub wants_steps: bool,
    /// The user did not ask for this stop, so a model that cannot make it may end within a step of it.
    pub may_fall_short: bool,
    /// A model with [`OwnSteps`] takes exactly one, wherever that ends.
    pub is_own_step: bool,
}

impl Advance {
    #[inline]
    pub fn new(turn: Turn, is_master: bool) -> Self {
        Self { turn, is_master, wants_steps: false, may_fall_short: false, is_own_step: false }
    }
}

/// How a model is started.
pub struct Start<'a> {
    pub folder: Folder,
    pub role: Role,
    pub communicator: Option<Communicator<'a>>,
    /// This is the first rank of the component, which gives the warnings that hold for all.
    pub is_root: bool,
}

/// The Fortran handle of a component's communicator, and the model's variable that takes it.
#[derive(Clone, Copy)]
pub struct Communicator<'a> {
    pub variable: &'a str,
    pub handle: i32,
    /// False on one rank, where a model can do without.
    pub is_needed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// The only component of a block that is not `<parallel>`.
    Alone,
    Master,
    Follower,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Time {
    Start,
    End,
    Current,
    Step,
}

/// The capability to judge a variable's name, for kernels that crash or give garbage for a wrong one.
pub trait NameChecks {
    /// Refuses, before any model starts, an end of an item that this one cannot serve.
    fn check_item(&self, name: &str, side: Side, kind: ItemKind) -> Result<()>;

    fn malformed(&self, name: &str) -> Option<Malformed>;

    /// Why an earlier look-up on this rank did not find the variable, and what to do. Unless the
    /// variable `is_required`, there is a reason only for a name that is unsafe to use.
    fn why_absent(&self, name: &str, is_required: bool) -> Option<String>;

    /// For `check --deep`: what speaks against a name that a run takes on trust.
    fn unconfirmed(&self, name: &str, side: Side, kind: ItemKind) -> Option<Unconfirmed>;
}

/// A name that has none of the forms that the kernel takes.
#[derive(Serialize, Deserialize)]
pub struct Malformed {
    pub reason: String,
    /// Asking for the name could end the process.
    pub is_dangerous: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Unconfirmed {
    /// The model lists its variables, and not this one.
    Unlisted,
    /// The model gives no value, which may change after its first step.
    Empty,
}

/// Who decides where a model's steps end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum StepChoice {
    #[default]
    Runner,
    /// The model can be brought to a time, or at least to within a step of it, or can pick its next step.
    Either,
    Model,
}

/// The capability of a model to pick the length of its steps.
pub trait OwnSteps {
    fn choice(&self) -> StepChoice;

    /// Whether it reports several of its steps as one when it is brought to a time.
    fn hides_steps(&self) -> bool;

    /// When its next step is expected to end. None if it has no step to take before `until`. Both are
    /// seconds on its own clock. A model with phases prepares the step, so all its ranks call this.
    fn next_step_end(&self, until: f64) -> Result<Option<f64>>;
}

/// What a grid is asked for, which decides what happens if the model later moves its values to other cells.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum GridUse {
    /// The run fails.
    Regridding,
    /// There is a warning.
    Results,
    /// Nothing happens.
    Comparison,
}

/// The capability to describe the grid of a variable.
pub trait Grids {
    /// Does what the model needs before it can give a [`piece`](Self::piece). Every rank of the model calls
    /// this, also one that lacks the variable.
    fn prepare(&self, _name: &str, _purpose: GridUse) -> Result<()> {
        Ok(())
    }

    /// This rank's piece of the grid under `count` values of a variable. `part` is the rank's
    /// position among those of a partitioned model.
    fn piece(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece>;

    /// What `get_var_location` or a grid function of BMI 2.0 writes for this variable, so that a host
    /// can be given the same. None if the model has no such grid.
    fn answer_bmi(&self, _name: &str, _function: &str) -> Option<Result<Vec<u8>>> {
        None
    }
}

/// The capability to make more instances from the library that a model has loaded.
pub trait SharedLibrary {
    /// As loading this component would, which is another instance of the same.
    fn another(&self, component: &Component) -> Result<Box<dyn Model>>;

    /// The ports of this model and of all that it has made, in that order. They are for `<results>` if there
    /// is no side. This is much faster than a set of ports for each.
    fn ports_of_all(&self, side: Option<Side>, names: InstanceNames) -> Box<dyn Ports>;

    /// Lets this model be advanced by [`advance_all`](Self::advance_all), if it can be.
    fn join_lockstep(&self);

    /// Advances this model and all that it has made, which must have one folder, and gives their arrival. No step is
    /// reported. If it gives None, [`Model::advance`] must be called next for each of them, with the same request.
    fn advance_all(&self, advance: &Advance) -> Result<Option<f64>>;
}

/// The capability to advance while the caller does other things.
pub trait Overlapping {
    /// Starts an advance, whose steps will not be reported. [`Model::advance`] must then be called with the same, and gives its
    /// outcome. Any other call of the model first waits for it.
    fn begin(&mut self, advance: &Advance);

    /// Whether that advance has succeeded. None if it is still under way after waiting this long.
    fn poll(&mut self, patience: Duration) -> Option<bool>;
}

/// The capability of a data file to be at any time, without stepping there.
pub trait RandomAccess {
    /// Whether its times are those of a master already, as in an exchange log.
    fn is_on_master_clock(&self) -> bool;

    /// Moves to the master's time `now`. From here on its clock reads `offset` more than the master's.
    fn align(&mut self, offset: f64, now: f64) -> Result<()>;
}
