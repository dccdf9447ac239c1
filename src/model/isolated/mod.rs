//! `<isolation>process</isolation>`: a model that passes each call on to the real one, in a worker process.
//!
//! The worker is `dimr-run`. It loads the model with the usual adapter, so the kernel sees the usual calls.

mod channel;
mod launch;
mod output;
mod protocol;
mod remote;
mod server;
mod variables;
mod worker;

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::time::Duration;

pub use self::launch::ISOLATE_VARIABLE;
use self::protocol::{Call, Capabilities, Loading};
use self::remote::Remote;
pub use self::server::serve_if_worker;
use self::worker::{LEAST_PATIENCE, Worker};
use super::library::own_folder;
use super::name_lists::NameLists;
use super::traits::*;
use super::variables::Variables;
use crate::call::Callee;
use crate::config::{Component, InterfaceKind, ItemKind, KeyValue, Located, Side, Source};
use crate::error::{Error, Result, SentError};
use crate::regrid::Piece;
use crate::time::Date;
use crate::values::{IdShare, TextList};

/// One worker for several components, which lend each other arrays.
pub struct SharedWorker {
    /// That of all these components.
    environment: Vec<KeyValue>,
    worker: RefCell<Weak<RefCell<Worker>>>,
}

impl SharedWorker {
    /// Its process starts with the first model, and ends with the last.
    pub fn new(environment: Vec<KeyValue>) -> Self {
        Self { environment, worker: RefCell::default() }
    }
}

struct Isolated {
    remote: Rc<Remote>,
    capabilities: Capabilities,
    /// These three are known once it is configured.
    lists: Option<NameLists>,
    has_grids: bool,
    own_steps: Option<(StepChoice, bool)>,
}

/// Loads a component's model in a new worker, or else in the `shared` one.
pub fn load(
    component: &Component,
    source: &Source,
    shared: Option<&SharedWorker>,
) -> Result<Box<dyn Model>> {
    let environment = shared.map_or(&component.environment, |shared| &shared.environment);
    let start = || {
        Worker::start(source.start_folder(), environment)
            .map(|worker| Rc::new(RefCell::new(worker)))
    };
    let worker =
        shared.and_then(|shared| shared.worker.borrow().upgrade()).map_or_else(start, Ok)?;
    shared.inspect(|shared| _ = shared.worker.replace(Rc::downgrade(&worker)));
    let timeout =
        component.timeout.as_ref().and_then(|it| Duration::try_from_secs_f64(it.value).ok());
    let is_deltares = component.interface.kind == InterfaceKind::Deltares;
    let remote = Remote {
        worker,
        is_shared: shared.is_some(),
        // Until it is loaded, this is no model's position.
        model: usize::MAX.into(),
        callee: Callee::new(&component.name.value, None),
        timeout: timeout.map(|timeout| timeout.max(LEAST_PATIENCE)).into(),
        getter: if is_deltares { "get_var" } else { "get_value" },
        setter: if is_deltares { "set_var" } else { "set_value" },
        begun: RefCell::default(),
        grid_answers: RefCell::default(),
        has_told_end: false.into(),
    };
    let (interface, own_folder) = (component.interface.name.into(), own_folder());
    let loading =
        Loading { component: component.clone(), interface, source: source.clone(), own_folder };
    let (model, capabilities) = remote.ask("loading", Call::Load(Box::new(loading)))?;
    remote.model.set(model);
    remote.timeout.set(timeout);
    Ok(Box::new(Isolated {
        remote: Rc::new(remote),
        capabilities,
        lists: None,
        has_grids: false,
        own_steps: None,
    }))
}

impl Model for Isolated {
    /// It gets no communicator, since its process is no rank.
    fn initialize(&mut self, Start { folder, role, is_root, .. }: Start) -> Result<()> {
        self.remote.decisive(
            self.remote.ask(
                "initialize",
                Call::Initialize { folder: folder.path().into(), role, is_root },
            ),
        )
    }

    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let refused: Vec<Located<SentError>>;
        (refused, self.lists, self.has_grids) =
            self.remote.decisive(self.remote.ask("initialize", Call::Configure))?;
        self.own_steps = self.remote.ask("initialize", Call::OwnSteps)?;
        Ok(refused
            .into_iter()
            .map(|it| Located { value: it.value.received(), position: it.position })
            .collect())
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        self.remote.decisive(self.remote.advance(advance, on_step))
    }

    /// A model whose process has ended cannot be finalized, which is no further failure.
    fn finalize(&mut self) -> Result<()> {
        let begun = self.remote.take_outcome().unwrap_or(Ok(0.0));
        if self.remote.has_told_end.get() {
            return Ok(());
        }
        self.remote.decisive(begun.and(self.remote.ask("finalize", Call::Finalize)))
    }

    fn time(&self, which: Time) -> Result<f64> {
        let functions = ["get_start_time", "get_end_time", "get_current_time", "get_time_step"];
        self.remote.ask(functions[which as usize], Call::Time(which))
    }

    fn epoch(&self) -> Option<Date> {
        self.remote
            .ask::<Option<Date>>("asking for its date", Call::Epoch)
            .ok()?
            .filter(Date::is_plausible)
    }

    fn variables(&self) -> &dyn Variables {
        &self.remote
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.lists.as_ref()
    }

    fn name_checks(&self) -> Option<&dyn NameChecks> {
        self.capabilities.checks_names.then_some(self)
    }

    fn grids(&self) -> Option<&dyn Grids> {
        self.has_grids.then_some(self)
    }

    fn own_steps(&self) -> Option<&dyn OwnSteps> {
        self.own_steps.map(|_| self as &dyn OwnSteps)
    }

    /// Only a data file has any.
    fn ids(&self, name: &str) -> Result<Option<IdShare>> {
        let ids: Option<Vec<String>> =
            self.remote.ask("asking for its ids", Call::Ids(name.into()))?;
        Ok(ids.filter(|ids| !ids.is_empty()).map(|ids| IdShare::of_file(TextList::from_iter(ids))))
    }

    fn overlapping(&mut self) -> Option<&mut dyn Overlapping> {
        if self.remote.is_shared { None } else { Some(self) }
    }

    fn random_access(&mut self) -> Option<&mut dyn RandomAccess> {
        if self.capabilities.has_random_access { Some(self) } else { None }
    }
}

/// A question that cannot fail gets no answer from a worker that has ended. The next call that can fail says why.
impl NameChecks for Isolated {
    fn check_item(&self, name: &str, side: Side, kind: ItemKind) -> Result<()> {
        self.remote.ask(self.remote.getter, Call::CheckItem { name: name.into(), side, kind })
    }

    fn malformed(&self, name: &str) -> Option<Malformed> {
        self.remote.ask(self.remote.getter, Call::Malformed(name.into())).ok()?
    }

    fn why_absent(&self, name: &str, is_required: bool) -> Option<String> {
        self.remote
            .ask(self.remote.getter, Call::WhyAbsent { name: name.into(), is_required })
            .ok()?
    }

    fn unconfirmed(&self, name: &str, side: Side, kind: ItemKind) -> Option<Unconfirmed> {
        self.remote
            .ask(self.remote.getter, Call::Unconfirmed { name: name.into(), side, kind })
            .ok()?
    }
}

impl Grids for Isolated {
    fn prepare(&self, name: &str, purpose: GridUse) -> Result<()> {
        self.remote.ask("asking for its grid", Call::PrepareGrid { name: name.into(), purpose })
    }

    fn piece(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece> {
        let piece: Piece = self
            .remote
            .ask("asking for its grid", Call::Piece { name: name.into(), count, part })?;
        if piece.is_consistent() {
            Ok(piece)
        } else {
            Err(self.remote.refuse("asking for its grid", "the grid is garbled"))
        }
    }

    fn answer_bmi(&self, name: &str, function: &str) -> Option<Result<Vec<u8>>> {
        self.remote.answer_bmi(name, function).transpose()
    }
}

impl OwnSteps for Isolated {
    fn choice(&self) -> StepChoice {
        self.own_steps.map_or(StepChoice::Runner, |(choice, _)| choice)
    }

    fn hides_steps(&self) -> bool {
        self.own_steps.is_some_and(|(_, hides_steps)| hides_steps)
    }

    fn next_step_end(&self, until: f64) -> Result<Option<f64>> {
        self.remote.decisive(self.remote.ask("update", Call::NextStepEnd(until)))
    }
}

impl Overlapping for Isolated {
    fn begin(&mut self, advance: &Advance) {
        self.remote.begin_advance(advance);
    }

    fn poll(&mut self, patience: Duration) -> Option<bool> {
        self.remote.poll_advance(patience)
    }
}

impl RandomAccess for Isolated {
    fn is_on_master_clock(&self) -> bool {
        self.remote.ask("reading", Call::IsOnMasterClock).unwrap_or(false)
    }

    fn align(&mut self, offset: f64, now: f64) -> Result<()> {
        self.remote.ask("reading", Call::Align { offset, now })
    }
}
