//! Agreeing on a failure.
//!
//! A rank that fails tells all others that it has left. That message takes the place of whatever a
//! rank next expects from it, so each one finishes what the failed rank took part in, and then
//! leaves too. A meeting therefore succeeds on all its ranks or on none. Once a rank has the note
//! of every other, nothing is under way and routes can be used again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::Job;
use super::roster::Ranks;
use super::stall::ROLL_CALL;
use super::waiting::Wait;
use super::wire::{Tag, Wire};
use crate::error::{Error, ErrorCode, Nature, Result};
use crate::exit_hook::{self, Outcome};
use crate::logging::{self, Level};
use crate::stopwatch::Account;

/// How long a failed rank waits for ranks that may be stuck inside a kernel.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long it waits to hear whether others have the same to say. If one of them crashed
/// meanwhile, the launcher would end the job with the cause untold.
const GRACE: Duration = Duration::from_millis(200);

/// Why a rank has left.
#[derive(Clone, Default)]
struct Note {
    /// None if it only follows another rank.
    cause: Option<Error>,
    /// When it left, no other rank was known to have this cause.
    is_first: bool,
    /// Others may be stuck because of it.
    is_impatient: bool,
}

impl Note {
    fn encode(&self) -> Rc<[u8]> {
        let code = self.cause.as_ref().map_or(0, |cause| -(cause.code() as i32) as u8);
        let text = self.cause.as_ref().map(Error::to_string).unwrap_or_default();
        let head = [code, self.is_first.into(), self.is_impatient.into()];
        head.into_iter().chain(text.into_bytes()).collect()
    }

    fn decode(bytes: &[u8]) -> Self {
        let [code, is_first, is_impatient, text @ ..] = bytes else { return Self::default() };
        let code = ErrorCode::from_number(-i32::from(*code));
        let cause = code.map(|code| Error::new(code, String::from_utf8_lossy(text)));
        Self { cause, is_first: *is_first != 0, is_impatient: *is_impatient != 0 }
    }

    fn says(&self, cause: &Error) -> bool {
        self.cause.as_ref().is_some_and(|own| own.message() == cause.message())
    }
}

/// By rank; none for those that have not left yet.
struct Notes(Vec<Option<Note>>);

impl Notes {
    fn ranks_that(&self, wanted: impl Fn(&Note) -> bool) -> Vec<usize> {
        (0..self.0.len()).filter(|&rank| self.0[rank].as_ref().is_some_and(&wanted)).collect()
    }

    fn absentees(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&rank| self.0[rank].is_none())
    }

    /// Drops what comes before a rank's note, and leaves what comes after it.
    fn collect(&mut self, wire: &Wire, own_rank: usize) {
        for (rank, note) in self.0.iter_mut().enumerate().filter(|(rank, _)| *rank != own_rank) {
            while note.is_none()
                && let Some((tag, bytes)) = wire.take_from(rank)
            {
                *note = (tag == Tag::Note).then(|| Note::decode(&bytes));
            }
        }
    }

    /// The cause with the ranks that had it in front, unless all did.
    fn attributed(&self, cause: &Error) -> Error {
        match self.ranks_that(|note| note.says(cause)) {
            ranks if ranks.len() == self.0.len() => cause.clone(),
            ranks => cause.clone().at(Ranks(&ranks)),
        }
    }
}

impl Job {
    /// Runs `work` on every rank, and succeeds on all of them or on none.
    ///
    /// With company, a cause is logged at `level` by one rank that had it, and is returned on all
    /// as [`Nature::Reported`].
    pub fn collectively<T>(&self, level: Level, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.settle(level, false, work)
    }

    /// As [`collectively`](Self::collectively), for a call that this rank's partners may never return from.
    pub fn collectively_with_timeout(
        &self,
        level: Level,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.settle(level, true, work)
    }

    /// Whether a failure has ended the run, other than an orderly stop. The same on all ranks.
    pub fn has_failed(&self) -> bool {
        self.has_failed.get()
    }

    fn settle<T>(
        &self,
        level: Level,
        is_wary: bool,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let Some(wire) = &self.wire else { return work() };
        let result = catch_unwind(AssertUnwindSafe(work));
        let result = result.unwrap_or_else(|panic| Err(Error::of_panic(&*panic)));
        if !wire.is_open() || (result.is_ok() && !is_wary && self.barrier().is_ok()) {
            return result;
        }
        let cause = result.as_ref().err().filter(|error| error.nature() != Nature::Echo);
        let is_impatient = is_wary || cause.is_some_and(|cause| cause.nature() != Nature::Stop);
        let note = Note { cause: cause.cloned(), is_first: false, is_impatient };
        let notes = self.stopwatch().charge(Account::WAITING, || self.leave(wire, note, level));
        self.roster.all_have_met();
        if level == Level::Fatal && !notes.ranks_that(|note| note.is_impatient).is_empty() {
            self.has_failed.set(true);
        }
        match notes.0.iter().flatten().find_map(|note| note.cause.as_ref()) {
            Some(first) => Err(notes.attributed(cause.unwrap_or(first)).with(Nature::Reported)),
            None => result,
        }
    }

    /// Returns when all ranks have left, or aborts the job.
    fn leave(&self, wire: &Wire, mut own: Note, level: Level) -> Notes {
        let mut notes = Notes(vec![None; self.size]);
        notes.collect(wire, self.rank);
        let is_news = |cause| notes.ranks_that(|note| note.says(cause)).is_empty();
        own.is_first = own.cause.as_ref().is_some_and(is_news);
        let messages = [(Tag::Left, Rc::default()), (Tag::Note, own.encode())];
        let posts = self
            .other_ranks()
            .flat_map(|rank| messages.clone().map(|(tag, bytes)| wire.post(rank, tag, bytes)));
        let mut posts: Vec<_> = posts.collect();
        notes.0[self.rank] = Some(own.clone());

        let mut untold = own.cause.filter(|_| own.is_first);
        let (began, mut wait, mut has_pinged) = (Instant::now(), Wait::default(), false);
        loop {
            notes.collect(wire, self.rank);
            posts.retain_mut(|post| !post.is_done());
            while wire.take_ping().is_some() {}
            let is_over = posts.is_empty() && notes.absentees().next().is_none();
            let waited = began.elapsed();
            // A stop is told last: launchers also send it to the survivors of a crash.
            if let Some(cause) = untold.take_if(|_| is_over || (own.is_impatient && waited > GRACE))
                && notes.ranks_that(|note| note.is_first && note.says(&cause))[0] == self.rank
            {
                logging::write(level, notes.attributed(&cause));
            }
            if is_over {
                return notes;
            }
            if own.is_impatient && waited > PATIENCE - ROLL_CALL {
                let is_speaker = notes.ranks_that(|note| note.is_impatient)[0] == self.rank;
                let limit = if is_speaker { PATIENCE } else { 2 * PATIENCE };
                if waited > limit - ROLL_CALL && !std::mem::replace(&mut has_pinged, true) {
                    self.ping(wire, notes.absentees());
                } else if waited > limit {
                    self.give_up(wire, &notes, waited);
                }
            }
            wait.pause();
        }
    }

    fn give_up(&self, wire: &Wire, notes: &Notes, waited: Duration) -> ! {
        let mut missing = self.pings.unanswered();
        missing.retain(|&rank| notes.0[rank].is_none());
        if missing.is_empty() {
            missing = notes.absentees().collect();
        }
        let (seconds, place) = (waited.as_secs(), self.roster.whereabouts(&missing));
        let message = format!(
            "aborting the job with kernels unfinalized: after the failure, rank {} has waited \
             {seconds} s for {place}",
            self.rank
        );
        logging::write(Level::Fatal, &message);
        let cause = notes.0.iter().flatten().find_map(|note| note.cause.as_ref());
        exit_hook::run(
            Outcome::Aborted,
            &cause.map_or(message, |cause| notes.attributed(cause).to_string()),
        );
        // Launchers drop the output that they have not passed on by the abort.
        std::thread::sleep(Duration::from_millis(100));
        wire.abort()
    }
}
