//! One [`Clock`] for all instances of a shared library, for as long as they answer alike.
//!
//! What a clock does follows from its state and from the model's answers. So only the first instance is advanced by
//! the clock, and the others get the same calls in a tight loop. If one answers otherwise, the lockstep ends for good:
//! each instance takes a copy of the clock, and goes on from the calls that it has already had.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use super::Calls;
use crate::error::Result;
use crate::model::caller::Caller;
use crate::model::clock::{Clock, StepMode, Stepping};
use crate::model::traits::{Advance, OnStep, Time};

/// This many instances get one call before they get the next, so that they stay in the cache.
const BATCH: usize = 32;
/// An advance with more calls than this ends the lockstep, so that its record stays small.
const MOST_CALLS: usize = 1000;

/// A call that a clock makes.
#[derive(Clone, Copy)]
pub enum ClockCall {
    Read(Time),
    Update,
    UpdateUntil(f64),
}

impl ClockCall {
    /// The answer is the time that is read, or 0 for an update.
    pub fn make(self, model: &(impl Stepping + ?Sized)) -> Result<f64> {
        match self {
            Self::Read(which) => model.read_time(which),
            Self::Update => model.update().map(|()| 0.0),
            Self::UpdateUntil(time) => model.update_until(time).map(|()| 0.0),
        }
    }
}

/// The first instance that did not give the expected answer. Those after it have not had the call.
pub struct OtherAnswer {
    pub instance: usize,
    pub answer: Result<f64>,
}

#[derive(Default)]
pub struct Lockstep {
    /// As it stood after the last advance that all took alike.
    clock: Option<Clock>,
    /// How many instances go by that clock.
    members: usize,
    /// The advance in which the lockstep ended, if it ended in one.
    last: Option<LastAdvance>,
}

struct LastAdvance {
    /// The clock and the arrival of the first instance, which has completed it.
    first: (Clock, f64),
    /// The answers of the first instance, and how far the others got. None if they got no call.
    progress: Option<(Vec<f64>, Difference)>,
}

/// Where the answers began to differ. The instances before `batch` have had all calls, and those after it none.
struct Difference {
    batch: Range<usize>,
    call: usize,
    other: OtherAnswer,
}

impl Lockstep {
    /// False if this instance's clock differs from that of the others.
    pub fn join(&mut self, clock: &Clock) -> bool {
        let is_same = self.clock.get_or_insert_with(|| clock.clone()) == clock;
        self.members += usize::from(is_same);
        is_same
    }

    /// See [`SharedLibrary::advance_all`](crate::model::traits::SharedLibrary::advance_all).
    pub fn advance<C: Calls>(&mut self, all: &[Rc<C>], advance: &Advance) -> Result<Option<f64>> {
        let Some(mut clock) = self.clock.clone().filter(|_| self.members == all.len()) else {
            return Ok(None);
        };
        let first = Recorder::new(&*all[0], Vec::new());
        let arrival = clock.advance(&first, advance, &mut |_| Ok(()))?;
        let progress = match first.into_record().filter(|_| clock.can_be_shared(&*all[0])) {
            None => None,
            Some(record) => match repeat_for_others(all, &record) {
                Some(difference) => Some((record.iter().map(|it| it.1).collect(), difference)),
                None => {
                    self.clock = Some(clock);
                    return Ok(Some(arrival));
                }
            },
        };
        self.last = Some(LastAdvance { first: (clock, arrival), progress });
        Ok(None)
    }

    /// Gives an instance that has joined its own `clock` again, and advances it by that.
    pub fn leave(
        &mut self,
        instance: usize,
        (model, clock): (&dyn Stepping, &mut Clock),
        advance: &Advance,
        on_step: OnStep,
    ) -> Result<f64> {
        self.members -= 1;
        if let Some(LastAdvance { first: (own, arrival), .. }) =
            self.last.as_ref().filter(|_| instance == 0)
        {
            *clock = own.clone();
            return Ok(*arrival);
        }
        self.clock.iter().for_each(|shared| clock.clone_from(shared));
        let progress = self.last.as_ref().and_then(|last| last.progress.as_ref());
        let given = progress.map(|(answers, difference)| difference.answers_of(instance, answers));
        clock.advance(&Recorder::new(model, given.unwrap_or_default()), advance, on_step)
    }
}

/// Makes the calls of the first instance for all others. None if they all answer as it did.
fn repeat_for_others<C: Calls>(all: &[Rc<C>], record: &[(ClockCall, f64)]) -> Option<Difference> {
    (1..all.len()).step_by(BATCH).find_map(|start| {
        let batch = start..all.len().min(start + BATCH);
        record.iter().enumerate().find_map(|(call, &(what, answer))| {
            let other = C::call_each(&all[batch.clone()], what, answer)?;
            let other = OtherAnswer { instance: start + other.instance, ..other };
            Some(Difference { batch: batch.clone(), call, other })
        })
    })
}

impl Difference {
    /// The answers that an instance has given, from those of the first.
    fn answers_of(&self, instance: usize, of_first: &[f64]) -> Vec<Result<f64>> {
        let alike = match instance {
            _ if instance < self.batch.start => of_first.len(),
            _ if instance < self.other.instance => self.call + 1,
            _ if instance < self.batch.end => self.call,
            _ => 0,
        };
        let own = (instance == self.other.instance).then(|| self.other.answer.clone());
        of_first[..alike].iter().map(|&answer| Ok(answer)).chain(own).collect()
    }
}

/// A model whose first calls are answered from what it has said before, and whose further calls are recorded.
struct Recorder<'a> {
    model: &'a dyn Stepping,
    given: RefCell<std::vec::IntoIter<Result<f64>>>,
    record: RefCell<Vec<(ClockCall, f64)>>,
    /// False after a call that failed, and past [`MOST_CALLS`].
    is_whole: Cell<bool>,
}

impl<'a> Recorder<'a> {
    fn new(model: &'a dyn Stepping, given: Vec<Result<f64>>) -> Self {
        let given = given.into_iter().into();
        Self { model, given, record: RefCell::default(), is_whole: true.into() }
    }

    fn answer(&self, call: ClockCall) -> Result<f64> {
        if let Some(answer) = self.given.borrow_mut().next() {
            return answer;
        }
        let (answer, mut record) = (call.make(self.model), self.record.borrow_mut());
        match answer {
            Ok(answer) if record.len() < MOST_CALLS => record.push((call, answer)),
            _ => self.is_whole.set(false),
        }
        answer
    }

    fn into_record(self) -> Option<Vec<(ClockCall, f64)>> {
        self.is_whole.get().then(|| self.record.into_inner())
    }
}

impl Stepping for Recorder<'_> {
    fn caller(&self) -> &Caller {
        self.model.caller()
    }

    fn step_mode(&self) -> StepMode {
        self.model.step_mode()
    }

    fn time_units(&self) -> Result<String> {
        self.model.time_units()
    }

    fn read_time(&self, which: Time) -> Result<f64> {
        self.answer(ClockCall::Read(which))
    }

    fn update(&self) -> Result<()> {
        self.answer(ClockCall::Update).map(drop)
    }

    fn update_until(&self, time: f64) -> Result<()> {
        self.answer(ClockCall::UpdateUntil(time)).map(drop)
    }
}
