//! One model in a worker process, which its [`Isolated`](super::Isolated) and all its ports call.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::channel::Payload;
use super::protocol::{Call, Reply};
use super::worker::{Context, Worker};
use crate::call::Callee;
use crate::error::{Error, Result, SentError};
use crate::model::traits::{Advance, OnStep};

pub struct Remote {
    pub worker: Rc<RefCell<Worker>>,
    /// Other models are in the same process.
    pub is_shared: bool,
    pub model: Cell<usize>,
    pub callee: Callee,
    pub timeout: Cell<Option<Duration>>,
    /// What this interface calls reading and writing a variable.
    pub getter: &'static str,
    pub setter: &'static str,
    pub begun: RefCell<Begun>,
    /// By variable and function, the length of the first answer about its grid.
    pub grid_answers: RefCell<HashMap<(String, String), usize>>,
    /// An error has told the run that the process has ended. One from a question may have been taken for a refusal.
    pub has_told_end: Cell<bool>,
}

/// An advance that overlaps with other work.
#[derive(Default)]
pub enum Begun {
    #[default]
    None,
    UnderWay,
    Over(Result<f64>),
}

impl Remote {
    fn context(&self, function: &'static str) -> Context<'_> {
        Context { callee: &self.callee, function, timeout: self.timeout.get() }
    }

    #[inline]
    fn send(&self, function: &'static str, call: Call, payload: &[u8]) -> Result<()> {
        self.worker.borrow_mut().send(self.context(function), self.model.get(), call, payload)
    }

    #[inline]
    fn receive<T: DeserializeOwned>(&self, function: &'static str) -> Result<(T, Payload)> {
        let reply = self.worker.borrow_mut().receive(self.context(function))?;
        match reply {
            (Reply::Done(result), payload) => Ok((result.map_err(SentError::received)?, payload)),
            (Reply::Step(_), _) => Err(self.refuse(function, "it has reported a step")),
        }
    }

    /// Makes a call. `function` is what a message calls it.
    #[inline]
    pub fn exchange<T: DeserializeOwned>(
        &self,
        function: &'static str,
        call: Call,
        payload: &[u8],
    ) -> Result<(T, Payload)> {
        self.complete_advance();
        self.send(function, call, payload)?;
        self.receive(function)
    }

    pub fn ask<T: DeserializeOwned>(&self, function: &'static str, call: Call) -> Result<T> {
        self.exchange(function, call, &[]).map(|(answer, _)| answer)
    }

    /// For the result of a call whose failure ends the run.
    #[inline]
    pub fn decisive<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|_| self.has_told_end.set(self.worker.borrow().failure.is_some()))
    }

    /// Ends a worker whose answer makes no sense.
    pub fn refuse(&self, function: &'static str, reason: &str) -> Error {
        self.worker.borrow_mut().refuse(self.context(function), reason)
    }

    pub fn advance(&self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        if let Some(outcome) = self.take_outcome() {
            return outcome;
        }
        let reports_steps = advance.wants_steps || advance.is_own_step;
        self.send("update", Call::Advance { advance: *advance, reports_steps }, &[])?;
        loop {
            let (reply, _) = self.worker.borrow_mut().receive(self.context("update"))?;
            match reply {
                Reply::Done(arrival) => return arrival.map_err(SentError::received),
                Reply::Step(length) => {
                    self.send("update", Call::Continue(on_step(length).map_err(Into::into)), &[])?
                }
            }
        }
    }

    pub fn begin_advance(&self, advance: &Advance) {
        let sent =
            self.send("update", Call::Advance { advance: *advance, reports_steps: false }, &[]);
        // This starts the clock of its timeout.
        let timed = sent
            .and_then(|()| self.worker.borrow_mut().wait(self.context("update"), Duration::ZERO));
        self.begun.replace(timed.map_or_else(|error| Begun::Over(Err(error)), |_| Begun::UnderWay));
    }

    /// See [`Overlapping::poll`](crate::model::Overlapping::poll).
    pub fn poll_advance(&self, patience: Duration) -> Option<bool> {
        let is_under_way = matches!(*self.begun.borrow(), Begun::UnderWay);
        if is_under_way
            && matches!(self.worker.borrow_mut().wait(self.context("update"), patience), Ok(false))
        {
            return None;
        }
        self.complete_advance();
        Some(!matches!(*self.begun.borrow(), Begun::Over(Err(_))))
    }

    #[inline]
    fn complete_advance(&self) {
        if matches!(*self.begun.borrow(), Begun::UnderWay) {
            self.begun.replace(Begun::Over(self.receive("update").map(|(arrival, _)| arrival)));
        }
    }

    /// That of an advance that was begun, for which this waits.
    pub fn take_outcome(&self) -> Option<Result<f64>> {
        self.complete_advance();
        if let Begun::Over(outcome) = self.begun.take() { Some(outcome) } else { None }
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.complete_advance();
        if self.is_shared {
            let _ = self.ask::<()>("unloading", Call::Unload);
        }
    }
}
