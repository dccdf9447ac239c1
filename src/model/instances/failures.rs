//! What becomes of an instance that fails: an error that names it, or with `onFailure="drop"` missing values.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::InstanceNames;
use super::ports::PortsOfEach;
use crate::call::guard;
use crate::config::ItemKind;
use crate::error::{Error, Quoted, Result};
use crate::model::variables::{Description, Ports};
use crate::stop;
use crate::values::{DroppedInstance, Number, NumberType, Variable, bytes_of, grow_to};

/// The log tells of this many dropped instances on each rank. The summary has all.
const MOST_TOLD: usize = 10;

pub struct Failures {
    names: InstanceNames,
    pub drops: bool,
    /// By the position of the instance on this rank.
    causes: RefCell<BTreeMap<usize, String>>,
}

impl Failures {
    pub fn new(names: InstanceNames, drops: bool) -> Rc<Self> {
        Rc::new(Self { names, drops, causes: RefCell::default() })
    }

    #[inline(always)]
    pub fn is_dropped(&self, instance: usize) -> bool {
        self.drops && self.causes.borrow().contains_key(&instance)
    }

    /// The instances that have not been dropped.
    pub fn remaining(&self) -> impl Iterator<Item = usize> {
        (0..self.names.count()).filter(|&instance| !self.is_dropped(instance))
    }

    /// Makes a call of an instance. None if it has been dropped, now or before.
    #[inline(always)]
    pub fn attempt<T>(
        &self,
        instance: usize,
        call: impl FnOnce() -> Result<T>,
    ) -> Result<Option<T>> {
        if !self.drops {
            call().map(Some).map_err(|error| self.names.blame(instance, error))
        } else if self.is_dropped(instance) {
            Ok(None)
        } else {
            guard(call)
                .map(Some)
                .or_else(|error| self.drop_instance(instance, error).map(|()| None))
        }
    }

    /// Fails if the run cannot go on all the same.
    #[cold]
    fn drop_instance(&self, instance: usize, error: Error) -> Result<()> {
        let error = self.names.blame(instance, error);
        if stop::requested() != 0 {
            return Err(error);
        }
        self.causes.borrow_mut().insert(instance, error.to_string());
        let count = self.causes.borrow().len();
        if count == self.names.share.ids.len() {
            return Err(self.none_left(error));
        } else if count <= MOST_TOLD {
            log::warn!(
                "{} is dropped, so its values are missing from now on: {error}",
                self.names.of(instance)
            );
        }
        Ok(())
    }

    fn none_left(&self, last: Error) -> Error {
        let here = if self.names.share.is_partial() { " on this rank" } else { "" };
        last.at(format_args!(
            "all instances of component {}{here} have failed. The last",
            Quoted(&self.names.component)
        ))
    }

    /// The first of the remaining instances, for what only an instance can tell.
    pub fn first_remaining(&self) -> Result<usize> {
        self.remaining().next().ok_or_else(|| {
            self.none_left(Error::invalid(
                self.causes.borrow().values().next_back().cloned().unwrap_or_default(),
            ))
        })
    }

    pub fn list(&self) -> Vec<DroppedInstance> {
        let share = &self.names.share;
        let entry = |(&instance, cause): (&usize, &String)| DroppedInstance {
            row: share.own[instance],
            id: share.own_id(instance).into(),
            cause: cause.clone(),
        };
        self.causes.borrow().iter().map(entry).collect()
    }

    pub fn log_count(&self) {
        let (count, name) = (self.causes.borrow().len(), Quoted(&self.names.component));
        if count > 0 {
            log::warn!(
                "component {name} has dropped {count} of {} instances. --summary lists them, with the causes",
                self.names.count()
            );
        }
    }
}

/// Fills `bytes` with NaN, or with 0 for a type that has none.
pub fn fill_with_missing(number_type: NumberType, bytes: &mut [u8]) {
    bytes.fill(0);
    for index in 0..bytes.len() / number_type.bytes() {
        number_type.write(bytes, index, Number::Real(f64::NAN));
    }
}

/// The ports of instances that may be dropped. Those then give missing values, and take none.
pub struct DroppablePorts {
    /// None for an instance that had been dropped before.
    each: Vec<Option<Box<dyn Ports>>>,
    failures: Rc<Failures>,
    /// Whole numbers are then given as doubles, so that they can be missing.
    is_read_only: bool,
    /// The instance that has described the last port for those that cannot, and its answer.
    answered: Option<(usize, Option<Description>)>,
    /// By port, the variable as the instances have it.
    variables: Vec<Variable>,
    buffer: Vec<u64>,
}

impl DroppablePorts {
    pub fn new(
        each: Vec<Option<Box<dyn Ports>>>,
        failures: Rc<Failures>,
        is_read_only: bool,
    ) -> Self {
        Self {
            each,
            failures,
            is_read_only,
            answered: None,
            variables: Vec::new(),
            buffer: Vec::new(),
        }
    }

    fn given_type(&self, own: NumberType) -> NumberType {
        if self.is_read_only && own != NumberType::Float { NumberType::Double } else { own }
    }

    fn ask(&mut self, instance: usize, name: &str) -> Result<Option<Description>> {
        self.each[instance].as_mut().map_or(Ok(None), |ports| ports.add(name, ItemKind::Extended))
    }
}

impl PortsOfEach for DroppablePorts {
    fn add(&mut self, instance: usize, name: &str) -> Result<Option<Description>> {
        if instance == 0 {
            self.variables.push(Variable::one_double());
            let first = self.failures.first_remaining()?;
            self.answered = Some((first, None));
            let found = self.ask(first, name)?;
            self.variables
                .last_mut()
                .zip(found.as_ref())
                .into_iter()
                .for_each(|(slot, it)| *slot = it.variable.clone());
            self.answered = Some((first, found));
        }
        let mut found = match &self.answered {
            Some((first, found)) if *first == instance || self.failures.is_dropped(instance) => {
                found.clone()
            }
            _ => self.ask(instance, name)?,
        };
        found
            .iter_mut()
            .for_each(|it| it.variable.number_type = self.given_type(it.variable.number_type));
        Ok(found)
    }

    fn skip(&mut self, instance: usize, name: &str) {
        let _ = guard(|| self.add(instance, name));
    }

    fn read_each(&mut self, ports: Range<usize>, mut take: impl FnMut(usize, &[u8])) -> Result<()> {
        let variable = &self.variables[ports.start];
        let (own_type, given_type) = (variable.number_type, self.given_type(variable.number_type));
        let bytes = variable.count() * ports.len() * given_type.bytes();
        grow_to(&mut self.buffer, bytes)?;
        let buffer = bytes_of(&mut self.buffer, bytes);
        for (instance, own) in self.each.iter_mut().enumerate() {
            let read =
                own.as_mut().map(|own| self.failures.attempt(instance, || own.read(ports.clone())));
            match read.transpose()?.flatten() {
                Some(values) if own_type == given_type => buffer.copy_from_slice(values),
                Some(values) => {
                    let pairs = buffer.as_chunks_mut().0.iter_mut().zip(own_type.reals(values));
                    pairs.for_each(|(slot, value)| *slot = value.to_ne_bytes());
                }
                None => fill_with_missing(given_type, buffer),
            }
            take(instance, buffer);
        }
        Ok(())
    }

    fn write(
        &mut self,
        instance: usize,
        ports: Range<usize>,
        values: &[u8],
        are_new: Option<&[bool]>,
    ) -> Result<()> {
        let Some(own) = &mut self.each[instance] else { return Ok(()) };
        let write = || match are_new {
            Some(are_new) => own.write_some(ports, values, are_new),
            None => own.write(ports, values),
        };
        self.failures.attempt(instance, write).map(drop)
    }
}
