//! What BMI 2.0 and XMI have in common: a model with a [`Clock`] of its own, typed variables, and
//! lists of inputs and outputs. An adapter supplies the [`Calls`].

mod lockstep;
mod ports;

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::{CStr, CString};
use std::ops::Range;
use std::rc::Rc;

use self::lockstep::Lockstep;
pub use self::lockstep::{ClockCall, OtherAnswer};
use self::ports::{ClockedPorts, SharedPorts};
use super::caller::c_name;
use super::clock::{Clock, StepMode, Stepping};
use super::instances::{InstanceNames, StackedPorts};
use super::mass_check::MassCheck;
use super::name_lists::NameLists;
use super::parameters;
use super::traits::{
    Advance, Communicator, Grids, Model, OnStep, OwnSteps, SharedLibrary, Start, StepChoice, Time,
};
use super::variables::{Overview, Ports, Variables};
use crate::config::{Component, KeyValue, Located, Side, Source, native_separators};
use crate::error::{Error, Result};
use crate::memory;
use crate::time::Date;
use crate::values::{NumberType, Variable, bytes_of, scatter};

pub trait Calls: Stepping + 'static {
    fn initialize(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()>;
    fn finalize(&self) -> Result<()>;
    /// The outputs for the source's side, and the inputs for the target's.
    fn names(&self, side: Side) -> Result<Vec<String>>;
    fn describe(&self, name: &CStr) -> Result<Variable>;
    /// The values, in the model's memory or else in `copy`. They last until the model is next called.
    fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]>;
    fn write(&self, variables: Packed, values: &[u8]) -> Result<()>;
    /// See [`Ports::write_some`].
    fn write_some(&self, variable: Packed, values: &[u8], _are_new: &[bool]) -> Result<()> {
        self.write(variable, values)
    }

    /// The date of its time 0, if something else than its unit of time gives that.
    fn epoch(&self) -> Option<Date> {
        None
    }

    /// Adds the title, and whatever else the interface reports beyond the clock and the lists.
    fn complete(&self, overview: &mut Overview);

    /// Empty if the model gives none.
    fn units(&self, _name: &CStr) -> String {
        String::new()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        None
    }

    /// Reads scalars of many instances in one loop, which saves most of the cost of a call. `into` has the first
    /// variable of all instances, then the second, and so on. False if [`read`](Self::read) must be used.
    fn read_scalars(_all: &[Rc<Self>], _variables: Packed, _into: &mut [u8]) -> Result<bool>
    where
        Self: Sized,
    {
        Ok(false)
    }

    /// As [`read_scalars`](Self::read_scalars), for writing.
    fn write_scalars(_all: &[Rc<Self>], _variables: Packed, _values: &[u8]) -> Result<bool>
    where
        Self: Sized,
    {
        Ok(false)
    }

    /// Makes one call of each instance, whose folder has been entered, while they give exactly the answer `expected`.
    fn call_each(all: &[Rc<Self>], call: ClockCall, expected: f64) -> Option<OtherAnswer>
    where
        Self: Sized,
    {
        let answers = all.iter().map(|it| call.make(&**it)).enumerate();
        answers
            .map(|(instance, answer)| OtherAnswer { instance, answer })
            .find(|it| !it.answer.as_ref().is_ok_and(|own| own.to_bits() == expected.to_bits()))
    }

    /// Reads one double without asking for its type or size.
    fn unlisted_double(&self, _name: &CStr) -> Result<f64> {
        Err(Error::invalid("this interface has no such variables"))
    }

    /// Whether [`another`](Self::another) gives anything.
    fn can_share_library(&self) -> bool {
        false
    }

    /// The calls of another instance of the same loaded model, for this component.
    fn another(&self, _component: &Component) -> Result<Self>
    where
        Self: Sized,
    {
        Err(Error::invalid("its instances cannot share a library"))
    }
}

/// Variables that each have `count` values of one type, and that lie packed in one buffer.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    pub names: &'a [CString],
    pub number_type: NumberType,
    pub count: usize,
    pub bytes_each: usize,
}

impl<'a> Packed<'a> {
    /// Each of the variables is like `variable`.
    #[inline(always)]
    pub fn new(names: &'a [CString], variable: &Variable) -> Self {
        let (number_type, count) = (variable.number_type, variable.count());
        Self { names, number_type, count, bytes_each: count * number_type.bytes() }
    }
}

pub struct ClockedModel<C> {
    calls: Rc<C>,
    /// Its position in its family.
    ordinal: usize,
    clock: Clock,
    /// It goes by the clock of its family, and its own stands still meanwhile.
    is_in_lockstep: Cell<bool>,
    /// None once it is known not to apply, and after its warning.
    mass_check: Option<MassCheck>,
    lists: Option<Rc<NameLists>>,
    /// These two are taken when it starts.
    input_file: String,
    parameters: Vec<KeyValue>,
    family: Rc<Family<C>>,
}

/// What the instances that share a library have in common.
struct Family<C> {
    /// In the order in which they were made.
    calls: RefCell<Vec<Rc<C>>>,
    /// Those of the first, which serve every other that has the same.
    lists: OnceCell<Rc<NameLists>>,
    lockstep: RefCell<Lockstep>,
    source: Source,
}

impl<C: Calls> ClockedModel<C> {
    pub fn boxed(component: &Component, source: &Source, calls: C) -> Result<Box<dyn Model>> {
        parameters::warn_of_settings(component, source);
        let family = Family {
            calls: RefCell::default(),
            lists: OnceCell::new(),
            lockstep: RefCell::default(),
            source: source.clone(),
        };
        Self::in_family(component, calls, Rc::new(family))
    }

    fn in_family(component: &Component, calls: C, family: Rc<Family<C>>) -> Result<Box<dyn Model>> {
        let (calls, mass_check) = (Rc::new(calls), MassCheck::of(component, &family.source)?);
        let ordinal = family.calls.borrow().len();
        family.calls.borrow_mut().push(calls.clone());
        Ok(Box::new(Self {
            calls,
            ordinal,
            clock: Clock::new(component),
            is_in_lockstep: false.into(),
            mass_check,
            lists: None,
            input_file: native_separators(&component.input_file.value),
            parameters: component.parameters.clone(),
            family,
        }))
    }

    /// They are for `<results>` if there is no side.
    fn clocked_ports(&self, side: Option<Side>) -> ClockedPorts<C> {
        ClockedPorts::new(
            self.calls.clone(),
            side.and(self.lists.clone()),
            side.unwrap_or(Side::Source),
        )
    }
}

impl<C: Calls> SharedLibrary for ClockedModel<C> {
    fn another(&self, component: &Component) -> Result<Box<dyn Model>> {
        Self::in_family(component, self.calls.another(component)?, self.family.clone())
    }

    fn ports_of_all(&self, side: Option<Side>, names: InstanceNames) -> Box<dyn Ports> {
        let all = self.family.calls.borrow().clone();
        Box::new(StackedPorts::new(SharedPorts { first: self.clocked_ports(side), all }, names))
    }

    fn join_lockstep(&self) {
        if self.mass_check.is_none() && self.clock.can_be_shared(&*self.calls) {
            self.is_in_lockstep.set(self.family.lockstep.borrow_mut().join(&self.clock));
        }
    }

    fn advance_all(&self, advance: &Advance) -> Result<Option<f64>> {
        self.family.lockstep.borrow_mut().advance(&self.family.calls.borrow(), advance)
    }
}

impl<C: Calls> Model for ClockedModel<C> {
    fn initialize(&mut self, start: Start) -> Result<()> {
        let file = c_name(start.folder.input_for(&std::mem::take(&mut self.input_file)));
        self.calls.caller().begin(start.folder, start.is_root)?;
        self.calls.initialize(&file, start.communicator)
    }

    /// Parameters come first, since some models have no variables or clock until then.
    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let (parameters, calls) = (std::mem::take(&mut self.parameters), &*self.calls);
        calls.caller().enter_to_compute()?;
        let refused = parameters::set_all(self, calls.caller().component(), &parameters);
        let (inputs, outputs) = (calls.names(Side::Target), calls.names(Side::Source));
        let has_inputs = inputs.as_ref().is_ok_and(|inputs| !inputs.is_empty());
        self.lists = NameLists::new(inputs, outputs, &parameters)?.map(Rc::new).map(|own| {
            let first = self.family.lists.get_or_init(|| own.clone());
            if first.has_same_names(&own) { first.clone() } else { own }
        });
        self.mass_check = self.mass_check.filter(|_| MassCheck::is_offered_by(calls));
        self.clock.start(calls, has_inputs).map(|()| refused)
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        if self.is_in_lockstep.take() {
            let own = (&*self.calls as &dyn Stepping, &mut self.clock);
            return self.family.lockstep.borrow_mut().leave(self.ordinal, own, advance, on_step);
        }
        // Thousands of instances do not fit the cache, and they are advanced in order.
        self.family
            .calls
            .borrow()
            .get(self.ordinal + 3)
            .inspect(|later| memory::prefetch(Rc::as_ptr(later), size_of::<C>()));
        let arrival = self.clock.advance(&*self.calls, advance, on_step)?;
        if let Some(check) = self.mass_check.filter(|_| advance.turn.elapsed > 0.0)
            && !check.passes(&*self.calls, arrival)?
        {
            self.mass_check = None;
        }
        Ok(arrival)
    }

    fn finalize(&mut self) -> Result<()> {
        self.clock.stop();
        let entered = self.calls.caller().enter_to_compute();
        self.calls.finalize().and(entered)
    }

    fn time(&self, which: Time) -> Result<f64> {
        self.clock.time(&*self.calls, which)
    }

    fn epoch(&self) -> Option<Date> {
        self.clock.epoch.or_else(|| self.calls.epoch())
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.lists.as_deref()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        self.calls.grids()
    }

    fn own_steps(&self) -> Option<&dyn OwnSteps> {
        (self.choice() != StepChoice::Runner).then_some(self)
    }

    fn shared_library(&self) -> Option<&dyn SharedLibrary> {
        self.calls.can_share_library().then_some(self)
    }
}

impl<C: Calls> OwnSteps for ClockedModel<C> {
    fn choice(&self) -> StepChoice {
        match self.calls.step_mode() {
            _ if !self.clock.is_running() => StepChoice::Runner,
            StepMode::WholeSteps | StepMode::Until => StepChoice::Runner,
            StepMode::UntilOrPast | StepMode::StepsUntilPast => StepChoice::Either,
            StepMode::OwnSteps => StepChoice::Model,
        }
    }

    fn hides_steps(&self) -> bool {
        self.calls.step_mode() == StepMode::UntilOrPast
    }

    fn next_step_end(&self, until: f64) -> Result<Option<f64>> {
        self.clock.next_step_end(&*self.calls, until)
    }
}

impl<C: Calls> Variables for ClockedModel<C> {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.name_lists().map(NameLists::all).unwrap_or_default())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.calls.describe(&c_name(name))
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let (variable, names, mut copy) = (self.describe(name)?, [c_name(name)], Vec::new());
        let values = self.calls.read(Packed::new(&names, &variable), &mut copy)?;
        let fits = values.len() == into.len();
        if fits {
            into.copy_from_slice(values);
        }
        Ok(fits)
    }

    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool> {
        let mut words = it.storage()?;
        let whole = bytes_of(&mut words, it.bytes());
        if from.len() < whole.len() && !self.get(name, whole)? {
            return Ok(false);
        }
        scatter(from, parts, whole);
        let (names, width) = ([c_name(name)], it.number_type.bytes());
        if from.len() == whole.len() {
            return self.calls.write(Packed::new(&names, it), whole).map(|()| true);
        }
        let mut are_new = vec![false; it.count()];
        parts.iter().for_each(|part| are_new[part.start / width..part.end / width].fill(true));
        self.calls.write_some(Packed::new(&names, it), whole, &are_new).map(|()| true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        Box::new(self.clocked_ports(Some(side)))
    }

    fn ports_for_results(&self) -> Box<dyn Ports> {
        Box::new(self.clocked_ports(None))
    }

    fn overview(&self) -> Overview {
        let mut overview = self.clock.overview(&*self.calls);
        self.lists.iter().for_each(|lists| lists.add_to(&mut overview, self));
        self.calls.complete(&mut overview);
        overview
    }
}
